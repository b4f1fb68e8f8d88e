"""Comparing gathers trace by trace, from only the frequencies in the band.

The solver gives each trace's response H(s) at s = σ + 2πi k/T. One matrix product turns those into samples,
d(t) = (2/T) Re Σ B H exp(s t), where B is the band-pass. The observed traces go through the same sum, so that both
are filtered alike. The damping σ keeps late arrivals from wrapping around the period T.

An unknown wavelet is a short filter for each shot, found by least squares for every candidate. That is exact under
any mute or gain, and it takes in the shot's time zero and polarity too.
"""

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.model import LayeredModel
from jaxfwi.objective.comparison import Residuals, residuals_of
from jaxfwi.objective.conditioning import flat_top, inverse_norms, smoothed
from jaxfwi.objective.gathers.shots import Arrivals, Shots
from jaxfwi.objective.misfits import Misfit
from jaxfwi.objective.trend import Trend
from jaxfwi.pytrees import static

_WRAP_AROUND = 4.0  # σT: an arrival comes round again at 2% of its size
_SKIRTS = 0.6, 1.25  # the band-pass is zero below and above these multiples of its corners
_SAMPLES_PER_PERIOD = 2.2  # at the highest frequency that passes
_WHITENING = 0.75  # the power of the data's mean spectrum by which surface waves are divided
_RIDGE = 1e-5  # of the mean diagonal; it keeps a wavelet at zero outside the band


