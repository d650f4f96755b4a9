"""The README's table, which repeats the headline figures of the docs."""

from benchmarks.tables.cells import Lookup, number, percent, table
from benchmarks.tables.experiments import PAPER_ACCURACY, PAPER_FORWARD

LEVELS = 7  # the winner's figure is a sum over all of them


def headlines(lookup: Lookup) -> str:
    rows = []
    for model in ("darcy", "helmholtz"):
        if f := lookup(f"published:{model}:grid11"):
            what = f"Pixel accuracy from 121 readings, on the paper's {model.title()} medium"
            rows.append([what, number(f["accuracy"]), PAPER_ACCURACY[model]["grid11"]])
    if f := lookup("forward:pairs"):
        what = (
            f"The decoder's forward error, uncorrected, on {f['media']} of the authors' Darcy pairs"
        )
        rows.append([what, percent(f["decoded_error"]["mean"]), PAPER_FORWARD])
    if f := lookup("forward:darcy"):
        what = "Forward error after correction, on our own Darcy media"
        rows.append([what, percent(f["error"]["mean"], 4), ""])
    if f := lookup("diffusionpde"):
        what = "Wrong pixels in a draw, on media like the DiffusionPDE benchmark's"
        rows.append([what, percent(f["draw_error"]["mean"], 1), "FunDPS, quoted: 5.2 %"])
    if (f := lookup("tank:evaluation")) and f["media"] == LEVELS:
        what = "The Kuopio challenge's score, summed over seven measured tanks"
        rows.append([what, number(sum(f["scores"]), 2), "Its winner, quoted: 5.06"])
    if f := lookup("sampling").get("ours"):
        reached = f"R-hat {number(f['max_rhat'])} and ESS {number(f['min_ess'], 0)}"
        rows.append(["An inversion of 121 readings", f"{f['seconds']:.0f} s, to {reached}", ""])
    if f := lookup("training:darcy"):
        what = "Training `darcy` from nothing"
        rows.append([what, f"{f['minutes']:.1f} minutes", "36 minutes on a GPU"])
    return table("On a CPU | Here | The paper", rows)


TABLES = {"headlines": headlines}
