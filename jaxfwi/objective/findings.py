"""Quality control of a finished fit: its status, the findings behind that, and the limits by which it is judged."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from typing import NamedTuple

import numpy as np

from jaxfwi.objective.curves.curve import Curve
from jaxfwi.waves.wavelets import SampledWavelet


class Status(StrEnum):
    """How an inversion or a sampling ended. Unless it has converged, none of its figures can be relied on."""

    CONVERGED = "converged"
    UNFINISHED = "unfinished"  # it stopped before its own test was met, as when a budget ran out
    INTERRUPTED = "interrupted"  # by Ctrl-C
    INCOMPLETE = "incomplete"  # the search ended, but its model leaves more than noise
    UNTRUSTED = "untrusted"  # the search ended, but its model is no answer


class Severity(IntEnum):
    CAUTION = 0  # the model may well be right
    INCOMPLETE = 1  # it leaves something that more layers might explain, so the result has not converged
    WRONG = 2  # it is no answer, and nor are samples drawn around it


@dataclass(frozen=True)
class Limits:
    """Shares are of the data's energy, unless they say otherwise. `docs/methods/inversion.md` has the rules."""

    # Any data.
    poor_fit: float = 0.25  # left beyond white noise, which makes the model no answer
    shared_by_noise: float = 1.4  # values to an independent one, below which a residual is noise
    shared_by_waves: float = 2.0  # and above which it is waves
    negligible: float = 0.02  # a residual that deserves no remark, whatever it looks like
    # Relative errors of the average velocity.
    seen: float = 0.013  # the data reach a depth while its RMS error is under this
    grown: float = 1.5  # or, if none is that good, under this many times the least
    largest_error: float = 0.035  # RMS, within the reach
    starts_differ: float = 0.08  # between two models that fit equally well
    starts_differ_severity: Severity = Severity.WRONG
    groups_differ: float = 0.05  # between shots, or kinds of data: worth a warning
    no_answer: float = 0.15  # and so much that no one model stands for the ground
    # Gathers. Good field records leave a quarter of their reflections, and 40 to 60% of their surface waves.
    reflections_left: float = 0.4
    traces_left: float = 0.7  # at 1, normalised traces correlate by only a half
    traces_left_with_no_ridge: float = 0.6
    ridge_followed: float = 0.08  # a model that misses less of the record's ridge follows it
    ridge_missed: float = 0.3  # and one that misses more is wrong
    far_ridge_missed: float = 0.6  # likewise, of the noisier ridge of the farther half of the traces
    slowest_train: float = 0.33  # of the least shear velocity. No made-up ground carried its strongest waves so slowly
    # Lines in two dimensions.
    line_left: float = 0.01  # beyond the noise
    line_shifted: float = 0.05  # the share of traces that are over an eighth of a period out
    land_line_left: float = 0.65  # good recorded lines leave 20 to 35%


class Finding(NamedTuple):
    """A `code` for programs, such as "on_bound"; and a sentence or two for the user, with the cause and the remedy."""

    code: str
    text: str
    severity: Severity = Severity.CAUTION


class Scrutiny(NamedTuple):
    """Whether least squares ended the search, whether a value rests on a bound, and whether it had `Parameters`."""

    refined: bool
    on_bound: bool
    own_unknowns: bool = False


class FittedTraces(NamedTuple):
    """The fields of a `Result` that show its traces, under the same names. They are empty if there are none."""

    time: np.ndarray = np.zeros(0)
    observed: np.ndarray = np.zeros((0, 0))
    modelled: np.ndarray = np.zeros((0, 0))
    trace_numbers: np.ndarray = np.zeros(0)
    receivers: np.ndarray = np.zeros(0)
    offsets: np.ndarray | None = None
    shots: np.ndarray | None = None
    wavelet: SampledWavelet | None = None
    gain: float | None = None
    positions: np.ndarray | None = None  # (traces, 2) of each one's source and receiver along the line, m, if known

    @property
    def explained(self) -> float:
        """The share of the traces' energy that the model explains, from 0 to 1: the square of their correlation."""
        energies = (self.observed**2).sum() * (self.modelled**2).sum() + 1e-300
        return float(np.maximum((self.observed * self.modelled).sum(), 0) ** 2 / energies)


class FittedValues(NamedTuple):
    """One set of `Observations` beside the model's. `error` is as it was given, or else the RMS of their difference."""

    name: str
    observed: np.ndarray
    modelled: np.ndarray
    error: np.ndarray


class Review(NamedTuple):
    """`curves` has each picked curve, and the model's (picks,) velocities."""

    findings: list[Finding]
    traces: FittedTraces = FittedTraces()
    curves: tuple[tuple[Curve, np.ndarray], ...] = ()
    fits: tuple[FittedValues, ...] = ()


OPENINGS = {
    Status.INCOMPLETE: "The search ended, but its model leaves more than noise.",
    Status.UNTRUSTED: "The search ended, but its model does not explain the data. Do not trust it.",
}


def status_of(findings: Iterable[Finding]) -> Status:
    """Of a search that ended by its own test."""
    gravest = max((finding.severity for finding in findings), default=Severity.CAUTION)
    return (Status.CONVERGED, Status.INCOMPLETE, Status.UNTRUSTED)[gravest]


def in_words(findings: Sequence[Finding]) -> tuple[str, ...]:
    """Of findings that come gravest first. If they fail the model, the first says so."""
    opening = OPENINGS.get(status_of(findings))
    if opening and findings[0].code == "starts_disagree":  # both models do explain the data
        opening = "The search ended, but the data allow more than one answer. Do not trust this one."
    return tuple(f"{opening} {one.text}" if opening and not n else one.text for n, one in enumerate(findings))
