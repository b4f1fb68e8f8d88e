"""Plane waves by finite differences on a grid that is uniform in depth: the paper's scheme.

It is the leapfrog scheme for pressure, of second order in time and depth. Each edge obeys the one-way wave equation,
with a one-sided derivative of fourth order; the top may be a free surface instead.

For u_tt/(ρc²) − (u_z/ρ)_z = f δ(z − z_s)/ρ_s, the compliance 1/(ρc²) is averaged over the cell around each
node, and the density between nodes. Traces are then continuous in the depth of an interface.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.model import LayeredModel
from jaxfwi.pytrees import pytree, static
from jaxfwi.waves.finite_difference.stencil import Stencil, march, march_fast
from jaxfwi.waves.kernel import density_of, layer_at, path_lengths


@pytree
class DepthGrid:
    """Node i lies at depth (first + i) dz.

    Attributes:
        forcing: (rows, substeps), as `forcing_of`.
        source, receivers: positions in nodes from the first.
        source_node: the node at or above the source.
        on_nodes: whether every receiver is on one, so that none needs interpolating.
    """

    forcing: np.ndarray
    source: float
    receivers: np.ndarray
    dz: float
    step: float
    first: int = static()
    size: int = static()
    source_node: int = static()
    samples: int = static()
    free_surface: bool = static()
    sensor: str = static()
    tile: int = static()
    on_nodes: bool = static()

    @property
    def cost(self) -> float:
        return self.size * self.forcing.size

    def fast(self, models: LayeredModel) -> Array:
        stencils = jax.vmap(self._stencil, out_axes=-1)(models)
        return march_fast(stencils, self.forcing, self.source_node, self.samples)

    def plain(self, model: LayeredModel) -> Array:
        return march(self._stencil(model), self.forcing, self.source_node)[..., -self.samples :]

    def _stencil(self, model: LayeredModel) -> Stencil:
        node = jnp.arange(self.size, dtype=float)
        interfaces = model.interfaces / self.dz - self.first
        density = density_of(model)
        source_density = density[layer_at(model, (self.source + self.first) * self.dz)]
        density = density / source_density
        courant = model.velocity * (self.step / self.dz)

        def mean(values: Array, top: Array) -> Array:
            return jnp.sum(values * path_lengths(interfaces, top, top + 1), axis=-1)

        gain = 1 / mean(1 / (density * courant**2), node - 0.5)  # C² where density is uniform
        if self.free_surface:
            gain = jnp.where(node + self.first > 0, gain, 0.0)
        mass = jnp.ones_like(node) if model.density is None else mean(density, node)
        below, above = gain / mass, None if model.density is None else gain / jnp.roll(mass, 1)
        edges = jnp.stack([0 * courant[0] if self.free_surface else courant[0], courant[-1]])

        part = self.source - self.source_node
        source = jnp.stack([1 - part, part]) * gain[self.source_node : self.source_node + 2] * self.dz
        stencil = partial(Stencil, below, above, edges, source)
        if self.sensor == "pressure" and self.on_nodes:
            return stencil(jnp.round(self.receivers).astype(int)[None], None)
        if self.sensor == "pressure":
            upper = jnp.floor(self.receivers).astype(int)
            part = self.receivers - upper
            return stencil(jnp.stack([upper, upper + 1]), jnp.stack([1 - part, part]))

        # v = −∫ u_z/ρ dt is known between nodes; on a free surface, the half-cell above mirrors the one below.
        centre = jnp.floor(self.receivers + 0.5).astype(int)
        share = jnp.asarray(self.receivers) + 0.5 - centre
        if self.free_surface:
            share = jnp.where(centre + self.first == 0, 1.0, share)
        up, down = (1 - share) / mass[centre - 1], share / mass[centre]
        weights = jnp.stack([up, down - up, -down]) / (self.dz * source_density)
        return stencil(centre + jnp.arange(-1, 2)[:, None], weights)
