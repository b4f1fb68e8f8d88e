"""Properties that every problem must have, on random plane waves, gathers, curves, surface lines and crosshole surveys.

SEEDS=0:10 chooses other draws of each kind.
"""

import os
import sys
from time import perf_counter

import numpy as np
import pandas as pd

from experiments.support.common import Experiment
from experiments.support.properties import LIMITS, PROPERTIES, broken, gradients
from experiments.support.surveys import KINDS, draw

FRESH = "36000:36060"  # lower seeds were used in development, and in the tests


def measured(kind: str, seed: int, quick: bool) -> dict[str, object]:
    began, case, found = perf_counter(), draw(kind, seed), {}
    for number, check in enumerate([gradients] if quick else PROPERTIES):
        found |= check(case, np.random.default_rng([seed, number]))
    row = {"kind": kind, "seed": seed, **found, "broken": " ".join(broken(case, found))}
    print(
        *(f"{v:.2g}" if isinstance(v, float) else v for v in row.values()),
        f"{perf_counter() - began:.0f} s",
        file=sys.stderr,
    )
    return row


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__, KINDS)
    seeds, rows = os.environ.get("SEEDS", FRESH), []
    for seed in range(*map(int, seeds.split(":")))[: run.size(None, 1)]:
        for kind in run.parts[: run.size(None, 1)]:
            rows.append(measured(kind, seed, run.quick))
            (frame := pd.DataFrame(rows)).to_csv(
                run.out / f"{'-'.join(run.parts)}-{seeds.replace(':', '-')}.csv", index=False
            )
    worst = frame.groupby("kind").agg(
        {"seed": "count", "broken": lambda each: each.astype(bool).sum()}
        | dict.fromkeys(frame.columns.intersection(list(LIMITS)), "max")
    )
    run.table("worst", worst.rename(columns={"seed": "problems"}).reset_index())
