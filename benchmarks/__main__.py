"""Measure the figures of the README and the docs. docs/performance.md lists the sections.

Figures go to benchmarks/figures.json, and the docs' tables are made from that file. A run that is
cut short goes on where it stopped, for as long as the measured code is unchanged.
"""

import argparse
import json
import sys
from pathlib import Path

from benchmarks.harness import record
from benchmarks.tables import blocks
from genpanis_pyro.errors import InputError


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="SECTION", help="or a row: accuracy:darcy:grid11; default all")
    add("--count", type=int, help="media for each row")
    add("--data", type=Path, metavar="DIR", help="the paper's published media")
    add("--image", type=Path, help="a segmented image of three phases, for materials")
    add("--volume", type=Path, help="a volume of three phases, pores darkest, for effective")
    add("--tank", type=Path, metavar="DIR", help="the measured tank's surveys and photographs")
    add("--release", type=Path, metavar="DIR", help="where `pip install --target` put a release")
    add("--again", action="store_true", help="measure anew what an earlier run has kept")
    add("--quick", action="store_true", help="tiny sizes; changes neither figures.json nor docs")
    add("--tables", action="store_true", help="only write the docs' tables from figures.json")
    add("--list", action="store_true", help="only name the rows")
    add("-o", "--output", type=Path, help="for kept cases; default results/<hash of the code>")
    options = parser.parse_args(arguments)
    if options.count is not None and options.count < 1:
        parser.error("--count must be 1 or more")
    for name in ("data", "tank", "release"):
        if (folder := getattr(options, name)) and not folder.is_dir():
            parser.error(f"--{name}: {folder} is not a folder")
    if options.tables and (options.quick or options.names):
        parser.error("--tables measures nothing, so it takes no section and no --quick")
    return options


def measure(options: argparse.Namespace) -> None:
    # These load torch, which --tables and --help need not wait for.
    from benchmarks.harness.provenance import stamp
    from benchmarks.harness.study import Study, Unavailable
    from benchmarks.sections import chosen

    rows = chosen(options.names, options.quick)
    if options.list:
        print("\n".join(rows))
        return
    origin = stamp()
    study = Study(options, options.output or record.ROOT / "results" / origin["code"])
    path = study.folder / record.FIGURES.name if options.quick else record.FIGURES
    try:
        for name, row in rows.items():
            print(f"== {name}", flush=True)
            try:
                for figures in row.measure(study):
                    entry = origin | {"settings": row.settings, "figures": figures}
                    record.save(path, name, entry, may_shrink=options.again)
                    print(json.dumps(record.rounded(figures)), flush=True)
            except Unavailable as reason:
                print(f"skipped: {reason}", flush=True)
    finally:
        if not options.quick:
            blocks.update(record.read(path))
    if options.quick:  # the tables must be able to show what the sections return
        blocks.pages(record.read(path))


def main(arguments: list[str] | None = None) -> int:
    options = parse(arguments)
    try:
        if options.tables:
            blocks.update(record.read(record.FIGURES))
        else:
            measure(options)
    except InputError as fault:
        print(fault, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped. Repeat the command to go on.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
