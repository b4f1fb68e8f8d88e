"""The velocities of Rayleigh, Scholte and Love modes in flat layers, and their derivatives.

Formulation: the exact propagator of each uniform layer, in Dunkin's (1965) minors for P-SV waves, between a half-space
below and a free surface above. The modes that are slower than a trial velocity are counted (Wittrick and Williams
1971; `counting.py`), and each is found by bisection on that count. Derivatives take one more pass.

It always works in float64: a layer ten times as fast as the wave would leave float32 with no digits.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.typing import DTypeLike

from jaxfwi.earth.model import LayeredModel, arrays_of
from jaxfwi.earth.rows import padded
from jaxfwi.errors import InputError
from jaxfwi.programs.program import Program
from jaxfwi.pytrees import one_of_batch, pytree, static
from jaxfwi.settings import is_traced
from jaxfwi.waves.batching import map_models
from jaxfwi.waves.fusion import WIDE_VECTORS, Result, one_pass
from jaxfwi.waves.kernel import density_of, exact_product, for_each_possible
from jaxfwi.waves.modes.counting import Coupled, Layer, Single

Motion = TypeVar("Motion")
WAVES = ("rayleigh", "love")
_SLOWEST = 0.3  # of √(least rigidity/greatest density): well below any mode, even under water
_RUNGS = 32, 8  # for higher Rayleigh modes; and for the fundamental, which hardly ever turns back
_BESIDE = 1e-4  # group velocity comes from the modes at frequencies this much higher and lower
_AT_ONCE = 448  # modes in a tile: enough to hide XLA's cost for each loop
_COST = 60  # of one layer at one trial velocity, in cell updates that take as long


@pytree
class Modes:
    """Some modes of one wave, each at its own frequency. A pytree: new numbers of the same shapes compile nothing.

    Attributes:
        frequency, number: (modes,) in Hz, and counted from 0.
        held: (3,) Q makes velocities rise with frequency. They are the model's own at the first of these frequencies,
            and change only between the other two.
        fluids: how many layers at the top may be fluid.
        precise: whether to find velocities to the last digits of float64, and not only to 10⁻⁷.
    """

    frequency: Any  # in NumPy, or traced
    number: np.ndarray
    held: np.ndarray
    wave: str = static()
    group: bool = static()
    fluids: int = static()
    precise: bool = static(default=False)

    @property
    def halvings(self) -> int:
        """Of each bracket. A group velocity loses four digits in its difference."""
        return 52 if self.precise else 38 if self.group else 24

    def velocities(self, models: LayeredModel) -> np.ndarray:
        """(modes,) or (models, modes) m/s, and NaN where a mode does not exist. JAX can transform it."""
        if is_traced(models) or is_traced(self):
            return for_each_possible(partial(_differentiable, self), models)  # type: ignore[return-value]
        count, filled = len(self.frequency), self._filled()
        width, cost = len(filled.frequency), _COST * count * models.layers * self.halvings
        tile = max(_AT_ONCE // width, 1)
        with jax.enable_x64(True):
            found = map_models(_velocities, filled, _in_few_sizes(models), tile=tile, cost=cost, width=width, wide=True)
        return found[..., :count]

    def derivatives(self, model: LayeredModel) -> tuple[np.ndarray, np.ndarray]:
        """Of one model: the `velocities`, and (values, modes) how they change with its row (see `earth.rows`)."""
        count, larger = len(self.frequency), _in_few_sizes(model)
        with jax.enable_x64(True), jax.core.eval_context():
            found, by_array, _ = jax.tree.map(np.asarray, _compiled_derivatives(self._filled(32), larger))
        # The repeats of the last layer, and of the last interface, all stand for that one.
        folded = [
            np.add.reduceat(getattr(by_array, name), np.arange(len(own))) if len(own) else np.zeros((0, len(found)))
            for name, own in arrays_of(model).items()
        ]
        return found[:count], np.vstack(folded)[:, :count]

    def _filled(self, step: int = 8) -> "Modes":
        """To one of a few lengths, so that few programs compile."""
        count = len(self.frequency)
        extra = -count % max(step, 2 ** (count.bit_length() - 3))
        frequency, number = (np.pad(np.asarray(a, float), (0, extra), "edge") for a in (self.frequency, self.number))
        return replace(self, frequency=frequency, number=number, held=np.asarray(self.held, float))


def _in_few_sizes(models: LayeredModel) -> LayeredModel:
    return padded(models, 2 * 4 ** max(math.ceil(math.log(models.layers / 2, 4) - 1e-9), 1), 1.0)


def _velocities(modes: Modes, models: LayeredModel) -> Array:
    """(modes,) of one model, or (models, modes) of a batch."""
    models = jax.tree.map(lambda array: array.T[..., None], models)
    frequency = _frequencies(modes, modes.frequency)
    return _wanted(modes, frequency, _roots(modes, _media(modes, models, frequency)))


def _frequencies(modes: Modes, frequency: Array) -> Array:
    """Those at which phase velocities are needed."""
    return jnp.concatenate([frequency * (1 - _BESIDE), frequency * (1 + _BESIDE)]) if modes.group else frequency


def _wanted(modes: Modes, frequency: Array, phase: Array) -> Array:
    """The phase velocities themselves, or the group velocities dω/dk."""
    if not modes.group:
        return phase
    (low, high), (slower, faster) = jnp.split(frequency, 2), jnp.split(frequency / phase, 2, axis=-1)
    return (high - low) / (faster - slower)


def _media(modes: Modes, models: LayeredModel, frequency: Array) -> Layer:
    """(layers, ..., modes) each layer at a phase velocity of 1 m/s. A fluid has no S wave, and its `s` is 0."""
    shear, stiffening = jnp.asarray(models.shear_velocity), jnp.ones(())
    if models.q is not None:
        octaves = jnp.log(jnp.clip(frequency, modes.held[1], modes.held[2]) / modes.held[0])
        stiffening = jnp.exp(2 / np.pi * jnp.arctan(1 / models.q) * octaves)
    tops = jnp.concatenate([jnp.zeros_like(shear[:1]), models.interfaces])
    thickness = jnp.diff(tops, axis=0, append=tops[-1:])
    s = jnp.where(shear > 0, 1 / jnp.where(shear > 0, shear, 1) ** 2, 0)
    parts = models.velocity**-2 / stiffening, s / stiffening, density_of(models), 2 * np.pi * frequency * thickness
    return Layer(*jnp.broadcast_arrays(*parts))


def _roots(modes: Modes, media: Layer) -> Array:
    """(..., modes) the phase velocities. A mode exists if it is slower than the half-space's shear wave.

    Each climbs a ladder of velocities until the count has passed its number, and that rung is then halved. One rung
    would do, but for Rayleigh modes whose energy runs backwards, as in wet mud on rock: each lowers the count.
    """
    slowness = jnp.where(media.s > 0, media.s, media.p)
    floor = _SLOWEST * lax.rsqrt((slowness / media.density).max(axis=0) * media.density.max(axis=0))
    slowest, fastest = lax.rsqrt(slowness.max(axis=0)), lax.rsqrt(media.s[-1])
    rungs = 1 if modes.wave == "love" else jnp.where(modes.number.any(), *_RUNGS)
    rise = (fastest / slowest) ** (1 / rungs)
    thick = (media.thickness != 0).reshape(len(media.s), -1).any(axis=1)
    used = jnp.max(thick * jnp.arange(1, len(thick) + 1))

    def narrow(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, at_low, to_pass = state
        rung = jnp.where(turn + 1 < rungs, jnp.maximum(low, slowest) * rise, fastest)
        trial = jnp.where(high == jnp.inf, rung, (low + high) / 2)
        count = _at_the_surface(modes, media, trial, used).slower
        left = to_pass - jnp.abs(count - at_low)
        return jax.tree.map(partial(jnp.where, left < 0), (low, trial, at_low, to_pass), (trial, high, count, left))

    numbers = jnp.broadcast_to(jnp.tile(modes.number, 1 + modes.group), floor.shape)
    start = floor, jnp.full_like(floor, jnp.inf), jnp.zeros_like(floor), numbers
    low, high, *_ = lax.fori_loop(0, rungs + modes.halvings - 3 * (rungs > 1), narrow, start)
    return jnp.where(high < jnp.inf, (low + high) / 2, jnp.nan)


def _at_the_surface(modes: Modes, media: Layer, velocity: Array, used: Array | int) -> Single:
    """The motion at trial velocities, carried up through the first `used` layers. Its force is 0 for a mode."""
    kind = Single if modes.wave == "love" else Coupled

    def up(step: Callable[..., Motion], count: Array | int, state: Motion) -> Motion:
        def turn(done: Array, state: Motion) -> Motion:
            layer = jax.tree.map(lambda array: lax.dynamic_index_in_dim(array, count - 1 - done, keepdims=False), media)
            return step(velocity, velocity, layer, state)

        return lax.fori_loop(0, count, turn, state)

    top = up(_through_solid, used, kind.of_half_space(_at(velocity, one_of_batch(media, -1)))).surface()
    return up(_through_water, modes.fluids, top) if modes.fluids and kind is Coupled else top


def _at(velocity: Array, layer: Layer) -> Layer:
    squared = velocity * velocity
    return Layer(layer.p * squared, layer.s * squared, layer.density, layer.thickness / velocity)


@one_pass
def _through_solid(_: Array, velocity: Array, layer: Layer, state: Single | Coupled) -> Single | Coupled:
    """A fluid is passed as a solid with no thickness."""
    layer, solid = _at(velocity, layer), layer.s > 0
    return state.climb(
        layer._replace(s=jnp.where(solid, layer.s, 1.0), thickness=jnp.where(solid, layer.thickness, 0.0))
    )


@one_pass
def _through_water(_: Array, velocity: Array, layer: Layer, state: Single) -> Single:
    return state.climb_water(_at(velocity, layer._replace(thickness=jnp.where(layer.s > 0, 0.0, layer.thickness))))


def _with_derivatives(modes: Modes, model: LayeredModel) -> tuple[Array, LayeredModel, Array]:
    """(modes,) velocities; their derivatives by each array, (values, modes); and by their own frequencies.

    A root of F(c, m) moves by −(∂F/∂m)/(∂F/∂c). Each mode has its own copy of the model, so one pass serves all.
    """
    frequency = _frequencies(modes, modes.frequency)
    copies = jax.tree.map(lambda array: jnp.broadcast_to(array[:, None], (len(array), len(frequency))), model)
    phase = _roots(modes, media := _media(modes, copies, frequency))

    def force(copies: LayeredModel, frequency: Array, velocity: Array) -> Array:
        return _at_the_surface(modes, _media(modes, copies, frequency), velocity, model.layers - 1).force.sum()

    somewhere = jnp.where(jnp.isnan(phase), 0.9 * lax.rsqrt(media.s[-1]), phase)
    by_model, by_frequency, by_velocity = jax.grad(force, (0, 1, 2))(copies, frequency, somewhere)
    found, changed = jax.linearize(partial(_wanted, modes), frequency, phase)

    def moved(by_frequency: Array, slope: Array) -> Array:
        return jnp.where(jnp.isnan(found), 0, changed(by_frequency, -slope / by_velocity))

    shifts = _frequencies(modes, jnp.ones_like(modes.frequency))
    by_arrays = jax.tree.map(jax.vmap(partial(moved, 0 * frequency)), by_model)
    return found, by_arrays, moved(shifts, shifts * by_frequency)


_compiled_derivatives = Program(_with_derivatives, options=WIDE_VECTORS)


def _in_float64(function: Callable[..., Result], *arguments: object) -> Result:
    """Inside a user's transformation, whatever its precision. `vmap` must not look inside, where that differs."""
    theirs = jnp.zeros(()).dtype

    @sequential_vmap
    def sealed(arguments: tuple) -> Result:
        with jax.enable_x64(True):
            return _converted(function, theirs, arguments)

    return sealed(_as_type(theirs, arguments))


