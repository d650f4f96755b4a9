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
# Each row's label, and the paper's forward error and accuracy.
ABLATIONS = {
    "usual": ("None", "30 latents: 5.9, 0.981. RealNVP: 7.8, 0.945. 1,000 labelled: 8.4, 0.873"),
    "latents16": ("16 latents", "20 latents: 8.4, 0.936"),
    "latents64": ("64 latents", "60 latents: 4.3, 0.985"),
    "normal-prior": ("A standard normal prior", "22.6, 0.920"),
    "labelled0-virtual100": ("No labelled, 100 virtual", "15.5, 0.813"),
    "labelled0-virtual1000": ("No labelled, 1,000 virtual", "11.9, 0.849"),
    "labelled10-virtual0": ("10 labelled", ""),
    "labelled10-virtual100": ("10 labelled, 100 virtual", ""),
    "labelled10-virtual1000": ("10 labelled, 1,000 virtual", ""),
    "labelled10-unlabelled1000": ("10 labelled, 1,000 unlabelled", ""),
    "all-three": ("10 labelled, 1,000 unlabelled, 1,000 virtual", ""),
    "labelled100-virtual0": ("100 labelled", "10.3, 0.844"),
    "labelled100-virtual100": ("100 labelled, 100 virtual", "9.8, 0.853"),
    "labelled100-virtual1000": ("100 labelled, 1,000 virtual", "9.7, 0.859"),
    "labelled100-unlabelled1000": ("100 labelled, 1,000 unlabelled", ""),
}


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


def reference(lookup: Lookup) -> str:
    if not (f := lookup("reference")):
        return ""
    scores = {
        "accuracy": ("Accuracy", 4),
        "claimed_accuracy": ("Accuracy that it claims", 4),
        "average_std": ("Deviation, averaged over pixels", 3),
    }
    rows = [
        [label, *(number(f[f"{method}_{key}"], digits) for method in ("reference", "invert"))]
        for key, (label, digits) in scores.items()
    ]
    return table("Score | Reference | `invert`", rows) + (
        "\n\nThe two means differ by {mean_difference:.3f} a pixel, and the reference's own two "
        "chains by {reference_halves_difference:.3f}. The deviations differ by "
        "{std_difference:.3f}."
    ).format_map(f)


def forward(lookup: Lookup) -> str:
    labels = {name: (f"`{name}`, new media", "") for name in (*MODELS, "darcy-diffusionpde")}
    labels["pairs"] = ("`darcy`, the authors' FEniCS pairs", PAPER_FORWARD)
    rows = [
        [label, f["media"], percent(f["decoded_error"]), paper]
        + [percent(f["error"], 2 if f["error"]["mean"] > 1e-3 else 6), number(f["coverage"])]
        for (label, paper), f in lookup.among("forward", labels)
    ]
    return table("Model and media | Count | Decoded | The paper's | Corrected | Coverage", rows)


def diffusionpde(lookup: Lookup) -> str:
    if not (f := lookup("diffusionpde")):
        return ""
    source = f"Measured on {f['media']} media, of which {f['converged']} converged"
    rows = [
        ["`darcy-diffusionpde`, default settings", percent(f["draw_error"]), source],
        ["FunDPS: 183 million parameters, 44 GPU hours", "5.18 %", "Quoted"],
        ["DiffusionPDE", "7.87 %", "Quoted"],
    ]
    return table("Method | Wrong pixels | Source", rows)


def ablations(lookup: Lookup) -> str:
    rows = [
        [label, number(f["decoded_error"], 2, 100), number(f["accuracy"]), f["media"], paper]
        for (label, paper), f in lookup.among("ablations", ABLATIONS)
    ]
    return table("Change | Forward error, % | Accuracy | Media | The paper's error, accuracy", rows)


def virtual_only(lookup: Lookup) -> str:
    labels = {"steps0": "Before SVI", "steps300": "After 300 steps"}
    rows = [
        [label, percent(f["decoded_error"])]
        for label, f in lookup.among("ablations:virtual-only", labels)
    ]
    return table("Model | Forward error", rows)


def priors(lookup: Lookup) -> str:
    rows = [
        [label, number(f["log_prior"], 1), number(f["decoded_error"], 2, 100)]
        + [number(f[name]["accuracy"]) for name in ("whole", "grid")]
        for label, f in lookup.among("priors", {"realnvp": "RealNVP", "normal": "Standard normal"})
    ]
    header = "Prior | Held-out log p(z) | Forward error, % | Accuracy, whole field | 5 x 5 grid"
    return table(header, rows)


def methods(lookup: Lookup) -> str:
    rows = []
    if "accuracy" in (f := lookup("paper")):
        size = number(f["million_parameters"], 1, unit=" million")
        training = f"{f['steps']:,} steps of 32"
        scores = number(f["decoded_error"], 2, 100), number(f["accuracy"])
        rows.append(["Our recipe `paper`", size, training, *scores])
    if f := lookup("paper:published"):
        scores = number(f["decoded_error"], 2, 100), number(f["accuracy"])
        rows.append(["Our recipe `paper`, on the authors' media", "", "", *scores])
    if f := lookup("pino:forward"):
        size = number(f["million_parameters"], 1, unit=" million")
        training = f"600 processor seconds, {f['steps']:,} steps of 8"
        accuracy = number(lookup("pino:full100").get("accuracy"))
        rows.append(["Our PINO", size, training, number(f["error"], 2, 100), accuracy])
    rows += [
        ["The paper's GenPANIS, quoted", "2.9 million", "0.6 GPU hours", "4.3", "0.985"],
        ["The paper's PINO, quoted", "13.1 million", "38.2 GPU hours", "", ""],
        ["FunDPS, quoted", "183.3 million", "44.5 GPU hours", "", ""],
    ]
    return table("Method | Parameters | Training | Forward error, % | Accuracy", rows)


def pino(lookup: Lookup) -> str:
    labels = {name: SCENARIOS[name].label for name in ("full3", "grid11", "grid5")}
    rows = [[label, f["media"], number(f["accuracy"])] for label, f in lookup.among("pino", labels)]
    return table("Readings | Media | Our PINO's accuracy", rows)


TABLES = {
    each.__name__.replace("_", "-"): each
    for each in (
        *(published, shapes, reference, forward, diffusionpde),
        *(ablations, virtual_only, priors, methods, pino),
    )
}
