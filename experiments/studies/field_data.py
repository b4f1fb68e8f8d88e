"""Real earth: the Marmousi columns, the F02-1 well, and the recorded SAFOD VSP.

Credit: Marmousi, IFP; F02-1, TNO and dGB Earth Sciences (CC BY-SA); SAFOD, Ariel Lellouch (MIT).
"""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

import jaxfwi as fwi
from experiments.support.common import HYBRID, Experiment, noisy, panels, reflections, surface_survey


def in_time(model: fwi.LayeredModel, end: float, smoothing: float) -> np.ndarray:
    """Velocity every millisecond of two-way time, as a running mean over `smoothing` seconds."""
    layer = np.searchsorted(2 * model.travel_time(model.interfaces), np.arange(0, end, 1e-3), side="right")
    return uniform_filter1d(model.velocity[layer], round(smoothing / 1e-3), mode="nearest")


def judged(truth: fwi.LayeredModel, problem: fwi.Problem, end: float, **search: Any) -> tuple[fwi.Result, Any]:
    began = perf_counter()
    result = fwi.invert(problem, **search)
    echoes = reflections(truth, problem.survey)[1]
    ratio = in_time(result.model, end, 0.04) / in_time(truth, end, 0.04)
    return result, {
        "layers_found": result.model.layers,
        "energy_left": np.sum((result.observed - result.modelled) ** 2) / np.sum(echoes**2),
        "velocity_error": np.sqrt(np.mean((ratio - 1) ** 2)),
        "evaluations": result.evaluations,
        "seconds": perf_counter() - began,
    }


def marmousi(run: Experiment) -> None:
    rows, axes = [], panels(1, 4, 3.2, 5)
    survey, panel = surface_survey(346), iter(axes)  # 1.3 s after the wavelet's peak
    for path in sorted((run.data / "marmousi").glob("*.csv"))[: run.size(None, 1)]:
        truth = fwi.read_log(path).block()
        depth = np.append(0, truth.interfaces)
        smooth = depth, 1 / uniform_filter1d(1 / truth.velocity, 24, mode="nearest")  # over 300 m
        for trend in run.size([None, smooth], [smooth]):
            ax = next(panel)
            for layers in run.size(["auto", 25], [3]):
                bounds = fwi.Bounds.uniform(layers, (1400, 4600), (30, 4000), top_velocity=truth.velocity[0])
                for seed in range(run.size(5, 1)):
                    observed = noisy(truth, survey, np.random.default_rng(seed))
                    result, row = judged(truth, fwi.Problem(observed, survey, bounds, trend=trend), 1.3, seed=seed)
                    rows.append({"column": path.stem, "trend": trend is not None, "layers": layers} | row)
            result.plot(ax, reference=truth).set(ylim=(1600, 0), title=path.stem + ", trend" * (trend is not None))
    spread = pd.DataFrame(rows).groupby(["column", "trend", "layers"], sort=False).agg(["min", "max"])
    run.table("marmousi", spread.set_axis(spread.columns.map("_".join), axis=1).reset_index())
    run.save("marmousi", axes)


def well(run: Experiment) -> None:
    log = fwi.read_log(run.data / "wells" / "F02-1_logs.las")
    checkshot = fwi.read_log(run.data / "wells" / "F02-1_checkshot.txt", columns=["depth", "twt"])
    truth = log.block()
    end = 2 * truth.travel_time(truth.interfaces[-1])
    survey, rows, axes = surface_survey(round((end + 0.08) / 0.004)), [], panels(1, 2, 4, 6)
    observed = noisy(truth, survey, np.random.default_rng(0))
    top = {"top_velocity": truth.velocity[0], "top_density": truth.density[0]}
    bounds = fwi.Bounds.uniform(run.size("auto", 3), (1400, 3500), (30, 1600), density="gardner", **top)
    for ax, trend in zip(axes, run.size([checkshot, None], [checkshot]), strict=False):
        result, row = judged(truth, fwi.Problem(observed, survey, bounds, trend=trend), end, seed=0)
        rows.append({"trend": trend is not None} | row)
        result.plot(ax, reference=log).set_title("F02-1" + ", checkshot as trend" * (trend is not None))
    run.table("well", rows)
    run.save("well", axes)


def safod(run: Experiment) -> None:
    folder = run.data / "safod"
    traces, depths = fwi.read_traces(folder / "shot2.npy", dt=0.00025), fwi.read_depths(folder / "receivers.csv")
    survey = fwi.Survey(3.0, depths, "estimate", traces.dt, traces.data.shape[1])
    conditioning = {"traces": (11, 68), "drop": [41, 57, 61, 63, 67], "band": (8, 50), "normalize": "trace"}
    four = fwi.Problem(traces, survey, fwi.Bounds.uniform(4, (1500, 6500), (200, 1070)), **conditioning)
    auto = replace(four, bounds=fwi.Bounds.uniform("auto", (1500, 6500), (200, 1070)))
    level, *_, picked = pd.read_csv(folder / "shot2_troughs.csv").to_numpy().T  # a check, never an input
    rows = []
    searches = [(four, {"method": HYBRID, "particles": 40}), (auto, {})]
    for problem, search in run.size(searches, [(four, {"method": HYBRID, "iterations": 2})]):
        for seed in range(run.size(10, 1)):
            result = fwi.invert(problem, seed=seed, **search)
            layers = result.to_dataframe()
            # The rise is the largest step up within the deeper half of the receivers.
            rise = layers.loc[layers.velocity.diff().where(layers.top > 600, -np.inf).idxmax()]
            miss = picked - result.model.travel_time(depths[level.astype(int) - 1])
            row = {"method": result.method, "seed": seed, "layers": len(layers), "misfit": result.misfit}
            row |= {"troughs_ms": 1e3 * miss.std(), "rise": rise.top, "low": rise.top_low, "high": rise.top_high}
            rows.append(row | {"evaluations": result.evaluations, "seconds": result.seconds})
    run.table("safod", rows)
    run.save("safod", fwi.plots.overview(result, figure=Figure(layout="constrained")).axes)


if __name__ == "__main__":
    parts = {"marmousi": marmousi, "wells": well, "safod": safod}
    run = Experiment.start(__file__, __doc__, parts)
    for name in run.parts:
        if (run.data / name).is_dir():
            parts[name](run)
        else:
            print(f"Skipped: there is no {run.data / name}. experiments/README.md says where to get it.")
