"""A line's data below one frequency, on the coarsest grid and at the fewest samples that carry them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.errors import InputError
from jaxfwi.objective.gathers.weights import kept_share
from jaxfwi.objective.line.comparison import Block, Recorded
from jaxfwi.objective.line.shots import LineShots
from jaxfwi.objective.misfits import Misfit, resolve
from jaxfwi.objective.record import Record
from jaxfwi.pytrees import on_device
from jaxfwi.settings import check_limit, setting
from jaxfwi.signals.filters import butterworth, flat_top, parts_of
from jaxfwi.waves.acoustic.layout import Accuracy, Region
from jaxfwi.waves.acoustic.simulate import grid_solver, has_air, kernel_for, with_checkpointing
from jaxfwi.waves.acoustic.source import Source
from jaxfwi.waves.acoustic.stencils import Band
from jaxfwi.waves.kernel import fft_size, visible
from jaxfwi.waves.survey_2d import POSITIONS, Survey2D, shots_of

_FADES = 1.1, 1.5  # times the corner: between these the low-pass falls the rest of the way to nothing
_RINGS = 1.5  # periods of the corner, for which that filter rings before a pulse
_END = 2.0  # periods over which the end of the record is faded, where the filter lacks what came after
_FAINTEST = 0.15  # of the median trace. One that is weaker may hold no arrival, and is not raised further
_IN_A_BLOCK = 4  # shots. It is fixed, so that sums come out the same on any number of threads or workers
# How much finer the grid must be. A reflection from the sea floor turns the shortest waves right round, which needs
# nearly five nodes in their length; with fewer, a descent fits the error with a false bed. Lower bands only guide it.
_FOR_DENSITY, _FOR_A_SEA_FLOOR = 1.35, 1.4
_ACCURACY = Accuracy(nodes=2.5, drift=0.03, layer=8, damping=(8.0, 20.0))


@dataclass(frozen=True, eq=False)
class Stage:
    """The solver's source is low-passed as the data are. Then both are windowed and high-passed alike.

    Attributes:
        high: the corner of the low-pass, Hz.
        velocities: the least and the greatest of any model, m/s.
        traces: (traces,) those of `shots` that it uses.
    """

    record: Record
    shots: LineShots
    high: float
    velocities: tuple[float, float]
    traces: np.ndarray
    _blocks: dict[object, list[Block]] = field(default_factory=dict)

    @cached_property
    def survey(self) -> Survey2D:
        """With its own sampling. It starts early enough for the filter's ringing, where the record is silent then."""
        whole = self.shots.survey
        every = max(int(0.45 / (_FADES[1] * self.high) / whole.dt), 1)
        lead = 0 if self._begun_late else math.ceil((whole.start - self.begins) / whole.dt / every)
        sampling: dict[str, Any] = {"dt": every * whole.dt, "start": whole.start - lead * every * whole.dt}
        if (samples := lead + (whole.samples - 1) // every + 1) < 8:
            raise InputError(f"band: the record holds too few periods of {self.high:.3g} Hz. Check dt and the band.")
        return replace(
            whole, samples=samples, **sampling, **{name: getattr(whole, name)[self.traces] for name in POSITIONS}
        )

    @cached_property
    def window(self) -> np.ndarray:
        """(traces, samples) all that multiplies both the observed and the modelled samples."""
        time, recorded = self.survey.time, self.shots.survey.time
        ramp = min(_END / self.high, np.ptp(recorded) / 4)
        taper = flat_top(time, recorded[0] if self._begun_late else -np.inf, recorded[-1], ramp)
        elapsed = np.maximum(time - self.shots.time_zero, self.shots.period)
        kept = kept_share(self.record, self.shots, time)[self.traces]
        return taper * kept * (elapsed / elapsed.max()) ** (self.record.time_power or 0)

    @cached_property
    def transform(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The band's frequencies; the matrix that high-passes samples into their spectrum; and its inverse."""
        count, dt = self.survey.samples, self.survey.dt
        check_limit("max_memory_bytes", 40 * count**2, f"Bytes for {count:,} samples in the band", "Lower the band.")
        frequency = (np.arange(size := math.ceil(0.6 * count)) + 0.5) / (2 * size * dt)
        passed = self.high_pass(frequency)
        within = (passed > 0.003) & (frequency < _FADES[1] * self.high)
        phases = 2 * np.pi * np.outer(frequency[within], dt * np.arange(count))
        synthesis = np.vstack([np.cos(phases), -np.sin(phases)]) / np.sqrt(size)
        return frequency[within], synthesis.T * np.tile(passed[within], 2), synthesis

    @cached_property
    def observed(self) -> np.ndarray:
        """(traces, samples) filtered and windowed."""
        whole, (_, analysis, synthesis) = self.shots.survey, self.transform
        size = fft_size(2 * whole.samples + 2 * _RINGS / self.high / whole.dt)
        gain, samples = (
            self._low_pass(np.fft.rfftfreq(size, whole.dt)),
            np.rint((self.survey.time - whole.start) / whole.dt),
        )
        found = np.zeros(self.window.shape)
        for part in parts_of(self.shots.data):
            data = self.shots.data[self.traces[part]]
            data = data - np.median(data, axis=1, keepdims=True) * (self.shots.band[0] > 0)
            low_passed = np.fft.irfft(np.fft.rfft(data, size) * gain)[:, samples.astype(int)]
            found[part] = (low_passed * self.window[part]) @ analysis @ synthesis
        if not found.any():
            raise InputError("window and mute: together they leave nothing of the traces. Widen or remove one.")
        norms = np.linalg.norm(found, axis=1, keepdims=True)
        return found / np.maximum(norms, 1e-6 * norms.max()) if self.record.normalizes else found

    def weights(self, farthest: float = np.inf) -> np.ndarray:
        """(traces,) give the traces about the same energy, out to a distance, and all together an energy of 1."""
        norms = np.linalg.norm(self.observed, axis=1)
        weights = self.shots.weights[self.traces] / np.hypot(norms, _FAINTEST * np.median(norms[norms > 0]))
        weights *= flat_top(self.shots.distances[self.traces] / farthest, -np.inf, 1.15, 0.3)
        return weights / np.linalg.norm(weights * norms)

    @cached_property
    def measure(self) -> Misfit:
        shots = shots_of(self.survey)
        first = self.by_shot(self.observed * self.weights()[:, None])[shots.shot[0]]
        return resolve(self.record.misfit, first / np.linalg.norm(first))

    def by_shot(self, values: np.ndarray) -> np.ndarray:
        """(shots, slots, ...) of (traces, ...), with zeros in the empty slots."""
        shots = shots_of(self.survey)
        placed = np.zeros((*shots.receivers.shape[:2], *values.shape[1:]))
        placed[shots.shot, shots.slot] = values
        return placed

    def blocks(self, like: GridModel, farthest: float = np.inf) -> list[Block]:
        """For models on the grid of `like`, and traces out to a distance."""
        if (density := visible(like.density)) is not None and has_air(density).any():
            raise InputError(
                f"density: it runs from {density.min():g} to {density.max():g}, and an inversion's grid cannot carry "
                "so strong a contrast. In place of air, start the model at the surface and give free_surface=True."
            )
        rows, columns = like.velocity.shape[-2:]
        region = Region(
            (rows, columns), spacings_of(like), *self.velocities, like.density is not None, origin=like.origin
        )
        if (key := (region, farthest)) not in self._blocks:
            self._blocks[key] = on_device(self._laid_out(region, farthest))
        return self._blocks[key]

    def source(self, omega: np.ndarray) -> np.ndarray:
        """The complex spectrum that the solver is given, from the time at which it starts."""
        frequency, wavelet = omega / (2 * np.pi), self.shots.survey.wavelet
        if isinstance(wavelet, str):  # a stand-in, as like the data as it can be without ringing for long
            shape = frequency**2 / (frequency**2 + self.shots.band[0] ** 2) / self.high
            return shape * self._low_pass(frequency) * np.exp(-1j * omega * (self.shots.time_zero - self.begins))
        times = np.arange(*wavelet.span, step := 1 / (4 * max(wavelet.highest_frequency(1e-3), frequency[-1])))
        values = (wavelet.source if wavelet.kind == "source" else wavelet.pulse)(times) / wavelet.peak
        return self._low_pass(frequency) * (np.exp(-1j * np.outer(omega, times - self.begins)) @ values) * step

    @property
    def begins(self) -> float:
        """When the solver starts, s."""
        wavelet = self.shots.survey.wavelet
        return (
            self.shots.time_zero - 0.5 / self.high if isinstance(wavelet, str) else wavelet.span[0]
        ) - _RINGS / self.high

    @property
    def _begun_late(self) -> bool:
        return self.shots.survey.start > min(self.shots.time_zero, 0) + self.shots.distances.min() / self.velocities[1]

    def high_pass(self, frequency: np.ndarray) -> np.ndarray:
        return butterworth(frequency, (self.shots.band[0], np.inf))

    def _low_pass(self, frequency: np.ndarray) -> np.ndarray:
        fade = flat_top(frequency / self.high, -np.inf, _FADES[1], _FADES[1] - _FADES[0])
        return butterworth(frequency, (0, self.high)) * fade

    def _laid_out(self, region: Region, farthest: float) -> list[Block]:
        top, duration, wavelet = 0.9 * _FADES[1] * self.high, self.survey.time[-1] - self.begins, self.survey.wavelet
        power = self._low_pass(np.linspace(0, top, 64)) ** 2
        lasts = 0 if isinstance(wavelet, str) else wavelet.span[1] - self.begins
        # The window fades the record out, so the solver need not go on past it.
        source = Source(
            Band(top, tuple(power / power.sum())), self.begins, max(duration - 2 / top, duration / 2), lasts, 1.0
        )
        has_a_sea_floor = self.high == self.shots.band[1] and np.any(getattr(self.record.bounds, "water", 0))
        region = region._replace(finer=_FOR_A_SEA_FLOOR if has_a_sea_floor else _FOR_DENSITY if region.density else 1.0)
        # The grid is centred on the survey, so that its small errors are the same for a shifted or a mirrored one.
        along = np.append(self.shots.survey.source_x, self.shots.survey.receiver_x)
        region = region._replace(node_at=(along.min() + along.max()) / 2)
        kernel = kernel_for(self.survey, region, source, grid_solver(self.record.solver), _ACCURACY)
        count = len(kernel.cells)
        size = count if count <= _IN_A_BLOCK + 1 else _IN_A_BLOCK
        kernel = with_checkpointing(kernel, region.density, size * setting("threads"))

        weights = self.by_shot(self.weights(farthest)[:, None])
        observed = self.by_shot(self.observed)
        shares = ((weights * observed) ** 2).sum(axis=(1, 2))
        recorded = Recorded(
            observed, self.by_shot(self.window), weights / np.sqrt(np.where(shares, shares, 1))[:, None, None], shares
        )
        spectrum, (_, analysis, synthesis) = self.source(kernel.layout.timing.omega), self.transform
        estimated = self.record.gain == "estimate" or self.record.point_sources or self.record.normalizes
        unknown = "wavelet" if isinstance(wavelet, str) else "gain" if estimated else None
        gain: Any = (
            1.0 if unknown or isinstance(wavelet, str) else float(self.record.gain) * wavelet.peak / self.shots.peak
        )
        blocks = []
        for first, part in zip(range(0, count, size), kernel.parts(size), strict=True):
            own = jax.tree.map(itemgetter(np.arange(first, first + size).clip(max=count - 1)), recorded)
            own = own._replace(share=own.share * part.geometry.wanted)
            parts = np.append(spectrum.real, spectrum.imag)
            blocks.append(
                Block(part, parts, own, analysis, synthesis, gain, unknown, self.record.normalizes, self.measure)
            )
        return blocks
