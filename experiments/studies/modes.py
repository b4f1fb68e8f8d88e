"""The modes of random ground against disba, for accuracy and speed. Finite elements settle each disagreement."""

from collections import Counter
from importlib.util import find_spec
from time import perf_counter
from typing import Any

import jax
import numpy as np

import jaxfwi as fwi
from experiments.support.common import Experiment
from experiments.support.element_modes import UNRESOLVED, every_mode

TOLERANCE = 5e-4
WAVES = ("rayleigh", "love")


def random_ground(rng: np.random.Generator, layers: int | None = None) -> fwi.LayeredModel:
    """It stiffens with depth, but a third have a buried soft layer and a third a stiff crust. Most are wet below."""
    layers = layers or int(rng.integers(3, 9))
    shear = np.sort(np.exp(rng.uniform(np.log(100), np.log(rng.uniform(400, 1500)), layers)))
    shear[-1] *= 1.15
    if (kind := rng.integers(3)) == 1:
        soft = rng.integers(1, layers - 1)
        shear[soft] = shear[soft - 1] * rng.uniform(0.5, 0.9)
    elif kind == 2:
        shear[0] = shear[1] * rng.uniform(1.2, 3)
    wet = np.arange(layers) >= rng.integers(layers + 1)
    velocity = np.maximum(shear * rng.uniform(1.6, 2.5, layers), 1500 * wet)
    depths = np.cumsum(rng.uniform(1, 6, layers - 1) * np.linspace(1, 3, layers - 1))
    return fwi.LayeredModel(velocity, depths, rng.uniform(1600, 2300, layers), shear_velocity=shear)


def by_disba(model: fwi.LayeredModel, step: float = 5.0) -> Any:
    """A function of rising periods, a mode and a wave. `step` is that of its search for roots, m/s: 5 by default."""
    from disba import DispersionError, PhaseDispersion

    thickness = np.append(np.diff(model.interfaces, prepend=0), 1)
    solve = PhaseDispersion(
        *np.array([thickness, model.velocity, model.shear_velocity, model.density]) / 1e3, dc=step / 1e3
    )

    def velocities(periods: np.ndarray, mode: int, wave: str) -> np.ndarray:
        found = np.full(len(periods), np.nan)
        try:
            curve = solve(periods, mode, wave)
        except DispersionError:
            return found
        found[np.searchsorted(periods, curve.period)] = 1e3 * curve.velocity
        return found

    return velocities


def agree(a: Any, b: Any) -> Any:
    return (np.abs(a / b - 1) < TOLERANCE) | (np.isnan(a) & np.isnan(b))


def accuracy(run: Experiment) -> None:
    """Where the half-space is not the fastest layer, disba also gives roots that would leak. Those count as absent."""
    frequency, tally, wrong = np.geomspace(60, 2, 30), Counter[tuple[str, str]](), []
    for seed in range(run.size(1000, 1)):
        model = random_ground(np.random.default_rng([27, seed]))
        peer = by_disba(model, 0.1) if find_spec("disba") else lambda periods, *_: np.nan * periods
        for wave in WAVES:
            ours = np.array([fwi.phase_velocity(model, frequency, mode, wave) for mode in range(3)])
            theirs = np.array([peer(1 / frequency, mode, wave) for mode in range(3)])
            theirs[theirs >= model.shear_velocity[-1]] = np.nan
            tally[wave, "agree"] += int((same := agree(ours, theirs)).sum())
            for i in np.flatnonzero(~same.all(axis=0))[: run.size(None, 2)]:
                third = np.append(every_mode(model, frequency[i], wave), [np.nan] * 3)
                for mode in np.flatnonzero(~same[:, i]):
                    unseen = np.isnan(third[mode]) and np.isnan(theirs[mode, i])
                    if unseen and ours[mode, i] > (1 - UNRESOLVED) * model.shear_velocity[-1]:
                        tally[wave, "ours is too near its cut-off for either"] += 1
                        continue
                    right = agree(ours[mode, i], third[mode])
                    tally[wave, "disba is wrong" if right else "we are wrong"] += 1
                    found = {"ours": ours[mode, i], "disba": theirs[mode, i], "elements": third[:5].round(2)}
                    wrong += [] if right else [{"seed": seed, "wave": wave, "mode": mode, "Hz": frequency[i]} | found]
    run.table("accuracy", [{"wave": wave, "outcome": name, "values": count} for (wave, name), count in tally.items()])
    run.table("wrong", wrong)


def speed(run: Experiment) -> None:
    """Five layers at 50 frequencies, on one core. disba has its default step, with which it misses some modes."""
    if not find_spec("disba"):
        return
    frequency, rng, rows = np.geomspace(60, 2, 50), np.random.default_rng(0), []
    models = [random_ground(rng, 5) for _ in range(run.size(500, 8))]
    batch, peers = jax.tree.map(lambda *arrays: np.stack(arrays), *models), [by_disba(model) for model in models]
    for wave, mode in ((wave, mode) for wave in WAVES for mode in (0, 1)):
        ours, theirs = [], []
        for _ in range(run.size(6, 1)):
            began = perf_counter()
            found = fwi.phase_velocity(batch, frequency, mode, wave)
            ours.append((between := perf_counter()) - began)
            other = np.array([peer(1 / frequency, mode, wave) for peer in peers])
            theirs.append(perf_counter() - between)
        row = {
            "wave": wave,
            "mode": mode,
            "microseconds": 1e6 * min(ours) / len(models),
            "ratio": min(theirs) / min(ours),
        }
        rows.append(row | {"same": agree(found, other).mean(), "difference": np.nanmedian(np.abs(found / other - 1))})
    run.table("speed", rows)


if __name__ == "__main__":
    PARTS = {"accuracy": accuracy, "speed": speed}
    experiment = Experiment.start(__file__, __doc__, PARTS)
    with fwi.configure(threads=1):
        for part in experiment.parts:
            PARTS[part](experiment)
