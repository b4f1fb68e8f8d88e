"""Gathers whose information is in waves that run along the ground or the sea floor."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from jaxfwi.earth.model import LayeredModel, property_of, sea_floor
from jaxfwi.errors import warn
from jaxfwi.objective.checks import assumed_vertical, shortest_wavelength
from jaxfwi.objective.findings import Finding, FittedTraces, Severity
from jaxfwi.objective.gathers.spectral import SpectralComparison
from jaxfwi.objective.gathers.temporal import Style
from jaxfwi.objective.gathers.term import Gather
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.term import DataTerm
from jaxfwi.signals.cleaning import cleaned
from jaxfwi.signals.ridge_fit import ridge_gap, slower_ridges
from jaxfwi.signals.ridges import CLEAR_RIDGE, Ridge, Wavefield, widest_band
from jaxfwi.signals.screening import bad_traces
from jaxfwi.signals.shot import NO_SHOT, has_shot, shot_times, strongest_train
from jaxfwi.waves.reflectivity.solver import Reflectivity

_OF_THE_SPREAD = 1 / 3  # of the farthest offset: waves that feel deeper ground are too long to be measured along it
_CRUST = 1.5  # times the shear velocity of the softest layer below it
_FEWEST_FAR, _FEWEST_NEAR = 8, 6  # traces, for them to show a ridge of their own, and a wave train
_WAVELENGTHS = 1.2  # along the spread, over which a rough model cannot slip a whole cycle


class SurfaceWaves(Gather):
    """With an unknown wavelet they are compared by their spectra, unless a setting needs the traces.

    Attributes:
        air_wave: (traces, samples) what was taken out of the data as sound in the air, or 0.
    """

    style = Style(wavelet_span=(-1.5, 5.0), whitening=0.75, spreading=0.5, most_shared=np.inf)
    air_wave: np.ndarray | float = 0.0

    @classmethod
    def of(cls, shots: Selection, solver: Reflectivity) -> Self:
        record = shots.record
        if np.ptp(shots.offsets) < (wavelength := shortest_wavelength(shots)):
            warn(
                f"offsets: they span {np.ptp(shots.offsets):.3g} m, less than the shortest wavelength, "
                f"{wavelength:.3g} m. So short a spread cannot tell a wave's velocity. Are they in m?"
            )
        if not shots.estimates_wavelet:
            return cls(shots, solver)
        data, air_wave, removed = cleaned(shots.data, shots.survey.dt, shots.offsets, shots.shot)
        shots = _with_polarity_mended(replace(shots, data=data))
        # Surface waves have no sharp onset to pick, so time zero is put a period before each shot's pulse peaked.
        peaks = shots.survey.start + shot_times(shots.data, shots.survey.dt, shots.offsets, shots.shot, shots.band)
        shots = replace(shots, time_zero=peaks - shots.period)
        in_time = record.window, record.mute, record.time_power, record.wavelet_window
        plain = all(setting is None for setting in in_time) and record.misfit in ("l2", "l1", "correlation")
        by_spectra = SpectralComparison.of(shots, air_wave) if plain and shots.can_estimate_wavelet else None
        waves = cls(shots, solver, by_spectra)
        waves.air_wave, waves.removed = air_wave, removed
        return waves

    def as_term(self) -> DataTerm:
        def by_spectra() -> DataTerm:
            return SurfaceWaves(self.shots, self.solver, SpectralComparison.of(self.shots, self.air_wave)).as_term()

        has_guide = self.shots.can_estimate_wavelet and not isinstance(self.comparison, SpectralComparison)
        return replace(super().as_term(), make_guide=by_spectra if has_guide else None)

    def resolution(self, scales: Resolution) -> Resolution:
        return replace(
            scales,
            farthest_reach=self.farthest_reach,
            depth_range=lambda model: (0.0, sea_floor(model) + float(self.shots.offsets.max())),
            layers=self.layers_resolved,
            surface_waves=True,
        )

    @cached_property
    def field(self) -> Wavefield:
        """The data's spectra within the band, with none of the weights of any comparison."""
        return _field(self.shots, self.shots.data, self.shots.survey.dt)

    @cached_property
    def layers_resolved(self) -> int:
        """One more for each octave of the ridges' wavelengths."""
        if not (ridges := self.field.slowest_ridges):
            return 0
        return 1 + int(np.ptp(np.log2(np.concatenate([ridge.wavelengths for ridge in ridges]))))

    def farthest_reach(self, model: LayeredModel) -> float:
        depth = farthest = self.shots.offsets.max()
        for _ in range(20):  # half the longest wavelength, whose own velocity is set by the ground above it
            rayleigh = 0.92 * float(model.average(0.8 * depth, "shear_velocity"))
            depth = min(rayleigh / self.shots.band[0] / 2, _OF_THE_SPREAD * farthest)
        return float(sea_floor(model) + depth)

    def near_the_source(self, ridge: Ridge) -> Self:
        """Only the first few of a ridge's wavelengths along each spread. It needs a comparison by spectra."""
        shots, frequencies = self.shots, self.comparison.s.imag / (2 * np.pi)
        along = shots.offsets - np.array([shots.offsets[own].min() for own in shots.membership])[shots.shot]
        length = np.maximum(_WAVELENGTHS * ridge.at(frequencies) / frequencies, 6 * self.field.spacing)
        return self.windowed(np.exp(-((along[:, None] / length) ** 2)))

    def findings(self, model: LayeredModel, data: np.ndarray, traces: FittedTraces) -> Iterator[Finding]:
        for code, text in self._faults(model, data, traces):
            yield Finding(code, text, Severity.WRONG)
        yield from assumed_vertical(self.shots)
        # A slab that is thin against every wave only bends, which a thinner and stiffer one does alike.
        top, *below = np.asarray(model.shear_velocity)
        if below and top > _CRUST * min(below) and model.interfaces[0] < top / self.shots.band[1] / 4:
            yield Finding(
                "stiff_crust",
                "The top layer is a stiff crust, such as pavement, and is too thin for these waves to tell its "
                "velocity from its thickness. It may be far stiffer and thinner. If you know either, fix it in the "
                "bounds.",
            )

    @cached_property
    def _train_velocity(self) -> float:
        """Of the strongest waves on the nearest quarter of the traces, at any frequency up to the band's top, m/s."""
        shots, dt = self.shots, self.shots.survey.dt
        nearest = (
            own[shots.offsets[own].argsort()][: max(_FEWEST_NEAR, len(own) // 4)]
            for own in map(np.flatnonzero, shots.membership)
        )
        band = min(widest_band(dt)[0], shots.band[0]), shots.band[1]
        return float(np.median([strongest_train(shots.data[rows], dt, shots.offsets[rows], band) for rows in nearest]))

    def _faults(self, model: LayeredModel, data: np.ndarray, traces: FittedTraces) -> Iterator[tuple[str, str]]:
        """Why a model is no answer, by the traces and their dispersion images, with none of the search's weights."""
        shots, limits, (time, recorded, fitted, *_) = self.shots, self.limits, traces
        if not has_shot(shots.data, shots.offsets, shots.survey.dt, shots.band):
            yield "no_shot", NO_SHOT
        # Each modelled trace gets the gain that fits it best, or a weak geophone would leave the model's own waves.
        gains = ((recorded * fitted).sum(axis=1) / ((fitted**2).sum(axis=1) + 1e-300)).clip(0)[:, None]
        observed, modelled, residual = (
            _field(shots, part, time[1] - time[0]) for part in (recorded, fitted, recorded - gains * fitted)
        )
        left = ((recorded - fitted) ** 2).sum() / (recorded**2).sum()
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
        # A very slow wave may be aliased, or leave the record, and so make no ridge. The near traces still show it.
        slowest = min(filter(None, property_of(model, "shear_velocity")), default=0)
        if left > limits.poor_fit and (speed := self._train_velocity) < limits.slowest_train * slowest:
            yield (
                "slower_wave",
                f"The strongest waves near the source travel at about {speed:.0f} m/s, far too slowly for the model, "
                f"so a faster wave was taken for the fundamental mode. Allow shear velocities down to {speed:.0f} m/s, "
                "and keep to the offsets that those waves reach within the record.",
            )
        if not (gap := ridge_gap(observed, modelled)):
            if left > limits.traces_left_with_no_ridge:
                yield (
                    "poor_fit",
                    f"The record has no clear ridge from {_band(shots.band)}, and the model explains only "
                    f"{traces.explained:.0%} of it. Check the offsets and the band in a dispersion image; stack "
                    "more shots; or use fewer traces, over ground that changes less.",
                )
            return
        if gap.missed > limits.ridge_missed:
            yield (
                "ridge_missed",
                f"The model misses {gap.missed:.0%} of the record's ridge, from {_band(gap.band)}. Widen the bounds, "
                "allow more layers, or narrow the band to where the ridge is one clear line, short of aliasing.",
            )
        # The near traces outweigh the rest in an image of them all, and so hide far ones that lie on other ground.
        elif (far := shots.offsets > np.median(shots.offsets)).sum() >= _FEWEST_FAR:
            own = ridge_gap(*(_field(shots[far], part[far], time[1] - time[0]) for part in (recorded, fitted)))
            if own and own.missed > limits.far_ridge_missed:
                yield (
                    "ridge_missed",
                    f"The model misses {own.missed:.0%} of the ridge of the traces beyond "
                    f"{np.median(shots.offsets):.3g} m, so the ground differs there. Invert each half on its own.",
                )
        # Noise and uneven ground may leave most of a record whose ridge is followed. The intervals allow for that.
        if gap.missed > limits.ridge_followed and left > limits.traces_left and not self.leaves_waves(data):
            yield "poor_fit", f"The model explains only {traces.explained:.0%} of the record. {self.remedy(data)}"


def _field(shots: Selection, traces: np.ndarray, dt: float) -> Wavefield:
    return Wavefield.of(traces, dt, shots.offsets, shots.shot, shots.band)


def _with_polarity_mended(shots: Selection) -> Selection:
    """With the traces of miswired geophones turned over."""
    if (reversed_ := bad_traces(_field(shots, shots.data, shots.survey.dt)).reversed).any():
        warn(
            f"observed: trace {', '.join(map(str, shots.numbers[reversed_]))} is of opposite sign to its neighbours, "
            "and was turned over. Check that geophone's wiring, or list it in drop."
        )
    return replace(shots, data=shots.data * np.where(reversed_, -1, 1)[:, None])


def _band(frequencies: np.ndarray | tuple[float, float]) -> str:
    return f"{frequencies[0]:.3g} to {frequencies[-1]:.3g} Hz"