@partial(jax.jit, static_argnums=(0, 1))
def _converted(function: Callable[..., Result], dtype: DTypeLike, arguments: tuple) -> Result:
    return _as_type(dtype, function(*_as_type(float, arguments)))


def _as_type(dtype: DTypeLike, tree: Result) -> Result:
    return jax.tree.map(partial(jnp.asarray, dtype=dtype), tree)


@jax.custom_jvp
def _slopes(modes: Modes, model: LayeredModel) -> tuple[Array, LayeredModel, Array]:
    return _in_float64(_with_derivatives, modes, model)


@_slopes.defjvp
def _second_order(*_: object) -> tuple:
    """Left to itself, JAX would hold the root fixed, and give a wrong one."""
    raise InputError("Modes have first derivatives only. For a second, take differences of the gradient.")


@jax.custom_jvp
def _differentiable(modes: Modes, model: LayeredModel) -> Array:
    return _in_float64(_velocities, modes, model)


@_differentiable.defjvp
def _first_order(given: tuple[Modes, LayeredModel], changes: tuple[Modes, LayeredModel]) -> tuple[Array, Array]:
    found, by_arrays, by_frequency = _slopes(*given)
    parts = jax.tree.map(exact_product, changes[1], by_arrays)
    return found, sum(jax.tree.leaves(parts), by_frequency * changes[0].frequency)
