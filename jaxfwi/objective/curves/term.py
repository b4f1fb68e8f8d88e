"""Picked curves as a data term: values with errors, whose forward model is the velocity of a mode."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxfwi.earth.bounds import Bounds, leading_velocity
from jaxfwi.earth.model import LayeredModel, arrays_of, sea_floor, unchecked
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.errors import InputError, warn
from jaxfwi.objective.curves.curve import Curve, name_of
from jaxfwi.objective.findings import Finding, Limits, Review, Scrutiny, Severity
from jaxfwi.objective.noise import Noise, Piece, redundancy_along
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.term import DataTerm, Functions, directions_to
from jaxfwi.objective.values import ValuesWithErrors
from jaxfwi.settings import is_traced, x64_enabled
from jaxfwi.waves.modes.kernel import Modes
from jaxfwi.waves.modes.velocities import ELASTIC, fluids_in

_MISSING = 3.0  # errors: what a pick costs, beyond its distance from the half-space's velocity, if its mode is absent
_TO_AN_OCTAVE = 3.0  # independent errors along a smooth curve
_ROUGH = 0.5  # picks that scatter about their neighbours by this share of their errors are all independent
_CLOSEST = 0.25  # of the errors: a closer fit earns no further layer, and no more weight against traces
_MUCH_OWED = 0.04  # of Vs30, to the dispersion that Q brings


class Curves(ValuesWithErrors):
    """All of a problem's curves, with their picks end to end. No noise is taken to be weaker than their errors.

    Args:
        held: as `Modes.held`, the frequencies by which Q makes velocities disperse.
    """

    cheap_jacobian, by_chance = True, 0.01
    # Picks are seldom better than a few per cent, and no average is better than its picks.
    limits = Limits(seen=0.03, largest_error=0.1, starts_differ=0.25)

    def __init__(self, curves: Sequence[Curve], held: tuple[float, float, float] = ELASTIC) -> None:
        self.curves, self._held = curves, held
        self._frequency, velocity, error = np.hstack([(one.frequency, one.velocity, one.error) for one in curves])
        self._owner = np.repeat(np.arange(len(curves)), [len(one.frequency) for one in curves])  # each pick's curve
        shares = np.array([_independent(one) / len(one.frequency) for one in curves])[self._owner]
        super().__init__(velocity, error, shares @ (velocity / error) ** 2, shares)
        self.floor = _CLOSEST**2 * self.promised

    def as_term(self) -> DataTerm:
        periods, wavelengths = 1 / self._frequency, self.observed / self._frequency
        shortest, longest, longest_wave = periods.min(), periods.max(), wavelengths.max()
        resolution = Resolution(
            min(np.sqrt(shortest * longest), 5 * shortest),
            shortest,
            longest,
            farthest_reach=lambda model: sea_floor(model) + longest_wave / 2,
            depth_range=lambda model: (0.0, sea_floor(model) + longest_wave),
            layers=1 + int(np.log2(longest_wave / wavelengths.min())),  # one more for each octave
            surface_waves=True,
        )
        about = "; ".join(f"{name_of(curve)}, {_band(curve.frequency)}" for curve in self.curves)
        return DataTerm("the curves", self, self, self, resolution, "modes", {"curves": about, "picks": self.size})

    def modelled(self, models: LayeredModel) -> np.ndarray:
        """The models' velocities at the picks, as (..., picks) in m/s; and NaN where a pick's mode does not exist."""
        places, found = zip(*((own, modes.velocities(models)) for own, modes in self._kinds(models)), strict=True)
        return (jnp if is_traced(models) else np).concatenate(found, axis=-1)[..., np.concatenate(places).argsort()]

    def predicted(self, models: LayeredModel) -> np.ndarray:
        """At its cut-off a mode is as fast as the half-space, which stands in for it below that, at a price."""
        xp, found = jnp if is_traced(models) else np, self.modelled(models)
        half_space = xp.asarray(models.shear_velocity)[..., -1:]
        absent = half_space + xp.where(half_space > self.observed, _MISSING, -_MISSING) * self.error
        return xp.where(xp.isnan(found), absent, found)

    def jacobian(self, model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
        directions = directions_to(model, nudged)
        found = np.empty((len(directions), self.size))
        for own, modes in self._kinds(model):
            velocities, by_row = modes.derivatives(model)
            by_row[-1, np.isnan(velocities)] = 1  # a row ends with the half-space's shear velocity
            found[:, own] = directions @ by_row
        return found * self.weighting

    def functions(self, parameterisation: Parameterisation) -> Functions:
        def gradients(points: np.ndarray) -> np.ndarray:
            fits = self.residuals(models := parameterisation.to_model(points))
            jacobians = [self.jacobian(models[i], parameterisation.nudged(point)) for i, point in enumerate(points)]
            return np.column_stack([fits.misfit, 2 * np.vecdot(jacobians, fits.data[:, None])])

        return super().functions(parameterisation)._replace(gradients=gradients)

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        """While layers are being added, a smooth curve is followed well within its errors, as its picker would."""
        shared = redundancy_along((data / self.weighting / self.error)[np.lexsort((self._frequency, self._owner))], 1)
        plain = shared < self.limits.shared_by_noise or self.within_errors(data)
        if uniform_energy:
            return Noise.of(data, Piece((1, self.size), min(self.size, 3 * self.independent), self.floor), plain)
        count = self.independent if plain else min(self.independent, self.size / shared)
        return Noise.of(data, Piece((1, self.size), count, 0.0, stated=self.promised), plain)

    def subsets(self) -> Iterator[dict[str, DataTerm]]:
        if len(self.curves) > 1:
            yield {self._name(n): Curves([curve], self._held).as_term() for n, curve in enumerate(self.curves)}

    def review(self, model: LayeredModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        modelled = self.modelled(model)
        pairs = tuple((curve, modelled[self._owner == n]) for n, curve in enumerate(self.curves))
        findings = [finding for n, pair in enumerate(pairs) for finding in self._findings(self._name(n), *pair)]
        if (gained := self._owed_to_q(model)) > _MUCH_OWED:
            text = (
                f"Vs30 may be too high: {gained:.0%} of it comes from a low Q, which makes the ground faster at the "
                "record's frequencies than at the picks'. Q is poorly known at depth, so also invert the curve alone."
            )
            findings.append(Finding("rests_on_q", text))
        return Review(findings, curves=pairs)

    def _name(self, index: int) -> str:
        return f"curve {index + 1} ({name_of(self.curves[index])})" if len(self.curves) > 1 else "the curve"

    def _findings(self, name: str, curve: Curve, modelled: np.ndarray) -> Iterator[Finding]:
        if (absent := np.isnan(modelled)).any():
            text = (
                f"The model has no such mode for {absent.sum()} picks of {name}, at {_band(curve.frequency[absent])}: "
                "they lie below its cut-off. Check the mode's number, allow a faster last layer, or remove those picks."
            )
            yield Finding("missing_mode", text, Severity.WRONG)
            return
        misses = (modelled - curve.velocity) / curve.error
        even = np.median(misses**2) > 0.2 * np.mean(misses**2)  # and so not a few picks that jumped to another mode
        random = len(misses) >= 12 and redundancy_along(misses[curve.frequency.argsort()], 1) < Limits.shared_by_noise
        remedy = (
            f"It is furthest at {curve.frequency[np.abs(misses).argmax()]:.3g} Hz. Check that the picks are all of "
            "that mode, and their errors. Then widen the bounds, or allow more layers."
        )
        yield from self.beyond_errors(name, misses, _independent(curve), even and random, remedy)

    def _owed_to_q(self, model: LayeredModel) -> float:
        """The share by which Vs30 is higher than at the frequency of the lowest pick."""
        if model.q is None or model.shear_velocity is None:
            return 0.0
        reference, *band = self._held
        slower = (self._frequency.min().clip(*band) / reference) ** (np.arctan(1 / model.q) / np.pi)
        there = unchecked(**arrays_of(model) | {"shear_velocity": model.shear_velocity * slower})
        return float(model.average(SITE_DEPTH, "shear_velocity") / there.average(SITE_DEPTH, "shear_velocity") - 1)

    def _kinds(self, models: LayeredModel) -> Iterator[tuple[np.ndarray, Modes]]:
        """The places of the picks that one call of the solver can model, and their modes."""
        kinds = [(curve.wave, curve.group) for curve in self.curves]
        numbers = np.array([curve.mode for curve in self.curves], float)[self._owner]
        for kind in dict.fromkeys(kinds):
            own = np.flatnonzero([kinds[index] == kind for index in self._owner])
            about = self._frequency[own], numbers[own], np.array(self._held)
            yield own, Modes(*about, *kind, fluids_in(models), x64_enabled())


def curves_of(curves: Sequence[Curve], bounds: Bounds, held: tuple[float, float, float] | None) -> Curves:
    """The curves as one set of data, once they are known to go with the bounds."""
    if leading_velocity(bounds) != "shear_velocity":
        raise InputError("bounds: curves are of surface waves, which need solids. Give the bounds a shear_velocity.")
    found, shear = Curves(curves, held or ELASTIC), np.asarray(bounds.shear_velocity)
    if found.observed.max() < 0.1 * shear[shear > 0].min() or found.observed.min() > 10 * shear.max():
        raise InputError(
            f"curves: their velocities run from {found.observed.min():.3g} to {found.observed.max():.3g}, and the "
            f"bounds' from {shear[shear > 0].min():.3g} to {shear.max():.3g}. Give both in m/s."
        )
    if (fastest := (found.observed - 2 * found.error).max()) > shear[-1, 1]:
        warn(
            f"bounds: no mode is faster than the last layer's shear velocity, at most {shear[-1, 1]:g} m/s, but a pick "
            f"is over {fastest:.0f}. Raise that bound."
        )
    return found


def _independent(curve: Curve) -> float:
    """How many independent errors it has. A curve that was smoothed or resampled has far fewer than picks."""
    if (count := len(curve.frequency)) < 5:
        return count
    picks = np.array([np.log2(curve.frequency), curve.velocity, curve.error])[:, curve.frequency.argsort()]
    smooth = min(1 + _TO_AN_OCTAVE * np.ptp(picks[0]), count)
    picks[0] += 1e-9 * np.arange(count)  # two picks may share a frequency
    # The fourth divided difference is what no cubic explains of five picks in a row. Its median, in standard
    # deviations, passes over the curve's sharpest bends.
    octaves, values, errors = sliding_window_view(picks, 5, axis=1)
    weights = 1 / (octaves[:, :, None] - octaves[:, None] + np.eye(5)).prod(axis=2)
    rough = 1.48 * np.median(np.abs(np.vecdot(weights, values)) / np.linalg.norm(weights * errors, axis=1))
    white = min(rough / _ROUGH, 1) ** 2
    return float(1 / (white / count + (1 - white) / smooth))


def _band(frequencies: np.ndarray) -> str:
    low, high = frequencies.min(), frequencies.max()
    return f"{low:.3g} to {high:.3g} Hz" if low < high else f"{low:.3g} Hz"
