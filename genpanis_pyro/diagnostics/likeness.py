"""Whether drawn media look like real ones: each figure for both, and which of them differ."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..media.overlap import mean_overlap
from ..media.statistics import Statistics
from ..physics.grids import AXIS_NAMES

PREFIX = "likeness/"  # of its entries in a model's scores
STANDARD_ERRORS = 3.0  # a dozen figures are compared, so two would often cry wolf
MOST_OVERLAP = 0.9  # beyond it the real media are in effect one, whose error is unknown
# The gaps that matter.
SHARE_GAP, CORRELATION_GAP = 0.03, 0.05
INTERFACE_GAP, SPANNING_GAP, RESPONSE_GAP, CONDUCTIVITY_GAP = 0.12, 0.15, 0.1, 0.05  # relative
PIECES_FACTOR, LEAST_PIECES_GAP = 1.5, 0.5
LEAST_SHARE_SPREAD = 0.003  # below which a trend with the shares would be chance
SPANS = 0.5  # a phase spans when this much of it lies in pieces that do


class Wording(NamedTuple):
    kind: str
    label: str
    phrase: str


AGAINST = ", against {real} in the real media"
WORDING = {
    "share": Wording("share", "Share of phase {phase}", "phase {phase} has a share of {drawn}"),
    "interface": Wording(
        "interface",
        "Interface for each pixel",
        "the interface has a length of {drawn} for each pixel",
    ),
    "correlation": Wording(
        "two-point",
        "Correlation of phase {phase} at a lag of {lag} along {axis}",
        "phase {phase} has a correlation of {drawn} at a lag of {lag} along {axis}",
    ),
    "pieces": Wording(
        "connectivity", "Pieces of phase {phase}", "phase {phase} falls into {drawn} pieces"
    ),
    "spanning": Wording(
        "connectivity",
        "Part of phase {phase} that spans along {axis}",
        "{drawn} of phase {phase} spans the medium along {axis}",
    ),
    "u": Wording("response", "Mean size of u, relative", "u has a relative size of {drawn}"),
    "spread": Wording(
        "response",
        "Spread of u between media, relative",
        "u has a relative spread between media of {drawn}",
    ),
    "conductivity": Wording(
        "response",
        "Conductivity along {axis} at equal shares, relative",
        "at equal shares, the relative conductivity along {axis} is {drawn}",
    ),
}
FORMATS = {"pieces": ".1f", "spanning": ".0%", "u": ".2f", "conductivity": ".2f"}


class Measure(NamedTuple):
    """One figure of both stacks."""

    name: str  # such as "interface", "pieces_1" or "spanning_1_x"
    real: float
    drawn: float
    error: float  # the standard error of their difference
    lag: float = 0.0  # of a correlation, in pixels: where the two-point functions differ most

    @property
    def quantity(self) -> str:
        return self.name.split("_")[0]

    @property
    def kind(self) -> str:
        """One of "share", "interface", "two-point", "connectivity" and "response"."""
        return WORDING[self.quantity].kind

    @property
    def label(self) -> str:
        return self._filled(WORDING[self.quantity].label)

    @property
    def phrase(self) -> str:
        return self._filled(WORDING[self.quantity].phrase + AGAINST)

    @property
    def tolerance(self) -> float:
        """The largest gap that does not matter."""
        low, high = sorted((self.real, self.drawn))
        return {
            "share": SHARE_GAP,
            "interface": INTERFACE_GAP * self.real,
            "correlation": CORRELATION_GAP,
            "pieces": max((PIECES_FACTOR - 1) * low, LEAST_PIECES_GAP),
            "spanning": SPANNING_GAP * high if high >= SPANS else 1.0,
            "conductivity": CONDUCTIVITY_GAP,
        }.get(self.quantity, RESPONSE_GAP * self.real)

    @property
    def excess(self) -> float:
        """The gap, over the larger of what matters and what chance explains."""
        limit = max(self.tolerance, STANDARD_ERRORS * self.error, 1e-6)
        return abs(self.drawn - self.real) / limit

    @property
    def differs(self) -> bool:
        return self.excess > 1

    def text(self, value: float) -> str:
        return format(value, FORMATS.get(self.quantity, ".3f")).replace("%", " %")

    def _filled(self, template: str) -> str:
        where = {"phase" if part.isdigit() else "axis": part for part in self.name.split("_")[1:]}
        lag = f"{self.lag:g} pixel{'s' * (self.lag != 1)}"
        return template.format(
            real=self.text(self.real), drawn=self.text(self.drawn), lag=lag, **where
        )


@dataclass(frozen=True)
class Likeness:
    measures: dict[str, Measure]  # by name
    independent: float  # how many independent media the real ones are worth

    @property
    def differing(self) -> list[Measure]:
        """The plainest difference first."""
        found = (each for each in self.measures.values() if each.differs)
        return sorted(found, key=lambda each: -each.excess)

    @property
    def differences(self) -> list[str]:
        return [each.phrase for each in self.differing]

    @property
    def kinds(self) -> set[str]:
        """The kinds of figure that differ."""
        return {each.kind for each in self.differing}

    def scores(self) -> dict[str, float]:
        return {f"{PREFIX}independent": self.independent} | {
            f"{PREFIX}{name}/{field}": getattr(each, field)
            for name, each in self.measures.items()
            for field in ("real", "drawn", "error", *["lag"] * bool(each.lag))
        }

    @classmethod
    def from_scores(cls, scores: Mapping[str, float]) -> "Likeness | None":
        """None for a model that was stored without it."""
        if f"{PREFIX}independent" not in scores:
            return None
        names = [key.split("/")[1] for key in scores if key.startswith(PREFIX)]
        measures = {
            name: Measure(
                name, *(scores.get(f"{PREFIX}{name}/{f}", 0) for f in Measure._fields[1:])
            )
            for name in dict.fromkeys(names)
            if name.split("_")[0] in WORDING
        }
        return cls(measures, scores[f"{PREFIX}independent"])


def compare(
    real: np.ndarray,
    drawn: np.ndarray,
    phases: int,
    inside: np.ndarray | None = None,
    *,
    real_u: np.ndarray | None = None,
    drawn_u: np.ndarray | None = None,
    conductivities: Mapping[str, Sequence[np.ndarray]] | None = None,
    overlapping: bool = True,
) -> Likeness:
    """Compare two stacks of media, (medium, iy, ix). The drawn ones must be independent.

    Args:
        inside: the domain's pixels, (iy, ix).
        real_u, drawn_u: the solutions of some of them, (medium, ...), at the nodes that count.
        conductivities: for each axis, those of the first real media and of the first drawn ones.
        overlapping: the real media may be crops that overlap, and so be worth fewer.
    """
    overlap = min(mean_overlap(real), MOST_OVERLAP) if overlapping else 0.0
    found, made = (Statistics.of(media, phases, inside) for media in (real, drawn))
    measures = []
    for (name, ours), (_, theirs) in zip(_terms(found), _terms(made), strict=True):
        if name.startswith("correlation"):
            at_lags = [
                _measure(name, ours[:, i], theirs[:, i], overlap)._replace(lag=float(lag))
                for i, lag in enumerate(found.lags)
                if lag
            ]
            measures += sorted(at_lags, key=lambda each: each.excess)[-1:]
        else:
            measures.append(_measure(name, ours, theirs, overlap))
    if real_u is not None and drawn_u is not None and (unit := np.abs(real_u).mean(dtype=float)):
        ours, theirs = _response(real_u / unit, overlap), _response(drawn_u / unit, 0.0)
        measures += map(_measure, ("u", "spread"), ours, theirs, (overlap, overlap))
    for axis, pair in (conductivities or {}).items():
        if unit := pair[0].mean():
            ours, theirs = _at_equal_shares([k / unit for k in pair], [found.shares, made.shares])
            measures.append(_measure(f"conductivity_{axis}", ours, theirs, overlap))
    return Likeness({each.name: each for each in measures}, _worth(len(real), overlap))


def atypicality(
    media: np.ndarray, usual: np.ndarray, phases: int, inside: np.ndarray
) -> np.ndarray:
    """For each medium, how far its most unusual figure lies from the `usual` media's, in their
    deviations. The figures are the shares, the interface and the two-point functions."""

    def figures(some: np.ndarray) -> np.ndarray:
        found = Statistics.of(some, phases, inside)
        unlike = found.shares[..., None, None] - found.two_point  # which a share hardly moves
        return np.c_[found.shares, found.interface, unlike.reshape(len(some), -1)]

    known = figures(usual)
    deviation = np.maximum(known.std(0), 1 / inside.sum())
    return (np.abs(figures(media) - known.mean(0)) / deviation).max(1)


def distinct_phases(phases: int) -> range:
    """Of two phases, one's share and two-point function follow from the other's."""
    return range(int(phases == 2), phases)


def correlations(statistics: Statistics, phase: int) -> np.ndarray:
    """Terms, (medium, axis, lag), whose mean is the two-point function scaled from 1 to 0."""
    shares = statistics.shares[:, phase, None, None]
    squares = shares.mean() * (2 * shares - shares.mean())  # of the mean share, to first order
    return _ratio(statistics.two_point[:, phase] - squares, shares - squares)


def _terms(statistics: Statistics) -> Iterator[tuple[str, np.ndarray]]:
    """For each figure, a term for each medium: their mean is the figure, and their spread tells
    its error."""
    shares = statistics.shares.T
    for phase in distinct_phases(len(shares)):
        yield f"share_{phase}", shares[phase]
    yield "interface", statistics.interface
    for phase in distinct_phases(len(shares)):
        for axis, terms in zip(
            AXIS_NAMES, correlations(statistics, phase).swapaxes(0, 1), strict=False
        ):
            yield f"correlation_{phase}_{axis}", terms
    for phase, share in enumerate(shares):
        yield f"pieces_{phase}", statistics.pieces[:, phase]
        for axis, spanning in zip(AXIS_NAMES, statistics.spanning[:, phase].T, strict=False):
            yield f"spanning_{phase}_{axis}", _ratio(spanning, share)


def _response(u: np.ndarray, overlap: float) -> np.ndarray:
    """Such terms for the mean of |u|, and for u's deviation between media."""
    u = u.reshape(len(u), -1).astype(float)
    squares = np.square(u - u.mean(0)).mean(1) / (1 - overlap)
    spread = np.sqrt(squares.mean())
    return np.array([np.abs(u).mean(1), (spread + squares / (spread or 1)) / 2])


