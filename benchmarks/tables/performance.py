"""The tables of docs/performance.md."""

from functools import partial

from benchmarks.harness.scenarios import MODELS, OTHER_PROBLEMS, SCENARIOS, Scenario
from benchmarks.tables.cells import Lookup, number, percent, table


def accuracy(section: str, scenarios: dict[str, Scenario], lookup: Lookup) -> str:
    rows = [
        [
            scenario.label,
            f["media"],
            number(f["accuracy"], 4),
            number(f["claimed"], 4),
            percent(f["coverage_50"], 0),
            *(f[key] for key in ("converged", "meets_target")),
            percent(f["median_divergent"]),
            number(f["median_seconds"], 0),
            number(f["median_fine_solves"], 0),
            number(f["peak_gb"], 2),
        ]
        for scenario, f in lookup.among(section, scenarios)
    ]
    header = "Readings | Media | Accuracy | Claimed | Coverage | Converged | On target"
    return table(f"{header} | Divergent | Seconds | Fine solves | GB", rows)


def samplers(lookup: Lookup) -> str:
    cases = {"grid11": 121, "grid5": 25, "pyro": 121}
    methods = {
        "smoother": "Ensemble smoother on the fine solver",
        "ensemble": "`ensemble`, the first look",
        "lanes": "`lanes`, the default",
        "pyro": "`pyro`",
    }
    rows = [
        [
            sensors,
            f["media"],
            label,
            number(f["accuracy"], 4),
            number(f["claimed"], 4),
            "" if method == "lanes" else number(f["apart"], 4),
            f.get("converged", "No test"),
            f.get("meets_target", ""),
            number(f["median_seconds"], 1),
            number(f["median_fine_solves"], 0),
        ]
        for sensors, figures in lookup.among("samplers", cases)
        for method, label in methods.items()
        if (f := figures.get(method))
    ]
    header = "Sensors | Media | Method | Accuracy | Claimed | From the default | Converged"
    return table(f"{header} | On target | Seconds | Fine solves", rows)


def scoreboard(lookup: Lookup) -> str:
    problems = {
        "many": "121 sensors",
        "few": "25 sensors",
        "field": "A whole field",
        "sliver": "A whole field, with a hidden sliver",
        "helmholtz": "`helmholtz`, 121 sensors",
        "noise": "Inferred noise",
        "prior": "A hierarchical prior",
        "likelihood": "A likelihood of your own",
        "tank": "The measured tank",
        "channels": "`channels`, 49 sensors",
        "sofc": "A three-phase micrograph, a whole field",
        "volume": "`darcy-3d`, 64 sensors",
    }
    rows = [
        [
            label,
            sampler,
            f["media"],
            number(f["median_gradients"], 0, 1e-3),
            number(f["median_seconds"], 0),
            number(f["median_max_rhat"]),
            number(f["median_min_ess"], 0),
            number(f["accuracy"]),
            number(f["claimed_accuracy"]),
        ]
        for problem, label in problems.items()
        for section, sampler in (("scoreboard", "Today's"), ("released", "78740ef"))
        if (f := lookup(f"{section}:{problem}"))
    ]
    header = "Problem | Sampler | Media | Thousand gradients | Seconds | R-hat | ESS"
    return table(f"{header} | Accuracy | Claimed", rows)


def materials(lookup: Lookup) -> str:
    labels = {"channels": "`channels`, 49 sensors", "micrograph": "The electrode, a whole field"}
    rows = [
        [
            label,
            f"`{f['decoder']}`, {f['latents']}",
            f["media"],
            number(f["accuracy"]),
            number(f["claimed"]),
            f["converged"],
            number(f["median_max_rhat"], 2),
            number(f["median_halves_apart"]),
            number(f["median_seconds"], 0),
            number(f["median_fine_solves"], 0),
            number(f["peak_gb"], 2),
        ]
        for label, f in lookup.among("materials", labels)
    ]
    header = "Material | Decoder, latents | Crops | Accuracy | Claimed | Converged | R-hat"
    return table(f"{header} | Halves apart | Seconds | Fine solves | GB", rows)


def gradient(lookup: Lookup) -> str:
    if not (f := lookup("gradient")):
        return ""
    labels = {
        "ours_ms": "A gradient, for one of 8 chains",
        "likelihood_ms": "With a likelihood of your own",
        "prior_ms": "With a hierarchical prior",
        "solve_ms": "A fine solve",
    }
    rows = [
        [label, f"{f[key]:.3g}", number(f["solve_ms"] / f[key], 0)] for key, label in labels.items()
    ]
    return table("On one core | Milliseconds | In the time of a fine solve", rows)


def training(lookup: Lookup) -> str:
    columns = {"fine_solves": 0, "svi_media_a_second": 0, "media_a_second": 0}
    rows = [
        [
            label,
            number(f["million_parameters"], 1),
            number(f["minutes"], 1),
            *(number(f.get(key), digits) for key, digits in columns.items()),
            number(f["peak_gb"], 2),
            percent(f["reproduced_pixels"], 1),
        ]
        for label, f in lookup.among("training", {"darcy": "`darcy`"})
    ]
    header = "Recipe | Million parameters | Minutes | Fine solves | Media a second in SVI"
    return table(f"{header} | Media a second in all | GB | Held-out pixels reproduced", rows)


def scaling(lookup: Lookup) -> str:
    jobs = {"invert": "`invert`, by sensors", "train": "`train`, by media"}
    cell = "{size:,}: {seconds:.0f} s, {peak_gb:.2f} GB".format_map
    rows = [
        [job, cell(f["usual"]), cell(f["tenfold"]), number(f["ratio"], 1)]
        for job, f in lookup.among("scaling", jobs)
    ]
    return table("Job | Usual size | Ten times that | Time, as a ratio", rows)


def readers(lookup: Lookup) -> str:
    rows = [
        [name, *(number(each[key], digits) for key, digits in (("ms", 0), ("time_ratio", 1)))]
        + [number(each[key], 1) for key in ("mb", "memory_ratio", "refusal_ms")]
        for name, each in lookup("readers").items()
    ]
    header = "Format | Milliseconds | At ten times, as a ratio | Peak MB | At ten times, as a ratio"
    return table(f"{header} | Refusal, ms", rows)


TABLES = {
    **{f"accuracy-{model}": partial(accuracy, f"accuracy:{model}", SCENARIOS) for model in MODELS},
    "other-problems": partial(accuracy, "asked", OTHER_PROBLEMS),
    "materials": materials,
    "gradient": gradient,
    "samplers": samplers,
    "scoreboard": scoreboard,
    "training": training,
    "scaling": scaling,
    "readers": readers,
}
