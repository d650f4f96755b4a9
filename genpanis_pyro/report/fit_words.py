"""What the verdict says of the fit to the readings, and of the likely cause where it is poor."""

from typing import Any

import numpy as np

from ..diagnostics.assessment import Assessment
from ..diagnostics.misfit import (
    MAX_PRIOR_SURPRISE,
    MAX_REFERENCE_MISFIT,
    NOTABLE_NOISE_SHARE,
    Misfit,
    hopeless,
    prefers_other_physics,
)
from ..diagnostics.posterior import FIRST_LOOK, Refit
from .vessel import coordinates

NAMED_SENSORS = 5
NOTABLE_CHANGE = 0.05  # of a coefficient or the gain
CHECK_ALL = (
    "Check the units of u, the boundary values (`--boundary`), the noise level, and that the model "
    "suits this material."
)


def early_warning(refit: Refit, readings: np.ndarray) -> str:
    """What a first look has to say before the sampler spends minutes; mostly nothing."""
    if hopeless(refit, readings):
        return (
            f"A first look finds no medium that explains these readings. {CHECK_ALL} Look for a "
            "reading that stands out, too."
        )
    return _on_physics(refit) if prefers_other_physics(refit) else ""


def _on_physics(refit: Refit) -> str:
    def listed(values: list[float]) -> str:
        return " and ".join(f"{value:.3g}" for value in values)

    found, cures = [], []
    if (np.abs(np.log(np.divide(refit.coefficients, refit.given))) > NOTABLE_CHANGE).any():
        found.append(f"the coefficients {listed(refit.coefficients)}, not {listed(refit.given)}")
        unknown = " ".join(f"{value:.2g}~2" for value in refit.coefficients)
        cures.append(f"the coefficients (`--coefficients {unknown}` infers them)")
    if abs(np.log(refit.gain)) > NOTABLE_CHANGE:
        found.append(f"a factor of {refit.gain:.3g} on every reading")
    if found:
        cures += ["the strength of the source", "the units of u"]
    if not found or abs(refit.offset) > NOTABLE_CHANGE * refit.signal:
        found.append(f"an offset of {refit.offset:.3g} in u")
        cures += ["the boundary values (`--boundary`)", "the sensors' zero"]
    noise = "" if refit.noise is None else f", when the noise falls to about {refit.noise:.2g}"
    return (
        f"The physics looks wrong: the readings fit far better with {', and '.join(found)}{noise}. "
        f"Check {', '.join(cures[:-1])} and {cures[-1]}."
    )


def on_misfit(assessment: Assessment) -> list[str]:
    misfit, lines = assessment.misfit, []
    if misfit.broken:
        return ["Some predicted readings are not finite. Check the units and the boundary values."]
    if misfit.refit and misfit.wrong_physics:
        lines.append(_on_physics(misfit.refit))
    if misfit.poor_reference:
        lines.append(
            "The reference fits poorly: the model of the empty vessel leaves a share of "
            f"{misfit.reference_misfit:.2g} unexplained (limit {MAX_REFERENCE_MISFIT:g}). The "
            "picture may show that mismatch, and not the medium. Check the ports' places, sizes "
            "and order, the vessel's shape, and that the reference is of the background alone."
        )
    if misfit.contradicts_known_pixels:
        lines.append(
            f"In one hole or region, the model's media follow only {misfit.known_agreement:.0%} of "
            "the logged or known pixels. Those are finer than its media, or disagree with the "
            "readings. Check their phases and places."
        )
    if assessment.posterior.chains.stopped_by == FIRST_LOOK and not misfit.explains_readings:
        lines.append(
            "A first look finds no medium that explains these readings. The fault may be its own, "
            "since it can miss a fit that the default sampler finds."
        )
    if not misfit.checked:
        lines.append("There are too few draws to check the fit to the readings.")
    if misfit.poor_overall:
        lines.append(
            "The readings as a whole miss their predictions by more than the noise allows (mean "
            f"squared residual {misfit.ratio:.1f}, limit {misfit.ratio_limit:.1f})."
        )
    if misfit.mostly_noise:
        lines.append(
            f"The inferred noise is {misfit.noise_share:.2g} times the readings' own spread or "
            "more: the model puts much of the signal down to noise. If the readings are that "
            "noisy, say so with `--noise`."
        )
    if misfit.outside_prior:
        lines.append(
            "The fit needs a microstructure unlike those that the model was trained on "
            f"({misfit.prior_surprise:.1f} deviations from the prior's typical set, limit "
            f"{MAX_PRIOR_SURPRISE:g})."
        )
    if len(misfit.suspects):
        lines.append(_on_suspects(assessment))
    elif len(misfit.outliers) and not misfit.wrong_physics:
        cure = " With `--likelihood student-t`, a bad reading hinders the chains less."
        lines.append(
            f"These draws miss {len(misfit.outliers):,} of the readings by far. Only converged "
            "chains can tell whether the sensors or the draws are at fault, so none is named."
            + ("" if misfit.heavy_tails else cure)
        )
    if len(misfit.outliers) and misfit.discounted and misfit.explains_readings:
        return [*lines, "The likelihood's heavy tails keep such readings from bending the picture."]
    return lines + _cures_for_misfit(misfit)


