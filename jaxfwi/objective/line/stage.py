"""A line's data below one frequency, on the coarsest grid and at the fewest samples that carry them."""

import math
from dataclasses import replace
from operator import itemgetter

import jax
import numpy as np

from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.grid_bounds import velocity_range
from jaxfwi.errors import InputError
from jaxfwi.objective.comparison import TraceComparison, spectrum_size
from jaxfwi.objective.conditioning import Conditioning, end_taper, sample_weights
from jaxfwi.objective.line.block import Block
from jaxfwi.objective.misfits import resolve
from jaxfwi.objective.selection import Selection
from jaxfwi.pytrees import on_device
from jaxfwi.settings import setting
from jaxfwi.signals.filters import butterworth, flat_top, parts_of
from jaxfwi.waves.acoustic.layout import Accuracy, Region
from jaxfwi.waves.acoustic.simulate import grid_solver, has_air, kernel_for, with_checkpointing
from jaxfwi.waves.acoustic.source import Source
from jaxfwi.waves.acoustic.stencils import Band
from jaxfwi.waves.kernel import fft_size, visible
from jaxfwi.waves.survey_2d import shots_of
from jaxfwi.waves.wavelets import laplace_transform

_FADES = 1.1, 1.5  # times the corner: between these the low-pass falls the rest of the way to nothing
_RINGS = 1.5  # periods of the corner, for which that filter rings before a pulse
_FAINTEST = 0.15  # of the median trace. One that is weaker may hold no arrival, and is not raised further
_IN_A_BLOCK = 4  # shots. It is fixed, so that sums come out the same on any number of threads or workers
# How much finer the grid must be. A reflection from the sea floor turns the shortest waves right round, which needs
# nearly five nodes in their length; with fewer, a descent fits the error with a false bed. Lower bands only guide it.
_FOR_DENSITY, _FOR_A_SEA_FLOOR = 1.35, 1.4
_ACCURACY = Accuracy(nodes=2.5, drift=0.03, layer=8, damping=(8.0, 20.0))