@dataclass(frozen=True, eq=False)
class Sampling:
    """The frequencies that are simulated, and the times that are compared.

    Attributes:
        s, response: (frequencies,) complex frequencies, and the filter's gain at each.
        time: (samples,) s.
        lags: (taps,) the delays of an estimated wavelet's taps, latest first. Just 0 for a known wavelet.
    """

    s: np.ndarray
    response: np.ndarray
    time: np.ndarray
    lags: np.ndarray

    @classmethod
    def of(cls, shots: Shots, wavelet_span: tuple[float, float] | None) -> "Sampling":
        (low, high), recorded = shots.band, shots.survey.time
        lowest, highest = _SKIRTS[0] * low, min(_SKIRTS[1] * high, 0.5 / shots.survey.dt)
        dt = 1 / (_SAMPLES_PER_PERIOD * highest)
        earliest = shots.time_zero.min() if wavelet_span is None else wavelet_span[0]
        begin = np.clip(earliest - shots.period, recorded[0], recorded[-1] - 4 * dt)
        time = begin + dt * np.arange(_rounded_up((recorded[-1] - begin) / dt, 8))
        lags = np.zeros(1)
        if wavelet_span is not None:
            lags = earliest + dt * np.arange(_rounded_up(np.ptp(wavelet_span) / dt + 1, 2))[::-1]

        cycle = 1.2 * (time[-1] - min(earliest, begin)) + 3 * shots.period
        first = max(math.floor(lowest * cycle), 1)
        frequency = (first + np.arange(_rounded_up(highest * cycle - first, 4))) / cycle
        response = flat_top(frequency, lowest, np.inf, 2 * (low - lowest))
        response *= flat_top(frequency, -np.inf, highest, max(2 * (highest - high), high / 10))
        sampling = cls(_WRAP_AROUND / cycle + 2j * np.pi * frequency, response, time, lags)
        if shots.arrivals is not Arrivals.SURFACE_WAVES:
            return sampling
        power = np.abs(sampling.spectra(shots)) ** 2
        power = smoothed((power / power.sum(axis=1, keepdims=True)).mean(axis=0), len(frequency) // 8)
        return replace(sampling, response=response * (power / power.max() + 1e-3) ** (-_WHITENING / 2))

    @property
    def dt(self) -> float:
        return float(self.time[1] - self.time[0])

    def spectra(self, shots: Shots) -> np.ndarray:
        """(traces, frequencies) ∫ d(t) exp(−s t) dt of the observed traces, with t counted from the first compared."""
        elapsed = shots.survey.time - self.time[0]
        used = elapsed >= 0
        return shots.data[:, used] @ np.exp(-np.outer(elapsed[used], self.s)) * shots.survey.dt

    def synthesis(self, time: np.ndarray) -> np.ndarray:
        """(frequencies, times) complex: the real part of spectra times this is the filtered traces."""
        cycle = 2 * np.pi / (self.s[1] - self.s[0]).imag
        return 2 / cycle * self.response[:, None] * np.exp(np.outer(self.s, time))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TraceComparison:
    """A pytree, so new data of the same shape compile nothing.

    Attributes:
        observed: (traces, samples) filtered and weighted, with unit energy.
        synthesis: (2 × frequencies, samples + taps − 1) turns real and imaginary parts into samples. It holds the
            wavelet and the gain, where those are known.
        weights: (traces, samples).
        sizes: (traces, 1) the norm that each trace is given; None if traces are not normalised.
        members: (shots, most traces) the rows of each shot, filled up with an index past the last.
        shot: (traces,) the index of each trace's shot.
        taps: the length of an estimated wavelet; 1 to estimate only a gain; 0 if both are known.
    """

    observed: np.ndarray
    synthesis: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray | None
    members: np.ndarray
    shot: np.ndarray
    trend: Trend | None
    taps: int = static()
    misfit: Misfit = static()

    def modelled(self, spectra: Array) -> Array:
        """A kernel's (traces, frequencies) as they are compared with `observed`."""
        responses = self._responses(spectra / self._scale(spectra))
        return self._filtered(responses, self._wavelets(responses))

    def wavelets(self, spectra: Array) -> Array:
        """(shots, taps) the filter that fits each shot best, at the `Sampling`'s lags."""
        return self._wavelets(self._responses(spectra / self._scale(spectra))) / self._scale(spectra)

    def residuals(self, spectra: Array, model: LayeredModel) -> Residuals[Array]:
        return residuals_of(self.modelled(spectra), self.observed, self.misfit, self.trend, model)

    def changes(self, spectra: Array, tangents: Array) -> Array:
        """(n, values) the first-order change of the residual for each change (n, traces, frequencies) of `spectra`.

        The wavelets are held, and what a change of theirs could undo is then taken out (Kaufman 1975).
        """
        scale = self._scale(spectra)
        responses = self._responses(spectra / scale)
        wavelets = self._wavelets(responses)
        normalised = jax.vmap(jax.linearize(self._normalised, self._weighted(responses, wavelets))[1])
        # The wavelets go into the synthesis, so that the many changes need no convolution.
        synthesis = jnp.tensordot(wavelets / scale, jnp.stack(self._delayed(jnp.asarray(self.synthesis))), axes=1)
        parts = jnp.concatenate([tangents.real, tangents.imag], axis=-1)
        changes = normalised(self._with_each_shots("ntf,tfs->nts", parts, synthesis) * self.weights)
        if self.taps:
            basis = normalised(jnp.stack(self._delayed(responses)) * self.weights)
            changes -= self._with_each_shots("kts,tnk->nts", basis, self._regress(basis, changes).swapaxes(0, 1))
        return changes.reshape(len(tangents), -1)

    def rows_of(self, residual: np.ndarray) -> np.ndarray:
        """A flattened residual as complex (traces, frequencies)."""
        return np.fft.rfft(residual.reshape(self.observed.shape))

    def _scale(self, spectra: Array) -> Array:
        """What keeps squares within float32, where the amplitude is free."""
        free = self.taps or self.sizes is not None
        return lax.stop_gradient(jnp.abs(spectra).max() + 1e-30) if free else jnp.ones(())

    def _responses(self, spectra: Array) -> Array:
        return jnp.concatenate([spectra.real, spectra.imag], axis=-1) @ self.synthesis

    def _delayed(self, responses: Array) -> list[Array]:
        """(traces, samples) for each tap."""
        return [responses[:, tap : tap + self.observed.shape[1]] for tap in range(max(self.taps, 1))]

    def _weighted(self, responses: Array, wavelets: Array) -> Array:
        taps = wavelets[self.shot]
        return sum(taps[:, i, None] * delayed for i, delayed in enumerate(self._delayed(responses))) * self.weights

    def _filtered(self, responses: Array, wavelets: Array) -> Array:
        return self._normalised(self._weighted(responses, wavelets))

    def _with_each_shots(self, formula: str, of_traces: Array, of_shots: Array) -> Array:
        """An `einsum` whose second term has a row for each shot, where the formula has a `t` for each trace."""
        if len(of_shots) == 1:  # one large matrix product is far quicker than many small ones
            return jnp.einsum(formula.replace(",t", ","), of_traces, of_shots[0])
        return jnp.einsum(formula, of_traces, of_shots[self.shot])

    def _normalised(self, traces: Array) -> Array:
        return traces if self.sizes is None else traces * self._normalising(traces)

    def _normalising(self, traces: Array) -> Array:
        assert self.sizes is not None
        return inverse_norms(jnp.sum(traces**2, axis=-1, keepdims=True)) * self.sizes

    def _wavelets(self, responses: Array) -> Array:
        if not self.taps:
            return jnp.ones((len(self.members), 1))
        basis, observed = jnp.stack(self._delayed(responses)) * self.weights, jnp.asarray(self.observed)[None]
        if self.sizes is None:
            return self._regress(basis, observed)[0]
        # Each trace's scale depends on the wavelet. Guess it from all taps alike, and then from the first estimate.
        first = self._regress(basis * self._normalising(jnp.sqrt(jnp.mean(basis**2, axis=0) + 1e-30)), observed)[0]
        return self._regress(basis * self._normalising(self._weighted(responses, first)), observed)[0]

    def _regress(self, basis: Array, targets: Array) -> Array:
        """(n, shots, taps) the sums of `basis` (taps, traces, samples) nearest to `targets` (n, traces, samples)."""

        def by_shot(rows: Array) -> Array:
            if len(self.members) > 1:
                rows = jnp.take(rows, self.members, axis=1, mode="fill", fill_value=0)
            return rows.reshape(len(rows), len(self.members), -1).swapaxes(0, 1)

        basis, targets = by_shot(basis), by_shot(targets)
        gram = basis @ basis.swapaxes(1, 2)
        ridge = _RIDGE * jnp.trace(gram, axis1=1, axis2=2) / self.taps + 1e-30
        found = _solve_positive(gram + ridge[:, None, None] * jnp.eye(self.taps), basis @ targets.swapaxes(1, 2))
        return found.transpose(2, 0, 1)


def _solve_positive(matrices: Array, right: Array) -> Array:
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(matrices), True), right)


def members_of(shots: Shots) -> np.ndarray:
    """See `TraceComparison.members`."""
    members = np.full((shots.count, np.bincount(shots.shot).max()), len(shots.shot))
    for index, row in enumerate(members):
        mine = np.flatnonzero(shots.shot == index)
        row[: len(mine)] = mine
    return members


def _rounded_up(count: float, multiple: int) -> int:
    """Similar surveys then have the same shapes, and share what is compiled."""
    return multiple * max(math.ceil(count / multiple), 1)
