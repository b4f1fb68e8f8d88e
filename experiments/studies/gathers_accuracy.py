"""Gathers in float32 against independent results: PyGRT's traces, disba's modes, and finite-element shots.

PyGRT's runs take some minutes, and are kept in the output folder. experiments/README.md says how to get the peers.
"""

import hashlib
import runpy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import jaxfwi as fwi
from experiments.support.common import ROOT, Experiment
from experiments.support.gather_peers import HAMMER, SOIL, installed, pygrt_traces, relative_errors

Case = tuple[str, fwi.LayeredModel, fwi.Survey]


def solid(shear: np.ndarray, poisson: np.ndarray, interfaces: np.ndarray, **others: object) -> fwi.LayeredModel:
    velocity = np.asarray(shear) * np.sqrt((2 - 2 * np.asarray(poisson)) / (1 - 2 * np.asarray(poisson)))
    return fwi.LayeredModel(velocity, interfaces, shear_velocity=shear, **others)


def hard_cases() -> list[Case]:
    hammer = replace(HAMMER, offsets=[5, 12, 30, 56], dt=0.004, samples=250)
    soft = solid([90, 1500], [0.35, 0.25], [6], density=[1600, 2500])
    crust = solid([1200, 150, 400], [0.2, 0.35, 0.3], [0.25, 7], density=[2300, 1700, 1900])
    saturated = solid([120, 150, 500], [0.3, 0.495, 0.45], [2, 9], density=[1700, 1950, 2100])
    return [("soft soil on rock", soft, hammer), ("stiff crust", crust, hammer), ("saturated layer", saturated, hammer)]


def random_case(kind: str, rng: np.random.Generator) -> Case:
    def draw(low: float, high: float, count: int) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), count)).round(1)

    layers = 4
    others = {"density": draw(1600, 2500, layers), "q": draw(40, 300, layers) if rng.random() < 0.5 else np.inf}
    poisson, sensor = rng.uniform(0.15, 0.48, layers), str(rng.choice(["velocity", "radial", "pressure"]))
    if kind in ("hammer", "Love"):
        model = solid(draw(100, 700, layers), poisson, np.cumsum(draw(1, 8, layers - 1)), **others)
        offsets, sensor = np.sort(draw(3, 60, 4)), str(rng.choice(["velocity", "radial"]))
        how = {"sensor": sensor} if kind == "hammer" else dict.fromkeys(["source_type", "sensor"], "transverse")
        return kind, model, replace(HAMMER, offsets=offsets, dt=0.004, samples=250, **how)
    model = solid(draw(500, 2000, layers), poisson, np.cumsum(draw(60, 250, layers - 1)), **others)
    survey = fwi.Survey(
        draw(4, 12, 1)[0], 10, fwi.Ricker(10), 0.008, 250, rng.random() < 0.75, offsets=draw(50, 1200, 4)
    )
    if kind == "offset VSP":
        geometry = {"receivers": draw(30, 700, 4), "offsets": draw(30, 500, 1), "sensor": sensor}
        return kind, model, replace(survey, source_type=str(rng.choice(["force", "explosion"])), **geometry)
    water = np.arange(layers) < (rng.choice([1, 2, layers]) if kind == "streamer" else 1)
    velocity, density = np.append(1500, np.maximum(model.velocity[1:], 1400)), np.append(1020, model.density[1:])
    model = replace(model, velocity=velocity, density=density, shear_velocity=np.where(water, 0, model.shear_velocity))
    if kind == "streamer":
        return kind, model, replace(survey, receivers=draw(16, 30, 1))
    depth = model.interfaces[0] + (-0.5 if sensor == "pressure" else 0.5)
    return kind, model, replace(survey, receivers=depth, sensor=sensor)


def against_pygrt(run: Experiment, love: bool = False) -> None:
    rng = np.random.default_rng(0)
    kinds = ["hammer", "streamer", "sea-floor node", "offset VSP"] * run.size(8, 1)
    cases, rows = hard_cases() + [random_case(kind, rng) for kind in kinds], []
    if love:
        cases = [random_case("Love", rng) for _ in range(8)]
    for name, model, survey in cases[: run.size(None, 1)]:
        ours = fwi.simulate(model, survey, fwi.Reflectivity(reference_frequency=survey.wavelet.frequency))
        if not installed("pygrt"):
            return
        # Its spacing must keep the fastest waves of its phantom sources out of the record, and its range pass the
        # slowest waves. The second run takes both, and the period, further: the change shows how converged it is.
        reach = 1 + 1.2 * model.velocity.max() * survey.time[-1] / survey.offsets.max()
        slowest = min(model.velocity.min(), model.shear_velocity[model.shear_velocity > 0].min(initial=np.inf))
        gap = np.abs(survey.receivers - survey.source).min()
        static = 400 / min(gap, 100) if gap else max(50, 600 / survey.offsets.min())
        found = []
        for more in (1.0, 1.4):
            options = {"records": 1.5 * more, "zeta": 2.0, "Length": max(reach, 30) * more, "k0": static * more}
            options |= {"vmin_ref": slowest / 1e3, "ampk": 1.5 * more, "use_kmax_ref": True}
            described = repr((model.to_dataframe().to_numpy().tolist(), survey, options))
            kept = run.out / f"pygrt-{hashlib.sha256(described.encode()).hexdigest()[:12]}.npy"
            if not kept.exists():
                np.save(kept, pygrt_traces(model, survey, **options))
            found.append(np.load(kept))
        row = {"case": name, "source": survey.source_type, "sensor": survey.sensor}
        row["worst_trace_%"] = 100 * relative_errors(ours, found[1]).max()
        row["gather_%"] = 100 * relative_errors(ours.ravel(), found[1].ravel())
        rows.append(row | {"pygrt_change_%": 100 * relative_errors(*found).max()})
        print(rows[-1], flush=True)
    run.table("love" if love else "pygrt", rows)


