"""What is expected of the ground before the data are seen. It keeps growth from fitting noise with thin streaks."""

from dataclasses import dataclass

import numpy as np

from jaxfwi.earth.time_model import VELOCITY, TimeModel, TimeParameterisation

_DENSITY_STEP = 0.1  # the usual change of log density from one layer to the next
_RATIO_SPREAD = 0.35  # of the logarithm of P over shear velocity, from site to site


@dataclass(frozen=True)
class GroundPrior:
    """A prior on the contrasts between layers. A *step* is the usual change of a logarithm from one to the next.

    Attributes:
        velocity_step, other_step: the step of the leading velocity, and that of each other property but density.
        usual_ratio: of P to shear velocity, near which it rests where Poisson's ratio is searched.
        softer_for_good: a step down in velocity into the half-space counts so many times its size.
        thinnest: a bed thinner than this share of the shortest wavelength is not resolved, and its contrasts cost more.
        thinnest_at_depth: nor is one thinner than this share of its depth.
    """

    velocity_step: float = 0.3
    other_step: float = 0.5
    usual_ratio: float | None = None
    softer_for_good: float = 1.0
    thinnest: float = 1 / 8
    thinnest_at_depth: float = 0.0

    def terms(self, parameterisation: TimeParameterisation, models: TimeModel, shortest_period: float) -> np.ndarray:
        """Terms (models, terms) whose squares sum to a χ²: about 1 for an ordinary contrast, far more for a streak."""
        names, water, layers = parameterisation.properties, parameterisation.water, models.layers
        low, high = parameterisation.box[:, :layers, VELOCITY:]
        free = low < high

        # The thinnest bed that could be resolved, over each layer's thickness. Water and the half-space have none.
        depths = parameterisation.depths(models)
        thickness = np.diff(depths, prepend=0)
        below_floor = depths - thickness - thickness[:, :water].sum(axis=1, keepdims=True)
        wavelengths = np.exp(models.log_velocity[:, :-1]) * shortest_period
        resolved = np.hypot(self.thinnest * wavelengths, self.thinnest_at_depth * below_floor)
        thinness = np.zeros_like(models.times)
        thinness[:, water:-1] = (resolved / (np.abs(thickness) + resolved / 20))[:, water:]

        others = [_DENSITY_STEP if name == "density" else self.other_step for name in names[1:]]
        steps = np.diff(models.logs, axis=1) / [self.velocity_step, *others]
        drops = np.where(np.arange(1, layers) < max(layers - 1, water + 1), 1, self.softer_for_good)
        beside_thin = np.hypot(1, np.hypot(thinness[:, 1:], thinness[:, :-1]))
        steps[..., 0] *= beside_thin * np.where(steps[..., 0] < 0, drops, 1)
        compared = free[1:] & free[:-1]
        compared[:, 0] = free[1:, 0]

        # What the data barely sense, such as Q, should rest near the middle of its range and not at an end.
        off_centre = (2 * models.logs - low - high) / np.where(free, high - low, 1)
        if self.usual_ratio and "poisson" in names:
            column = names.index("poisson")
            off_centre[..., column] = (models.logs[..., column] - np.log(self.usual_ratio)) / _RATIO_SPREAD
        free[:, 0] = False
        return np.hstack([steps[:, compared], off_centre[:, free] / layers**0.5])
