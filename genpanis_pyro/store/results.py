"""The files of a result folder. docs/results.md describes them."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..diagnostics.arviz_compat import Groups, read_netcdf, write_netcdf
from ..diagnostics.assessment import Assessment
from ..diagnostics.groups import describe_experiments, experiments_from, to_groups
from ..diagnostics.posterior import Chains, Evidence, Posterior, Refit
from ..errors import InputError
from ..io.versions import check_version
from .atomic import BACKUP
from .migrations import todays_chains, todays_settings, unmarked_strangers

FORMAT_VERSION = 1
CHAINS_VERSION = 4  # of posterior.nc
SUMMARY, FIELDS, CHAINS = "summary.json", "fields.npz", "posterior.nc"
POSTERIOR_FIELDS = ("probability", "samples", "u_mean", "u_std", "u_samples", "u_error_std")
SURVEY_FIELDS = ("responses", "response_errors")
CURE = "Restore it from a copy, or run `genpanis invert` again."


def write_arrays(path: Path, **arrays: Any) -> None:
    # Uncompressed: floats hardly shrink, and trying takes longer than drawing the report.
    np.savez(path, format_version=FORMAT_VERSION, **arrays)


def run_mark(posterior: Posterior, truth: np.ndarray | None) -> str:
    """What the files of one result have in common. It is a digest, so that a seed repeats it."""
    arrays = [posterior.chains.sites["z"], posterior.probability, posterior.u_mean]
    arrays += [each.u for each in posterior.experiments] + ([] if truth is None else [truth])
    values = np.concatenate([np.ravel(each) for each in arrays], dtype=float)
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]


def write_inversion(folder: Path, assessment: Assessment, summary: dict[str, Any]) -> None:
    """The three files that `read_inversion` needs."""
    posterior = assessment.posterior
    first = posterior.experiments[0]
    fields = {name: getattr(posterior, name) for name in POSTERIOR_FIELDS}
    if posterior.responses is not None:
        fields |= {name: getattr(posterior, name) for name in SURVEY_FIELDS}
    if posterior.domain:
        fields |= {"inside": posterior.inside, "extent": np.array(posterior.domain.extent)}
    elif first.extent:
        fields["extent"] = np.array(first.extent)
    if assessment.truth is not None:
        fields["truth"] = assessment.truth
    fields |= {"x_mean": assessment.x_mean, "x_std": assessment.x_std, "run": summary["run"]}
    write_arrays(folder / FIELDS, **fields)
    attributes = {
        "run": summary["run"],
        "format_version": CHAINS_VERSION,
        "inference_library": "pyro",
        "stopped_by": posterior.chains.stopped_by,
        "gradients": posterior.chains.gradients,
        "warmup": posterior.chains.warmup,
        "tempering_powers": json.dumps(posterior.chains.powers),
        "discarded_starts": posterior.chains.discarded_starts,
        "island_size": posterior.chains.island_size,
        "modes_joined": int(posterior.chains.modes_joined),
        "prior_surprise": float(posterior.prior_surprise),
        "sites": json.dumps(list(posterior.chains.sites)),
        "derived": json.dumps(list(posterior.derived)),
        "evidence": json.dumps(posterior.evidence),
        "refit": json.dumps(posterior.refit and posterior.refit._asdict()),
        "halves_apart": json.dumps(posterior.halves_apart),
        "masked": json.dumps(posterior.masked),
        "experiments": json.dumps(describe_experiments(posterior)),
    }
    write_netcdf(folder / CHAINS, to_groups(posterior), attributes)
    text = json.dumps(summary, indent=2, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def read_inversion(folder: Path) -> tuple[Posterior, np.ndarray | None]:
    """The posterior, and the truth if one was given."""
    if not folder.is_dir():
        problem = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. Give the folder that `genpanis invert` wrote.")
    for name in (SUMMARY, FIELDS, CHAINS):
        if not (folder / name).is_file():
            raise InputError(
                f"{folder / name} is missing. Give a whole folder that `genpanis invert` wrote."
            )
    with _reading(folder / SUMMARY) as path:
        summary = json.loads(path.read_text(encoding="utf-8"))
        check_version(summary["format_version"], FORMAT_VERSION, path)
        settings = todays_settings(dict(summary["settings"]))
    with _reading(folder / FIELDS) as path, path.open("rb") as file:
        archive = np.load(file, allow_pickle=False)
        check_version(archive["format_version"].item(), FORMAT_VERSION, path)
        fields = {name: archive[name] for name in POSTERIOR_FIELDS}
        fields |= {name: archive[name] for name in SURVEY_FIELDS if name in archive}
        truth = archive.get("truth")
        _check_fields(fields, truth)
        marks = {SUMMARY: summary.get("run"), FIELDS: archive.get("run")}
    with _reading(folder / CHAINS) as path:
        groups, attributes = read_netcdf(path)
        check_version(np.asarray(attributes["format_version"]).item(), CHAINS_VERSION, path)
        _check_one_run(folder, marks | {CHAINS: attributes.get("run")}, summary, fields, attributes)
        try:
            return _posterior(*todays_chains(groups, attributes), fields, settings), truth
        except InputError as error:  # about a reading, without the file's name
            raise ValueError(error) from error


def _check_one_run(
    folder: Path,
    marks: dict[str, Any],
    summary: dict[str, Any],
    fields: dict[str, np.ndarray],
    attributes: dict[str, Any],
) -> None:
    others = [name for name in marks if str(marks[name]) != str(marks[SUMMARY])]
    if all(mark is None for mark in marks.values()):
        others = unmarked_strangers(summary, fields["probability"], attributes)
    if others:
        backups = sorted(folder.glob(f"{BACKUP}*"))
        cure = f"A save was cut short, and the earlier run is in {backups[0]}." if backups else CURE
        raise InputError(f"In {folder}, {others[0]} and {SUMMARY} are from different runs. {cure}")


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read. Check its permissions.") from error
    except KeyError as error:
        raise InputError(f"{path} is damaged: something is missing ({error}). {CURE}") from error
    except Exception as error:  # zip, zlib, HDF5 and JSON each have errors of their own
        raise InputError(f"{path} is damaged, or was not written by genpanis. {CURE}") from error


def _check_fields(fields: dict[str, np.ndarray], truth: np.ndarray | None) -> None:
    phases, pixels = len(fields["probability"]), fields["probability"].shape[1:]
    nodes = tuple(cells + 1 for cells in pixels)
    agree = (
        len(pixels) in (2, 3)
        and fields["samples"].shape[1:] == pixels
        and fields["u_mean"].shape
        == fields["u_std"].shape
        == fields["u_error_std"].shape
        == fields["u_samples"].shape[1:]
        == nodes
        and all(values.dtype.kind in "biuf" for values in fields.values())
        and (truth is None or (truth.shape == pixels and np.isin(truth, range(phases)).all()))
    )
    if not agree:
        raise ValueError("the arrays do not fit together")


def _posterior(
    groups: Groups,
    attributes: dict[str, Any],
    fields: dict[str, np.ndarray],
    settings: dict[str, Any],
) -> Posterior:
    variables, stats, prior = (
        {str(name): values.values for name, values in groups.get(group, {}).items()}
        for group in ("posterior", "sample_stats", "prior")
    )
    names = json.loads(attributes["sites"])
    sites = {name: variables.pop(name) for name in names}
    derived = {name: variables.pop(name) for name in json.loads(attributes["derived"])}
    evidence = json.loads(attributes["evidence"])
    refit = json.loads(attributes["refit"])
    experiments = experiments_from(groups, json.loads(attributes["experiments"]))
    over_sensors: dict[str, np.ndarray] = {
        name: groups[name]["u"].values
        for name in ("posterior_predictive", "log_likelihood")
        if name in groups
    }
    home = "posterior_predictive" if "predicted" in groups["posterior_predictive"] else "posterior"
    over_sensors["predicted"] = groups[home]["predicted"].values
    expected = (len(sites["z"]), sum(map(len, experiments)))
    terms = str(groups["log_likelihood"]["u"].dims[-1]) if "log_likelihood" in groups else "sensor"
    full = [v for name, v in over_sensors.items() if name != "log_likelihood" or terms == "sensor"]
    if any(values.shape[::2] != expected for values in full):
        raise ValueError("the groups do not fit together")
    chains = Chains(
        sites,
        stats,
        str(attributes["stopped_by"]),
        int(attributes["gradients"]),
        int(attributes["warmup"]),
        tuple(map(float, json.loads(attributes["tempering_powers"]))),
        int(attributes["discarded_starts"]),
        bool(attributes["modes_joined"]),
        settings.get("sampler"),
        int(attributes["island_size"]),
    )
    return Posterior(
        chains=chains,
        experiments=experiments,
        predictive_draws=groups["posterior_predictive"]["draw"].values,
        predicted=over_sensors["predicted"],
        replicated=over_sensors["posterior_predictive"],
        log_likelihood=over_sensors.get("log_likelihood"),
        prior_surprise=float(attributes["prior_surprise"]),
        settings=settings,
        log_likelihood_over=terms,
        phase_fraction=variables.get("phase_fraction"),
        coefficients=variables.get("coefficients"),
        derived=derived,
        prior={name: prior[name] for name in names if prior},
        prior_phase_fraction=None if "phase_fraction" in names else prior.get("phase_fraction"),
        prior_replicated=groups["prior_predictive"]["u"].values if prior else None,
        evidence=Evidence(*map(float, evidence)) if evidence else None,
        refit=refit and Refit(**refit),
        masked=json.loads(attributes["masked"]),
        halves_apart=json.loads(attributes["halves_apart"]),
        **fields,
    )
