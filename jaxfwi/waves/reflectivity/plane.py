"""Plane waves at normal incidence on layers, by the reflectivity method.

It is the exact solution in the frequency domain, with constant Q (Kjartansson 1979). Below is a half-space, and above
a free surface or another half-space.

Looking away from the source, a stack of layers holds an outgoing and a returning wave. From the far end
inwards, each interface maps their amplitudes (a, b) to (a + r b, r a + b)/(1 + r), with r = (Z₂ − Z₁)/(Z₂ + Z₁),
and each layer delays b by its two-way time. That sums all multiples. With D and U the ratios b/a at the source,
looking down and up, the wave that leaves downwards is (c/2) F (1 + U)/(1 − U D).
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.model import LayeredModel
from jaxfwi.pytrees import pytree, static
from jaxfwi.waves.fusion import one_pass
from jaxfwi.waves.kernel import density_of, layer_at, path_lengths
from jaxfwi.waves.reflectivity.pairs import Complex, exp
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.reflectivity.synthesis import STRIDE, Synthesis
from jaxfwi.waves.survey import Survey, wavelet_of

Waves = tuple[Array, ...]  # a few arrays over frequency that are carried through the layers together


def lay_out(solver: Reflectivity, survey: Survey, extent: Extent, alone: bool = False) -> "PlaneSource":
    """The frequencies for all models within `extent`. `alone` says that there will be only one."""
    tile = 1 if alone else 8
    return PlaneSource(
        Synthesis.of(survey, tile, extent.layers),
        survey.source,
        survey.receivers,
        2 * np.pi * (solver.reference_frequency or wavelet_of(survey).dominant_frequency),
        survey.free_surface,
        bool(survey.free_surface or min(extent.shallowest, survey.receivers.min()) <= survey.source),
        bool(extent.shallowest > survey.receivers.max()),
        survey.sensor,
        tile,
    )


@pytree
class PlaneSource:
    """`Reflectivity` laid out for one survey.

    Attributes:
        looks_up: whether anything can lie above the source.
        shallow: whether all receivers are expected to lie in the top layer. It affects only the speed.
    """

    synthesis: Synthesis
    source: float
    receivers: np.ndarray
    reference: float
    free_surface: bool = static()
    looks_up: bool = static()
    shallow: bool = static()
    sensor: str = static()
    tile: int = static()

    @property
    def s(self) -> np.ndarray:
        return self.synthesis.s

    @property
    def cost(self) -> float:
        return 40 * self.synthesis.size * len(self.receivers)

    def fast(self, models: LayeredModel) -> Array:
        return jax.vmap(partial(self._traces, self._look_far if self.shallow else self._look))(models)

    def plain(self, model: LayeredModel) -> Array:
        return self._traces(self._look, model)

    def _traces(self, look_down: Callable[..., Waves], model: LayeredModel) -> Array:
        velocity = jnp.asarray(model.velocity)[:, None]  # (layers, 1), or with Q (layers, frequencies)
        if model.q is not None:
            gamma = jnp.arctan(1 / model.q)[:, None] / jnp.pi
            velocity = velocity * (self.s / self.reference) ** gamma * jnp.cos(jnp.pi * gamma / 2)
        impedance = density_of(model)[:, None] * velocity
        reflection = jnp.diff(impedance, axis=0) / (impedance[1:] + impedance[:-1])
        depths, layer = jnp.asarray(model.interfaces), layer_at(model, self.receivers)
        below = (depths > self.source)[:, None]
        floors = jnp.maximum(jnp.append(depths, jnp.append(depths, 0.0)[-2:].max()), self.source)
        thickness = floors - jnp.append(self.source, floors[:-1])
        beyond = jnp.maximum(floors[layer] - self.receivers, 0)
        down, near, far = look_down(velocity, reflection * below, thickness, layer, beyond)
        sign = 1 if self.sensor == "pressure" else -1
        field = near + sign * far
        if self.looks_up:
            thickness = path_lengths(depths, 0.0, self.source)[::-1]
            beyond = self.receivers - jnp.append(0.0, depths)[layer]
            stack = velocity[::-1], (-reflection * ~below)[::-1], thickness, model.layers - 1 - layer, beyond
            up, near, far = self._look(*stack, last=-1.0 if self.free_surface else 0.0)
            side = (jnp.sign(self.receivers - self.source)[:, None] + 1) / 2
            field = (side * field * (1 + up) + (1 - side) * (sign * near + far) * (1 + down)) / (1 - up * down)

        ends = jnp.minimum(self.receivers, self.source), jnp.maximum(self.receivers, self.source)
        field *= self._delay(jnp.sum(path_lengths(depths, *ends)[..., None] / velocity, axis=1))
        field *= velocity[layer_at(model, self.source)] / (2 * self.s)
        if self.sensor == "velocity":
            field /= impedance[layer]
        return self.synthesis.traces(field)

    def _look(
        self, velocity: Array, reflection: Array, thickness: Array, layer: Array, beyond: Array, last: float = 0.0
    ) -> Waves:
        """Solve a stack of layers listed away from the source, whose far end reflects by `last`.

        Each receiver lies in `layer`, at a distance `beyond` from that layer's far side. Returns the stack's
        reflection response (frequencies,), and the outgoing and returning waves (receivers, frequencies) for a
        unit wave leaving the source, without the direct delay.
        """

        def cross(waves: Waves, row: Waves) -> tuple[Waves, Waves]:
            (out, back), (r, delay) = waves, row
            out, back = (out + r * back) * (1 / (1 + r)), (r * out + back) * (1 / (1 + r))
            return (out, back * delay), (out, back)

        two_way_delays = self._delay(2 * thickness[:, None] / velocity)
        one = jnp.ones_like(self.s)
        start: Waves = one, last * two_way_delays[-1]
        rows: Waves = reflection, two_way_delays[:-1]
        (out, back), (outs, backs) = lax.scan(cross, start, rows, reverse=True)
        outs, backs = jnp.vstack([outs, one])[layer], jnp.vstack([backs, last * one])[layer]
        scale = jnp.conj(out) * (1 / (out.real**2 + out.imag**2))
        return back * scale, outs * scale, backs * scale * self._delay(2 * beyond[:, None] / velocity[layer])

    def _look_far(self, velocity: Array, reflection: Array, thickness: Array, layer: Array, beyond: Array) -> Waves:
        """As `_look` into a half-space, but quicker where most layers lie beyond the receivers.

        Only the ratio b/a is carried through those, and layers that merely pad the model cost nothing. So the loops
        have no fixed length, and cannot be differentiated.
        """
        s, times, deepest = Complex.of(self.s), 2 * thickness[:, None] / velocity, layer.max()
        count = jnp.max((reflection != 0).any(axis=1) * jnp.arange(1, len(times)), initial=0)
        reflection = jnp.vstack([reflection, jnp.zeros_like(times[:1])])  # so that a uniform medium has a row

        def climb(step: Array, ratio: Complex) -> Complex:
            index = count - 1 - step
            return _ratio_above(s, Complex.of(times[index + 1]), Complex.of(reflection[index]), ratio)

        def cross(step: Array, waves: Waves) -> Waves:
            (ratio, outs, backs), index = waves, deepest - 1 - step
            below, r = ratio * jnp.exp(-self.s * times[index + 1]), reflection[index]
            ratio, passed = (r + below) / (1 + r * below), (1 + r) / (1 + r * below)
            reached = (layer > index)[:, None]
            return ratio, jnp.where(reached, outs * passed, 1), jnp.where(reached, backs * passed, ratio)

        ratio = lax.fori_loop(0, count - deepest, climb, Complex.of(jnp.zeros_like(self.s))).value
        each = jnp.ones((len(layer), 1), ratio.dtype)
        ratio, outs, backs = lax.fori_loop(0, deepest, cross, (ratio, each * jnp.ones_like(ratio), each * ratio))
        return ratio * self._delay(times[:1])[0], outs, backs * self._delay(2 * beyond[:, None] / velocity[layer])

    def _delay(self, time: Array) -> Array:
        """exp(−s time), (n, frequencies), for times (n, 1), or (n, frequencies) with attenuation."""
        if time.shape[-1] > 1:
            return jnp.exp(-self.s * time)
        # Sines are slow, so build the row as an outer product of two short ones. XLA takes sines to be cheap, and
        # would repeat them for every element of the product; a quotient it keeps.
        angle = jnp.append(self.s.imag[:STRIDE], self.s.imag[::STRIDE]) * time
        turns = 1 / lax.complex(jnp.cos(angle), jnp.sin(angle))
        product = turns[:, STRIDE:, None] * turns[:, None, :STRIDE]
        return product.reshape(len(time), len(self.s)) * jnp.exp(-self.s[0].real * time)


@one_pass
def _ratio_above(s: Complex, time: Complex, reflection: Complex, ratio: Complex) -> Complex:
    """b/a just above a layer's top, from that just above its base. `time` is the layer's two-way time."""
    reflected = ratio * exp(-s * time)
    return (reflection + reflected) / (reflection * reflected + 1)
