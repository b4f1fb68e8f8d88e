"""The spectra of a shot gather, by the reflectivity method: wavenumber integration over flat layers.

Formulation: the exact P-SV response of uniform fluid and solid layers to a point source, at complex frequencies and
with constant Q (Kjartansson 1979). A recursion carries the stiffness of all that lies below up through the layers
(`response.py`), and a Hankel transform along a complex path turns it into traces (`wavenumbers.py`). There is no grid,
and so no order: the error is the quadrature's.

Boundaries: a half-space below, and above a free surface or another half-space.

Frequencies are sorted into a few bands, each with its own path of wavenumbers, so that low ones are cheap. The work is
cut into chunks: one band's frequencies by a few of its wavenumbers. A chunk stays in the cache through all the layers,
and is then multiplied by its block of Bessel functions, which does not depend on the model.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked, with_arrays
from jaxfwi.pytrees import batch_of_one, one_of_batch, pytree, static
from jaxfwi.settings import check_limit
from jaxfwi.waves.kernel import density_of
from jaxfwi.waves.reflectivity.fluids import Fluid
from jaxfwi.waves.reflectivity.pairs import Complex, exp, joined
from jaxfwi.waves.reflectivity.response import Setup, Strata, direct_wave, response
from jaxfwi.waves.reflectivity.solids import Solid

WIDTH = 48  # wavenumbers in a chunk: three full vectors, and no power of two, whose arrays would clash in the cache
_LAYERS_AT_ONCE = 8  # whose derivatives make one matrix product


class Chunks(NamedTuple):
    """The integral's pieces. The first `used` count; the rest pad the arrays to a round size.

    Attributes:
        band: (chunks,).
        k: (chunks, 2, wavenumbers) real and imaginary parts.
        weights: (chunks, 2 × wavenumbers, 2, traces) from the response's real and imaginary parts to the spectra's.
    """

    used: np.ndarray
    band: np.ndarray
    k: np.ndarray
    weights: np.ndarray


class Media(NamedTuple):
    """What the recursion needs of each layer at each frequency: s²/α², s²/β² and ρs²; and the interfaces' depths."""

    p: Array
    q: Array | None
    inertia: Array
    interfaces: Array


