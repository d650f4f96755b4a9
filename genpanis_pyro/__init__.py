"""GenPANIS in Pyro: posteriors over the hidden microstructure of a multiphase medium.

For example::

    import genpanis_pyro as genpanis

    model = genpanis.load("darcy")
    result = genpanis.invert(model, "sensors.csv", noise=0.15)
    result.plot()

The names in `__all__` are the public interface. They load on first use, because torch is slow to
import and `genpanis --help` should not wait for it.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "api.calibration": ["Calibration", "calibrate"],
    "api.data": ["generate", "solve"],
    "api.demo": ["demo", "simulate"],
    "api.design": ["design"],
    "api.designs": ["Designs"],
    "api.effective": ["Effective", "effective"],
    "api.forward": ["forward", "sample"],
    "api.inverse": ["invert"],
    "api.model": ["Model"],
    "io.plates": ["Data"],
    "api.condition": ["condition"],
    "api.program": ["Program"],
    "api.models": ["load", "save", "with_prior"],
    "api.results": ["Inversion", "Prediction", "Samples", "load_result"],
    "api.suggest": ["Patterns", "Suggestions", "suggest"],
    "api.training": ["train"],
    "errors": ["InputError", "InputWarning", "TrainingError"],
    "io.tables": ["read_observations"],
    "measurement.likelihoods": [
        "Correlated",
        "Errors",
        "Laplace",
        "Normal",
        "Relative",
        "StudentT",
    ],
    "measurement.reference.mismatch": ["Mismatch", "Reference"],
    "parts.priors": ["Prior"],
    "parts.encoders": ["Encoder"],
    "parts.microstructure": ["PixelDecoder"],
    "parts.physics_decoder": ["PhysicsDecoder"],
    "physics.equations": ["Equation"],
    "measurement.observations": ["Observations"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
