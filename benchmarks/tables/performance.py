"""The tables of docs/performance.md."""

from functools import partial

from benchmarks.harness.record import Figures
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
            *(f[key] for key in ("converged", "meets_target", "tempered")),
            percent(f["median_divergent"]),
            number(f["median_fine_solves"], 0),
            number(f["peak_gb"], 2),
        ]
        for scenario, f in lookup.among(section, scenarios)
    ]
    header = "Readings | Media | Accuracy | Claimed | Coverage | Converged | On target | Tempered"
    return table(f"{header} | Divergent | Fine solves | GB", rows)


def gradient(lookup: Lookup) -> str:
    if not (f := lookup("gradient")):
        return ""
    swaps = {"likelihood": "With a likelihood of your own", "prior": "With a hierarchical prior"}
    rows = [
        ["A gradient, for one of 8 chains", f["ours_ms"], f["gradients_a_solve"]],
        *(
            [label, f[f"{name}_ms"], f["solve_ms"] / f[f"{name}_ms"]]
            for name, label in swaps.items()
            if f"{name}_ms" in f
        ),
        ["A gradient of release 1a6a2dc", f["release_ms"], f["release_gradients_a_solve"]],
        ["A fine solve", f["solve_ms"], 1],
    ]
    cells = [[what, f"{ms:.3g}", number(count, 0)] for what, ms, count in rows]
    low, high = f["times_faster_range"]
    return (
        table("On one core | Milliseconds | In the time of a fine solve", cells)
        + f"\n\nThe release's gradient costs {f['times_faster']:.1f} times as much; "
        + f"over the rounds, {low:.1f} to {high:.1f}."
        + "".join(
            f" The other {name} costs {f[key]:.2f} times the default."
            for name in swaps
            if (key := f"{name}_times_default") in f
        )
    )


def sampling(lookup: Lookup) -> str:
    if not (f := lookup("sampling")):
        return ""
    ours, stock = f["ours"], f["stock"]
    length = "{chains} chains of {length} + {length} steps".format(**stock)
    columns = {"seconds": 0, "max_rhat": 3, "min_ess": 0, "ess_a_second": 3}
    rows = [
        [what, *(number(run[key], digits) for key, digits in columns.items())]
        for what, run in (("A default run", ours), (f"Stock Pyro NUTS, {length}", stock))
    ]
    return (
        table("Sampler | Seconds | Largest R-hat | Smallest bulk ESS | ESS a second", rows)
        + f"\n\nThe default run gives {number(f['times_faster'], 0)} times the ESS a second. It "
        + f"costs {ours['fine_solves']:,.0f} fine solves and {ours['peak_gb']:.2f} GB, and "
        + f"{percent(ours['divergent'])} of its draws diverge."
    )


def training(lookup: Lookup) -> str:
    columns = {"fine_solves": 0, "svi_media_a_second": 0, "media_a_second": 0}
    rows = [
        [
            label,
            number(f["million_parameters"], 1),
            number(f["minutes"], 1 if f["minutes"] < 10 else 0),
            *(number(f.get(key), digits) for key, digits in columns.items()),
            number(f.get("peak_gb"), 2)
            + (f", and {f['worker_peak_gb']} in a worker" if "worker_peak_gb" in f else ""),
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


def own_problems(lookup: Lookup) -> str:
    def remarks(f: Figures) -> str:
        sentences = {
            "sigma_covered": ("The 90 % interval holds the true deviation in", 0),
            "misfit_reported": ("Runs that report a misfit:", 0),
            "commonest_phase": ("Always guessing the commonest phase gives", 3),
            "ceiling": ("The decoder's ceiling is", 3),
        }
        found = ((text, number(f[k], digits)) for k, (text, digits) in sentences.items() if k in f)
        return ". ".join(map(" ".join, found))

    labels = {
        "inferred-noise": "Inferred noise",
        "outliers:none": "No outliers, Normal",
        "outliers:student-t": "Outliers, Student-t",
        "outliers:normal": "Outliers, Normal",
        "three-phases": "Three phases",
        "micrograph": "Micrograph",
    }
    rows = [
        [label, f["media"], number(f["accuracy"]), number(f.get("claimed")), remarks(f)]
        for label, f in lookup.among("own", labels)
    ]
    return table("Problem | Media | Accuracy | Claimed | Also", rows)


TABLES = {
    **{f"accuracy-{model}": partial(accuracy, f"accuracy:{model}", SCENARIOS) for model in MODELS},
    "other-problems": partial(accuracy, "asked", OTHER_PROBLEMS),
    "gradient": gradient,
    "sampling": sampling,
    "training": training,
    "scaling": scaling,
    "readers": readers,
    "own-problems": own_problems,
}