@pytree
class GatherSpectra:
    """Transfer functions from the wavelet's spectrum ∫f(t) exp(−st) dt to each trace's.

    A pytree: new numbers of the same shapes compile nothing. Models may have any number of layers, but must have the
    extent's number of fluid layers above any solids.

    Attributes:
        squared, logarithm: (bands, rows) s² in the recursion's units, and ln(s/ω₀).
        gain: (frequencies,) from the recursion's units to the user's, and from displacement to velocity.
        places: (frequencies,) where each that was asked for lies among the bands' rows.
        depths, depth_of_trace: the receivers' distinct depths, m, and which each trace has.
        rays: (2, traces) the distance from the source, and how much farther its image in depth 0 is.
        speed, length: the recursion's units, m/s and m. That of density is the top layer's.
        cost: work for one model, in cell updates or their like.
        fluid_layers: None if all are.
        tile: how many models `fast` is best given at once.
        near_field: for a transverse force, the P and SV waves, which also move the ground across the line. Their share
            falls with distance faster than that of the SH waves, and so they have their own integral.
    """

    squared: np.ndarray
    logarithm: np.ndarray
    gain: np.ndarray
    places: np.ndarray
    chunks: Chunks
    source: float
    depths: np.ndarray
    depth_of_trace: np.ndarray
    rays: np.ndarray
    speed: float
    length: float
    cost: float
    setup: Setup = static()
    fluid_layers: int | None = static()
    tile: int = static()
    near_field: "GatherSpectra | None" = None

    def with_traces(self, count: int) -> "GatherSpectra":
        """With the last trace repeated, to make so many."""

        def longer(array: np.ndarray) -> np.ndarray:
            return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, count - array.shape[-1])], mode="edge")

        chunks = self.chunks._replace(weights=longer(self.chunks.weights))
        part = replace(self, chunks=chunks, near_field=self.near_field and self.near_field.with_traces(count))
        return replace(part, depth_of_trace=longer(self.depth_of_trace), rays=longer(self.rays))

    def fast(self, models: LayeredModel) -> Array:
        """(models, traces, frequencies). Not differentiable."""
        density = density_of(models)[:, 0]
        media, used = jax.vmap(self._media)(models, density), jax.vmap(_layers_used)(models).max()

        def readings(k: Complex, band: Array) -> list[Complex]:
            return [jax.vmap(lambda one: self._response(k, self._earth(one, band), used, self.depths))(media)]

        found = self._sum(readings, len(density), 0)[0]
        if self.setup.route == "streamer":
            found += jax.vmap(self._direct)(media)[0]
        found *= jax.vmap(self._gain)(density)[:, None]
        return found + self.near_field.fast(models) if self.near_field else found

    def plain(self, model: LayeredModel) -> Array:
        """(traces, frequencies) for one model. `grad`, `jvp` and `vmap` can transform it, for first derivatives."""
        return _differentiable(self, model)

    def sensitivities(self, model: LayeredModel) -> tuple[Array, LayeredModel]:
        """The spectra (traces, frequencies), and each array's derivatives (values, traces, frequencies).

        The response is analytic, and one number for each frequency, wavenumber and receiver depth. So one reverse
        sweep gives its derivative by everything.
        """
        (bands, rows), traces = self.squared.shape, len(self.depth_of_trace)
        size = model.layers * rows * (200 * bands * traces + 100 * WIDTH * len(self.depths))
        check_limit(
            "max_memory_bytes", size, f"Bytes for the derivatives of {traces:,} traces by {model.layers} layers"
        )
        density = density_of(model)[0]
        media, used = self._media(model, density), _layers_used(model)

        def readings(k: Complex, band: Array) -> list[Complex]:
            earth = self._earth(media, band)
            earth = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(x), self.squared.shape[1], WIDTH)), earth)

            def at(depth: Array) -> list[Complex]:
                value, pull_back = jax.vjp(lambda earth: self._response(k, earth, used, depth[None]), earth)
                (slopes,) = pull_back(Complex(jnp.ones_like(value.re), jnp.zeros_like(value.im)))
                return _by_layer(value, slopes)

            if len(self.depths) == 1:
                return one_of_batch(at(self.depths[0]), np.s_[:, None])
            return jax.tree.map(lambda part: part.swapaxes(0, 1), lax.map(at, self.depths))

        found = self._sum(readings, min(_LAYERS_AT_ONCE, model.layers), used)
        if self.setup.route == "streamer":
            direct, by_p = self._direct(media)
            found = found.at[0, -1].add(direct).at[1, 0].add(by_p)
        found *= self._gain(density)
        spectra, by_depth = found[0, -1], found[0, :-1]

        def by(name: str) -> Array:
            """Each layer's media depend on its own properties alone, so all layers can be changed at once."""
            values = jnp.asarray(getattr(model, name), float)
            _, change = jax.jvp(
                lambda values: self._media(with_arrays(model, **{name: values}), density),
                (values,),
                (jnp.ones_like(values),),
            )
            rates = [change.p, change.inertia] + ([] if change.q is None else [_to_all(change.q, model.layers)])
            return jnp.sum(found[1:] * self._asked(jnp.stack(rates))[:, :, None], axis=0)

        derivatives = {name: by_depth / self.length if name == "interfaces" else by(name) for name in arrays_of(model)}
        both = spectra, unchecked(**derivatives)
        return jax.tree.map(jnp.add, both, self.near_field.sensitivities(model)) if self.near_field else both

    def _media(self, model: LayeredModel, density: Array) -> Media:
        """(layers, bands, rows) in the recursion's units, with `density` as that of density."""
        softened = squared = jnp.asarray(self.squared)[None]
        if model.q is not None:
            gamma = jnp.arctan(1 / jnp.asarray(model.q))[:, None, None] / jnp.pi
            change = exp(Complex.of(self.logarithm[None]) * (-2 * gamma)) * (1 / jnp.cos(jnp.pi * gamma / 2) ** 2)
            softened = squared * change.value

        def over(velocity: ArrayLike, first: int) -> Array:
            slowness = self.speed / jnp.asarray(velocity)[first:, None, None]
            return (softened if model.q is None else softened[first:]) * slowness**2

        wet, shear_velocity = self.fluid_layers, model.shear_velocity
        shear = None if wet is None or shear_velocity is None else over(shear_velocity, wet)
        inertia = squared * (density_of(model) / density)[:, None, None]
        return Media(over(model.velocity, 0), shear, inertia, self._scaled(model.interfaces))

    def _direct(self, media: Media) -> list[Array]:
        """(traces, frequencies) a streamer's direct wave and ghost, and their derivative by the top layer's p."""
        distance, farther = jnp.asarray(self.rays, float)[..., None]
        ghost = jnp.asarray(1 if self.setup.free_surface else 0, float)
        parts = direct_wave((distance, farther, ghost), Complex.of(self._asked(media.p[:1])))
        return [part.value for part in parts]

    def _scaled(self, depths: ArrayLike) -> Array:
        """Depths in the recursion's unit. All are scaled alike, so that those that are equal stay so."""
        return jnp.asarray(depths, float) * jnp.asarray(1 / self.length, float)

    def _earth(self, media: Media, band: Array) -> Strata:
        p, inertia = (Complex.of(values[:, band, :, None]) for values in (media.p, media.inertia))
        interfaces = Complex.of(media.interfaces[:, None, None])
        if media.q is None:
            return Strata(Fluid(p, inertia), None, interfaces)
        wet = self.fluid_layers
        rock = Solid(p[wet:], Complex.of(media.q[:, band, :, None]), inertia[wet:])
        return Strata(Fluid(p[:wet], inertia[:wet]) if wet else None, rock, interfaces)

    def _response(self, k: Complex, earth: Strata, used: Array, depths: ArrayLike) -> Complex:
        return response(self.setup, k, earth, used, self._scaled(self.source), self._scaled(depths))

    def _sum(self, readings: Callable[[Complex, Array], list[Complex]], group: int, used: Array | int) -> Array:
        """(kinds, n, traces, frequencies) the integrals of `readings(k, band)`, each kind (n, depths, rows, k).

        The n are taken a `group` at a time. All but the first `used` and the last are known to be 0.
        """
        chunks = jax.tree.map(jnp.asarray, self.chunks)

        @partial(jax.jit, inline=True)
        def read(index: Array) -> list[Complex]:
            k = chunks.k[index].astype(float)
            return readings(Complex(k[:1], k[1:]), chunks.band[index])

        kinds = jax.eval_shape(read, chunks.used)
        count, (bands, rows) = kinds[0].re.shape[0], self.squared.shape
        groups = math.ceil(count / group)
        needed = jnp.minimum(used // group + 2, groups)

        def add_chunk(index: Array, total: Array) -> Array:
            found, band, weights = read(index), chunks.band[index], chunks.weights[index].astype(float)

            def add_group(turn: ArrayLike, total: Array) -> Array:
                number = jnp.where(turn == needed - 1, groups - 1, turn)
                # The last group's start is moved back to fit, so it may overlap the one before.
                some = jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, number * group, group), found)
                values = jnp.stack([jnp.concatenate([kind.re, kind.im], axis=-1) for kind in some])
                if len(self.depths) == 1:
                    part = jnp.tensordot(values[:, :, 0], weights, axes=1, precision="highest")
                else:
                    part = jnp.einsum(
                        "mntfk,kct->mnfct", values[:, :, self.depth_of_trace], weights, precision="highest"
                    )
                place = band * groups + number
                return lax.dynamic_update_index_in_dim(total, total[place] + part, place, axis=0)

            return add_group(0, total) if groups == 1 else lax.fori_loop(0, needed, add_group, total)

        shape = len(kinds), group, rows, 2, len(self.depth_of_trace)
        total = lax.fori_loop(np.int32(0), chunks.used, add_chunk, jnp.zeros((bands * groups, *shape)))
        total = lax.complex(total[..., 0, :], total[..., 1, :]).reshape(bands, groups, *shape[:3], -1)
        total = total.transpose(2, 1, 3, 5, 0, 4).reshape(len(kinds), groups * group, -1, bands, rows)
        return self._asked(total if count % group == 0 else jnp.hstack([total[:, : count - group], total[:, -group:]]))

    def _asked(self, values: Array) -> Array:
        """(..., frequencies) from (..., bands, rows)."""
        return values.reshape(*values.shape[:-2], -1)[..., self.places]

    def _gain(self, density: Array) -> Array:
        return jnp.asarray(self.gain) if self.setup.sensor == "pressure" else self.gain / density


