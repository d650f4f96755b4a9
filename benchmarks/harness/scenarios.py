"""The ways of reading a medium that the accuracy tables share."""

from typing import NamedTuple

MODELS = ("darcy", "helmholtz")


class Scenario(NamedTuple):
    label: str
    grid: int | None = None  # sensors a side
    scattered: int | None = None  # random sensors; with neither, the whole field is read
    snr: float = 100
    boundary: str | None = None
    rare_share: float | None = None  # of the phase with the larger c
    coefficients: tuple[float, ...] | None = None  # the true ones
    told: tuple[str, ...] = ()  # what the inversion is told of them
    wells: int | None = None  # a side, each fed in turn


SCENARIOS = {
    "full100": Scenario("Whole field"),
    **{f"full{snr}": Scenario(f"Whole field, SNR {snr}", snr=snr) for snr in (10, 3)},
    **{f"grid{n}": Scenario(f"{n} x {n} grid", grid=n) for n in (11, 7, 5)},
    **{f"random{n}": Scenario(f"{n} random", scattered=n) for n in (100, 40, 20)},
    "boundary": Scenario("Whole field, boundary 5 (x + y)", boundary="5*(x+y)"),
    "fraction": Scenario("Whole field, 10 % of one phase", rare_share=0.1),
}
OTHER_PROBLEMS = {  # for `darcy`
    "known": Scenario("11 x 11 grid, c = 0.3 and 1", 11, coefficients=(0.3, 1), told=("0.3", "1")),
    "unknown": Scenario(
        "11 x 11 grid, c = 0.2 and 1, told `0.1~3 1`",
        11,
        coefficients=(0.2, 1),
        told=("0.1~3", "1"),
    ),
    "wells": Scenario("4 x 4 wells, each fed in turn", wells=4),
}
