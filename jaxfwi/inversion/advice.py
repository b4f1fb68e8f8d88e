"""Warnings about a problem that can be solved, or a result that fits, but may not mean what the user hopes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxfwi.earth.model import gardner
from jaxfwi.errors import warn

if TYPE_CHECKING:
    from jaxfwi.inversion.problem import Problem
    from jaxfwi.inversion.uncertainty import Uncertainty


def warn_of_setup(problem: Problem) -> None:
    bounds, recording = problem.bounds, problem._recording
    wavelength = bounds.velocity.min() * recording.period
    if bounds.layers > 1 and (deepest := bounds.interfaces.max()) < wavelength / 20:
        warn(f"bounds: no interface may lie below {deepest:g}, but a wavelength is {wavelength:.3g}. Are depths in km?")
    if bounds.density is not None:
        density = np.where(np.isnan(bounds.density), gardner(bounds.velocity), bounds.density)
        if density.max() > 200 * density.min():
            warn(f"density: it runs from {density.min():g} to {density.max():.0f}. Give all in kg/m³, none in g/cm³.")
    if (listed := getattr(problem.observed, "receivers", None)) is not None:
        given = problem.survey.receivers
        if (apart := np.abs(listed - given) > 0.01 * given + wavelength / 100).any():
            i = apart.argmax()
            warn(
                f"receivers: the file has trace {problem.observed.numbers[i]} at {listed[i]:g}, but the survey has it "
                f"at {given[i]:g}. The survey's depths are used; check them."
            )
    if _has_no_scale(problem):
        warn(
            "window: it omits the direct wave while the amplitude is free, so weak contrasts, even of the wrong "
            "sign, fit as well as the true ones. Widen the window, or give the gain or a trend."
        )


def _has_no_scale(problem: Problem) -> bool:
    recording = problem._recording
    comparison, survey = recording.comparison, recording.survey
    window = comparison.conditioning.window
    if window is None or comparison.scale is not None or comparison.trend or recording.transmission:
        return False
    if comparison.wavelet and problem.wavelet_window is None:  # then the direct wave had to be in the window
        return False
    centre = np.mean(problem.wavelet_window) if comparison.wavelet else survey.wavelet.centre
    arrivals = centre + np.abs(survey.receivers - survey.source) / problem.bounds.velocity[0].mean()
    return all(np.interp(time, survey.time, row) < 0.5 for time, row in zip(arrivals, window, strict=True))


def on_result(problem: Problem, terms: np.ndarray, known: Uncertainty, names: list[str]) -> tuple[str, ...]:
    """`terms` holds the residual and then the trend's deviations."""

    def listed(flags: np.ndarray) -> str:
        return ", ".join(np.array(names, str)[flags])

    comparison, found = problem._recording.comparison, []
    residual, deviations = np.split(terms, [comparison.observed.size])
    if (unexplained := residual @ residual) > 0.25:
        suspects = "the units, the bounds and free_surface"
        suspects += "" if comparison.wavelet else ", and the wavelet's delay and kind"
        gain = "" if comparison.fit_gain else " If amplitude or polarity is unknown, use gain='estimate'."
        found.append(
            f"The residual holds {unexplained:.0%} of the data's energy. Unless it is noise, check {suspects}.{gain}"
        )
    if (trend := comparison.trend) and (tolerances := np.sqrt(2 * trend.samples * np.mean(deviations**2))) > 3:
        found.append(
            f"The model departs from the trend by {tolerances * trend.tolerance:.0%} RMS, because the data overrule "
            "it. Check the density and the gain; or lower trend_tolerance."
        )
    if on_bound := listed(known.on_bound & ~known.unconstrained):
        found.append(f"On a bound: {on_bound}. The best value may lie beyond it, so widen the bounds.")
    if unconstrained := listed(known.unconstrained):
        found.append(f"Unconstrained by the data: {unconstrained}. Fix or tie some of them, or add receivers at depth.")
    return tuple(found)