class LineStage:
    """The solver's source is low-passed as the data are. Then both are windowed and high-passed alike.

    Args:
        high: the corner of the low-pass, Hz.

    Attributes:
        begins: when the solver starts, s.
        survey: with the stage's own sampling. It starts early enough for the filter's ringing, if the record is silent.
        window, high_pass: the (traces, samples) weights and the (frequencies,) gain of its conditioning.
        comparison: of all its traces, as yet with only the user's weights.
    """

    def __init__(self, shots: Selection, high: float) -> None:
        self.shots, self.high, record, whole = shots, high, shots.record, shots.survey
        self.velocities, self.centre, known = (
            velocity_range(record.bounds),
            shots.time_zero[0],
            not shots.estimates_wavelet,
        )
        self.begins = (whole.wavelet.span[0] if known else self.centre - 0.5 / high) - _RINGS / high
        self._blocks: dict[object, list[Block]] = {}

        begun_late = whole.start > min(self.centre, 0) + shots.distances.min() / self.velocities[1]
        every = max(int(0.45 / (_FADES[1] * high) / whole.dt), 1)
        lead = 0 if begun_late else math.ceil((whole.start - self.begins) / whole.dt / every)
        if len(samples := np.arange(-lead * every, whole.samples, every)) < 8:
            raise InputError(f"band: the record holds too few periods of {high:.3g} Hz. Check dt and the band.")
        start, dt = whole.start + samples[0] * whole.dt, every * whole.dt
        self.survey = replace(whole, dt=dt, samples=len(samples), start=start)

        size = fft_size(2 * whole.samples + 2 * _RINGS / high / whole.dt)
        gain, low_passed = self._low_pass(np.fft.rfftfreq(size, whole.dt)), []
        for part in map(shots.data.__getitem__, parts_of(shots.data)):
            spectra = np.fft.rfft(part - np.median(part, axis=1, keepdims=True), size)
            low_passed.append(np.fft.irfft(spectra * gain)[:, samples])
        time, frequency = self.survey.time, np.fft.rfftfreq(spectrum_size(len(samples)), dt)
        self.window = sample_weights(shots, time) * end_taper(whole.time, time, 1 / high, begun_late)
        self.high_pass = butterworth(frequency, (shots.band[0], np.inf)) * (frequency < _FADES[1] * high)
        # The user's misfit is given one shot at a time, so it is tried on one, below.
        plain = replace(shots, record=replace(record, misfit="correlation" if record.misfit == "correlation" else "l2"))
        self.comparison = TraceComparison.of(
            plain,
            np.vstack(low_passed),
            Conditioning(None, self.window, self.high_pass),
            whole.wavelet.peak if known else 1.0,
        )
        first = self._by_shot(self.observed())[0]
        self.misfit = resolve(record.misfit, first / (np.linalg.norm(first) or 1))

    def observed(self, farthest: float = np.inf) -> np.ndarray:
        """(traces, samples) as they are compared, with unit energy."""
        return self.comparison.observed * self._balance(farthest)

    def blocks(self, like: GridModel, farthest: float = np.inf) -> list[Block]:
        """For models on the grid of `like`, and traces out to a distance."""
        if (density := visible(like.density)) is not None and has_air(density).any():
            raise InputError(
                f"density: it runs from {density.min():g} to {density.max():g}, and an inversion's grid cannot carry "
                "so strong a contrast. In place of air, start the model at the surface and give free_surface=True."
            )
        (*_, rows, columns), has_density = like.velocity.shape, like.density is not None
        region = Region((rows, columns), spacings_of(like), *self.velocities, has_density, origin=like.origin)
        if (key := (region, farthest)) not in self._blocks:
            self._blocks[key] = on_device(self._laid_out(region, farthest))
        return self._blocks[key]

    def source(self, omega: np.ndarray) -> np.ndarray:
        """The complex spectrum that the solver is given, from the time at which it starts."""
        frequency, wavelet = omega / (2 * np.pi), self.survey.wavelet
        if isinstance(wavelet, str):  # a stand-in, as like the data as it can be without ringing for long
            shape = frequency**2 / (frequency**2 + self.shots.band[0] ** 2) / self.high
            spectrum = shape * np.exp(-1j * omega * self.centre)
        else:
            spectrum = laplace_transform(wavelet, 1j * omega) / wavelet.peak
        return spectrum * self._low_pass(frequency) * np.exp(1j * omega * self.begins)

    def _balance(self, farthest: float) -> np.ndarray:
        """(traces, 1) factors that give the traces about the same energy, out to a distance, and 1 in all."""
        norms = np.linalg.norm(self.comparison.observed, axis=1)
        sizes = norms / (np.abs(np.ravel(self.comparison.conditioning.weights)) + 1e-300)  # before any weight
        weights = self.shots.weights * flat_top(self.shots.distances / farthest, -np.inf, 1.15, 0.3)
        wanted = weights * sizes / np.hypot(sizes, _FAINTEST * np.median(sizes[sizes > 0]))
        return (wanted / np.linalg.norm(wanted) / (norms + 1e-300))[:, None]

    def _by_shot(self, values: np.ndarray) -> np.ndarray:
        """(shots, slots, columns) of (traces, columns), with zeros in the empty slots."""
        shots = shots_of(self.survey)
        placed = np.zeros((*shots.receivers.shape[:2], values.shape[1]))
        placed[shots.shot, shots.slot] = values
        return placed

    def _low_pass(self, frequency: np.ndarray) -> np.ndarray:
        fade = flat_top(frequency / self.high, -np.inf, _FADES[1], _FADES[1] - _FADES[0])
        return butterworth(frequency, (0, self.high)) * fade

    def _comparisons(self, farthest: float) -> tuple[TraceComparison, np.ndarray]:
        """See `Block.comparisons` and `Block.shares`."""
        whole, chain, observed = self.comparison, self.comparison.conditioning, self._by_shot(self.observed(farthest))
        shares = (observed**2).sum(axis=(1, 2))
        norms, each = np.sqrt(np.where(shares, shares, 1))[:, None, None], np.ones(len(shares))
        weights = self._by_shot(chain.weights * self._balance(farthest)) / norms
        chain = replace(
            chain, taper=self._by_shot(self.window), response=np.outer(each, self.high_pass), weights=weights
        )
        fit = "spectrum" if self.shots.estimates_wavelet else "gain" if whole.scale is None else None
        return TraceComparison(observed / norms, chain, whole.scale and whole.scale * each, fit, self.misfit), shares

    def _laid_out(self, region: Region, farthest: float) -> list[Block]:
        record, survey, top = self.shots.record, self.survey, 0.9 * _FADES[1] * self.high
        power, duration = self._low_pass(np.linspace(0, top, 64)) ** 2, survey.time[-1] - self.begins
        lasts = 0 if isinstance(survey.wavelet, str) else survey.wavelet.span[1] - self.begins
        # The window fades the record out, so the solver need not go on past it.
        source = Source(
            Band(top, tuple(power / power.sum())), self.begins, max(duration - 2 / top, duration / 2), lasts, 1.0
        )
        has_a_sea_floor = self.high == self.shots.band[1] and np.any(record.bounds.water)
        # The grid is centred on the survey, so that its small errors are the same for a shifted or a mirrored one.
        along = np.append(record.survey.source_x, record.survey.receiver_x)
        region = region._replace(
            finer=_FOR_A_SEA_FLOOR if has_a_sea_floor else _FOR_DENSITY if region.density else 1.0,
            node_at=(along.min() + along.max()) / 2,
        )
        kernel = kernel_for(survey, region, source, grid_solver(record.solver), _ACCURACY)
        count = len(kernel.cells)
        size = count if count <= _IN_A_BLOCK + 1 else _IN_A_BLOCK
        kernel = with_checkpointing(kernel, region.density, size * setting("threads"))

        spectrum, shots, blocks = self.source(kernel.layout.timing.omega), self._comparisons(farthest), []
        for first, part in zip(range(0, count, size), kernel.parts(size), strict=True):
            comparisons, shares = jax.tree.map(itemgetter(np.arange(first, first + size).clip(max=count - 1)), shots)
            blocks.append(
                Block(part, np.append(spectrum.real, spectrum.imag), comparisons, shares * part.geometry.wanted)
            )
        return blocks
