"""The card that says what a model was trained on and where it holds."""

from ..diagnostics.likeness import STANDARD_ERRORS, Likeness, Measure
from ..media.statistics import LARGEST_SPECK
from ..model.trained import TrainedModel

PICTURE = "likeness.png"
REFERENCES = {
    "fine solver": "against the built-in fine solver",
    "own pairs": "against the solutions in the labelled pairs",
    "two-grid cycle": (
        "against one two-grid cycle (Jacobi sweeps of the fine operator around a coarse "
        "correction), because a model without labels solves no fine problem"
    ),
}


def model_card(model: TrainedModel, pictured: bool = False) -> str:
    """Write a model's card in Markdown. `pictured` says that `PICTURE` lies beside it."""
    recipe, problem, scores = model.recipe, model.problem, model.scores
    data, sizes, length = recipe.data, recipe.parts, recipe.media.length_scale
    lengths = _numbers(length if isinstance(length, tuple) else (length,))
    media = {
        "gaussian": f"thresholded Gaussian fields of length scale {lengths}",
        "field": f"a field of length scale {lengths}, cut at fixed levels",
        "rough": "thresholded Gaussian fields of covariance (-Laplacian + 9)^-2",
        "micrographs": f"crops of {recipe.media.crop} pixels from segmented images",
        "inclusions": "{} to {} inclusions of radius {:g} to {:g} of the side".format(
            *recipe.media.count, *recipe.media.radius
        ),
    }[recipe.media.kind]
    if recipe.media.kind == "micrographs" and problem.grid.dimensions == 3:
        media += " (from flat images, the media are drawn from a field that was fitted to them)"
    if recipe.media.threshold:
        media = media.replace(
            "segmented images", f"images cut at {_numbers(recipe.media.threshold)}"
        )
    if data.pairs:
        media = (
            "the user's labelled pairs" + bool(data.unlabelled + data.virtual) * f", and {media}"
        )
    shares = ", ".join(f"{scores[f'share_{phase}']:.2f}" for phase in range(problem.phases))
    insulated = f"; no flux on: {', '.join(problem.no_flux)}" if problem.no_flux else ""
    boundary = f"u = {_code(problem.boundary)}{insulated}"
    if domain := problem.domain:
        boundary = f"An insulated {recipe.physics.domain} with {_ranges(domain.extent)}"
    if problem.extent:
        boundary += f"; with {_ranges(problem.extent)}"
    if problem.port_rows:
        drive = " to ".join(map(_code, problem.drive))
        boundary += f"; {len(problem.port_rows)} ports" + bool(drive) * f", driven at {drive}"
    changeable = "surveys" if problem.domain else "boundary values"
    own = {slot: f"your own {_code(kind)}" for slot, kind in model.parts.own.items()}
    pixels = f", {own['microstructure']} pixel decoder" if "microstructure" in own else ""
    counts = f"{data.labelled:,} labelled, {data.unlabelled:,} unlabelled, {data.virtual:,} virtual"
    settings = recipe.training
    training = (
        f"{settings.steps:,} SVI steps of about {settings.batch_size} media, seed {settings.seed}"
    )
    told = (settings.known_field or recipe.media.kind == "field") and sizes.decoder == "pca"
    if told and "microstructure" not in own:
        training += "; the modes of the media's field were given"
    if model.own_loop:
        counts, training = "Your own", "By your own SVI loop. The rows above come from the recipe"
    return f"""# Model {_code(model.name)}

| Trained on | |
|---|---|
| Equation | {_code(problem.equation)}: -div(a grad u) + r u = {_code(problem.source)} |
| By phase | a = {_numbers(problem.diffusion)}; r = {_numbers(problem.reaction)} |
| Boundary | {boundary} |
| Media | {problem.grid}, {media}; phase shares {shares} |
| Data | {counts} |
| Parts | {sizes.latents} latents, {own.get("prior", sizes.prior)} prior{pixels}, \
{own.get("encoder", sizes.encoder)} encoder, {own.get("physics", sizes.physics)} decoder on a \
{" x ".join(map(str, model.parts.physics.grid.shape[::-1]))} grid |
| Training | {training} |
{_reasons(model)}
## How closely it fits a given medium

| On {len(model.error.z)} held-out media | |
|---|---|
| Pixels that the decoder reproduces when it is shown the medium | {scores["reconstruction"]:.2%} |
| Pixels in the commonest phase | {scores["commonest_phase"]:.2%} |
| Relative error of the decoder's u | {scores["forward_error"]:.2%} |

The first figure is the most that an inversion can reach. It does not say that the model's own draws
look like the material: a decoder that can copy any medium may still draw the wrong ones.
The error of u was measured {REFERENCES[model.error.reference]}.
The same examples give the surrogate's error until an inversion has measured its own.

## Whether its draws look like the material

{_likeness(model, pictured)}

## Where it holds

It holds for this equation, source and these coefficients, and for media like those above.
Other {changeable} need no retraining: the error is then measured again for them.
Other volume fractions and shapes lie in the prior's tail, so they need many readings, and the
stated uncertainty is less reliable. Features finer than those of the training media are smoothed
away.
"""


def _reasons(model: TrainedModel) -> str:
    lines = "".join(f"- {sentence}\n" for sentence in model.reasons)
    return lines and f"\n## Why these parts\n\n{lines}"


def _likeness(model: TrainedModel, pictured: bool) -> str:
    picture = f"![Held-out media, draws, and their two-point functions]({PICTURE})\n\n" * pictured
    if (likeness := Likeness.from_scores(model.scores)) is None:
        return f"{picture}This was not measured. `genpanis_pyro.save` measures it."
    verdict = "No figure below tells the draws from the held-out media."
    if faults := "".join(f"\n- {phrase}" for phrase in likeness.differences):
        verdict = f"**The draws differ from the held-out media:**\n{faults}"
    rows = "\n".join(map(_row, likeness.measures.values()))
    solver = "fine solver" if model.error.reference == "fine solver" else "decoder"
    return f"""{verdict}

{picture}| Figure | Real | Drawn | Standard error | Verdict |
|---|---|---|---|---|
{rows}

A figure differs when the gap is large enough to matter, and is over {STANDARD_ERRORS:g} standard \
errors.
It is "unsure" when the gap would matter, but chance may explain it. Crops may overlap, and the real
media are worth about {likeness.independent:.0f} independent ones. A correlation is given at the \
lag where it differs most.
Specks of up to {LARGEST_SPECK} pixels are not counted as pieces. u comes from the {solver}, and \
is relative to its
mean size in the real media."""


def _row(measure: Measure) -> str:
    matters = abs(measure.drawn - measure.real) > measure.tolerance + 1e-6
    verdict = "**differs**" if measure.differs else "unsure" if matters else "alike"
    numbers = " | ".join(map(measure.text, (measure.real, measure.drawn, measure.error)))
    return f"| {measure.label} | {numbers} | {verdict} |"


def _numbers(values: tuple[float, ...]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _ranges(extent: tuple[float, ...]) -> str:
    """With every digit, since map coordinates differ only in their last ones."""
    ends = zip("xyz", extent[::2], extent[1::2], strict=False)
    return ", ".join(f"{axis} from {low:.12g} to {high:.12g}" for axis, low, high in ends)


def _code(text: str) -> str:
    """Users' text as a Markdown code span that it cannot leave."""
    return "`" + " ".join(text.replace("`", "'").replace("|", "/").split()) + "`"