def _at_equal_shares(values: list[np.ndarray], shares: list[np.ndarray]) -> list[np.ndarray]:
    """Each stack's values, moved to the first stack's mean shares by their trend within the stacks.

    Readings soon fix the shares, whereas the prior decides how well such a medium conducts.
    """
    shares = [each[: len(own), 1:] for each, own in zip(shares, values, strict=True)]
    x, y = (np.concatenate([each - each.mean(0) for each in both]) for both in (shares, values))
    slopes = np.linalg.solve(x.T @ x + len(x) * LEAST_SHARE_SPREAD**2 * np.eye(x.shape[1]), x.T @ y)
    return [
        own - (each - shares[0].mean(0)) @ slopes for each, own in zip(shares, values, strict=True)
    ]


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Such terms for a ratio of means, by the delta method. It is 0 for an absent phase."""
    if (scale := below.mean()) < 1e-12:
        return np.zeros_like(above)
    ratio = above.mean(0) / scale
    return ratio + (above - ratio * below) / scale


def _measure(name: str, real: np.ndarray, drawn: np.ndarray, overlap: float) -> Measure:
    # A few crops may be alike by chance. If the draws are right, they show the true variance too.
    variance = max(real.var() / (1 - overlap), drawn.var())
    error = np.sqrt(variance / _worth(len(real), overlap) + drawn.var() / len(drawn))
    return Measure(name, float(real.mean()), float(drawn.mean()), float(error))


def _worth(count: int, overlap: float) -> float:
    return count / (1 + (count - 1) * overlap)