def _cures_for_misfit(misfit: Misfit) -> list[str]:
    widespread = misfit.poor_overall or misfit.mostly_noise or misfit.outside_prior
    sizes, lines = np.abs(misfit.scores[misfit.suspects]), []
    # One gross error can drag the whole fit away, and then fails the overall checks too.
    stands_out = len(sizes) == 1 or (len(sizes) > 1 and sizes[0] > 2 * sizes[1])
    if stands_out or (len(sizes) and not widespread):
        lines.append(
            "Check the worst sensor first, since one bad reading can make others look bad too. "
            "Correct or remove it and run again."
        )
    if widespread and not misfit.wrong_physics:
        lines.append(CHECK_ALL)
    return lines


def reading_digits(assessment: Assessment) -> int:
    """Enough to tell readings apart, on however large an offset."""
    predicted = assessment.misfit.predicted
    spread = np.ptp(predicted) or np.inf
    return 4 + int(np.log10(np.clip(np.abs(predicted).max() / spread, 1, 1e9)))


def sensor_place(assessment: Assessment, sensor: dict[str, Any]) -> dict[str, str]:
    """Write each coordinate of one of the `suspect_sensors` in the units of the user's table."""
    grid = assessment.posterior.grid
    shares = ([sensor[name] for name in grid.names] - grid.bounds[:, 0]) / grid.lengths[::-1]
    return dict(zip(grid.names, coordinates(shares, assessment.posterior.users_frame), strict=True))


def _on_suspects(assessment: Assessment) -> str:
    count, several = len(assessment.misfit.suspects), len(assessment.posterior.experiments) > 1
    digits = reading_digits(assessment)
    lines = [f"Suspect sensors, {count:,} of {len(assessment.readings):,}:"]
    for sensor in assessment.suspect_sensors(NAMED_SENSORS):
        experiment = f"experiment {sensor['experiment']}, " if several else ""
        place = sensor.get("ports") or ", ".join(sensor_place(assessment, sensor).values())
        lines.append(
            f"  {experiment}row {sensor['row']} at ({place}) reads "
            f"{sensor['observed']:.{digits}g}, predicted {sensor['predicted']:.{digits}g} "
            f"({abs(sensor['score']):.1f} deviations)"
        )
    if count > NAMED_SENSORS:
        lines.append(f"  and {count - NAMED_SENSORS:,} more")
    return "\n".join(lines)


def on_own_errors(misfit: Misfit) -> list[str]:
    if np.isnan(misfit.own_ratio):
        return []
    line = (
        f"Against your stated errors, chi-square is {misfit.own_ratio:.3g} a reading; about 1 is a "
        "fit to within them."
    )
    if misfit.looser_than_stated and misfit.explains_readings:
        line += (
            " The likelihood puts the rest down to the model's own error. So the picture holds "
            "less detail than your readings could give, or your errors are understated."
        )
    return [line]


def on_noise(assessment: Assessment) -> list[str]:
    sigma, misfit = assessment.sigma, assessment.misfit
    if sigma is None:
        return []
    columns = map(np.ravel, (sigma["median"], *sigma["interval_90"]))
    values = ", ".join(
        f"{median:.3g} (90 % interval {low:.3g} to {high:.3g})"
        for median, low, high in zip(*columns, strict=True)
    )
    line = f"Inferred noise deviation {values}."
    if misfit.noise_share > NOTABLE_NOISE_SHARE and not misfit.mostly_noise:
        line += (
            " That is a large share of the readings' spread: if the sensors are better than that, "
            "check the units and the boundary values."
        )
    return [line]
