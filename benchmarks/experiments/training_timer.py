"""Train, and print the media and seconds of SVI: python training_timer.py RECIPE_JSON MODEL_DIR"""

import json
import sys
import time
from typing import Any

import genpanis_pyro as genpanis
from genpanis_pyro.training import trainer as training

totals = {"svi_seconds": 0.0, "svi_media": 0}
plain_step, plain_draw = training.Trainer.step, training.draw_data


def timed_step(trainer: training.Trainer) -> float:
    start = time.perf_counter()
    loss = plain_step(trainer)
    totals["svi_seconds"] += time.perf_counter() - start
    return loss


def counted_draw(*arguments: Any) -> Any:
    data = plain_draw(*arguments)
    totals["svi_media"] += sum(len(batch.x) for batch in vars(data).values() if batch)
    return data


if __name__ == "__main__":
    training.Trainer.step, training.draw_data = timed_step, counted_draw
    genpanis.train(json.loads(sys.argv[1]), sys.argv[2], device="cpu", progress=False)
    print(json.dumps(totals))
