"""One inversion: run the search, then describe what it found."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import expect, whole
from jaxfwi.inversion import advice, uncertainty
from jaxfwi.inversion.evaluator import Pipeline
from jaxfwi.inversion.problem import Problem
from jaxfwi.inversion.recording import Recording
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.search import Search, entry_for
from jaxfwi.optimize.driver import Run, drive
from jaxfwi.optimize.methods import check_used, seed_of
from jaxfwi.progress import progress_bar
from jaxfwi.provenance import plain
from jaxfwi.settings import one_blas_thread
from jaxfwi.waves.reflectivity import Reflectivity
from jaxfwi.waves.wavelets import SampledWavelet


def invert(
    problem: Problem,
    method: Any = None,
    *,
    seed: int | None = None,
    start: LayeredModel | Result | None = None,
    runs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> Result:
    """Search the problem's bounds for the model of least misfit. Ctrl-C returns the best so far.

    Args:
        method: "grow", "pso-kmeans-anms", "pso", "pso-modified", "anms", "adam", "lbfgs", "cma-es", "de",
            "i-gwo", an optax transformation, or your own optimiser. By default, the most reliable.
        seed: by default a fresh one, which the result records.
        start: a model or an earlier result to begin from. A swarm takes it as its first particle.
        runs: repeat the search this many times, keep the best, and report the spread.
        progress: whether to show a bar; by default only in a terminal or notebook.
        options: `particles`, `iterations`, `max_evaluations` and the rest; see `docs/method.md`.

    >>> import jaxfwi as fwi
    >>> survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
    >>> observed = fwi.simulate(fwi.LayeredModel([2.0, 4.0], [0.5]), survey)
    >>> problem = fwi.Problem(observed, survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)]))
    >>> invert(problem, seed=0).model.velocity.round(1)
    array([2., 4.])
    """
    expect("problem", problem, Problem)
    entry, seed = entry_for(problem, method, options), seed_of(seed)
    search = Search.of(problem, entry, options)
    check_used(options, [entry])
    seeds = [seed_of(seed, run) for run in range(whole("runs", runs))]
    batch = [search.begin(seed, start, history=True) for seed in seeds]
    with progress_bar(progress, desc=entry.name, unit=" models") as bar, one_blas_thread():

        def watch() -> None:
            bar.set_postfix_str(f"misfit {min(run.value for run in batch):.3g}", refresh=False)
            bar.update(sum(run.evaluations for run in batch) - bar.n)

        try:
            drive(batch, search.evaluator.values, search.evaluator.gradients, None if bar.disable else watch)
        except KeyboardInterrupt:
            if all(run.value == np.inf for run in batch):
                raise
        return _result(problem, search, batch, seeds, method=entry.name, settings=problem._settings() | plain(options))


def _result(problem: Problem, search: Search, batch: list[Run], seeds: list[int], **fields: Any) -> Result:
    run, recording = min(batch, key=lambda run: run.value), problem._recording
    assert run.stop and run.recorder
    model = search.model(run)
    bounds = problem.bounds if model.layers == problem.bounds.layers else problem.bounds._top(model.layers)
    bounds, cube = replace(bounds, auto=False) if bounds.auto else bounds, bounds._cube
    traces, terms, pulse = jax.tree.map(np.float64, jax.device_get(_fit(search.evaluator.pipeline, model)))
    observed = recording.comparison.observed
    residual = terms[1 : 1 + observed.size].reshape(observed.shape)
    solver = search.evaluator.solver
    exact = problem._evaluator(solver if isinstance(solver, Reflectivity) else Reflectivity())
    known = uncertainty.estimate(model, np.nan_to_num(terms[1:]), bounds, exact)

    history = run.recorder.finish()
    if problem.bounds.auto:
        history = replace(history, points=np.full((len(history.values), cube.dimensions), np.nan))
    else:
        history = replace(history, points=problem.bounds._cube.values(problem.bounds._cube.decode(history.points)))
    others = [search.model(other) for other in batch]
    repeats = {
        "seed": np.array(seeds),
        "misfit": np.array([other.value for other in batch]),
        "evaluations": np.array([other.evaluations for other in batch]),
        "values": np.array([cube.values(m) if m.layers == model.layers else known.value * np.nan for m in others]),
    }
    return Result(
        model=model,
        # A growth that was cut short has moved its answer into the bounds since it was last evaluated.
        misfit=float(terms[0]) if run.best is model and not run.stop.converged else run.value,
        bounds=bounds,
        solver=repr(search.evaluator.solver),
        seed=seeds[0],
        converged=run.stop.converged,
        message=run.stop.message,
        phases=dict(run.phases),
        handover=run.start.notes.get("handover"),
        history=history,
        observed=observed * recording.norm,
        modelled=(observed + residual) * recording.norm,
        time=recording.survey.time,
        receivers=recording.survey.receivers,
        trace_numbers=recording.numbers,
        wavelet=_wavelet(pulse, recording),
        gain=_gain(problem, traces, observed + residual),
        warnings=advice.on_result(problem, terms[1:], known, cube.names),
        _uncertainty=known,
        _repeats=repeats,
        **fields,
    )


@jax.jit
def _fit(pipeline: Pipeline, model: LayeredModel) -> Any:
    """The kernel's traces, `Comparison.terms`, and the estimated pulse in the FFT's order if there is one."""
    traces = pipeline.forward.plain(model)
    spectrum = pipeline.comparison.modelled(traces)[1]
    pulse = None if spectrum is None else jax.numpy.fft.irfft(spectrum)
    return traces, pipeline.comparison.terms(traces, model), pulse


def _gain(problem: Problem, traces: np.ndarray, modelled: np.ndarray) -> float | None:
    recording = problem._recording
    conditioning = recording.comparison.conditioning
    if problem.gain != "estimate" or recording.comparison.wavelet or conditioning.normalize:
        return None
    simulated = conditioning(traces * problem.survey.wavelet.peak)
    return float(recording.norm * (modelled * simulated).sum() / ((simulated**2).sum() + 1e-300))


def _wavelet(pulse: np.ndarray | None, recording: Recording) -> SampledWavelet | None:
    if pulse is None or not np.isfinite(pulse).all() or not pulse.any():
        return None
    survey, response = recording.survey, recording.comparison.conditioning.response
    if response is not None:  # outside the band it is only noise
        gain = np.interp(np.fft.rfftfreq(len(pulse)), np.linspace(0, 0.5, len(response)), response)
        pulse = np.fft.irfft(np.fft.rfft(pulse) * gain)
    before = len(pulse) // 4
    return SampledWavelet(np.roll(pulse, before) / np.abs(pulse).max(), survey.dt, "pulse", -before * survey.dt)
