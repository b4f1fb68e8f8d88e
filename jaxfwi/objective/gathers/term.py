"""Traces with offsets, as a data term. `surface_waves.py` and `body_waves.py` add what differs by the kind of wave."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.model import LayeredModel, arrays_of
from jaxfwi.earth.rows import from_rows, to_rows
from jaxfwi.objective.findings import Finding, FittedTraces, Review, Scrutiny, Severity
from jaxfwi.objective.gathers.checks import checked_model
from jaxfwi.objective.gathers.shots import FEWEST_TRACES, Shots, Style
from jaxfwi.objective.gathers.spectral import SpectralComparison
from jaxfwi.objective.gathers.temporal import TraceComparison
from jaxfwi.objective.gathers.trace_setup import fitted_traces, trace_comparison
from jaxfwi.objective.noise import Noise, Piece
from jaxfwi.objective.record import Record
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.term import DataTerm, directions_to
from jaxfwi.objective.waveforms import Comparison, Pipeline, Waveforms
from jaxfwi.programs.program import program
from jaxfwi.pytrees import on_device
from jaxfwi.waves.fusion import SOONER, SOONEST
from jaxfwi.waves.reflectivity.layout import gather_spectra
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.simulate import chosen
from jaxfwi.waves.survey import wavelet_of

# Of the sum over wavenumbers. Receivers below interfaces record waves far weaker than the strongest, and need more.
_TOLERANCE, _BURIED_TOLERANCE = 1e-2, 1e-3
_USUALLY_SHARED = 3.0  # traces of a field record's residual make one independent one
_STEP = 1e-3  # the largest relative change in a difference: well above float32 noise, and still linear
_MOST_SHOTS = 6  # are refitted one by one, to see whether they agree
_ENOUGH_TO_DISAGREE = 8  # traces of one shot, however many the others have


class Gather(Waveforms):
    """One shot or several. Its residuals have the wavelet of each already fitted out of them."""

    style: Style
    comparison: SpectralComparison | TraceComparison
    layer_counts, wide_vectors = (8, 32, 128), True

    def __init__(self, record: Record, shots: Shots, comparison: SpectralComparison | TraceComparison) -> None:
        extent, survey = Extent.within(record.bounds), shots.survey
        solver = chosen(record.solver, survey, extent)
        assert isinstance(solver, Reflectivity), "only this solver gives the spectra of a gather"
        if survey.wavelet == "estimate":
            reference = solver.reference_frequency or float(f"{np.sqrt(np.prod(shots.band)):.3g}")
            if extent.attenuates:  # the result must say at which frequency its velocities hold
                solver = Reflectivity(reference_frequency=reference)
        else:
            reference = solver.reference_frequency or wavelet_of(survey).dominant_frequency
        buried = max(survey.source, survey.receivers.max()) > extent.shallowest
        tolerance = _BURIED_TOLERANCE if buried else _TOLERANCE
        with jax.core.eval_context():
            kernel = gather_spectra(survey, extent, comparison.s, reference_frequency=reference, tolerance=tolerance)
        super().__init__(record, solver, kernel.with_traces(len(self.rounded(comparison).observed)), comparison)
        self.shots, self.period, self.numbers, self.floor = shots, shots.period, shots.numbers, comparison.floor
        self.independent = comparison.independent(np.asarray(comparison.observed).ravel()) / _USUALLY_SHARED
        self.held = (reference, *shots.band) if extent.attenuates else None
        # Each receiver depth needs a sweep of its own, so down a well differences are cheaper.
        self.cheap_jacobian = len(np.unique(survey.receivers)) == 1

    @classmethod
    @abstractmethod
    def of(cls, record: Record, shots: Shots) -> Self:
        """From the traces in use, whose time zero it finds."""

    @abstractmethod
    def faults(self, model: LayeredModel, data: np.ndarray, traces: FittedTraces) -> Iterator[tuple[str, str]]:
        """The code and the text of why a model with this data residual is no answer, the gravest first."""

    def cautions(self, model: LayeredModel) -> Iterator[Finding]:
        """What deserves a look, though the model may well be right."""
        yield from ()

    @cached_property
    def in_time(self) -> Gather:
        """The same shots, compared by their traces."""
        if isinstance(self.comparison, TraceComparison):
            return self
        return type(self)(self.record, self.shots, trace_comparison(self.record, self.shots, self.style))

    def windowed(self, mask: np.ndarray) -> Self:
        """With further weights, (traces, 1) or one for each sample or frequency. It compiles nothing."""
        part = copy.copy(self)
        part.comparison = self.comparison.windowed(mask)
        part.pipeline = replace(self.pipeline, comparison=on_device(self.rounded(part.comparison)))
        return part

    def rounded(self, comparison: Comparison) -> Comparison:
        return comparison.in_round_sizes() if isinstance(comparison, SpectralComparison) else comparison

    def checked(self, model: LayeredModel) -> LayeredModel:
        return checked_model(model, self.record)

    def jacobian(self, model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
        if self.cheap_jacobian:
            return super().jacobian(model, nudged)
        (row,), arrays = to_rows(model)
        directions = directions_to(model, nudged)
        largest = np.abs(directions / np.where(row == 0, np.inf, row)).max(axis=1, keepdims=True)
        steps = _STEP / np.where(largest, largest, 1)
        vectors = self.residuals(from_rows(np.vstack([row, row + steps * directions]), arrays)).vector
        return (vectors[1:] - vectors[0]) / steps

    def derivatives(self, pipeline: Pipeline, row: np.ndarray, directions: np.ndarray) -> Array:
        """All come from one sweep down the layers and one back, where differences would need a sweep for each."""
        return _derivatives(pipeline, row, directions)

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        """What a layered model leaves of a field record is mostly waves, such as those scattered from the side.
        Neighbouring traces share those, so they count for few independent values."""
        shared = self.shared_by(data)
        counted = min(shared, self.style.most_shared) if uniform_energy else shared
        count, plain = max(self.comparison.independent(data) / counted, 8), shared < self.limits.shared_by_noise
        return Noise.of(data, Piece((1, self.size), count, self.floor), plain, self.trend_weight)

    def shared_by(self, data: np.ndarray) -> float:
        """How many traces of a data residual make one independent one. It is near 1 for noise."""
        return self.shots.shared_by(self.comparison.rows_of(data))

    def resolution(self) -> Resolution:
        return replace(super().resolution(), shortest_period=1 / self.shots.band[1])

    @property
    def settings(self) -> dict[str, object]:
        shots = self.shots
        return super().settings | {
            "source_type": shots.survey.source_type,
            "shots": shots.count,
            "band": list(shots.band),
            "offset_range": [float(shots.offsets.min()), float(shots.offsets.max())],
            "reference_frequency": self.held and float(self.held[0]),
            "compared_by": self.comparison.by,
            "removed": ", ".join(shots.removed) or None,
        }

    def subsets(self) -> Iterator[dict[str, DataTerm]]:
        """By the two ends of the spread, if the file tells them; then by shot.

        Each shot of a group gets its own wavelet, which would explain a few traces over any ground. Those are left out.
        """
        shots, observed = self.shots, self.record.observed
        sources, receivers = (getattr(observed, f"{end}_positions", None) for end in ("source", "receiver"))
        if sources is not None and receivers is not None:
            ahead = (receivers > sources)[shots.rows]
            telling = _in_large_groups(2 * shots.shot + ahead)
            sides = {"the forward shots": ahead & telling, "the reverse shots": ~ahead & telling}
            if all(side.any() for side in sides.values()):
                yield {name: self.windowed(side[:, None]).as_term() for name, side in sides.items()}
        if (named := shots.survey.shots) is not None and len(
            labels := np.unique(named[_in_large_groups(shots.shot)])
        ) > 1:
            some = labels[np.linspace(0, len(labels) - 1, min(len(labels), _MOST_SHOTS)).round().astype(int)]
            yield {f"shot {label}": self.windowed(named[:, None] == label).as_term() for label in some}

    def review(self, model: LayeredModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        modelled, wavelets = self._in_time(model)
        assert isinstance(self.in_time.comparison, TraceComparison)
        traces = fitted_traces(self.shots, self.in_time.comparison, modelled, wavelets)
        findings = [Finding(*fault, Severity.WRONG) for fault in self.faults(model, residuals.data, traces)]
        if not findings and residuals.energy > self.limits.negligible and self._leaves_waves(residuals.data):
            text = (
                f"The residual holds {residuals.energy:.0%} of the data's energy, as waves and not as noise. That is "
                "usual in a field record, since no ground is quite layered: trust averages more than single layers. "
                "Otherwise allow more layers or wider bounds, or try another seed."
            )
            findings.append(Finding("large_residual", text))
        return Review(findings + list(self.cautions(model)), traces)

    def remedy(self, data: np.ndarray) -> str:
        """For a data residual that is too large."""
        if not self._leaves_waves(data):
            return "That is mostly noise: narrow the band and the offsets to where the signal is, or stack more shots."
        return (
            "What is left are waves. Check the offsets, the bounds, the band, and the source, sensor and free_surface "
            "of the survey. If those are right, the ground is not layered under this spread: use a shorter part of it."
        )

    def _in_time(self, model: LayeredModel) -> tuple[Array, Array]:
        (row,), arrays = to_rows(self.padded(model))
        return _modelled(replace(self.in_time.pipeline, arrays=arrays), row)

    def _leaves_waves(self, data: np.ndarray) -> bool:
        return self.shared_by(data) > self.limits.shared_by_waves


def _in_large_groups(groups: np.ndarray) -> np.ndarray:
    """(traces,) whether each one's group, numbered from 0, has enough traces to be set against the largest."""
    sizes = np.bincount(groups)
    return sizes[groups] >= np.clip(sizes.max() / 3, FEWEST_TRACES, _ENOUGH_TO_DISAGREE)


@program(options=SOONEST)
def _modelled(pipeline: Pipeline, row: Array) -> tuple[Array, Array]:
    spectra = pipeline.kernel.fast(pipeline.models(row[None].repeat(pipeline.kernel.tile, axis=0)))[0]
    return pipeline.comparison.modelled(spectra), pipeline.comparison.wavelets(spectra)


@program(options=SOONER)
def _derivatives(pipeline: Pipeline, row: Array, directions: Array) -> Array:
    comparison = pipeline.comparison
    spectra, by_array = pipeline.kernel.sensitivities(pipeline.models(row))
    by_value = jnp.concatenate(list(arrays_of(by_array).values())).reshape(len(row), -1)
    tangents = jax.lax.complex(directions @ by_value.real, directions @ by_value.imag)
    changes = comparison.changes(spectra, tangents.reshape(len(directions), *spectra.shape))
    if comparison.trend is None:
        return changes
    by_trend = jax.jacfwd(lambda row: comparison.trend.deviations(pipeline.models(row)))(row)
    return jnp.hstack([changes, directions @ by_trend.T])
