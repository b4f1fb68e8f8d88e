"""Picked dispersion curves, and the modes of a model."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxfwi import Curve, LayeredModel, Result
from jaxfwi.errors import InputError, expect
from jaxfwi.inversion.result import held_by
from jaxfwi.objective.curves.curve import checked_curves, name_of
from jaxfwi.plots.style import COLOURS, MARKERS, axes, draw_rows, finish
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
    result = shown if isinstance(shown, Result) else None
    picked = shown.curves if isinstance(shown, Result) else checked_curves(shown)
    if not picked:
        raise InputError("shown: it has no picked curves. Use fwi.plots.fit, or fwi.plots.dispersion for a record.")
    ax, modelled = axes(ax), result if model is None else model
    kinds = list(dict.fromkeys((curve.mode, curve.wave, curve.group) for curve in picked))
    for number, curve in enumerate(picked):
        kind = kinds.index((curve.mode, curve.wave, curve.group))
        _draw_picks(ax, curve, MARKERS[number % len(MARKERS)], COLOURS[kind % len(COLOURS)], name_of(curve))
        if result and model is None and (absent := np.isnan(result.modelled_curves[number])).any():
            ax.plot(curve.frequency[absent], curve.velocity[absent], "kx", label="no such mode")
    limits, frequency = ax.get_ylim(), np.geomspace(ax.dataLim.x0 / 1.1, ax.dataLim.x1 * 1.1, _POINTS)
    if modelled is not None:
        own = np.array([_mode(modelled, frequency, *kind) for kind in kinds])
        if own.ndim > 2:  # of a batch
            ax.plot(frequency, np.vstack(list(own)).T, color="0.4", lw=0.4, alpha=0.4, zorder=1)[0].set_label("model")
        else:
            draw_rows(ax, frequency, own, {}, color="black", lw=1.2, zorder=2.5, label="model")
            for higher in {(mode + 1, wave, group) for mode, wave, group in kinds}.difference(kinds):
                ax.plot(frequency, _mode(modelled, frequency, *higher), ":", color="0.4", lw=1)
    speed = "velocity (m/s)" if any(curve.group for curve in picked) else "phase velocity (m/s)"
    ax.set(xscale="log", xlabel="frequency (Hz)", xlim=frequency[[0, -1]])
    return finish(ax, "upper right", ylabel=speed, ylim=limits)


def draw_modes(ax: Axes, shown: LayeredModel | Result, frequency: np.ndarray) -> None:
    """The first few Rayleigh modes, and a result's picks of those, over a dispersion image."""
    modes = np.vstack([_mode(shown, frequency.clip(1e-9), mode) for mode in range(_OVER_AN_IMAGE)])
    draw_rows(ax, frequency, modes, {}, color="white", lw=1.1, label="the model's modes")
    label = "picks"
    for curve in getattr(shown, "curves", ()):
        if curve.wave == "rayleigh" and not curve.group:
            _draw_picks(ax, curve, "s", COLOURS[3], label)
            label = ""


def _draw_picks(ax: Axes, curve: Curve, marker: str, colour: str, label: str) -> None:
    ax.errorbar(curve.frequency, curve.velocity, curve.error, fmt=marker, ms=3, lw=0.7, color=colour, label=label)


@calling_jax()
def _mode(
    shown: LayeredModel | Result, frequency: np.ndarray, mode: int, wave: str = "rayleigh", group: bool = False
) -> np.ndarray:
    """(frequencies,) one mode's velocities, m/s, and NaN where it does not exist. A batch adds a leading axis."""
    model, held = (shown.model, held_by(shown)) if isinstance(shown, Result) else (shown, ELASTIC)
    expect("model", model, LayeredModel)
    if model.batch_shape:
        model = model[:: 1 + (model.batch_shape[0] - 1) // _MOST_MODELS]
    modes = Modes(frequency, np.full(len(frequency), mode), np.array(held), wave, group, fluids_in(model))
    return np.asarray(modes.velocities(model))
