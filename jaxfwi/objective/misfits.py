"""Misfits between conditioned traces. Each maps (traces, samples) modelled and observed to a number.

The observed traces have unit energy, so no misfit depends on the data's units.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, one_of
from jaxfwi.programs.callback import on_host
from jaxfwi.programs.frozen import Frozen

Misfit = Callable[[Array, Array], Array]


def l2(modelled: Array, observed: Array) -> Array:
    """‖d − d_obs‖²/‖d_obs‖²."""
    return jnp.sum((modelled - observed) ** 2)


def l1(modelled: Array, observed: Array) -> Array:
    """Σ|d − d_obs|/Σ|d_obs|. Spikes count for less than in L2."""
    return jnp.sum(jnp.abs(modelled - observed)) / jnp.sum(jnp.abs(observed))


def envelope(modelled: Array, observed: Array) -> Array:
    """L2 between the magnitudes of the analytic signals. It ignores phase and polarity."""
    target = _envelope(observed)
    return jnp.sum((_envelope(modelled) - target) ** 2) / jnp.sum(target**2)


def correlation(modelled: Array, observed: Array) -> Array:
    """1 − the mean zero-lag correlation. On normalised traces, which it is given, that is half of L2."""
    return l2(modelled, observed) / 2


MISFITS: dict[str, Misfit] = {"l2": l2, "l1": l1, "envelope": envelope, "correlation": correlation}
SUMS_OF_SQUARES = (l2, correlation)


def _envelope(traces: Array) -> Array:
    samples = traces.shape[-1]
    quadrature = jnp.fft.irfft(-1j * jnp.fft.rfft(traces, 2 * samples))[..., :samples]
    return jnp.sqrt(traces**2 + quadrature**2 + 1e-16)  # the gradient must exist at zero


@dataclass(frozen=True)
class OnHost:
    """A misfit that JAX cannot trace, called back from the compiled program. It has no gradient."""

    function: Callable[[np.ndarray, np.ndarray], ArrayLike]

    def __call__(self, modelled: Array, observed: Array) -> Array:
        return on_host(self.function, (), modelled, observed)


def resolve(misfit: str | Callable[..., ArrayLike], observed: np.ndarray) -> Misfit:
    """The function for a name; or the user's own, tried once so that its errors appear plainly."""
    if not callable(misfit):
        return MISFITS[one_of("misfit", misfit, MISFITS)]
    if (shape := np.shape(value := misfit(observed / 2, observed.copy()))) or value is None:
        found = "None" if value is None else f"shape {shape}"
        raise InputError(f"misfit: your function returned {found}. It must return one number, shape ().")
    try:
        return Frozen(misfit, observed, observed)
    except Exception:  # it worked on NumPy arrays, so only tracing can have failed
        return OnHost(misfit)
