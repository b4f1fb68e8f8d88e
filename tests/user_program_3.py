"""A second program against release 0.2.0, whose work is left half done. It must never be edited.

Run by commit 7c3e3f8 with a folder's name, it made everything in fixtures/v2/half_done.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from user_program_2 import SOIL, hammer_problem

import jaxfwi as fwi

HAMMER = np.load(Path(__file__).parent / "fixtures" / "v2" / "hammer.npy")
ROCK = fwi.LayeredModel([2000, 3000], [210])
WELL = fwi.Survey(5, [80, 160, 240, 320], fwi.Ricker(20), 0.004, 96)
SEA = fwi.LayeredModel([1500, 1900, 2400], [220, 480])
STREAMER = fwi.Survey(6, 10, fwi.Ricker(10), 0.008, 130, True, offsets=np.linspace(80, 800, 12))


def well_problem(traces, survey=WELL, **options):
    return fwi.Problem(traces, survey, fwi.Bounds.uniform(2, (1500, 4000), (50, 400)), fwi.Reflectivity(), **options)


def study(out):
    return fwi.study(hammer_problem(HAMMER), SOIL, ["anms", "pso"], 6, 2, iterations=2, out=out)


def line(traces, out):
    return fwi.invert_line([traces, 1.001 * traces], well_problem, positions=[0, 40], seed=2, out=out)


def misfits(traces):
    """Of wrong models, under each way of comparing."""
    wrong, unknown = replace(ROCK, interfaces=[190]), replace(WELL, wavelet="estimate")
    ways = [{}, {"gain": "estimate", "misfit": "l1"}, {"band": (5, 30), "normalize": "trace", "trend": ROCK}]
    found = [well_problem(traces, **way).evaluate(wrong) for way in ways]
    found += [well_problem(traces, unknown, wavelet_window=span).evaluate(wrong) for span in (None, (0, 0.15))]
    bounds = fwi.Bounds.uniform(3, (1450, 3000), (100, 700), top_velocity=1500)
    marine = fwi.Problem(fwi.simulate(SEA, STREAMER), replace(STREAMER, wavelet="estimate"), bounds, band=(5, 16))
    return [*found, marine.evaluate(replace(SEA, interfaces=[250, 480]))]


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir()
    traces = fwi.simulate(ROCK, WELL, fwi.Reflectivity())
    np.save(out / "well.npy", traces := traces + 0.05 * traces.std() * np.random.default_rng(0).normal(size=(4, 96)))
    (out / "misfits.json").write_text(json.dumps(misfits(traces)))
    (result := fwi.invert(well_problem(traces), seed=2)).save(out / "result.nc")
    fwi.sample(well_problem(traces), result, seed=0, draws=64, searches=1).save(out / "posterior.nc")
    line(traces, out / "line").save(out / "section.nc")
    study(out / "study")
    for unfinished in [*out.glob("line/gathers/00002.*"), *out.glob("line/*.nc"), *out.glob("study/*.nc")]:
        unfinished.unlink()
    next(path for path in out.glob("study/runs/*") if '"pso"' in path.read_text()).unlink()
