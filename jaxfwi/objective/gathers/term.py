"""Traces with offsets, as a data term. `surface_waves.py` and `body_waves.py` add what differs by the kind of wave."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.model import LayeredModel, arrays_of
from jaxfwi.earth.rows import from_rows, padded, to_rows
from jaxfwi.errors import InputError, warn
from jaxfwi.objective.findings import Finding, Limits, Review, Scrutiny
from jaxfwi.objective.gathers.spectral import SpectralComparison
from jaxfwi.objective.gathers.temporal import Style, TemporalComparison, temporal_comparison
from jaxfwi.objective.likelihood import SpreadLikelihood
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.selection import FEWEST_TRACES, Selection
from jaxfwi.objective.term import Checks, DataTerm, directions_to
from jaxfwi.objective.waveforms import Pipeline, Waveforms
from jaxfwi.programs.program import program
from jaxfwi.pytrees import on_device
from jaxfwi.settings import is_traced
from jaxfwi.waves.fusion import SOONER
from jaxfwi.waves.reflectivity.layout import gather_spectra
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.survey import wavelet_of

# Of the sum over wavenumbers. Receivers below interfaces record waves far weaker than the strongest, and need more.
_TOLERANCE, _BURIED_TOLERANCE = 1e-2, 1e-3
_STEP = 1e-3  # the largest relative change in a difference: well above float32 noise, and still linear
_MOST_SHOTS = 6  # are refitted one by one, to see whether they agree
_ENOUGH_TO_DISAGREE = 8  # traces of one shot, however many the others have

GatherComparison = SpectralComparison | TemporalComparison


class Gather(Waveforms):
    """One shot or several. Its residuals have the wavelet of each already fitted out of them.

    Attributes:
        style, limits, resolution, findings: are given by each kind of wave. From a model, its data residual and its
            `FittedTraces`, `findings` yields what is wrong with it, the gravest first.
        held: with attenuation, the frequency at which velocities are stated, and the band over which they change.
        removed: the names of what was taken out of the record, such as "hum".
    """

    style: Style
    limits = Limits()
    resolution: Callable[..., Resolution]
    findings: Callable[..., Iterator[Finding]]
    layer_counts, wide_vectors, removed = (8, 32, 128), True, tuple[str, ...]()

    def __init__(self, shots: Selection, solver: Reflectivity, comparison: GatherComparison | None = None) -> None:
        self.shots, self.comparison = shots, comparison or temporal_comparison(shots, self.style)
        extent, survey, rounded = Extent.within(shots.record.bounds), shots.survey, _rounded(self.comparison)
        if shots.estimates_wavelet:
            reference = solver.reference_frequency or float(f"{np.sqrt(np.prod(shots.band)):.3g}")
            if extent.attenuates:  # the result must say at which frequency its velocities hold
                solver = Reflectivity(reference_frequency=reference)
        else:
            reference = solver.reference_frequency or wavelet_of(survey).dominant_frequency
        tolerance = _BURIED_TOLERANCE if shots.deepest > extent.shallowest else _TOLERANCE
        with jax.core.eval_context():
            kernel = gather_spectra(survey, extent, rounded.s, reference_frequency=reference, tolerance=tolerance)
        super().__init__(shots, kernel.with_traces(len(rounded.observed)), rounded, self.comparison.observed.size)
        self.derivatives = _derivatives
        self.solver, self.held = solver, (reference, *shots.band) if extent.attenuates else None
        # Each receiver depth needs a sweep of its own, so down a well differences are cheaper.
        self.cheap_jacobian = not np.ptp(survey.receivers)

    def as_term(self) -> DataTerm:
        shots = self.shots
        settings = shots.settings | {
            "source_type": shots.survey.source_type,
            "shots": len(shots.membership),
            "band": list(shots.band),
            "offset_range": [float(shots.offsets.min()), float(shots.offsets.max())],
            "reference_frequency": self.held and float(self.held[0]),
            "compared_by": self.comparison.by,
            "removed": ", ".join(self.removed) or None,
        }
        scales = Resolution(self.period, 1 / shots.band[1], 2 * self.period)
        checks = _GatherChecks(self)
        return DataTerm("the traces", self, self.likelihood(), checks, self.resolution(scales), self.solver, settings)

    def likelihood(self) -> SpreadLikelihood:
        comparison = self.comparison
        return SpreadLikelihood(self.shots, comparison, comparison.counted, comparison.floor, self.style.most_shared)

    @cached_property
    def in_time(self) -> Gather:
        """The same shots, compared by their traces."""
        return self if isinstance(self.comparison, TemporalComparison) else type(self)(self.shots, self.solver)

    def windowed(self, mask: np.ndarray) -> Self:
        """With further weights, (traces, 1) or one for each sample or frequency. It compiles nothing."""
        part = copy.copy(self)
        part.comparison = self.comparison.windowed(mask)
        part.pipeline = replace(self.pipeline, comparison=on_device(_rounded(part.comparison)))
        return part

    def checked(self, model: LayeredModel) -> LayeredModel:
        """The solver is laid out for the bounds, and would get some other models wrong."""
        ours = Extent.within(self.record.bounds)
        if not is_traced(model):
            theirs = Extent.of(model)
            if theirs.has_solids != ours.has_solids or (ours.has_solids and theirs.fluid_layers != ours.fluid_layers):
                raise InputError(
                    "model: it must have solids if the bounds do, under as many fluid layers as they have."
                )
            if theirs.shallowest < self.shots.deepest <= ours.shallowest:
                raise InputError(
                    f"model: it has an interface at {theirs.shallowest:g} m, above the instruments, which the bounds "
                    "do not allow. Widen them."
                )
            if min(theirs.slowest, theirs.slowest_shear) < 0.9 * min(ours.slowest, ours.slowest_shear):
                warn("model: it is slower than the bounds allow, so its slowest waves may be missed. Widen the bounds.")
        return padded(model, 2, ours.shallowest) if model.layers == 1 < ours.layers else model

    def jacobian(self, model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
        if self.cheap_jacobian:
            return super().jacobian(model, nudged)
        (row,), arrays = to_rows(model)
        directions = directions_to(model, nudged)
        largest = np.abs(directions / np.where(row == 0, np.inf, row)).max(axis=1, keepdims=True)
        steps = _STEP / np.where(largest, largest, 1)
        vectors = self.residuals(from_rows(np.vstack([row, row + steps * directions]), arrays)).vector
        return (vectors[1:] - vectors[0]) / steps

    def leaves_waves(self, data: np.ndarray) -> bool:
        """Whether a data residual passes from trace to trace, as noise does not."""
        return self.likelihood().shared_by(data)[0] > self.limits.shared_by_waves

    def remedy(self, data: np.ndarray) -> str:
        """For a data residual that is too large."""
        if not self.leaves_waves(data):
            return "That is mostly noise: narrow the band and the offsets to where the signal is, or stack more shots."
        return (
            "What is left are waves. Check the offsets, the bounds, the band, and the source, sensor and free_surface "
            "of the survey. If those are right, the ground is not layered under this spread: use a shorter part of it."
        )


class _GatherChecks(Checks):
    def __init__(self, gather: Gather) -> None:
        self.gather, self.limits = gather, gather.limits

    def review(self, model: LayeredModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        gather, in_time = self.gather, self.gather.in_time
        assert isinstance(in_time.comparison, TemporalComparison)
        traces = in_time.comparison.fit_of(gather.shots, *in_time.fitted(model))
        findings = list(gather.findings(model, residuals.data, traces))
        passes = not any(finding.severity for finding in findings)
        if passes and residuals.energy > self.limits.negligible and gather.leaves_waves(residuals.data):
            text = (
                f"The model explains {traces.explained:.0%} of the record, and leaves waves as well as noise. That is "
                "usual in the field, since no ground is quite layered: averages are known better than single layers. "
                "Otherwise allow more layers or wider bounds, or try another seed."
            )
            findings.insert(0, Finding("large_residual", text))
        return Review(findings, traces)

    def subsets(self) -> Iterator[dict[str, DataTerm]]:
        """By the two ends of the spread, if the file tells them; then by shot.

        Each shot of a group gets its own wavelet, which would explain a few traces over any ground. Those are left out.
        """
        shots, groups = self.gather.shots, []
        if (positions := shots.positions) is not None:
            ahead = positions[:, 1] > positions[:, 0]
            telling = _in_large_groups(2 * shots.shot + ahead)
            groups.append({"the forward shots": ahead & telling, "the reverse shots": ~ahead & telling})
        if (named := shots.survey.shots) is not None:
            labels = np.unique(named[_in_large_groups(shots.shot)])
            some = labels[np.linspace(0, len(labels) - 1, min(len(labels), _MOST_SHOTS)).round().astype(int)]
            groups.append({f"shot {label}": named == label for label in some})
        for masks in groups:
            if sum(map(np.any, masks.values())) > 1:
                yield {name: self.gather.windowed(mask[:, None]).as_term() for name, mask in masks.items()}

    def stretches(self) -> Iterator[list[DataTerm]]:
        """The near and the far halves of the spread; and the first of the `subsets`."""
        near = self.gather.shots.offsets <= np.median(self.gather.shots.offsets)
        if min(near.sum(), (~near).sum()) >= FEWEST_TRACES:
            yield [self.gather.windowed(half[:, None]).as_term() for half in (near, ~near)]
        yield from (list(groups.values()) for groups in islice(self.subsets(), 1))


def _in_large_groups(groups: np.ndarray) -> np.ndarray:
    """(traces,) whether each one's group, numbered from 0, has enough traces to be set against the largest."""
    sizes = np.bincount(groups)
    return sizes[groups] >= np.clip(sizes.max() / 3, FEWEST_TRACES, _ENOUGH_TO_DISAGREE)


def _rounded(comparison: GatherComparison) -> GatherComparison:
    return comparison.in_round_sizes() if isinstance(comparison, SpectralComparison) else comparison


@program(options=SOONER)
def _derivatives(pipeline: Pipeline, row: Array, directions: Array) -> Array:
    """All come from one sweep down the layers and one back, where differences would need a sweep for each."""
    comparison = pipeline.comparison
    spectra, by_array = pipeline.kernel.sensitivities(pipeline.models(row))
    by_value = jnp.concatenate(list(arrays_of(by_array).values())).reshape(len(row), -1)
    tangents = jax.lax.complex(directions @ by_value.real, directions @ by_value.imag)
    changes = comparison.changes(spectra, tangents.reshape(-1, *spectra.shape))
    if comparison.trend is None:
        return changes
    by_trend = jax.jacfwd(lambda row: comparison.trend.deviations(pipeline.models(row)))(row)
    return jnp.hstack([changes, directions @ by_trend.T])
