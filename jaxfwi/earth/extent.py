"""The extremes of a set of models: all that a solver needs to lay out its grid."""

from typing import NamedTuple

import jax
import numpy as np

from jaxfwi.earth.model import LayeredModel, is_traced


class Extent(NamedTuple):
    """Velocities in m/s, and interface depths in m. Under `jit` they are unknown, and span 0 to infinity."""

    layers: int
    slowest: float = 0.0
    fastest: float = np.inf
    shallowest: float = 0.0
    deepest: float = np.inf
    attenuates: bool = False

    @classmethod
    def of(cls, models: LayeredModel) -> "Extent":
        if is_traced(models):
            # Under `grad` alone this recovers the values; under `jit` or `vmap` it cannot.
            models = jax.lax.stop_gradient(models)
        if is_traced(models):
            return cls(models.layers, attenuates=models.q is not None)
        velocity, interfaces = np.asarray(models.velocity), np.asarray(models.interfaces)
        return cls(
            models.layers,
            float(velocity.min()),
            float(velocity.max()),
            float(interfaces.min(initial=np.inf)),
            float(interfaces.max(initial=0.0)),
            models.q is not None and bool(np.isfinite(models.q).any()),
        )

    @property
    def known(self) -> bool:
        return self.slowest > 0
