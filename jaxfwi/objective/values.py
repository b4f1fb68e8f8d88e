"""Values with errors, and a function that predicts them: what the user's observations and picked curves share."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from jaxfwi.earth.protocols import Model
from jaxfwi.objective.findings import Finding, Severity
from jaxfwi.objective.noise import largest_mean_square
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.term import Checks, Forward, Likelihood

FAR_OUT = 2.0  # standard deviations, RMS: a model that is further from the data is no answer


class ValuesWithErrors(Forward, Likelihood, Checks):
    """The data residual of a model m is w (f(m) − d), with the weights w = √(a/E)/σ.

    Args:
        observed, error: the data d, and one standard deviation σ of each.
        energy: E, which is about Σ a (d/σ)², so that the weighted data have about unit energy.
        shares: a, the share of an independent value that each one counts for.

    Attributes:
        by_chance: how often a fit to Gaussian noise of the stated size is taken for worse than that.
        promised: the energy of a data residual that is as large as the errors.
    """

    by_chance = 0.001

    def __init__(self, observed: np.ndarray, error: np.ndarray, energy: float, shares: np.ndarray) -> None:
        self.observed, self.error, self.size, self.independent = observed, error, observed.size, float(shares.sum())
        self.weighting, self.promised = np.sqrt(shares / energy) / error, self.independent / energy

    @abstractmethod
    def predicted(self, models: Model) -> np.ndarray:
        """f, as (models, *shape of the data)."""

    def residuals(self, models: Model) -> Residuals:
        return self.of_modelled(self.predicted(models))

    def of_modelled(self, modelled: np.ndarray) -> Residuals:
        data = ((modelled - self.observed) * self.weighting).reshape(len(modelled), -1)
        return Residuals(self.loss(data), data, data[:, :0])

    def within_errors(self, data: np.ndarray) -> bool:
        """Whether a data residual passes the χ² test."""
        return bool(data @ data < self.promised * largest_mean_square(self.independent, self.by_chance))

    def beyond_errors(
        self, name: str, misses: np.ndarray, count: float, scatter: bool, remedy: str
    ) -> Iterator[Finding]:
        """The finding against some of the data, if their `misses` in standard deviations fail the χ² test.

        Args:
            count: how many of them are independent.
            scatter: whether they look like noise, and so speak against the errors and not against the model.
        """
        if (mean_square := np.mean(misses**2)) < largest_mean_square(count, self.by_chance):
            return
        text = f"The model misses {name} by {mean_square**0.5:.3g} standard deviations (RMS)"
        if scatter:
            yield Finding("errors_too_small", f"{text}, as scatter. So the intervals allow for larger errors.")
        elif mean_square < FAR_OUT**2:
            yield Finding("systematic_residual", f"{text}, and systematically. {remedy}", Severity.INCOMPLETE)
        else:
            yield Finding("poor_fit", f"{text}. {remedy}", Severity.WRONG)
