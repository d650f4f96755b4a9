"""A posterior as ArviZ's groups, and the chains and readings back from them."""

from dataclasses import asdict

import numpy as np
import xarray as xr
from scipy import sparse

from ..errors import InputError
from ..measurement.observations import NoReadings, Observations
from ..physics.domains import Domain
from ..physics.ports import Ports
from ..physics.surveys import SURVEY, Survey
from .arviz_compat import Groups
from .assessment import plain
from .posterior import Posterior
from .readings import Readings

SAMPLE_DIMS = ("chain", "draw")
OWN_AXES = {"phase_fraction": "phase", "coefficients": "phase", "predicted": "sensor"}


def to_groups(posterior: Posterior) -> Groups:
    """Lay a posterior out as the groups of `Inversion.data` and of posterior.nc."""
    readings, chains = Readings.of(posterior.experiments), posterior.chains
    chain, draw = (np.arange(size) for size in chains.sites["z"].shape[:2])
    sensor = np.arange(len(readings))

    def over_draws(arrays: dict[str, np.ndarray], **ours: np.ndarray | None) -> xr.Dataset:
        variables = {name: (_dims(name, each), each) for name, each in arrays.items()}
        for name, each in ours.items():  # a user's site keeps its name, should the two clash
            if each is not None and not {name, OWN_AXES[name]} & set(arrays):
                variables[name] = (*SAMPLE_DIMS, OWN_AXES[name]), each
        data = xr.Dataset(variables)
        return data.assign_coords({dim: np.arange(size) for dim, size in data.sizes.items()})

    def over_readings(values: np.ndarray, axis: str = "sensor") -> xr.Dataset:
        kept = draw if values.shape[1] == len(draw) else posterior.predictive_draws
        coords = {"chain": chain, "draw": kept, axis: np.arange(values.shape[-1])}
        return xr.Dataset({"u": ((*SAMPLE_DIMS, axis), values)}, coords)

    columns = {name: getattr(readings, name) for name in ("experiment", "row", "sigma")}
    constants = {name: ("sensor", each) for name, each in (readings.coordinates | columns).items()}
    if any(each.survey for each in posterior.experiments):
        for name in SURVEY:
            parts = [
                getattr(e.survey, name, np.full(len(e), np.nan)) for e in posterior.experiments
            ]
            constants[name] = "sensor", np.concatenate(parts)
    whole = posterior.predicted.shape[1] == len(draw)
    ours = {
        "phase_fraction": posterior.phase_fraction,
        "coefficients": posterior.coefficients,
        "predicted": posterior.predicted if whole else None,
    }
    # In float32, rounding breaks a tie in ArviZ's folded R-hat, which then differs from ours.
    sites = {name: values.astype(float) for name, values in chains.sites.items()}
    groups = {
        "posterior": over_draws(sites | posterior.derived, **ours),
        "observed_data": xr.Dataset({"u": ("sensor", readings.u)}, {"sensor": sensor}),
        "constant_data": xr.Dataset(constants, {"sensor": sensor}),
        "posterior_predictive": over_readings(posterior.replicated),
    }
    # It has no place among the sites if it is of some draws only, or a user's site has its name.
    if "sensor" not in groups["posterior"].dims:
        groups["posterior_predictive"]["predicted"] = over_readings(posterior.predicted)["u"]
    if chains.stats:
        groups["sample_stats"] = over_draws(chains.stats)
    if "diverging" in chains.stats:  # ArviZ uses it as a mask
        groups["sample_stats"]["diverging"] = groups["sample_stats"]["diverging"].astype(bool)
    if posterior.log_likelihood is not None:
        axis = posterior.log_likelihood_over
        groups["log_likelihood"] = over_readings(posterior.log_likelihood, axis)
    if posterior.prior_replicated is not None:
        groups["prior"] = over_draws(posterior.prior, phase_fraction=posterior.prior_phase_fraction)
        replicas = over_draws({}, predicted=posterior.prior_replicated)
        groups["prior_predictive"] = replicas.rename(predicted="u")
    return groups


def describe_experiments(posterior: Posterior) -> list[dict]:
    """What the groups do not hold about each experiment."""
    return [
        {"boundary": each.boundary, "point_readings": each.functional is None}
        | ({"ports": _port_table(each.survey.ports)} if each.survey else {})
        | ({"extent": each.extent} if each.extent else {})
        for each in posterior.experiments
    ]


def _port_table(ports: Ports) -> dict:
    return plain({name: values for name, values in asdict(ports).items() if values is not None})


def experiments_from(groups: Groups, descriptions: list[dict]) -> list[Observations]:
    """Build each experiment's readings again, from the groups and `describe_experiments`."""
    table = groups["constant_data"].assign(u=groups["observed_data"]["u"])
    experiments = []
    for index, description in enumerate(descriptions):
        part = table.isel(sensor=table["experiment"].values == index)
        x, y, u, sigma, rows = (part[name].values for name in ("x", "y", "u", "sigma", "row"))
        noise = None if np.isnan(sigma).all() else sigma
        functional = None if description["point_readings"] else _weights_not_stored
        survey = _survey(part, description["ports"]) if "ports" in description else None
        boundary = description["boundary"]
        box: dict = {
            "z": part["z"].values if "z" in part else None,
            "extent": description.get("extent"),
        }
        kind = Observations if len(u) else NoReadings
        experiments.append(kind(x, y, u, noise, boundary, rows, functional, survey, **box))
    return experiments


def _survey(table: xr.Dataset, ports: dict) -> Survey:
    places = (np.array(ports[name], float) for name in ("x", "y", "size"))
    a, b, m, n = (table[name].values.astype(int) for name in "abmn")
    x, y, size = places
    z, extent = (
        np.array(ports["z"]) if "z" in ports else None,
        tuple(ports.get("extent", ())) or None,
    )
    known = Ports(
        tuple(ports["names"]), x, y, size, Domain.of_table(ports.get("domain")), z, extent
    )
    return Survey(known, a, b, m, n, table["current"].values)


def _weights_not_stored(resolution: object) -> sparse.csr_array:
    raise InputError(
        "A saved result keeps only the centres of readings that are not point values. Build "
        "them again with Observations.of_regions or Observations.of_functionals."
    )


def _dims(name: str, values: np.ndarray) -> tuple[str, ...]:
    if name == "z" and values.ndim == 3:
        return (*SAMPLE_DIMS, "latent")
    return (*SAMPLE_DIMS, *(f"{name}_dim_{axis}" for axis in range(values.ndim - 2)))
