"""Several data terms as one. Each has its own noise, and their deviances add, so no weight is needed.

Where every term has stated errors, each misfit φᵢ is a χ², and the joint misfit is Σ φᵢ. A term of nᵢ independent
values whose level of noise is unknown has the deviance nᵢ log φᵢ instead. The joint misfit is then the geometric mean
Π φᵢ^(nᵢ/Σn), which has the same minimum as the sum of the deviances. A search begins with a guess at the nᵢ. Its last
refit, the choice of layers, the intervals and the sampler count them in the residual.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxfwi.earth.protocols import Model, Parameterisation
from jaxfwi.objective.findings import Review, Scrutiny
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.term import Checks, DataTerm, Forward, Functions, Likelihood, noise_level

_OF_AVERAGES = ("seen", "largest_error", "starts_differ")


def joined(parts: Sequence[DataTerm], counts: Sequence[float] | None = None) -> DataTerm:
    """Its data residual is the parts', end to end, and only the first may have a trend. `counts` are the nᵢ."""
    if len(parts) == 1:
        return parts[0]
    likelihood = _JointLikelihood(parts, counts or [part.likelihood.independent for part in parts])
    below = parts[0].below  # only traces have frequencies, and they come first
    return DataTerm(
        " and ".join(part.name for part in parts),
        _JointForward(parts, likelihood),
        likelihood,
        _JointChecks(parts),
        Resolution.of_all([part.resolution for part in parts]),
        parts[0].solver,
        {name: value for part in parts for name, value in part.settings.items()},
        tuple(parts),
        parts[0].make_exact and (lambda: joined([part.exact for part in parts])),
        parts[0].make_guide and (lambda: joined([part.guide for part in parts])),
        (lambda *how: joined([below(*how), *parts[1:]])) if below else None,
        black_box=any(part.black_box for part in parts),
    )


def reweighted(data_term: DataTerm, data: np.ndarray) -> DataTerm:
    """With its parts weighted by the independent values that each has in this data residual."""
    pieces = data_term.likelihood.noise(data).pieces if data_term.joins else ()
    return joined(data_term.parts, [piece.independent for piece in pieces])


def _split(parts: Sequence[DataTerm], data: np.ndarray) -> Iterator[tuple[DataTerm, np.ndarray]]:
    end = 0
    for part in parts:
        yield part, data[..., end : (end := end + part.forward.size)]


class _JointLikelihood(Likelihood):
    def __init__(self, parts: Sequence[DataTerm], counts: Sequence[float]) -> None:
        self._parts, self._each = parts, [part.likelihood for part in parts]
        self.independent, self.floor = sum(counts), min(one.floor for one in self._each)
        self._shares = [float(count / self.independent) for count in counts]
        self.stated = sum(one.stated for one in self._each) * all(one.stated for one in self._each)
        self.least_squares = all(one.least_squares for one in self._each)

    def total(self, misfits: Sequence[np.ndarray]) -> np.ndarray:
        """The joint misfit φ, from each part's. Within stated errors, log φᵢ goes on as the straight line of a χ²."""
        if self.stated:
            return sum(misfits[1:], misfits[0])
        factors = []
        for one, share, misfit in zip(self._each, self._shares, misfits, strict=True):
            level = noise_level(one, misfit)
            factors.append((level * math.e ** ((misfit + one.floor) / level - 1)) ** share)
        return math.prod(factors[1:], start=factors[0])

    def slopes(self, misfits: Sequence[np.ndarray]) -> list[np.ndarray]:
        """∂ log φ/∂φᵢ for each part."""
        if self.stated:
            return [1 / (self.total(misfits) + 1e-20)] * len(misfits)
        rows = zip(self._each, self._shares, misfits, strict=True)
        return [share / noise_level(one, misfit) for one, share, misfit in rows]

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        each = [part.likelihood.noise(own, uniform_energy) for part, own in _split(self._parts, data)]
        pieces = tuple(piece for one in each for piece in one.pieces)
        return Noise(pieces, all(one.plain for one in each), each[0].trend)

    def only_noise(self, data: np.ndarray) -> bool:
        return all(part.likelihood.only_noise(own) for part, own in _split(self._parts, data))

    def loss(self, data: np.ndarray) -> np.ndarray:
        return self.total(self._losses(data))

    def weights(self, data: np.ndarray) -> np.ndarray:
        rows = zip(_split(self._parts, data), losses := self._losses(data), self.slopes(losses), strict=True)
        each = [part.likelihood.weights(own) * ((loss + 1e-20) * slope) ** 0.5 for (part, own), loss, slope in rows]
        return data.__array_namespace__().concat(each)

    def _losses(self, data: np.ndarray) -> list[np.ndarray]:
        return [part.likelihood.loss(own) for part, own in _split(self._parts, data)]


