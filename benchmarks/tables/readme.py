"""The README's table, which repeats the headline figures of the docs and links to them."""

from benchmarks.tables.cells import Lookup, number, percent, table
from benchmarks.tables.experiments import PAPER_ACCURACY, PAPER_FORWARD

LEVELS = 7  # the winner's figure is a sum over all of them


def headlines(lookup: Lookup) -> str:
    rows = []

    def add(what: str, page: str, here: str, others: str = "") -> None:
        rows.append([what, f"[{here}](docs/{page})", others])

    for model in ("darcy", "helmholtz"):
        if f := lookup(f"published:{model}:grid11"):
            what = f"Pixels right from 121 readings, on the paper's {model.title()} medium"
            quoted = f"The paper: {percent(PAPER_ACCURACY[model]['grid11'], 1)}"
            add(
                what,
                "experiments.md#on-the-papers-own-test-media",
                percent(f["accuracy"], 1),
                quoted,
            )
    if f := lookup("forward:pairs"):
        what = "Error of the decoded solution, on the paper's Darcy media"
        error = percent(f["decoded_error"]["mean"], 1)
        add(what, "experiments.md#forward-prediction", error, f"The paper: {PAPER_FORWARD}")
    if (f := lookup("tank:evaluation")) and f["media"] == LEVELS:
        what = "The Kuopio challenge's score on seven measured tanks, 7 at best"
        add(what, "vessels.md#measured", number(sum(f["scores"]), 2), "Its winner: 5.06")
    if f := lookup("accuracy:darcy:grid11"):
        page = "performance.md#accuracy-calibration-and-convergence"
        add("An inversion of 121 readings", page, number(f["median_seconds"], 0, unit=" s"))
    if f := lookup("samplers:grid11").get("ensemble"):
        seconds = number(f["median_seconds"], 1, unit=" s")
        add("A first look at them, from Python", "performance.md#samplers", seconds)
    if f := lookup("training:darcy"):
        minutes, quoted = f"{f['minutes']:.1f} minutes", "The paper: 36 minutes on a GPU"
        add("Training `darcy` from nothing", "performance.md#training", minutes, quoted)
    return table("On a CPU | Here | Quoted from others", rows)


TABLES = {"headlines": headlines}
