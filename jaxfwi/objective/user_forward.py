"""What a forward model of the user's has in common, whether it predicts `Observations` or stands in as the solver."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from jaxfwi.earth.bounds import Bounds, leading_velocity
from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked
from jaxfwi.earth.protocols import Model
from jaxfwi.earth.rows import divided, padded
from jaxfwi.errors import InputError
from jaxfwi.objective.findings import Finding
from jaxfwi.objective.resolution import INDIVISIBLE, Resolution
from jaxfwi.objective.term import Forward
from jaxfwi.programs.user_function import UserFunction
from jaxfwi.pytrees import batch_of_one

_LAYERS = 8  # models are padded to a multiple of so many, so that a function in JAX is compiled for few counts
_SENSED = 1e-4  # of the effect of changing the whole earth: a change below some depth that does less is not felt
_PERIODS = 8  # in the travel time to the deepest interface allowed, for data that have no period of their own


class UserForward(Forward):
    """Nothing is known of its function, so what growth needs is found by trying it.

    Attributes:
        layers: models are padded to a multiple of so many layers, and to two at least; with 0, not at all.
    """

    function: UserFunction
    layers, _shallowest = 0, 1.0

    def padded(self, models: Model) -> Model:
        return (
            padded(models, max(models.layers + -models.layers % self.layers, 2), self._shallowest)
            if self.layers
            else models
        )

    def nan_findings(self) -> list[Finding]:
        return [Finding("nan", self.function.nan_report)] * bool(self.function.nan_report)

    def resolution_within(self, bounds: object, beside: Resolution | None, weights: np.ndarray | float) -> Resolution:
        """Whether the function minds how an earth is divided into layers, and how deep it feels a change.

        Args:
            beside: has the periods to use, if any are known.
            weights: multiply what it returns into values of about unit energy.
        """
        resolution = INDIVISIBLE
        if isinstance(bounds, Bounds) and bounds.layers > 1:
            self._shallowest = float(bounds.interfaces.min())  # where a uniform earth is divided
            with suppress(InputError):  # it cannot take other layers than the bounds'
                resolution = self._probed(
                    lambda model: self.function.quietly(batch_of_one(model)) * weights, bounds, beside
                )
        self.layers = (_LAYERS if self.function.traceable else 1) * resolution.divisible
        return resolution

    def _probed(
        self, predicted: Callable[[LayeredModel], np.ndarray], bounds: Bounds, beside: Resolution | None
    ) -> Resolution:
        example, deepest = self.function.example, float(bounds.interfaces.max())
        assert isinstance(example, LayeredModel)

        def horizon(model: LayeredModel) -> float:
            """By bisection, to a part in a thousand."""

            def effect_below(depth: float) -> float:
                parts = self.padded(divided(model, depth))
                arrays, below = arrays_of(parts), np.append(0, parts.interfaces) >= depth
                # Each property changes by its own share, since the data may depend only on a ratio of two.
                changed = {name: arrays[name] * (1 + 1e-3 / n * below) for n, name in enumerate(arrays, 1) if n != 2}
                return np.abs(predicted(unchecked(**arrays | changed)) - predicted(parts)).max()

            felt, unfelt = deepest / 1000, deepest * 30
            least = _SENSED * effect_below(felt)
            if effect_below(unfelt) > least:
                return np.inf
            while unfelt > 1.001 * felt:
                middle = np.sqrt(felt * unfelt)
                felt, unfelt = (middle, unfelt) if effect_below(middle) > least else (felt, middle)
            return float(unfelt)

        edges = np.r_[0, example.interfaces, 1.5 * deepest]
        finer = predicted(padded(divided(example, (edges[1:] + edges[:-1]) / 2), 2 * example.layers + 1, deepest))
        if not np.abs(finer - predicted(example)).max() < 1e-4 / np.sqrt(finer.size):
            return INDIVISIBLE
        depth = min(horizon(example), deepest)
        period = depth / float(example.average(depth, leading_velocity(bounds))) / _PERIODS
        scales = beside or Resolution(period, period / 2, 2 * period)
        return Resolution(
            scales.period,
            scales.shortest_period,
            scales.longest_period,
            horizon,
            lambda model: found if (found := horizon(model)) < np.inf else 2 * deepest,
        )