class _JointForward(Forward):
    def __init__(self, parts: Sequence[DataTerm], likelihood: _JointLikelihood) -> None:
        self._each, self._likelihood = [part.forward for part in parts], likelihood
        self.size, self.cheap_jacobian = sum(one.size for one in self._each), self._each[0].cheap_jacobian
        self._divisible = all(part.resolution.divisible for part in parts)

    def residuals(self, models: Model) -> Residuals:
        each = [one.residuals(models) for one in self._each]
        data = each[0].data.__array_namespace__().hstack([one.data for one in each])
        return Residuals(self._likelihood.total([one.misfit for one in each]), data, each[0].trend)

    def misfit(self, models: Model) -> np.ndarray:
        return self._likelihood.total([one.misfit(models) for one in self._each])

    def functions(self, parameterisation: Parameterisation) -> Functions:
        each = [one.functions(parameterisation) for one in self._each]

        def gradients(points: np.ndarray) -> np.ndarray:
            misfits, slopes = zip(*(np.hsplit(one.gradients(points), [1]) for one in each), strict=True)
            total, factors = self._likelihood.total(misfits), self._likelihood.slopes(misfits)
            return np.hstack([total, total * sum(map(np.multiply, factors, slopes))])

        return Functions(lambda points: self._likelihood.total([one.values(points) for one in each]), gradients)

    def padded(self, models: Model) -> Model:
        return self._each[0].padded(models) if self._divisible else models

    def jacobian(self, model: Model, nudged: Model) -> np.ndarray:
        first, *others = (one.jacobian(model, nudged) for one in self._each)
        of_data, of_trend = np.hsplit(first, [self._each[0].size])
        return np.hstack([of_data, *others, of_trend])


class _JointChecks(Checks):
    def __init__(self, parts: Sequence[DataTerm]) -> None:
        self._parts = parts
        # Where only the vaguest part sees, its own standard holds.
        loosest = {name: max(getattr(part.checks.limits, name) for part in parts) for name in _OF_AVERAGES}
        self.limits = replace(parts[0].checks.limits, **loosest)

    def subsets(self) -> Iterator[dict[str, DataTerm]]:
        yield {part.name: part for part in self._parts}
        for part in self._parts:
            yield from part.checks.subsets()

    def review(self, model: Model, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        """Where some parts are fitted and others are not, the findings against those say so."""
        reviews = {
            part.name: part.checks.review(model, replace(residuals, data=own), scrutiny)
            for part, own in _split(self._parts, residuals.data)
        }
        fitted = " and ".join(name for name, one in reviews.items() if not any(f.severity for f in one.findings))
        findings = []
        for name, review in reviews.items():
            own = sorted(review.findings, key=lambda finding: -finding.severity)
            if fitted and own and own[0].severity:
                opening = f"The data disagree, or one is at fault: the model fits {fitted}, but not {name}."
                own[0] = own[0]._replace(text=f"{opening} {own[0].text} Invert each alone.")
            findings += own
        each = list(reviews.values())
        curves, fits = (tuple(item for one in each for item in getattr(one, name)) for name in ("curves", "fits"))
        return Review(findings, each[0].traces, curves, fits)
