"""The extremes of a set of models: all that a solver needs to lay out its grid."""

from typing import NamedTuple

import jax
import numpy as np

from jaxfwi.earth.bounds import Bounds, ranges_of
from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked
from jaxfwi.settings import is_traced


class Extent(NamedTuple):
    """Velocities in m/s, and interface depths in m. Under `jit` they are unknown, and span 0 to infinity.

    Attributes:
        slowest, fastest: of P waves.
        fluid_layers: how many layers, from the top, carry no shear waves. None if that is unknown, or differs
            between the models.
        slowest_shear, fastest_shear: over the solids; infinity and 0 where there are none.
        lowest_q: infinite if no layer attenuates.
        loading: the greatest density over the least of any solid. A heavy cover slows surface waves.
    """

    layers: int
    slowest: float = 0.0
    fastest: float = np.inf
    shallowest: float = 0.0
    deepest: float = np.inf
    attenuates: bool = False
    fluid_layers: int | None = None
    slowest_shear: float = 0.0
    fastest_shear: float = np.inf
    lowest_q: float = np.inf
    loading: float = 1.0

    @classmethod
    def of(cls, models: LayeredModel) -> "Extent":
        # Under `grad` alone, stopping the gradient recovers the values; under `jit` or `vmap` it cannot.
        if is_traced(models) and is_traced(models := jax.lax.stop_gradient(models)):
            fluids = models.layers if models.shear_velocity is None else None
            return cls(models.layers, attenuates=models.q is not None, fluid_layers=fluids)
        arrays = jax.tree.map(np.asarray, arrays_of(models))
        velocity, depths, q = arrays["velocity"], arrays["interfaces"], arrays.get("q", np.array(np.inf))
        density, shear, _ = np.broadcast_arrays(arrays.get("density", 1), arrays.get("shear_velocity", 0.0), velocity)
        solid = shear > 0
        fluids = (~solid).sum(axis=-1)
        return cls(
            layers=models.layers,
            slowest=float(velocity.min()),
            fastest=float(velocity.max()),
            shallowest=float(depths.min(initial=np.inf)),
            deepest=float(depths.max(initial=0)),
            attenuates=bool(q.min() < np.inf),
            fluid_layers=None if np.ptp(fluids) else int(fluids.max()),
            slowest_shear=float(shear[solid].min(initial=np.inf)),
            fastest_shear=float(shear.max()),
            lowest_q=float(q.min()),
            loading=float(density.max() / density[solid].min(initial=density.max())),
        )

    @classmethod
    def within(cls, bounds: Bounds) -> "Extent":
        """Of every model that the bounds allow."""
        return cls.of(unchecked(**{name: rows.T for name, rows in ranges_of(bounds).items()}))

    @property
    def known(self) -> bool:
        return self.slowest > 0

    @property
    def has_solids(self) -> bool:
        return self.fluid_layers != self.layers
