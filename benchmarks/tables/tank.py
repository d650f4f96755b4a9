"""The tables of docs/vessels.md."""

from itertools import pairwise

from benchmarks.tables.cells import Lookup, number, table

SETS = {
    "training": "Training, all electrodes",
    "level6": "Training, level 6",
    "evaluation": "Evaluation, levels 1 to 7",
}


def scores(lookup: Lookup) -> str:
    rows = [
        [
            label,
            ", ".join(number(score, 2) for score in f["scores"]),
            number(sum(f["scores"]), 2),
            *(number(f[key]) for key in ("accuracy", "claimed")),
            *(f[key] for key in ("converged", "meets_target", "explains_readings")),
            number(f["median_fine_solves"], 0),
            number(f["peak_gb"], 2),
        ]
        for label, f in lookup.among("tank", SETS)
    ]
    header = "Targets | Scores | Sum | Accuracy | Claimed | Converged | On target | Explained"
    return table(f"{header} | Fine solves | GB", rows)


def reliability(lookup: Lookup) -> str:
    if not (f := lookup("tank:evaluation")):
        return ""
    rows = [
        [f"{low:g} to {high:g}", number(pixels, 0), number(claimed / pixels), number(real / pixels)]
        for (low, high), pixels, claimed, real in zip(pairwise(f["edges"]), *f["bins"], strict=True)
        if pixels
    ]
    return table("Probability given to a phase | Pixels | Claimed, on average | True", rows)


TABLES = {"tank": scores, "tank-reliability": reliability}
