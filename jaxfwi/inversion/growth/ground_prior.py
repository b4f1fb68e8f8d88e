"""What is expected of the ground before the data are seen. It keeps growth from fitting noise with thin streaks."""

from dataclasses import dataclass

import numpy as np

from jaxfwi.earth.time_model import VELOCITY, TimeModel, TimeParameterisation

_RATIO_SPREAD = 0.35  # of the logarithm of P over shear velocity, from site to site


@dataclass(frozen=True)
class GroundPrior:
    """Steps are the usual change of a logarithm from one layer to the next."""

    velocity_step: float = 0.3
    density_step: float = 0.1
    other_step: float = 0.5
    usual_ratio: float | None = None  # of P to shear velocity, near which it rests where Poisson's ratio is searched
    softer: float = 1.0  # a step down in velocity counts so many times its size
    softer_for_good: float = 1.0  # and so many into the half-space, where no layer below undoes it
    thinnest: float = 1 / 8  # of the shortest wavelength: a thinner bed is not resolved
    thinnest_at_depth: float = 0.0  # nor is one thinner than this share of its depth

    def terms(self, parameterisation: TimeParameterisation, models: TimeModel, shortest_period: float) -> np.ndarray:
        """(..., terms) whose sum of squares is a χ²: about 1 for each ordinary contrast, and far more for a streak."""
        low, high = parameterisation.box[:, : models.layers, VELOCITY:]
        free = low < high
        others = [
            self.density_step if name == "density" else self.other_step for name in parameterisation.properties[1:]
        ]
        steps = np.diff(models.logs, axis=-2) / [self.velocity_step, *others]
        thinness = self._thinness(parameterisation, models, shortest_period)
        drops = np.where(np.arange(2, models.layers + 1) < models.layers, self.softer, self.softer_for_good)
        drops[: parameterisation.water] = 1
        steps[..., 0] *= np.sqrt(1 + thinness[..., 1:] ** 2 + thinness[..., :-1] ** 2)
        steps[..., 0] *= np.where(steps[..., 0] < 0, drops, 1)
        compared = free[1:] & free[:-1]
        compared[:, 0] = free[1:, 0]
        # What the data barely sense, such as Q, should rest near the middle of its range and not at an end.
        off_centre = (2 * models.logs - low - high) / np.where(free, high - low, 1) / np.sqrt(models.layers)
        if self.usual_ratio and "poisson" in parameterisation.properties:
            column = parameterisation.properties.index("poisson")
            off_centre[..., column] = (models.logs[..., column] - np.log(self.usual_ratio)) / _RATIO_SPREAD
            off_centre[..., column] /= np.sqrt(models.layers)
        return np.concatenate([steps[..., compared], off_centre[..., 1:][..., free[:, 1:]]], axis=-1)

    def _thinness(
        self, parameterisation: TimeParameterisation, models: TimeModel, shortest_period: float
    ) -> np.ndarray:
        """(..., layers) the thinnest bed that could be resolved there, over the layer's thickness."""
        depths, water = parameterisation.depths(models), parameterisation.water
        zero = np.zeros((*depths.shape[:-1], 1))
        tops, thickness = np.concatenate([zero, depths], axis=-1)[..., :-1], np.diff(depths, prepend=zero)
        below_floor = tops - depths[..., water - 1 : water].sum(axis=-1, keepdims=True)
        wavelengths = np.exp(models.log_velocity[..., :-1]) * shortest_period
        resolved = np.hypot(self.thinnest * wavelengths, self.thinnest_at_depth * below_floor)
        resolved[..., :water] = 1e-9  # water of any depth is plausible
        return np.concatenate([resolved / (np.abs(thickness) + resolved / 20), zero], axis=-1)
