"""Where the source and receivers are, and how the traces are sampled."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, flag, floats, number, one_of, warn, whole
from jaxfwi.settings import check_limit
from jaxfwi.waves.kernel import UNITS
from jaxfwi.waves.wavelets import Wavelet


class Acquisition:
    """What every kind of survey has: a wavelet, and the times at which its traces are sampled."""

    wavelet: Wavelet | str
    dt: float
    samples: int
    free_surface: bool
    start: float
    source_type: str
    sensor: str

    def __post_init__(self) -> None:
        vars(self).update(
            dt=number("dt", self.dt, above=0),
            samples=whole("samples", self.samples, least=2),
            start=number("start", self.start),
            free_surface=flag("free_surface", self.free_surface),
        )
        check_limit("max_samples", self.samples, "Samples in a trace")
        one_of("sensor", self.sensor, ["pressure", "velocity", "radial", "transverse"])
        one_of("source_type", self.source_type, ["explosion", "force", "transverse"])
        if not isinstance(self.wavelet, Wavelet) and str(self.wavelet) != "estimate":
            raise InputError(
                f"wavelet: expected a Ricker, an Ormsby, a SampledWavelet or 'estimate'; got {self.wavelet!r:.60}."
            )

    @property
    def time(self) -> np.ndarray:
        """(samples,) the time of each sample, s."""
        return self.start + self.dt * np.arange(self.samples)


@dataclass(frozen=True, eq=False)
class Survey(Acquisition):
    """One source and its receivers: on a vertical line, or with `offsets` anywhere.

    Attributes:
        source: its depth, m.
        receivers: their depths, m, in the order of the traces. With `offsets`, one depth can serve all.
        wavelet: a `Ricker`, `Ormsby` or `SampledWavelet`; or "estimate", for an inversion to find it.
        dt: the sample interval, s.
        samples: how many in each trace.
        free_surface: whether pressure vanishes at depth 0. If not, the top layer continues upwards.
        start: the time of sample 0, s.
        sensor: "pressure"; "velocity" for particle velocity, positive downwards; or with offsets "radial", for
            particle velocity away from the source, or "transverse", for that across the line.
        spreading: whether amplitudes fall with distance as a point source's do. Only for plane waves.
        offsets: each trace's horizontal distance from the source, m, or one for all. The source is then a point,
            and the wavelet's `kind` has no effect. With none, waves are plane.
        source_type: "explosion", or with offsets a force whose wavelet is in newtons. "force" points down.
            "transverse" points across the line, makes Love waves, and goes with that sensor.
        shots: a label for each trace, a whole number or text. In an inversion each shot has a wavelet of its own.
            With none, an inversion takes those of the traces' file.
    """

    source: float
    receivers: Any  # any list or array; once built, a read-only (traces,) array
    wavelet: Wavelet | str
    dt: float
    samples: int
    free_surface: bool = False
    _: KW_ONLY
    start: float = 0.0
    sensor: str = "pressure"
    spreading: bool = False
    offsets: Any = None  # like `receivers`
    source_type: str = "explosion"
    shots: Any = None

    def __post_init__(self) -> None:
        each = {"receivers": _distances("receivers", self.receivers, "depths", "positive downwards from 0")}
        if self.offsets is not None:
            each["offsets"] = _distances("offsets", self.offsets, "distances", "with no sign, as from abs(offsets)")
        if self.shots is not None:
            each["shots"] = _labels(self.shots)
        # `dataclasses.replace` passes on what was spread over the traces, and may be changing their number.
        spread = [
            name for name in each if self.offsets is not None and getattr(getattr(self, name), "strides", 0) == (0,)
        ]
        vars(self).update(
            _for_each_trace(each, spread),
            source=number("source depth", self.source, least=0),
            spreading=flag("spreading", self.spreading),
        )
        super().__post_init__()
        if (self.source_type == "transverse") != (self.sensor == "transverse"):
            raise InputError(
                "source_type and sensor: over flat layers, only a 'transverse' source moves the ground across the "
                "line, and it moves it in no other way. Make both 'transverse', or neither."
            )
        if self.offsets is None:
            for name, needs_offsets in (("source_type", "force"), ("sensor", "radial"), ("sensor", "transverse")):
                if getattr(self, name) == needs_offsets:
                    raise InputError(
                        f"{name}: {needs_offsets!r} needs offsets, a horizontal distance from the source for each "
                        "trace. With none, waves are plane and travel straight up and down."
                    )
        elif self.spreading:
            raise InputError("spreading: with offsets the source is a point, and already spreads. Leave it out.")
        elif (on_source := (self.offsets == 0) & (self.receivers == self.source)).any():
            raise InputError(
                f"offsets: receiver {on_source.argmax() + 1} is on the source, where the field is infinite. "
                "Give it an offset or another depth, or leave that trace out."
            )
        if self.free_surface and self.source == 0 and self.source_type == "explosion":
            hammer = "" if self.offsets is None else ", or use source_type='force' for a hammer or a vibrator"
            raise InputError(f"source: a pressure source on the free surface radiates nothing. Put it below 0{hammer}.")
        if self.free_surface and self.sensor == "pressure" and not self.receivers.all():
            raise InputError(
                f"receivers: receiver {self.receivers.argmin() + 1} is on the free surface, where a pressure receiver "
                "records nothing. Put it below 0, or use sensor='velocity'."
            )

    @property
    def trace_count(self) -> int:
        return len(self.receivers)


def check_wavelet(survey: Acquisition, wavelet: Wavelet) -> None:
    """Refuse a wavelet that suits the record only in mixed units, and warn of aliasing."""
    frequency = wavelet.dominant_frequency
    if survey.dt * frequency > 2:
        raise InputError(
            f"dt: {survey.dt:g} s is {survey.dt * frequency:.3g} periods of a {frequency:.3g} Hz wavelet, and would "
            f"need a grid of {50 * survey.dt * survey.samples * frequency:,.0f} time steps. Is it in ms? {UNITS}"
        )
    if wavelet.span[0] > survey.time[-1]:
        raise InputError(
            f"wavelet: it begins at {wavelet.span[0]:g} s, after the record ends at {survey.time[-1]:g} s. "
            f"Is its delay in ms? {UNITS}"
        )
    if (highest := wavelet.highest_frequency(0.1)) > 0.5 / survey.dt:
        warn(
            f"dt: {survey.dt:g} s samples up to {0.5 / survey.dt:.3g} Hz, too coarsely for a wavelet that reaches "
            f"{highest:.3g} Hz, so traces are aliased. Use dt ≤ {0.5 / highest:.2g} s."
        )


def _distances(name: str, values: ArrayLike, what: str, sign: str) -> np.ndarray:
    array = np.atleast_1d(floats(name, values))
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name}: expected a list of {what}, got an array of shape {array.shape}.")
    if (bad := ~(np.isfinite(array) & (array >= 0))).any():
        raise InputError(
            f"{name}: receiver {bad.argmax() + 1} is at {array[bad][0]:g}, outside the model. "
            f"Give finite {what}, {sign}."
        )
    return array


def _labels(values: ArrayLike) -> np.ndarray:
    labels = np.array(values, object, ndmin=1)
    if labels.ndim != 1 or labels.size == 0:
        raise InputError(f"shots: expected a list with a label for each trace, got an array of shape {labels.shape}.")
    if all(isinstance(label, str) for label in labels):
        return labels.astype(str)
    return np.array([whole("shots", label, least=-(2**53)) for label in labels])


def _for_each_trace(arrays: dict[str, np.ndarray], spread: list[str]) -> dict[str, np.ndarray]:
    """Read-only arrays of one length. A single value serves every trace; so does one that was `spread` before."""
    geometry = [name for name in arrays if name != "shots"]
    listed = [name for name in geometry if name not in spread] or geometry
    longest = max(listed, key=lambda name: len(arrays[name]))
    traces = len(arrays[longest])
    for name, array in arrays.items():
        if name in spread or len(array) == 1 < traces:
            arrays[name] = np.broadcast_to(array[0], traces)
        elif len(array) != traces:
            raise InputError(
                f"{name}: {len(array)} given, but {longest} has {traces}. List one for each trace, or one for all."
            )
        array.flags.writeable = False
    return arrays


def wavelet_of(survey: Acquisition) -> Wavelet:
    """The wavelet of a survey that is to be simulated."""
    if isinstance(survey.wavelet, str):
        raise InputError("wavelet: 'estimate' works only in an inversion. To simulate, give a wavelet.")
    # Only a plane wave's pulse is the integral of its source term. For a point or a line, the shape is that term.
    if survey.wavelet.kind != "source" and getattr(survey, "offsets", ()) is not None:
        return replace(survey.wavelet, kind="source")  # type: ignore[type-var]
    return survey.wavelet


def lead_of(survey: Survey) -> int:
    """How many sample intervals before sample 0 a solver must start, to be at rest."""
    return max(1, math.ceil((survey.start - wavelet_of(survey).span[0]) / survey.dt - 1e-9))


def duration_of(survey: Survey) -> float:
    """The time for which waves travel before the record ends, s."""
    return max(survey.time[-1] - wavelet_of(survey).span[0], survey.dt)


@lru_cache(maxsize=2)  # for a loop that simulates one model at a time
def forcing_of(survey: Survey, substeps: int) -> np.ndarray:
    """(lead + samples − 1, substeps) the source at each solver step, per unit of the wavelet's peak. Do not change it.

    Particle velocity is the time integral of the pressure gradient, so it integrates the source instead.
    """
    wavelet, lead = wavelet_of(survey), lead_of(survey)
    steps = np.arange((lead + survey.samples - 1) * substeps).reshape(-1, substeps)
    shape = wavelet.source if survey.sensor == "pressure" else wavelet.pulse
    return shape(survey.start + survey.dt * (steps / substeps - lead)) / wavelet.peak
