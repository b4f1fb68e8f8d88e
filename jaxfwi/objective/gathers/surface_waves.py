"""Gathers whose information is in waves that run along the ground or the sea floor."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from jaxfwi.earth.model import LayeredModel, sea_floor
from jaxfwi.errors import warn
from jaxfwi.objective.findings import Finding, FittedTraces
from jaxfwi.objective.gathers.checks import shortest_wavelength
from jaxfwi.objective.gathers.shots import Shots, Style
from jaxfwi.objective.gathers.spectral import SpectralComparison
from jaxfwi.objective.gathers.term import Gather
from jaxfwi.objective.gathers.trace_setup import trace_comparison
from jaxfwi.objective.record import Record
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.term import DataTerm
from jaxfwi.signals.cleaning import cleaned
from jaxfwi.signals.ridge_fit import ridge_gap, slower_ridges
from jaxfwi.signals.ridges import CLEAR_RIDGE, Ridge, Wavefield
from jaxfwi.signals.screening import bad_traces
from jaxfwi.signals.shot import NO_SHOT, has_shot, shot_times

_OF_THE_SPREAD = 1 / 3  # of the farthest offset: waves that feel deeper ground are too long to be measured along it
_CRUST = 1.5  # times the shear velocity of the softest layer below it
_WAVELENGTHS = 1.2  # along the spread, over which a rough model cannot slip a whole cycle


class SurfaceWaves(Gather):
    """With an unknown wavelet they are compared by their spectra, unless a setting needs the traces."""

    style = Style(wavelet_span=(-1.5, 5.0), whitening=0.75, spreading=0.5, most_shared=np.inf)

    @classmethod
    def of(cls, record: Record, shots: Shots) -> Self:
        if np.ptp(shots.offsets) < (wavelength := shortest_wavelength(record, shots)):
            warn(
                f"offsets: they span {np.ptp(shots.offsets):.3g} m, less than the shortest wavelength, "
                f"{wavelength:.3g} m. So short a spread cannot tell a wave's velocity. Are they in m?"
            )
        if unknown := record.survey.wavelet == "estimate":
            shots = _timed(_mended(shots))
        in_time = (record.window, record.mute, record.time_power, record.wavelet_window)
        plain = all(setting is None for setting in in_time) and record.misfit in ("l2", "l1", "correlation")
        if plain and unknown and shots.can_estimate_wavelet:
            return cls(record, shots, SpectralComparison.of(record, shots))
        return cls(record, shots, trace_comparison(record, shots, cls.style))

    def as_term(self) -> DataTerm:
        def by_spectra() -> DataTerm:
            return SurfaceWaves(self.record, self.shots, SpectralComparison.of(self.record, self.shots)).as_term()

        in_time = not isinstance(self.comparison, SpectralComparison)
        return replace(
            super().as_term(), make_guide=by_spectra if in_time and self.shots.can_estimate_wavelet else None
        )

    def resolution(self) -> Resolution:
        return replace(super().resolution(), layers=self.layers_resolved)

    @cached_property
    def layers_resolved(self) -> int:
        """One more for each octave of the ridges' wavelengths."""
        if not (ridges := self.shots.field.slowest_ridges):
            return 0
        wavelengths = np.concatenate([ridge.wavelengths for ridge in ridges])
        return 1 + int(np.log2(wavelengths.max() / wavelengths.min()))

    def horizon(self, model: LayeredModel) -> float:
        return np.inf

    def depth_range(self, model: LayeredModel) -> tuple[float, float]:
        return 0.0, sea_floor(model) + float(self.shots.offsets.max())

    def farthest_reach(self, model: LayeredModel) -> float:
        depth = farthest = self.shots.offsets.max()
        for _ in range(20):  # half the longest wavelength, whose own velocity is set by the ground above it
            rayleigh = 0.92 * float(model.average(0.8 * depth, "shear_velocity"))
            depth = min(rayleigh / self.shots.band[0] / 2, _OF_THE_SPREAD * farthest)
        return float(sea_floor(model) + depth)

    def near_the_source(self, ridge: Ridge) -> Self:
        """Only the first few of a ridge's wavelengths along each spread. It needs a comparison by spectra."""
        shots, frequencies = self.shots, self.comparison.s.imag / (2 * np.pi)
        along = shots.offsets - np.array([shots.offsets[own].min() for own in shots.membership > 0])[shots.shot]
        length = np.maximum(_WAVELENGTHS * ridge.at(frequencies) / frequencies, 6 * shots.field.spacing)
        return self.windowed(np.exp(-((along[:, None] / length) ** 2)))

    def faults(self, model: LayeredModel, data: np.ndarray, traces: FittedTraces) -> Iterator[tuple[str, str]]:
        """By the traces and their dispersion images, with none of the weights of the search."""
        shots, limits = self.shots, self.limits
        if not has_shot(shots.data, shots.offsets, shots.survey.dt, shots.band):
            yield "no_shot", NO_SHOT
        observed, modelled, residual = self._fields(traces)
        left = ((traces.observed - traces.modelled) ** 2).sum() / (traces.observed**2).sum()
        # An image goes by phase alone, and so shows ridges in any rounding error.
        for ridge in slower_ridges(residual, modelled)[:1] if left > limits.negligible else []:
            if ridge.strength > CLEAR_RIDGE:
                speed = np.median(ridge.velocities)
                yield (
                    "slower_wave",
                    f"The record holds a wave of about {speed:.0f} m/s from {_band(ridge.frequencies)}, slower than "
                    "any of the model's, so a faster wave was taken for the fundamental mode. Allow shear velocities "
                    f"down to {speed / 2:.0f} m/s, or keep to the band and offsets where the slow wave is strongest.",
                )
        if not (gap := ridge_gap(observed, modelled)):
            if left > limits.traces_left_with_no_ridge:
                yield (
                    "poor_fit",
                    f"The record has no clear ridge from {_band(shots.band)}, and the model leaves {left:.0%} of the "
                    "traces' energy. Check the offsets and the band in a dispersion image; stack more blows; or use "
                    "fewer traces, over ground that changes less.",
                )
            return
        if gap.missed > limits.ridge_missed:
            yield (
                "ridge_missed",
                f"The model misses {gap.missed:.0%} of the record's ridge, from {_band(gap.band)}. Widen the bounds, "
                "allow more layers, or narrow the band to where the ridge is one clear line, short of aliasing.",
            )
        if left > (limits.traces_left if gap.missed > limits.ridge_followed else limits.traces_left_as_noise):
            yield "poor_fit", f"The model leaves {left:.0%} of the traces' energy unexplained. {self.remedy(data)}"

    def cautions(self, model: LayeredModel) -> Iterator[Finding]:
        """A slab that is thin against every wave only bends, which a thinner and stiffer one does alike."""
        top, *below = np.asarray(model.shear_velocity)
        if below and top > _CRUST * min(below) and model.interfaces[0] < top / self.shots.band[1] / 4:
            yield Finding(
                "stiff_crust",
                "The top layer is a stiff crust, such as pavement, and is too thin for these waves to tell its "
                "velocity from its thickness. It may be far stiffer and thinner. If you know either, fix it in the "
                "bounds.",
            )

    def _fields(self, traces: FittedTraces) -> list[Wavefield]:
        """Of the observed traces, the modelled ones, and the residual."""
        observed, modelled, dt, shots = traces.observed, traces.modelled, traces.time[1] - traces.time[0], self.shots
        # Each modelled trace gets the gain that fits it best, or a weak geophone would leave the model's own waves.
        gains = (observed * modelled).sum(axis=1) / ((modelled**2).sum(axis=1) + 1e-300)
        parts = observed, modelled, observed - gains[:, None].clip(0) * modelled
        return [Wavefield.of(part, dt, shots.offsets, shots.shot, shots.band) for part in parts]


def _mended(shots: Shots) -> Shots:
    """A land record without hum or air wave, and with the traces of miswired geophones turned over."""
    data, air, removed = cleaned(shots.data, shots.survey.dt, shots.offsets, shots.shot)
    if (reversed_ := bad_traces(replace(shots, data=data).field).reversed).any():
        warn(
            f"observed: trace {', '.join(map(str, shots.numbers[reversed_]))} is of opposite sign to its neighbours, "
            "and was turned over. Check that geophone's wiring, or list it in drop."
        )
    return replace(shots, data=data * np.where(reversed_, -1, 1)[:, None], air=air, removed=removed)


def _timed(shots: Shots) -> Shots:
    """With each shot's time zero a period before its blow."""
    times = shot_times(shots.data, shots.survey.dt, shots.offsets, shots.shot, shots.band)
    return replace(shots, time_zero=shots.survey.start + times - shots.period)


def _band(frequencies: np.ndarray | tuple[float, float]) -> str:
    return f"{frequencies[0]:.3g} to {frequencies[-1]:.3g} Hz"
