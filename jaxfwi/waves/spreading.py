"""Geometrical spreading of a point source over flat layers (Newman 1973).

Amplitude falls as 1/L, where L = ∫c dz/c_s along the ray. The direct wave gets its own L; each later sample
gets that of a primary reflection from below that arrives then. Multiples are therefore only approximate.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.model import LayeredModel
from jaxfwi.pytrees import pytree
from jaxfwi.waves.kernel import Kernel, interface_times, layer_at, path_lengths, time_to
from jaxfwi.waves.survey import Survey, wavelet_of


@pytree
class Spreading:
    """A `Kernel` of plane waves, whose traces fall in amplitude as a point source's do.

    Attributes:
        depths: of the source and then of the receivers, m.
        time: (samples,) from the wavelet's centre, s.
        period: the wavelet's dominant one, s.
    """

    kernel: Kernel
    depths: np.ndarray
    time: np.ndarray
    period: float

    @property
    def tile(self) -> int:
        return self.kernel.tile

    @property
    def cost(self) -> float:
        return self.kernel.cost

    def fast(self, models: LayeredModel) -> Array:
        return self.kernel.fast(models) * jax.vmap(self.gain)(models)

    def plain(self, model: LayeredModel) -> Array:
        return self.kernel.plain(model) * self.gain(model)

    def gain(self, model: LayeredModel) -> Array:
        """1/L, (receivers, samples), in 1/m."""
        speed = model.velocity[layer_at(model, self.depths[0])]

        def length(time: Array) -> Array:
            return jnp.sum(path_lengths(interface_times(model), 0.0, time) * model.velocity**2, axis=-1) / speed

        times = time_to(model, self.depths)
        source, receivers = times[0], times[1:, None]
        direct = jnp.maximum(jnp.abs(length(receivers) - length(source)), speed * self.period / 100)
        turning = jnp.maximum((self.time + source + receivers) / 2, jnp.maximum(source, receivers))
        reflected = jnp.maximum(2 * length(turning) - length(source) - length(receivers), direct)
        # One factor for the whole direct pulse, which would otherwise be bent out of shape near the source.
        late = jnp.clip(2 * (self.time - jnp.abs(receivers - source)) / self.period - 1.5, 0, 1)
        return direct ** (late - 1) * reflected**-late


def with_any_spreading(kernel: Kernel, survey: Survey) -> Kernel:
    """The kernel, with spreading if the survey asks for that."""
    if not survey.spreading:
        return kernel
    depths, wavelet = np.append(survey.source, survey.receivers), wavelet_of(survey)
    return Spreading(kernel, depths, survey.time - wavelet.centre, 1 / wavelet.dominant_frequency)
