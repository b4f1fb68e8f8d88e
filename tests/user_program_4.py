"""A program that uses what format 3 added. Run with a folder's name, it made everything in fixtures/v3."""

import sys
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxfwi as fwi

SOIL = fwi.LayeredModel([400, 1000], [8], 1800, shear_velocity=[180, 450])
ROCK = fwi.LayeredModel([2000, 3000], [210])
WELL = fwi.Survey(5, [80, 160, 240, 320], fwi.Ricker(20), 0.004, 96)
SLOPE = fwi.GridModel(np.linspace([1600] * 13, [2400] * 13, 7), 100)
LINE = fwi.Survey2D([[300], [900]], 40, np.arange(0, 1201, 200), 60, fwi.Ricker(6), 0.016, 70)


def curve_problem():
    velocity = fwi.phase_velocity(SOIL, frequency := np.geomspace(5, 40, 10))
    bounds = fwi.Bounds.uniform(2, None, (2, 20), shear_velocity=(100, 700), poisson=(0.2, 0.45), density=1800)
    return fwi.Problem(bounds=bounds, curves=fwi.Curve(frequency, velocity, 0.02 * velocity))


def well_problem(traces):
    def model(p):
        return fwi.LayeredModel(p["top"] * jnp.array([1, 1.5]), p["depth"][None])

    space = fwi.Parameters({"top": (1700, 2300), "depth": (100, 300)}, model, velocity=(1700, 3450))
    return fwi.Problem(traces, WELL, space, fwi.Reflectivity())


def study(out):
    methods = ["anms", fwi.chain("pso", "anms")]
    return fwi.study("sphere", methods=methods, particles=6, runs=2, max_evaluations=40, out=out)


if __name__ == "__main__":
    (out := Path(sys.argv[1])).mkdir()
    (result := fwi.invert(curve_problem(), seed=0)).save(out / "curve.nc")
    fwi.sample(curve_problem(), result, seed=0, searches=1, layers="open", draws=8).save(out / "posterior.nc")
    traces = fwi.simulate(ROCK, WELL, fwi.Reflectivity())
    fwi.invert(well_problem(traces), "anms", seed=0).save(out / "parameters.nc")
    bounds = fwi.GridBounds((1500, 2600), 1200, 600)
    grid = fwi.Problem(fwi.simulate(SLOPE, LINE), replace(LINE, wavelet="estimate"), bounds, band=(3, 5))
    fwi.invert(grid, "lbfgs", start=SLOPE, iterations=2, seed=0).save(out / "grid.nc")
    layers = fwi.Problem(traces, WELL, fwi.Bounds.uniform(2, (1500, 4000), (50, 400)), fwi.Reflectivity())
    fwi.invert_line([layers] * 2, positions=[0, 40], seed=0).save(out / "section.nc")
    study(out / "half_done").save(out / "study.nc")
    (out / "half_done" / "study.nc").unlink(missing_ok=True)
    next(path for path in out.glob("half_done/runs/*") if "pso" in path.read_text()).unlink()
