"""The tables of docs/experiments.md. The constants are quoted from the paper, not measured."""

from benchmarks.harness.record import Figures
from benchmarks.harness.scenarios import MODELS, SCENARIOS
from benchmarks.tables.cells import NOT_MEASURED, Lookup, number, percent, table

PAPER_ACCURACY = {
    "darcy": {"full100": 0.985, "grid11": 0.967, "grid7": 0.948, "grid5": 0.928, "random20": 0.9},
    "helmholtz": {
        "full100": 0.954,
        "grid11": 0.814,
        "random40": 0.686,
        "boundary": 0.955,
        "fraction": 0.928,
    },
}
PAPER_FORWARD = "4.3 %"


def published(lookup: Lookup) -> str:
    def cell(f: Figures) -> str:
        if not f:
            return NOT_MEASURED
        mark = "" if f["meets_target"] else " †" if f["converged"] else " ‡"
        return number(f["accuracy"], 4) + mark

    rows = []
    for name, scenario in SCENARIOS.items():
        runs = {model: lookup(f"published:{model}:{name}") for model in MODELS}
        if any(runs.values()):
            pairs = [(cell(f), PAPER_ACCURACY[model].get(name, "")) for model, f in runs.items()]
            rows.append([scenario.label, *pairs[0], *pairs[1]])
    return table("Readings | Darcy | The paper's | Helmholtz | The paper's", rows)


def shapes(lookup: Lookup) -> str:
    rows = [
        [label, *(number(lookup(f"shapes:{model}:{name}").get("accuracy")) for model in MODELS)]
        for name, label in {
            "ring": "A ring",
            "stripes": "Stripes",
            "letter": "The letter T",
        }.items()
    ]
    return table("Shape | Darcy | Helmholtz", rows)


def forward(lookup: Lookup) -> str:
    labels = {name: (f"`{name}`, new media", "") for name in (*MODELS, "darcy-diffusionpde")}
    labels["pairs"] = ("`darcy`, the authors' FEniCS pairs", PAPER_FORWARD)
    rows = [
        [label, f["media"], percent(f["decoded_error"]), paper]
        + [percent(f["error"], 2 if f["error"]["mean"] > 1e-3 else 6), number(f["coverage"])]
        for (label, paper), f in lookup.among("forward", labels)
    ]
    return table("Model and media | Count | Decoded | The paper's | Corrected | Coverage", rows)


def paper(lookup: Lookup) -> str:
    rows = []
    for name, media in {"paper": "New ones", "paper:published": "The authors'"}.items():
        if "accuracy" in (f := lookup(name)):
            rows.append(["Ours", media, percent(f["decoded_error"]), number(f["accuracy"])])
    quoted = ["The paper's, quoted", "The authors'", PAPER_FORWARD]
    rows.append([*quoted, PAPER_ACCURACY["darcy"]["full100"]])
    return table("Weights | Media | Forward error | Accuracy", rows)


TABLES = {each.__name__: each for each in (published, shapes, forward, paper)}
