"""Several pieces of evidence as one. Each has its own noise, and their deviances add, so no weight is needed.

A piece of n independent values whose level of noise is unknown has the deviance n log(misfit). So the joint misfit
is the geometric mean of the pieces' own, each weighted by its share of those values. A search begins with a guess at
their counts. Its last refit, the choice of layers, the intervals and the sampler count them in the residual.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.protocols import Space
from jaxfwi.objective.evidence import Evidence, Functions
from jaxfwi.objective.findings import Finding, Review, Scrutiny
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.residuals import Residuals

_OF_AVERAGES = ("seen", "largest_error", "starts_differ")


def joined(parts: Sequence[Evidence]) -> Evidence:
    return parts[0] if len(parts) == 1 else Joint(tuple(parts))


class Joint(Evidence):
    """Its data residual is the pieces', end to end. Only the first piece may have a trend.

    Attributes:
        shares: (parts,) of the independent values.
    """

    def __init__(self, parts: tuple[Evidence, ...], counts: Sequence[float] | None = None) -> None:
        counts = counts or [part.independent for part in parts]
        self.shares = [float(count / sum(counts)) for count in counts]
        self._parts, first, self.solver = parts, parts[0], parts[0].solver
        self.name, self.size = " and ".join(part.name for part in parts), sum(part.size for part in parts)
        self.period, self.cheap_jacobian, self.resolves_beds = first.period, first.cheap_jacobian, first.resolves_beds
        # Where only the vaguest piece sees, its own standard holds.
        loosest: dict[str, Any] = {name: max(getattr(part.limits, name) for part in parts) for name in _OF_AVERAGES}
        self.floor, self.limits = min(part.floor for part in parts), replace(first.limits, **loosest)
        self.least_squares = all(part.least_squares for part in parts)
        self.fixes_averages = all(part.fixes_averages for part in parts)

    def residuals(self, models: LayeredModel) -> Residuals:
        each = [part.residuals(models) for part in self.parts]
        return Residuals(self._mean(one.misfit for one in each), np.hstack([one.data for one in each]), each[0].trend)

    def misfit(self, model: LayeredModel) -> Any:
        return self._mean(part.misfit(model) for part in self.parts)

    def functions(self, space: Space[LayeredModel]) -> Functions:
        each = [part.functions(space) for part in self.parts]

        def gradients(points: np.ndarray) -> np.ndarray:
            replies = [one.gradients(points) for one in each if one.gradients]
            mean = self._mean(reply[:, :1] for reply in replies)
            rows = zip(self.parts, self.shares, replies, strict=True)
            of_logs = sum(share * reply[:, 1:] / (reply[:, :1] + part.floor) for part, share, reply in rows)
            return np.hstack([mean, mean * of_logs])

        differentiable = all(one.gradients for one in each)
        return Functions(
            lambda points: self._mean(one.values(points) for one in each), gradients if differentiable else None
        )

    def padded(self, models: LayeredModel) -> LayeredModel:
        return self.parts[0].padded(models)

    def jacobian(self, model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
        first, *others = (part.jacobian(model, nudged) for part in self.parts)
        of_data, of_trend = np.hsplit(first, [self.parts[0].size])
        return np.hstack([of_data, *others, of_trend])

    def loss(self, data: np.ndarray) -> np.ndarray:
        return np.asarray(self._mean(part.loss(own) for part, own in self._split(data)))

    def weights(self, data: np.ndarray) -> np.ndarray:
        def weights_of(share: float, part: Evidence, own: np.ndarray) -> np.ndarray:
            return part.weights(own) * np.sqrt(share * part.loss(own) / (part.loss(own) + part.floor))

        return np.hstack([weights_of(share, *each) for share, each in zip(self.shares, self._split(data), strict=True)])

    def reweighted(self, data: np.ndarray) -> Evidence:
        return Joint(self.parts, [piece.independent for piece in self.noise(data).pieces])

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        each = [part.noise(own, uniform_energy) for part, own in self._split(data)]
        return Noise(
            tuple(piece for one in each for piece in one.pieces), all(one.plain for one in each), each[0].trend
        )

    def only_noise(self, data: np.ndarray) -> bool:
        return all(part.only_noise(own) for part, own in self._split(data))

    @property
    def parts(self) -> tuple[Evidence, ...]:
        return self._parts

    @cached_property
    def exact(self) -> Evidence:
        return Joint(tuple(part.exact for part in self.parts))

    @cached_property
    def guide(self) -> Evidence:
        guides = tuple(part.guide for part in self.parts)
        return self if all(guide is part for guide, part in zip(guides, self.parts, strict=True)) else Joint(guides)

    @property
    def shortest_period(self) -> float:
        return min(part.shortest_period for part in self.parts)

    @property
    def longest_period(self) -> float:
        return max(part.longest_period for part in self.parts)

    @property
    def layers_resolved(self) -> int:
        return max(part.layers_resolved for part in self.parts)

    @property
    def settings(self) -> dict[str, object]:
        return {name: value for part in self.parts for name, value in part.settings.items()}

    def horizon(self, model: LayeredModel) -> float:
        return max(part.horizon(model) for part in self.parts)

    def farthest_reach(self, model: LayeredModel) -> float:
        return max(part.farthest_reach(model) for part in self.parts)

    def depth_range(self, model: LayeredModel) -> tuple[float, float]:
        tops, bottoms = zip(*(part.depth_range(model) for part in self.parts), strict=True)
        return min(tops), max(bottoms)

    def subsets(self) -> Iterator[dict[str, Evidence]]:
        distinct = len({part.name for part in self.parts}) == len(self.parts)
        yield {part.name if distinct else f"{part.name} ({n})": part for n, part in enumerate(self.parts, 1)}
        for part in self.parts:
            yield from part.subsets()

    def review(self, model: LayeredModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        each = [part.review(model, replace(residuals, data=own), scrutiny) for part, own in self._split(residuals.data)]
        curves = tuple(curve for review in each for curve in review.curves)
        findings = [finding for review in each for finding in review.findings]
        worst = [max(review.findings, key=lambda finding: finding.severity, default=Finding("")) for review in each]
        fitted = [part.name for part, finding in zip(self.parts, worst, strict=True) if not finding.severity]
        for part, finding in zip(self.parts, worst, strict=True):
            if finding.severity and fitted:
                fits = f"the model fits {' and '.join(fitted)}, but not {part.name}"
                opening = f"The data disagree, or one is at fault: {fits}."
                findings[findings.index(finding)] = finding._replace(
                    text=f"{opening} {finding.text} Invert each alone."
                )
        return Review(findings, each[0].traces, curves)

    def _split(self, data: np.ndarray) -> list[tuple[Evidence, np.ndarray]]:
        ends = np.cumsum([part.size for part in self.parts])
        return list(zip(self.parts, np.split(data, ends, axis=-1), strict=False))

    def _mean(self, misfits: Iterable[Any]) -> Any:
        rows = zip(self.parts, self.shares, misfits, strict=True)
        return math.prod((misfit + part.floor) ** share for part, share, misfit in rows)
