"""Comparing gathers trace by trace, from only the frequencies in the band.

The solver gives each trace's response H(s) at s = σ + 2πi k/T. One matrix product turns those into samples,
d(t) = (2/T) Re Σ B H exp(s t), where B is the band-pass. The observed traces go through the same sum, so that both
are filtered alike. The damping σ keeps late arrivals from wrapping around the period T.

An unknown wavelet is a short filter for each shot, found by least squares for every candidate. That is exact under
any mute or gain, and it takes in the shot's time zero and polarity too.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.objective.conditioning import inverse_norms
from jaxfwi.objective.misfits import Misfit
from jaxfwi.objective.source import REGULARISATION, best_mixture
from jaxfwi.objective.trend import Trend
from jaxfwi.pytrees import static
from jaxfwi.signals.filters import smoothed


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TraceComparison:
    """The `Comparison` of a gather by its traces.

    Attributes:
        observed: (traces, samples) filtered and weighted, with unit energy.
        synthesis: (2 × frequencies, samples + taps − 1) turns real and imaginary parts into samples. It holds the
            wavelet and the gain, where those are known.
        weights: (traces, samples).
        sizes: (traces, 1) the norm that each trace is given; None if traces are not normalised.
        members: (shots, most traces) the rows of each shot, filled up with an index past the last.
        shot: (traces,) the index of each trace's shot.
        s: (frequencies,) the complex frequencies that the solver must give.
        time, lags, period: (samples,) of `observed`, (taps,) of the wavelet, latest first, and the data's own, s.
        unit: multiplies compared traces back into the data's units; 1 if they are normalised.
        gain_unit: multiplies the one tap that estimates a gain into that gain; 0 if there is none.
        taps: the length of an estimated wavelet; 1 to estimate only a gain; 0 if both are known.
    """

    observed: np.ndarray
    synthesis: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray | None
    members: np.ndarray
    shot: np.ndarray
    trend: Trend | None
    s: np.ndarray
    time: np.ndarray
    lags: np.ndarray
    period: float
    unit: float
    gain_unit: float
    taps: int = static()
    misfit: Misfit = static()

    by, floor = "traces", 1e-4

    def modelled(self, spectra: Array) -> Array:
        """A kernel's (traces, frequencies) as they are compared with `observed`."""
        responses = self._responses(spectra / self._scale(spectra))
        return self._normalised(self._weighted(responses, self._wavelets(responses)))

    def wavelets(self, spectra: Array) -> Array:
        """(shots, taps) the filter that fits each shot best, at the `lags`."""
        return self._wavelets(self._responses(spectra / self._scale(spectra))) / self._scale(spectra)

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

    def windowed(self, mask: np.ndarray) -> "TraceComparison":
        norm = np.linalg.norm(self.observed * mask) + 1e-30
        observed = self.observed * mask / norm
        sizes = None if self.sizes is None else np.linalg.norm(observed, axis=1, keepdims=True)
        return replace(self, observed=observed, weights=self.weights * mask / norm, sizes=sizes)

    def independent(self, residual: np.ndarray) -> float:
        """The values of a flattened residual: twice the bandwidth times the duration over which it has its energy."""
        energy = residual.reshape(self.observed.shape) ** 2
        energy = smoothed(energy, round(2 * self.period / (self.time[1] - self.time[0])))
        return 2 * _filled((np.abs(self.rows_of(residual)) ** 2).sum(axis=0)) * _filled(energy) / energy.shape[1]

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
        ridge = REGULARISATION * jnp.trace(gram, axis1=1, axis2=2) / self.taps + 1e-30
        found = best_mixture(basis @ targets.swapaxes(1, 2), gram + ridge[:, None, None] * jnp.eye(self.taps))
        return found.transpose(2, 0, 1)


def _filled(energy: np.ndarray) -> float:
    """Over how many of its entries an energy is spread, in effect."""
    return float(energy.sum() ** 2 / ((energy**2).sum() + 1e-300))