def at_low_frequency(run: Experiment) -> None:
    """At 2 Hz over rock PyGRT does not converge, so these go against the tests' solver, in float64."""
    spectra = runpy.run_path(str(ROOT / "tests" / "layer_equations.py"))["spectra"]
    rows, k = [], (np.arange(run.size(30_000, 30)) + 0.5) * 4e-4
    for name, model, hammer in hard_cases()[: run.size(2, 1)]:
        survey = replace(hammer, wavelet=fwi.Ricker(2), dt=0.04, samples=60)
        time = survey.dt * np.arange(2 * survey.samples)
        damping = np.exp(-1.5 * time)
        s = 1.5 + 2j * np.pi * np.fft.rfftfreq(len(time), survey.dt)[:40]
        source = np.fft.rfft(survey.wavelet.source(time) * damping)[: len(s)]
        exact = np.fft.irfft(spectra(model, survey, s, 2.0, k) * source, len(time)) / damping
        errors = relative_errors(fwi.simulate(model, survey), exact[:, : survey.samples])
        rows.append({"case": name, "worst_trace_%": 100 * errors.max()})
    run.table("low_frequency", rows)


def ridge_of(traces: np.ndarray, survey: fwi.Survey, frequencies: np.ndarray, shear: np.ndarray) -> np.ndarray:
    """The velocity at which each frequency stacks best, on a finer grid than a figure has."""
    trials, taper = np.geomspace(0.8 * shear.min(), shear.max(), 3000), np.hanning(len(traces)) * survey.offsets**0.5
    spectra = taper[:, None] * (traces @ np.exp(-2j * np.pi * survey.time[:, None] * frequencies))
    turns = 2j * np.pi * survey.offsets / trials[:, None]
    return trials[
        [np.abs(np.exp(turns * f) @ column).argmax() for f, column in zip(frequencies, spectra.T, strict=True)]
    ]


def against_disba(run: Experiment) -> None:
    """On a long spread, so that the image tells the modes apart."""
    survey = replace(HAMMER, offsets=np.arange(40.0, 800, 1.5), dt=0.004, samples=3500)
    buried = replace(SOIL, shear_velocity=[80, 180, 120, 360])
    saturated = solid([150, 220, 300, 500], [0.3, 0.495, 0.49, 0.45], [3, 8, 16], density=1900)
    if not installed("disba"):
        return
    import disba

    rows = []
    for name, model in {"rising": SOIL, "buried soft layer": buried, "saturated": saturated}.items():
        frequencies = np.arange(8, 45.1, 0.5)
        ridge = ridge_of(fwi.simulate(model, survey), survey, frequencies, model.shear_velocity)
        columns = np.diff(model.interfaces, prepend=0, append=100), model.velocity, model.shear_velocity, model.density
        modes = disba.PhaseDispersion(*(np.array(column) / 1e3 for column in columns), dc=1e-4)
        periods, curves = 1 / frequencies[::-1], np.full((4, len(frequencies)), np.inf)
        for mode, curve in enumerate(curves):
            found = modes(periods, mode=mode)
            curve[np.isin(periods, found.period)] = 1e3 * found.velocity
        errors = np.abs(ridge[::-1] / curves - 1)
        row = {"model": name, "frequencies": len(periods), "on_higher_modes": np.count_nonzero(errors.argmin(axis=0))}
        rows.append(row | {"median_%": 100 * np.median(errors.min(axis=0)), "worst_%": 100 * errors.min(axis=0).max()})
    run.table("disba", rows)


def against_finite_elements(run: Experiment) -> None:
    """The benchmark shots of Joseph Vantassel's swprocess, with one complex factor a frequency as their wavelet."""
    rows = []
    for path in sorted(run.data.glob("soil_models/model_?.su"))[: run.size(None, 1)]:
        shot, truth = fwi.read_traces(path), pd.read_csv(path.with_name(f"{path.stem}_truth.csv"))
        model = fwi.LayeredModel(truth.vp, truth.h_m.cumsum()[:-1], truth.rho, shear_velocity=truth.vs)
        survey = replace(HAMMER, dt=shot.dt, samples=shot.data.shape[1])
        frequency = np.fft.rfftfreq(survey.samples, survey.dt)
        # Damping keeps the cut at the record's end from depending on the wavelet's delay.
        damped = np.array([shot.data, fwi.simulate(model, survey)]) * np.exp(-2 * survey.time)
        observed, ours = np.fft.rfft(damped)[..., (frequency >= 5) & (frequency <= 45)]
        wavelet = np.sum(observed * ours.conj(), axis=0) / np.sum(np.abs(ours) ** 2, axis=0)
        left = np.sum(np.abs(observed - ours * wavelet) ** 2) / np.sum(np.abs(observed) ** 2)
        rows.append({"shot": path.name, "energy_left_%": 100 * left})
    if rows:
        run.table("finite_elements", rows)
    else:
        print(f"The finite-element shots are skipped, because {run.data} does not hold soil_models.")


PARTS = {
    "pygrt": against_pygrt,
    "love": partial(against_pygrt, love=True),
    "low": at_low_frequency,
    "disba": against_disba,
    "soil_models": against_finite_elements,
}

if __name__ == "__main__":
    experiment = Experiment.start(__file__, __doc__, PARTS)
    for part in experiment.parts:
        PARTS[part](experiment)
