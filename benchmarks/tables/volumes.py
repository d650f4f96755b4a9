"""The tables that end docs/effective.md, docs/volumes.md and docs/design.md."""

from benchmarks.harness.record import Figures
from benchmarks.tables.cells import Lookup, number, percent, table

COST = "Cost in [fine solves](performance.md) | Peak memory, GB"


def effective(lookup: Lookup) -> str:
    kinds = {"pores": "Pores alone: 1, 0, 0", "phases": "Three phases: 0.1, 1, 0.3"}
    labels = {f"{kind}:{side}": label for kind, label in kinds.items() for side in (128, 256, 512)}
    rows = []
    for label, f in lookup.among("effective", labels):
        ours, peer = f["ours"], f.get("taufactor", {})
        rows.append(
            [label, f"{f['side']}{', mirrored' * f['mirrored']}"]
            + [number(ours["value"], 4), number(ours["seconds"], 1), number(ours["peak_gb"], 2)]
            + [number(peer.get("value"), 4), number(peer.get("seconds"), 1)]
        )
    header = "An electrode's coefficients | Voxels a side | Conductivity along z | Seconds"
    return table(f"{header} | Peak memory, GB | TauFactor's value | Its seconds", rows) + (
        "\n\nThe seconds leave out starting Python and reading the file. A mirrored volume is a "
        "smaller one,\nreflected at its faces to fill the cube."
    )


def volumes(lookup: Lookup) -> str:
    rows = [
        [label, number(f["accuracy"]), number(f["claimed"]), f"{f['converged']} of {f['media']}"]
        + [number(f["median_max_rhat"]), number(f["median_min_ess"], 0)]
        + [number(f["median_fine_solves"], 0), number(f["peak_gb"], 2)]
        for label, f in lookup.among("volumes", {"grid6": "6 x 6 x 6", "grid4": "4 x 4 x 4"})
    ]
    header = "Sensors | Accuracy | Claimed | Converged | Largest R-hat | Least ESS"
    return table(f"{header} | {COST}", rows) + (
        "\n\nThis is default `invert` with `darcy-3d` on new media, at a signal-to-noise ratio of "
        "100. R-hat, ESS and the cost\nare medians over the media. The unit of cost is the flat "
        "fine solve, as on the other pages."
    )


def _targets(f: Figures) -> str:
    miss, apart = percent(f["worst_miss"]), percent(f["least_difference"], 0)
    return f"The worst miss is {miss}; any two differ in {apart} of their pixels or more"


def _anisotropy(f: Figures) -> str:
    return f"{number(f['ratio'])}, where layers give {number(f['limit'])}"


def _front(f: Figures) -> str:
    low, high, gap = (number(f[k], 2) for k in ("least_fraction", "most_fraction", "widest_gap"))
    return (
        f"{number(f['of_bound'])} of the upper Wiener bound on average, at fractions from {low} to "
        f"{high}; the widest gap is {gap}"
    )


def properties(lookup: Lookup) -> str:
    tasks = {
        "targets": ("kx = 0.42 and ky = 0.24, at a fraction of 0.5", _targets),
        "anisotropy": ("The largest kx / ky, at a fraction of 0.5", _anisotropy),
        "front": ("The front of kx against the fraction", _front),
    }
    rows = [
        [label, f["designs"], result(f), number(f["fine_solves"], 0), number(f["peak_gb"], 2)]
        for (label, result), f in lookup.among("properties", tasks)
    ]
    return table(f"Asked of `darcy` | Designs | Result | {COST}", rows)


TABLES = {"effective": effective, "volumes": volumes, "properties": properties}