def _layers_used(model: LayeredModel) -> Array:
    """How many layers above the half-space there are, less any last ones that repeat it with no thickness."""
    matters = jnp.diff(model.interfaces, prepend=0.0) != 0
    for name, values in arrays_of(model).items():
        if name != "interfaces":
            matters |= values[:-1] != values[-1]
    return jnp.max(jnp.where(matters, jnp.arange(1, model.layers), 0), initial=0)


def _by_layer(value: Complex, slopes: Strata) -> list[Complex]:
    """Each layer's derivatives by the depth of its base, p, inertia and any q. The last has `value` for its base."""

    def derivative(*parts: Complex) -> Complex:
        """The slopes of a real part along the two axes make the derivative's conjugate."""
        return joined(*(Complex(part.re, -part.im) for part in parts))

    stacks = [layers for layers in (slopes.water, slopes.rock) if layers]
    kinds = [
        joined(derivative(slopes.interfaces), value),
        derivative(*(layers.p for layers in stacks)),
        derivative(*(layers.inertia for layers in stacks)),
    ]
    if slopes.rock:
        kinds.append(jax.tree.map(partial(_to_all, layers=len(kinds[0].re)), derivative(slopes.rock.q)))
    return kinds


def _to_all(of_solids: Array, layers: int) -> Array:
    """(layers, :, :) with zeros for the fluids."""
    return jnp.pad(of_solids, [(layers - len(of_solids), 0), (0, 0), (0, 0)])


@jax.custom_jvp
def _differentiable(kernel: GatherSpectra, model: LayeredModel) -> Array:
    return kernel.fast(batch_of_one(model))[0]


@_differentiable.defjvp
def _first_order(given: tuple[GatherSpectra, LayeredModel], changes: tuple) -> tuple[Array, Array]:
    spectra, derivatives = given[0].sensitivities(given[1])
    parts = jax.tree.map(partial(jnp.tensordot, axes=1, precision="highest"), changes[1], derivatives)
    return spectra, sum(jax.tree.leaves(parts), jnp.zeros_like(spectra))
