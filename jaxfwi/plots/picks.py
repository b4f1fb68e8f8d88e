"""Picked curves, and the modes of a model."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, expect
from jaxfwi.inversion.result import Result, held_by
from jaxfwi.objective.curves.curve import Curve, checked_curves, name_of
from jaxfwi.plots.style import COLOURS, MARKERS, axes, legend, space_ticks
from jaxfwi.settings import calling_jax
from jaxfwi.waves.modes.kernel import Modes
from jaxfwi.waves.modes.velocities import ELASTIC, fluids_in

_POINTS = 128  # along a mode
_OVER_AN_IMAGE = 4  # modes
_MOST_MODELS = 200


def curves(
    shown: Curve | Sequence[Curve] | Result, model: LayeredModel | None = None, *, ax: Axes | None = None
) -> Axes:
    """Picks with their errors, against the modes of a result's own model, or of any model or batch.

    The next higher mode is dotted, since picks may have jumped to it. A cross marks a pick whose mode does not exist.
    """
    picked = shown.curves if isinstance(shown, Result) else checked_curves(shown)
    if not picked:
        raise InputError("shown: it has no picked curves. For a record's own, use fwi.plots.dispersion.")
    ax, modelled = axes(ax), model if model is not None or not isinstance(shown, Result) else shown
    kinds = list(dict.fromkeys((curve.wave, curve.mode, curve.group) for curve in picked))
    every = np.concatenate([curve.frequency for curve in picked])
    frequency = np.geomspace(every.min() / 1.1, every.max() * 1.1, _POINTS)
    for number, curve in enumerate(picked):
        kind = kinds.index((curve.wave, curve.mode, curve.group))
        style = {"color": COLOURS[kind % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)], "markersize": 3}
        ax.errorbar(curve.frequency, curve.velocity, curve.error, ls="", lw=0.7, label=name_of(curve), **style)  # type: ignore[arg-type]
        if isinstance(modelled, Result) and (absent := np.isnan(modelled.modelled_curves[number])).any():
            ax.plot(curve.frequency[absent], curve.velocity[absent], "kx", label="no such mode")
    limits = ax.get_ylim()
    for kind, (wave, mode, group) in enumerate(kinds if modelled is not None else []):
        assert modelled is not None
        own = _mode(modelled, frequency, mode, wave, group).T
        line = {"color": "black", "lw": 1.2} if own.ndim == 1 else {"color": "0.4", "lw": 0.4, "alpha": 0.4}
        ax.plot(frequency, own, zorder=2.5 if own.ndim == 1 else 1, **line)[0].set_label("_" if kind else "model")  # type: ignore[arg-type]
        if own.ndim == 1 and (wave, mode + 1, group) not in kinds:
            ax.plot(frequency, _mode(modelled, frequency, mode + 1, wave, group), ":", color="0.4", lw=1)
    speed = "velocity" if any(curve.group for curve in picked) else "phase velocity"
    ax.set(xscale="log", xlabel="frequency (Hz)", xlim=frequency[[0, -1]], ylabel=f"{speed} (m/s)", ylim=limits)
    space_ticks(ax)
    legend(ax, loc="upper right")
    return ax


def draw_modes(ax: Axes, shown: LayeredModel | Result, picked: Sequence[Curve] = ()) -> None:
    """The first few Rayleigh modes, and any picks of those, over a dispersion image."""
    frequency, limits = np.linspace(*ax.get_xlim(), _POINTS).clip(1e-9), ax.get_ylim()
    for mode in range(_OVER_AN_IMAGE):
        line = ax.plot(frequency, _mode(shown, frequency, mode, "rayleigh", False).T, color="white", lw=1.1)[0]
        line.set_label("_" if mode else "the model's modes")
    for number, curve in enumerate(each for each in picked if each.wave == "rayleigh" and not each.group):
        label = "_" if number else "picks"
        ax.errorbar(
            curve.frequency, curve.velocity, curve.error, fmt="s", ms=2.5, lw=0.7, color=COLOURS[3], label=label
        )
    ax.set(xlim=frequency[[0, -1]], ylim=limits)


@calling_jax()
def _mode(shown: LayeredModel | Result, frequency: np.ndarray, mode: int, wave: str, group: bool) -> np.ndarray:
    model, held = (shown.model, held_by(shown)) if isinstance(shown, Result) else (shown, ELASTIC)
    expect("model", model, LayeredModel)
    model = model[:: -(-model.batch_shape[0] // _MOST_MODELS)] if model.batch_shape else model
    modes = Modes(frequency, np.full(len(frequency), mode), np.array(held), wave, group, fluids_in(model))
    return np.asarray(modes.velocities(model))
