"""Do the intervals of average shear velocity hold, over ground that changes along the line?

Half of the cases are hammer records, a quarter picked curves, and a quarter both. Each goes through `jaxfwi init` with
no edits. `tuning` makes them over two thirds of the logged sites, and `held_out` over the rest: run that to report,
never to choose between designs. `prior` measures the tuning logs. COUNT sets the number of cases, FIRST the first seed,
and DRAWS=0 leaves out the sampling. A run resumes from its folder.

Credit for the logs: the Statewide California Earthquake Center (SCECcode/cvms, BSD).
"""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxfwi as fwi
from experiments.support.field_records import DT
from experiments.support.varied_records import TRANSVERSE, picked_curve, site_over, varied_record

KINDS = "hammer", "curve", "hammer", "both"


def made_up(folder: Path, site: str, log: pd.DataFrame, number: int) -> tuple[list[Path], fwi.LayeredModel]:
    """The files of one case, and its truth. They take longer to make than to invert, so they are kept."""
    kind, rng = KINDS[number % len(KINDS)], np.random.default_rng([number, *site.encode()])
    shot, table, saved = folder / "shot.sgy", folder / "curve.csv", folder / "truth.csv"
    if not saved.exists():
        truth = level = site_over(log, rng)
        if kind != "curve":
            sensor = "transverse" if rng.random() < TRANSVERSE else "velocity"
            truth, data, offsets, start, faults = varied_record(level, sensor == "transverse", rng)
            fwi.write_traces(shot, data, DT, start=start, offsets=offsets, sensor=sensor)
            (folder / "faults.txt").write_text(", ".join([sensor, *faults]))
        if kind != "hammer":
            curve = picked_curve(level, kind == "curve", rng)
            picks = {"frequency": curve.frequency, "velocity": curve.velocity, "error": curve.error}
            pd.DataFrame(picks).to_csv(table, index=False)
        fwi.write_model(saved, truth)
    return [file for file in (shot, table) if file.exists()], fwi.read_model(saved)
