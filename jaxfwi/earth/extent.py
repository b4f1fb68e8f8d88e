"""The extremes of a set of models: all that a solver needs to lay out its grid."""

from typing import NamedTuple

import jax
import numpy as np

from jaxfwi.earth.bounds import Bounds, ranges_of
from jaxfwi.earth.model import LayeredModel, unchecked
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
        velocity, interfaces = np.asarray(models.velocity), np.asarray(models.interfaces)
        found = cls(
            layers=models.layers,
            slowest=float(velocity.min()),
            fastest=float(velocity.max()),
            shallowest=float(interfaces.min(initial=np.inf)),
            deepest=float(interfaces.max(initial=0.0)),
            fluid_layers=models.layers,
            slowest_shear=np.inf,
            fastest_shear=0.0,
        )
        if models.q is not None:
            q = np.asarray(models.q)
            found = found._replace(attenuates=bool(np.isfinite(q).any()), lowest_q=float(q.min()))
        if models.shear_velocity is not None:
            density = 1.0 if models.density is None else np.asarray(models.density)
            density, shear = np.broadcast_arrays(density, np.asarray(models.shear_velocity))
            counts = np.unique((shear == 0).sum(axis=-1))
            found = found._replace(
                fluid_layers=int(counts[0]) if len(counts) == 1 else None,
                slowest_shear=float(shear[shear > 0].min(initial=np.inf)),
                fastest_shear=float(shear.max()),
                loading=float(density.max() / density[shear > 0].min(initial=density.max())),
            )
        return found

    @classmethod
    def within(cls, bounds: Bounds) -> "Extent":
        """Of every model that the bounds allow."""
        lowest_and_highest = unchecked(**{name: rows.T for name, rows in ranges_of(bounds).items()})
        return cls.of(lowest_and_highest)

    @property
    def known(self) -> bool:
        return self.slowest > 0

    @property
    def has_solids(self) -> bool:
        return self.fluid_layers != self.layers
