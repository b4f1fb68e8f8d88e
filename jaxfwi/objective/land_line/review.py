"""What is wrong with a section's fit to a land line, and the shots as they were compared."""

from collections.abc import Iterator

import numpy as np

from jaxfwi.objective.checks import assumed_vertical
from jaxfwi.objective.findings import Finding, Limits, Review, Severity
from jaxfwi.objective.land_line.spectra import Fit, LineSpectra
from jaxfwi.signals.filters import flat_top, phasors
from jaxfwi.signals.shot import NO_SHOT, has_shot

_REMEDY = (
    'Check the geophones\' positions and the sensor, which is "transverse" for SH. Then widen the bounds, or keep to '
    "the band where the dispersion image has a clear ridge."
)


def reviewed(spectra: LineSpectra, fit: Fit, limits: Limits) -> Review:
    """The traces that it shows are made of those spectra, and so are weighted and damped as they are."""
    shots, frequency = spectra.shots[spectra.rows], spectra.frequency
    step, dt = frequency[1] - frequency[0], max(1 / (8 * frequency[-1]), shots.survey.dt)
    first = max(shots.survey.start, -2 / frequency[0]) + max(shots.survey.start, 0)
    time = np.arange(first, min(first + 1 / step, shots.survey.time[-1]), dt)
    taper = flat_top(frequency, frequency[0] - step, frequency[-1] + step, np.ptp(frequency) / 6)
    waves = taper[:, None] * phasors(np.outer(frequency, time - shots.survey.start))
    observed, modelled = ((each @ waves).real for each in (spectra.observed, fit.modelled))
    traces = shots.shown(time, observed, modelled, None, None)._replace(positions=spectra.places[::2].T)
    return Review([*_findings(spectra, fit, limits), *assumed_vertical(shots)], traces)


def _findings(spectra: LineSpectra, fit: Fit, limits: Limits) -> Iterator[Finding]:
    shots = spectra.shots
    if not has_shot(shots.data, abs(shots.offsets), shots.survey.dt, shots.band):
        yield Finding("no_shot", NO_SHOT, Severity.WRONG)
    elif not fit.misfit <= limits.land_line_left:  # so that NaN fails too
        yield Finding("poor_fit", f"It explains only {1 - fit.misfit:.0%} of the shots. {_REMEDY}", Severity.WRONG)
