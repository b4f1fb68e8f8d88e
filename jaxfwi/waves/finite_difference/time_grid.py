"""Plane waves by finite differences on a grid that is uniform in travel time: the default scheme.

It is the leapfrog scheme for pressure, of second order in time and depth, with a free surface or an absorbing edge on
top and an absorbing edge below.

With τ = ∫dz/c and impedance Z = ρc, the wave equation is u_tt/Z − (u_τ/Z)_τ = f δ(τ − τ_s)/ρ_s. When nodes
are one time step apart, every model runs at Courant number 1: there is no dispersion, and the edges absorb
exactly. What error remains, of second order, comes from interfaces that fall between nodes.

Interfaces, source and receivers are all spread over three nodes by a quadratic B-spline. Its width does not
depend on where they fall, so the misfit has no ripple as they cross nodes, and its gradient is continuous.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.model import LayeredModel
from jaxfwi.pytrees import one_of_batch, pytree, static
from jaxfwi.waves.finite_difference.stencil import Stencil, march, march_fast
from jaxfwi.waves.kernel import density_of, interface_times, layer_at, path_lengths, time_to

MARGIN = 4  # nodes between an edge and anything that is spread


class _Taps(NamedTuple):
    """How the field is read at some points; each array is (3, points).

    Pressure has a kink at an interface, but is smooth in the mass m = ∫Z dτ, so weights are exact for
    anything linear in m. Likewise du/dm, which gives particle velocity, is smooth in the compliance ∫dτ/Z.
    """

    nodes: Array  # counted from depth 0
    mass: Array  # from the point down to each node
    value: Array  # weights for u
    slope: Array  # weights for du/dm


@pytree
class TimeGrid:
    """Nodes lie at whole steps of one-way time from depth 0. Each model gets a window of them.

    Attributes:
        forcing: (rows, substeps), as `forcing_of`, sharpened to undo the spreading of the taps.
        near_field: (samples,) the source at the times of the samples.
        source, receivers: depths.
        above, below: nodes in the window on each side of the source.
    """

    forcing: np.ndarray
    near_field: np.ndarray
    source: float
    receivers: np.ndarray
    step: float
    above: int = static()
    below: int = static()
    free_surface: bool = static()
    sensor: str = static()
    tile = 1  # models differ in how much of the window they need, so they run one after another

    @property
    def cost(self) -> float:
        return (self.above + self.below / 2) * self.forcing.size

    def fast(self, models: LayeredModel) -> Array:
        stencil, near, needed = jax.vmap(self._stencil, out_axes=(-1, 0, 0))(models)
        # Most models end far above the bottom of the window, which must suit the slowest and deepest.
        sizes = sorted({self.above + max(math.ceil(self.below * 0.6**k), min(self.below, 64)) for k in range(4)})

        def cut_to(size: int, stencil: Stencil) -> Array:
            return march_fast(_cut(stencil, size), self.forcing, self.above - 1, len(self.near_field))

        choice = jnp.sum(needed[0] > np.array(sizes[:-1]))
        return self._finish(lax.switch(choice, [partial(cut_to, size) for size in sizes], stencil), near)

    def plain(self, model: LayeredModel) -> Array:
        stencil, near, _ = self._stencil(model)
        return self._finish(march(_cut(stencil, self.above + self.below), self.forcing, self.above - 1), near)

    def _finish(self, traces: Array, near: Array) -> Array:
        return traces[..., -len(self.near_field) :] + near[..., None] * self.near_field

    def _stencil(self, model: LayeredModel) -> tuple[Stencil, Array, Array]:
        """The stencil, the weight of `near_field` in each trace, and how many nodes matter."""
        density, layer = density_of(model), layer_at(model, self.source)
        impedance = density * model.velocity / (density[layer] * model.velocity[layer])
        interfaces = interface_times(model) / self.step
        points = time_to(model, jnp.append(self.source, self.receivers)) / self.step
        taps = _taps(impedance, interfaces, points)
        first = taps.nodes[1, 0] - self.above

        # Cell i lies below node i. Keeping its mass and its compliance keeps thin beds' effect on travel time.
        cell = first + jnp.arange(-1, self.above + self.below, dtype=float)
        lag = jnp.clip(cell[:, None] + 0.5 - interfaces, -1, 1)
        deeper = 0.5 + lag - lag * jnp.abs(lag) / 2
        share = jnp.pad(deeper, [(0, 0), (1, 0)], constant_values=1) - jnp.pad(deeper, [(0, 0), (0, 1)])
        stiffness, compliance = 1 / jnp.sum(share * impedance, axis=1), jnp.sum(share / impedance, axis=1)
        total = stiffness[1:] + stiffness[:-1]
        # The ratio is at most 1 by Cauchy-Schwarz, which is what makes the scheme stable. Rounding must not undo it.
        gain = 2 * jnp.minimum(total / (compliance[1:] + compliance[:-1]), 1)
        if self.free_surface:
            gain = jnp.where(cell[1:] > 0, gain, 0.0)

        pressure = self.sensor == "pressure"
        weights = taps.value if pressure else taps.slope
        near = self._near_field(impedance, interfaces, points, taps, weights)
        source, weights = taps.value[:, :1], weights[:, 1:]
        if self.free_surface:
            source, weights = _fold(source, taps.nodes[:, :1]), _fold(weights, taps.nodes[:, 1:])
        scale = model.velocity[layer] * self.step if pressure else -1 / density[layer]
        source = source[:, 0] * (gain / total)[self.above - 1 : self.above + 2]
        below, above = gain * (stiffness[1:] / total), gain * (stiffness[:-1] / total)
        nodes = (taps.nodes[:, 1:] - first).astype(int)

        # A reflection from beyond the horizon reaches no receiver before the record ends.
        horizon = (self.forcing.size + points[0] + points.max()) / 2
        needed = jnp.minimum(jnp.append(interfaces, points).max(), horizon) - first + MARGIN
        return Stencil(below, above, None, source, nodes, weights * scale), near * scale, needed

    def _near_field(self, impedance: Array, interfaces: Array, points: Array, taps: _Taps, weights: Array) -> Array:
        """(receivers,) what the taps miss of the kink at the source, whose static form is −|m − m_s| f/2."""
        mass = jnp.sum(impedance * path_lengths(interfaces, 0.0, points), axis=-1)

        def missed(side: int) -> Array:
            gap = mass[1:] - side * mass[0]
            exact = jnp.abs(gap) if self.sensor == "pressure" else jnp.sign(gap)
            spread = jnp.abs(gap + taps.mass[:, None, 1:] - side * taps.mass[None, :, :1])
            found = jnp.sum(weights[:, None, 1:] * taps.value[None, :, :1] * spread, axis=(0, 1))
            return jnp.where(jnp.abs(points[1:] - side * points[0]) < MARGIN, (found - exact) / 2, 0.0)

        return missed(1) - missed(-1) if self.free_surface else missed(1)


def _taps(impedance: Array, interfaces: Array, points: Array) -> _Taps:
    centre = lax.stop_gradient(jnp.round(points))
    offset, around = points - centre, jnp.arange(-1.0, 2.0)[:, None]
    value = jnp.stack([(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2])
    slope = jnp.stack([offset - 0.5, -2 * offset, offset + 0.5])
    # Mass is a sum of ramps, one for each interface: sharp at the point, and rounded on the grid.
    distance = around - offset
    past = jnp.clip(points[:, None] - interfaces, -MARGIN, MARGIN)
    lag = past + distance[..., None]
    ramps = jnp.where(lag > 0.5, lag, jnp.maximum(lag + 0.5, 0) ** 2 / 2) - jnp.maximum(past, 0)
    mass, compliance = (z[0] * distance + jnp.sum(jnp.diff(z) * ramps, axis=-1) for z in (impedance, 1 / impedance))
    value -= jnp.sum(value * mass, axis=0) * slope / jnp.sum(slope * mass, axis=0)
    # Each of the two cells gives du/dm at its middle, and the point lies between those.
    share = (compliance[0] + compliance[1]) / (compliance[0] - compliance[2])
    upper, lower = jnp.stack([1 - share, share]) / jnp.diff(mass, axis=0)
    return _Taps(centre + around, mass, value, jnp.stack([-upper, upper - lower, lower]))


def _fold(weights: Array, nodes: Array) -> Array:
    """Pressure is odd about a free surface, so a tap above it is a negative one below."""
    return jnp.where(nodes < 0, 0.0, weights) - jnp.where(nodes[::-1] < 0, weights[::-1], 0.0)


def _cut(stencil: Stencil, size: int) -> Stencil:
    """The first `size` nodes. A receiver outside them is one that no wave reaches."""
    assert stencil.weights is not None
    inside = (stencil.nodes[0] >= 0) & (stencil.nodes[-1] < size)
    below, above = one_of_batch(stencil[:2], slice(size))
    return stencil._replace(below=below, above=above, nodes=stencil.nodes * inside, weights=stencil.weights * inside)
