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


SCENARIOS = {
    "full100": Scenario("Whole field"),
    **{f"full{snr}": Scenario(f"Whole field, SNR {snr}", snr=snr) for snr in (10, 3)},
    **{f"grid{n}": Scenario(f"{n} x {n} grid", grid=n) for n in (11, 7, 5)},
    **{f"random{n}": Scenario(f"{n} random", scattered=n) for n in (100, 40, 20)},
    "boundary": Scenario("Whole field, boundary 5 (x + y)", boundary="5*(x+y)"),
    "fraction": Scenario("Whole field, 10 % of one phase", rare_share=0.1),
}
