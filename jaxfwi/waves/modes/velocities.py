"""The phase and group velocities of surface waves."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, expect, floats, number, one_of, whole
from jaxfwi.settings import calling_jax, check_limit, is_traced, x64_enabled
from jaxfwi.waves.modes.kernel import WAVES, Modes

ELASTIC = 1.0, 1.0, 1.0  # as `Modes.held`: velocities are the same at every frequency


def phase_velocity(
    model: LayeredModel,
    frequencies: ArrayLike,
    mode: int = 0,
    wave: str = "rayleigh",
    *,
    reference_frequency: float | None = None,
) -> np.ndarray:
    """The velocity c = ω/k of one mode at each frequency, m/s. It is NaN where the mode does not exist.

    That is below its cut-off, or wherever it would be faster than the half-space's shear wave and so would leak.

    Args:
        model: one or a batch, with shear velocity and any water on top. `jax.grad`, `jit` and `vmap` can transform it.
        frequencies: Hz, in any order and shape.
        mode: 0 is the fundamental, which is the slowest.
        wave: "rayleigh", which under water is a Scholte wave; or "love".
        reference_frequency: Hz at which the model's velocities hold, if its Q is to make them rise with frequency.
            By default Q is ignored.

    Returns:
        The shape of `frequencies`, after a leading axis for a batch.

    >>> soil = LayeredModel([400, 1500], [10], shear_velocity=[200, 600])
    >>> phase_velocity(soil, [5, 10, 40]).round()
    array([489., 235., 187.], dtype=float32)
    """
    return _velocity(model, frequencies, mode, wave, False, reference_frequency)


def group_velocity(
    model: LayeredModel,
    frequencies: ArrayLike,
    mode: int = 0,
    wave: str = "rayleigh",
    *,
    reference_frequency: float | None = None,
) -> np.ndarray:
    """The velocity dω/dk at which one mode's energy travels, m/s. It takes what `phase_velocity` does."""
    return _velocity(model, frequencies, mode, wave, True, reference_frequency)


def checked_wave(wave: object) -> str:
    return one_of("wave", wave.lower() if isinstance(wave, str) else wave, WAVES)


def fluids_in(models: LayeredModel) -> int:
    """The most fluid layers that any has; or an error, if one has no solid. Under `jit`, the most that it could."""
    if (shear := models.shear_velocity) is None:
        raise InputError("model: it has no shear_velocity, and so no surface waves. Give it one for each layer.")
    if is_traced(shear) and is_traced(shear := jax.lax.stop_gradient(shear)):
        return models.layers - 1
    if (most := int((np.asarray(shear) == 0).sum(axis=-1).max())) == models.layers:
        raise InputError("model: every layer is a fluid, so it has no surface waves. Give the last a shear_velocity.")
    return most


@calling_jax()
def _velocity(
    model: LayeredModel, given: ArrayLike, mode: int, wave: str, group: bool, reference: float | None
) -> np.ndarray:
    expect("model", model, LayeredModel)
    frequency = jnp.asarray(given, float) if is_traced(given) else floats("frequencies", given)
    if not frequency.size or not (is_traced(frequency) or 0 < frequency.min() <= frequency.max() < np.inf):
        raise InputError(f"frequencies: expected one or more, each finite and above 0 Hz; got {given!r:.60}.")
    size = frequency.size * (400 * model.layers + 8 * math.prod(model.batch_shape))
    check_limit("max_memory_bytes", size, f"Bytes for {frequency.size:,} frequencies")
    held = ELASTIC if reference is None else (number("reference_frequency", reference, above=0), 0.0, np.inf)
    numbers = np.full(frequency.size, float(whole("mode", mode, least=0)))
    modes = Modes(
        frequency.ravel(), numbers, np.array(held), checked_wave(wave), group, fluids_in(model), x64_enabled()
    )
    return modes.velocities(model).astype(jnp.result_type(float)).reshape(model.batch_shape + frequency.shape)
