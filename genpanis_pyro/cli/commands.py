"""One function per command: options in, one library call, a message out."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import genpanis_pyro as genpanis


def _progress(options: Namespace) -> bool:
    return not options.quiet and sys.stderr.isatty()


def _report(options: Namespace) -> str:
    return f"Report: {Path(options.output, 'report.html')}"


def _images(options: Namespace) -> dict[str, Any]:
    return {"threshold": options.threshold, "stored_values": options.stored_values}


def _physics(options: Namespace) -> dict[str, Any]:
    names = ("boundary", "coefficients", "source", "ports")
    return {name: getattr(options, name) for name in names if name in options}


def _phase_masks(pairs: list[list[str]]) -> dict[int, str]:
    masks = {int(phase): mask for phase, mask in pairs if phase.isdecimal()}
    if len(masks) < len(pairs):
        raise genpanis.InputError(
            f"The masks are for the phases {', '.join(phase for phase, _ in pairs)}. Give a phase "
            "number and then its mask, once for each phase."
        )
    return masks


def demo(options: Namespace) -> str:
    result = genpanis.demo(options.output, seed=options.seed, progress=_progress(options))
    return f"{result.verdict}\n{_report(options)}"


def invert(options: Namespace) -> str:
    result = genpanis.invert(
        options.model,
        options.observations,
        noise=options.noise,
        snr=options.snr,
        **_physics(options),
        reference=options.reference,
        extent=options.extent,
        likelihood=options.likelihood,
        prior=options.prior,
        volume_fraction=options.volume_fraction,
        known_pixels=_phase_masks(options.known),
        **_images(options),
        evidence=options.evidence,
        chains=options.chains,
        draws=options.draws,
        warmup=options.warmup,
        budget=options.budget,
        truth=options.truth,
        seed=options.seed,
        output=options.output,
        progress=_progress(options),
    )
    return f"{result.verdict}\n{_report(options)}"


def calibrate(options: Namespace) -> str:
    result = genpanis.calibrate(
        options.model,
        options.grid if options.sensors is None else options.sensors,
        extent=options.extent,
        noise=options.noise,
        snr=options.snr,
        **_physics(options),
        count=options.count,
        chains=options.chains,
        draws=options.draws,
        warmup=options.warmup,
        budget=options.budget,
        seed=options.seed,
        output=options.output,
        resume=options.resume,
        progress=_progress(options),
    )
    return f"{result.verdict}\n{_report(options)}"


def design(options: Namespace) -> str:
    result = genpanis.design(
        options.model,
        options.target,
        tolerance=options.tolerance,
        volume_fraction=options.volume_fraction,
        fixed_pixels=_phase_masks(options.fix),
        **_images(options),
        count=options.count,
        **_physics(options),
        extent=options.extent,
        seed=options.seed,
        output=options.output,
        progress=_progress(options),
    )
    return f"{result.verdict}\n{_report(options)}"


def suggest(options: Namespace) -> str:
    chosen = genpanis.suggest(
        options.result,
        options.count,
        mask=options.mask,
        **_images(options),
        noise=options.noise,
        spacing=options.spacing,
        output=options.output,
    )
    gain, what = chosen.gain, "patterns" if isinstance(chosen, genpanis.Patterns) else "positions"
    return (
        f"Wrote {len(gain)} {what} to {options.output}, and their map beside it. Together they "
        f"are expected to give {gain.sum():.3g} nats of information."
    )


def forward(options: Namespace) -> str:
    genpanis.forward(
        options.model,
        options.images,
        **_physics(options),
        nuts=options.nuts,
        **_images(options),
        seed=options.seed,
        output=options.output,
        progress=_progress(options),
    )
    return _report(options)


def solve(options: Namespace) -> str:
    genpanis.solve(
        options.model,
        options.image,
        **_physics(options),
        survey=options.survey,
        extent=options.extent,
        solver=options.solver,
        **_images(options),
        output=options.output,
    )
    return f"Wrote {options.output}"


def sample(options: Namespace) -> str:
    genpanis.sample(options.model, options.count, seed=options.seed, output=options.output)
    return f"Wrote {options.count} media to {options.output}"


def generate(options: Namespace) -> str:
    genpanis.generate(
        options.recipe,
        options.count,
        options.output,
        solver=options.solver,
        seed=options.seed,
        progress=_progress(options),
    )
    return f"Wrote {options.count} media and their solutions to {options.output}"


def train(options: Namespace) -> str:
    scores = genpanis.train(
        options.recipe,
        options.output,
        resume=options.resume,
        device=options.device,
        seed=options.seed,
        progress=_progress(options),
    ).scores
    if os.environ.get("RANK", "0") != "0":
        return ""  # under torchrun, the first process speaks for all
    return (
        f"Wrote the model to {options.output}. On held-out media it reproduces "
        f"{scores['reconstruction']:.2%} of pixels, and its error in u is "
        f"{scores['forward_error']:.2%}."
    )
