"""Write each table between its markers in the README and the docs, with where it came from."""

import re
from collections import defaultdict
from pathlib import Path

from benchmarks.harness.record import ROOT, Entry
from benchmarks.tables import experiments, performance, queries, readme, tank, volumes
from benchmarks.tables.cells import Lookup
from genpanis_pyro.errors import InputError
from genpanis_pyro.store.atomic import atomic_file

TABLES = readme.TABLES | performance.TABLES | experiments.TABLES | queries.TABLES
TABLES |= tank.TABLES | volumes.TABLES
# A block holds no other comment, so a lost end marker cannot make it swallow the prose after it.
BLOCK = re.compile(r"<!-- figures: (\S+) -->\n(?:(?!<!--).)*<!-- end of figures -->", re.DOTALL)


def block(name: str, rows: dict[str, Entry]) -> str:
    if name not in TABLES:
        raise InputError(f"A page asks for the table {name!r}. Use one of {', '.join(TABLES)}.")
    lookup = Lookup(rows)
    text = TABLES[name](lookup)
    origin = one_line if name in readme.TABLES else provenance
    body = f"{text}\n\n{origin(lookup.used)}" if lookup.used else "Not measured."
    return f"<!-- figures: {name} -->\n\n{body}\n\n<!-- end of figures -->"


def provenance(used: dict[str, Entry]) -> str:
    """A sentence for each commit and machine, naming the sections or rows measured there."""
    groups = defaultdict(list)
    for name, entry in used.items():
        groups[entry["commit"], entry["date"], machine_of(entry)].append(name)
    lines = []
    for (commit, date, machine), names in groups.items():
        elsewhere = {name.split(":")[0] for name in used if name not in names}
        short = (name if name.split(":")[0] in elsewhere else name.split(":")[0] for name in names)
        command = f"`python -m benchmarks {' '.join(dict.fromkeys(short))}`"
        lines.append(f"Measured at commit {commit} on {date}, with {machine}: {command}.")
    return "\n".join(lines)


def one_line(used: dict[str, Entry]) -> str:
    """For a table that links to the tables whose figures it repeats."""
    machines = " or ".join(dict.fromkeys(map(machine_of, used.values())))
    return f"Measured with {machines}. Each link gives the method, the command and the commit."


def machine_of(entry: Entry) -> str:
    cores, cpu = entry["machine"]["cores"], entry["machine"]["cpu"]
    return f"{cores} {'core' if cores == 1 else 'cores'} of {cpu}"


def pages(rows: dict[str, Entry]) -> dict[Path, str]:
    """What each page should hold."""
    return {
        path: BLOCK.sub(lambda found: block(found[1], rows), path.read_text("utf-8"))
        for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    }


def update(rows: dict[str, Entry]) -> None:
    for path, text in pages(rows).items():
        if text != path.read_text("utf-8"):
            with atomic_file(path) as temporary:
                temporary.write_text(text, "utf-8")
            print(f"wrote {path.relative_to(ROOT)}")
