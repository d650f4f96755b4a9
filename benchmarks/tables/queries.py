"""The tables of docs/calibration.md, docs/design.md and docs/suggest.md."""

from benchmarks.tables.cells import Lookup, number, percent, table

VERDICTS = {True: "No miscalibration found", False: "Not calibrated", None: "Undecided"}


def calibration(lookup: Lookup) -> str:
    rows = [
        [
            label,
            f["media"],
            percent(f["converged_share"], 0),
            number(f["accuracy"], 4),
            number(f["overclaim"], 2, 100),
            *(percent(f["coverage"][level], 1) for level in ("50", "90")),
            " ".join([VERDICTS[f["calibrated"]] + ".", *f["faults"]]),
        ]
        for label, f in lookup.among("calibration", {"grid11": "11 x 11", "grid5": "5 x 5"})
    ]
    header = "Grid | Media | Converged | Accuracy | Claimed less real, in points"
    return table(f"{header} | Coverage at 50 % | At 90 % | Verdict", rows)


def design(lookup: Lookup) -> str:
    rows = [
        [index, percent(f["best_misfit"]), percent(f["worst_misfit"])]
        + [percent(f["least_difference"], 1), number(f["fraction_error"], 4)]
        for index, f in enumerate(lookup("design").get("targets", []), 1)
    ]
    header = "Medium | Best misfit | Worst misfit | Least share of pixels in which two differ"
    return table(f"{header} | Largest error of the volume fraction", rows)


def suggest(lookup: Lookup) -> str:
    if not (f := lookup("suggest")):
        return ""
    ways = {"start": "None"} | {w: w.capitalize() for w in ("random", "space-filling", "suggested")}
    rows = [
        [label, number(f["accuracy"][way]), number(f["lead"].get(way), 2, 100, " points")]
        for way, label in ways.items()
    ]
    header = f"Added | Pixel accuracy on {f['media']} media, mean ± deviation"
    return table(f"{header} | Lead of the suggested ones ± standard error", rows)


TABLES = {"calibration": calibration, "design": design, "suggest": suggest}
