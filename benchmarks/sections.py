"""Every row that can be measured. A row's name starts with its section's."""

from benchmarks.baselines import pino
from benchmarks.experiments import (
    ablations,
    accuracy,
    calibration,
    effective,
    forward,
    gpu,
    gradient,
    materials,
    own_problems,
    pictures,
    properties,
    published,
    queries,
    readers,
    reference,
    samplers,
    scaling,
    scoreboard,
    tank,
    training,
    unusual_media,
    volumes,
)
from benchmarks.harness.study import Row
from genpanis_pyro.errors import InputError

MODULES = (
    *(gradient, samplers, forward, published, accuracy, calibration, pictures, training, scaling),
    *(readers, own_problems, unusual_media, ablations, pino, queries, reference, tank),
    *(materials, effective, volumes, properties, gpu, scoreboard),
)
ROWS: dict[str, Row] = {name: row for module in MODULES for name, row in module.ROWS.items()}

# Of rows that share their code, --quick runs one.
QUICK_ROWS = {
    "samplers": ("grid5", "pyro"),
    "scoreboard": ("prior",),
    "released": ("many",),
    "forward": ("darcy", "pairs"),
    "published": ("darcy:grid11",),
    "accuracy": ("helmholtz:boundary",),
    "asked": ("wells",),
    "calibration": ("grid5",),
    "pictures": ("boundary",),
    "training": ("darcy",),
    "own": ("inferred-noise", "outliers:student-t", "three-phases"),
    "shapes": ("darcy:letter",),
    "ablations": ("labelled10-virtual100", "virtual-only:steps0"),
    "effective": ("pores:128", "phases:256"),
    "volumes": ("grid4",),
    "properties": ("targets", "front"),
    "pino": ("forward", "grid5"),
}


def chosen(names: list[str], quick: bool) -> dict[str, Row]:
    """The rows that `names` begin, in the order asked for."""
    sections, rows = list(dict.fromkeys(name.split(":")[0] for name in ROWS)), []
    for name in names or sections:
        if quick and name in QUICK_ROWS:
            rows += [f"{name}:{row}" for row in QUICK_ROWS[name]]
        elif found := [row for row in ROWS if f"{row}:".startswith(f"{name}:")]:
            rows += found
        else:
            raise InputError(
                f"There is no section or row {name!r}. The sections are {', '.join(sections)}; "
                "--list names their rows."
            )
    return {name: ROWS[name] for name in rows}
