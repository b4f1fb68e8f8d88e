"""A job's `[survey]` table as a `Survey`. What the job gives overrules what the data's headers say."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, floats, number, warn, whole
from jaxfwi.io.logs.depths import read_depths, read_list
from jaxfwi.io.traces.catalogue import GatherIndex
from jaxfwi.io.traces.kinds import separate_shots
from jaxfwi.io.traces.read import Traces, extent, read_wavelet
from jaxfwi.jobs.schema import Keys, Spec, SpreadSection, WaveletSection, checked_call, resolve
from jaxfwi.settings import check_limit
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import POSITIONS, Survey2D
from jaxfwi.waves.wavelets import Ormsby, Ricker, Wavelet

_LEAST_TRACE_BYTES = 1024  # of memory, for even a short trace and its position
SENSOR_OF_COMPONENT = {"pressure": "pressure", "vertical": "velocity", "radial": "radial", "inline": "radial"}
# An offset of this share of the depth lengthens a ray by 2%. Within it, a plane wave is a fair likeness.
_NEARLY_VERTICAL = 0.2


@dataclass(frozen=True)
class SurveyBuilder:
    """Makes the survey of a job in `folder`, for made-up traces or for recorded ones."""

    spec: Spec
    folder: Path

    @cached_property
    def sampling(self) -> Keys:
        """Those of dt, start and samples that the job gives."""
        ours, theirs = self.spec.survey.given("dt", "start", "samples"), self.spec.data.given("dt", "start")
        if ours | theirs != theirs | ours:
            raise InputError("dt or start differs between [data] and [survey]. Give it in one of them.")
        return ours | theirs

    @cached_property
    def receivers(self) -> np.ndarray | None:
        given = self.spec.survey.receivers
        if isinstance(given, str):
            return read_depths(resolve(self.folder, given))
        return None if given is None else np.atleast_1d(floats("survey.receivers", given))

    @cached_property
    def listed_offsets(self) -> np.ndarray | None:
        """The offsets, if the job says how many there are. A sign only tells the side, so it is dropped."""
        given = self.spec.survey.offsets
        if given is True:
            raise InputError(
                "survey.offsets: give a list, a file or { first = 5.0, spacing = 2.0 }; or false for none."
            )
        if isinstance(given, SpreadSection):
            if given.count is None:
                return None
            return _along(given, _counted("offsets", given.count))
        if isinstance(given, str):
            return np.abs(read_list(resolve(self.folder, given), "offset"))
        return None if given is None or given is False else np.abs(np.atleast_1d(floats("survey.offsets", given)))

    @property
    def trace_count(self) -> int | None:
        """How many traces the job lists, which tells which way round an array is."""
        sizes = [each.size for each in (self.receivers, self.listed_offsets) if each is not None]
        return max(sizes) if max(sizes, default=0) > 1 else None

    def made_up(self) -> Survey:
        """The survey of a job that has no data file."""
        if isinstance(self.spec.survey.offsets, SpreadSection) and self.listed_offsets is None:
            raise InputError("survey.offsets.count is missing, and no data file gives it. Add the number of receivers.")
        places = {"receivers": self.receivers, "offsets": self.listed_offsets, "shots": self.spec.survey.shots}
        return self._survey(self.sampling | places)

    def recorded(self, traces: Traces, gather: GatherIndex) -> tuple[Traces, Survey]:
        """The survey of `traces`, and the traces with the sign that it expects."""
        if traces.dt is None:
            raise InputError(f"data.dt is missing, and {gather.name} gives no sample interval. Add dt, in seconds.")
        if (stated := self.sampling.get("samples", samples := traces.data.shape[1])) != samples:
            raise InputError(f"survey.samples is {stated}, but {gather.name} has {samples}. Leave it out.")
        has_offsets = self.spec.survey.offsets is not None or traces.offsets is not None
        receivers = traces.receivers
        if self.receivers is not None:
            receivers = for_each_trace("receivers", "depths", self.receivers, gather, one_for_all=has_offsets)
            _compare("receivers", receivers, traces.receivers, gather)
        source = traces.source if self.spec.survey.source is None else self.spec.survey.source
        _compare("source", source, traces.source, gather)
        offsets, sensor = self._offsets(traces, gather, receivers, source), self._sensor(traces, gather)
        found = {"dt": traces.dt, "start": traces.start, "samples": samples, "source": source, "sensor": sensor}
        found |= {"receivers": receivers, "offsets": offsets, "shots": self._shots(traces, gather, offsets)}
        traces = replace(traces, offsets=offsets)
        return _pointing_away(traces) if sensor == "radial" else traces, self._survey(found)

    def line(self, traces: Traces | None = None) -> Survey2D:
        """The survey of a job in two dimensions: that of recorded `traces`, or of made-up ones."""
        section = self.spec.survey
        for name in section.given().keys() - {
            *POSITIONS,
            "origin",
            "wavelet",
            "free_surface",
            "dt",
            "start",
            "samples",
        }:
            raise InputError(
                f"survey.{name} does not apply in two dimensions, where positions are {', '.join(POSITIONS)}."
            )
        given: Keys = {name: _positions(name, value) for name, value in section.given(*POSITIONS).items()}
        if section.wavelet is None:
            raise InputError("survey.wavelet is missing. Add it to [survey].")
        wavelet, free_surface = self._wavelet(section.wavelet), section.free_surface
        if traces is not None:
            if {free_surface, traces.free_surface} == {True, False}:
                warn(f"free_surface: using the {str(free_surface).lower()} given, but the file says otherwise.")
            return traces.survey_2d(wavelet, free_surface, origin=section.origin or 0.0, **given)
        if missing := [name for name in (*POSITIONS, "dt", "samples") if name not in given | self.sampling]:
            raise InputError(f"survey.{missing[0]} is missing, and no data file gives it. Add it to [survey].")
        # Every receiver records every shot, unless lists of one length pair them trace by trace.
        spread = any(isinstance(value, SpreadSection) for value in section.given(*POSITIONS).values())
        if spread or len({values.size for values in given.values()} - {1}) > 1:
            given |= {name: given[name][:, None] for name in POSITIONS[:2] if given[name].ndim == 1}
        return Survey2D(**given | self.sampling, wavelet=wavelet, free_surface=bool(free_surface))

    def _offsets(
        self, traces: Traces, gather: GatherIndex, receivers: np.ndarray | None, source: float | None
    ) -> np.ndarray | None:
        given = self.spec.survey.offsets
        if given is False:
            return None
        if self.listed_offsets is not None:
            offsets = for_each_trace("offsets", "distances", self.listed_offsets, gather, one_for_all=True)
        elif isinstance(given, SpreadSection):
            offsets = _along(given, gather.channels if gather.channel_count > 1 else gather.numbers - 1)
        else:
            return traces.offsets if self._takes_stated_offsets(traces, gather, receivers, source) else None
        _compare("offsets", offsets, traces.offsets, gather)
        return offsets

    def _takes_stated_offsets(
        self, traces: Traces, gather: GatherIndex, receivers: np.ndarray | None, source: float | None
    ) -> bool:
        if traces.offsets is None or receivers is None:
            return True
        stated = f"{gather.name} has offsets of {extent(traces.offsets)} m"
        # A seismograph lowered into a well still writes the positions of a spread, or its depths in their place.
        if traces.receivers is None and np.ptp(traces.offsets) > 0 and np.ptp(receivers) > 0.5 * np.ptp(traces.offsets):
            warn(
                f"{stated}, which are ignored, as the job's receivers are down a well. Give offsets, or false for none."
            )
            return False
        if not self.spec.survey.spreading and (self.spec.solver is None or self.spec.solver.name == "reflectivity"):
            return True
        remedy = 'Leave out spreading and use [solver] name = "reflectivity"; or set offsets = false to ignore them.'
        if np.median(traces.offsets - _NEARLY_VERTICAL * np.abs(receivers - (source or 0))) > 0:
            raise InputError(f"{stated}, but this job models plane waves. {remedy}")
        warn(f"{stated}, which are ignored, as this job models plane waves. {remedy}")
        return False

    def _shots(self, traces: Traces, gather: GatherIndex, offsets: np.ndarray | None) -> np.ndarray | None:
        if self.spec.survey.shots is not None:
            return for_each_trace("shots", "labels", np.array(self.spec.survey.shots), gather)
        return None if offsets is None else separate_shots(traces)

    def _sensor(self, traces: Traces, gather: GatherIndex) -> str | None:
        given = self.spec.survey.sensor
        components = [] if traces.components is None else list(dict.fromkeys(traces.components.tolist()))
        if len(components) > 1:
            raise InputError(f"data.component is missing. Choose one of {gather.name}'s: {', '.join(components)}.")
        if components in ([], ["unknown"]):
            return given
        sensor = SENSOR_OF_COMPONENT.get(components[0])
        if given is None:
            check_component(components[0], gather.name)
        if sensor is None or given not in (None, sensor):
            warn(f"sensor: using {given or 'pressure'!r}, but {gather.name} holds the {components[0]} component.")
        return given or sensor

    def _survey(self, found: Keys) -> Survey:
        section = self.spec.survey
        for name in section.given(*POSITIONS, "origin"):
            raise InputError(f"survey.{name} applies in two dimensions: with a width in [model], or a grid in [truth].")
        given = {name: value for name, value in found.items() if value is not None}
        given |= section.given("source", "free_surface", "sensor", "spreading", "source_type")
        if section.wavelet:
            given["wavelet"] = self._wavelet(section.wavelet)
        for name in ("source", "receivers", "wavelet", "dt", "samples"):
            if name not in given:
                raise InputError(f"survey.{name} is missing, and no data file gives it. Add it to [survey].")
        return Survey(**given)

    def _wavelet(self, section: WaveletSection | str) -> Wavelet | str:
        if section == "estimate":
            return "estimate"
        given = {"file": section} if isinstance(section, str) else section.given()
        if len(kinds := [name for name in ("ricker", "ormsby", "file") if name in given]) != 1:
            raise InputError("survey.wavelet: give one of ricker, ormsby or file, as in { ricker = 25.0 }.")
        value = given.pop(kinds[0])
        if kinds != ["file"]:
            return checked_call(f"survey.wavelet {kinds[0]}", Ricker if kinds == ["ricker"] else Ormsby, value, **given)
        if "kind" not in given:
            raise InputError(
                f'survey.wavelet: write "estimate", or say what the file holds: {{ file = "{value}", kind = "pulse" }} '
                'for the pulse as recorded, or kind = "source" for the source term.'
            )
        return checked_call("survey.wavelet file", read_wavelet, resolve(self.folder, value), **given)


def check_component(component: str, name: str) -> None:
    """Refuse motion that the layered solver does not model."""
    if component in ("transverse", "crossline"):
        raise InputError(
            f"{name} holds the {component} component, by its headers. Motion across the line is that of Love and SH "
            "waves, which jaxfwi does not model. Use the vertical or in-line component of the same shots."
        )
    if component in ("north", "east"):
        raise InputError(
            f"{name} holds the {component} component, by its headers, which mixes motion along the line and across it. "
            "Use the vertical component, or rotate the horizontal ones and use the radial."
        )


def for_each_trace(
    name: str, noun: str, values: np.ndarray, gather: GatherIndex, *, one_for_all: bool = False
) -> np.ndarray:
    """The gather's share of a job's list, which may cover all the data's traces or one record's channels."""
    if len(values) == gather.total:
        return values[gather.numbers - 1]
    if len(values) == gather.channel_count > 1:
        return values[gather.channels]
    if len(values) == gather.seismic_count:
        return values[gather.seismic_places]
    if len(values) == 1 and (one_for_all or (gather.label is not None and len(gather.numbers) == 1)):
        return np.repeat(values, len(gather.numbers))
    stacked = " once its blows are stacked" if len(gather.targets) > len(gather.numbers) else ""
    raise InputError(
        f"{name}: {len(values)} {noun} given, but {gather.name} has {gather.total} traces{stacked}. "
        "List one for each trace."
    )


def _positions(name: str, given: object) -> np.ndarray:
    if not isinstance(given, SpreadSection):
        return floats(f"survey.{name}", given)
    return given.first + given.spacing * _counted(name, given.count)


def _counted(name: str, given: object) -> np.ndarray:
    count = whole(f"survey.{name}.count", given)
    check_limit("max_memory_bytes", _LEAST_TRACE_BYTES * count, f"Bytes needed for a trace at each of {count:,} {name}")
    return np.arange(count)


def _along(spread: SpreadSection, channels: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # a survey refuses what is not finite
        return np.abs(number("offsets.first", spread.first) + number("offsets.spacing", spread.spacing) * channels)


def _compare(
    name: str, given: np.ndarray | float | None, stated: np.ndarray | float | None, gather: GatherIndex
) -> None:
    """Warn where the job contradicts the headers by more than their rounding."""
    if given is None or stated is None or np.shape(given) != np.shape(stated):
        return
    ours, theirs = np.atleast_1d(given, stated)
    rounding = 0.5 if (theirs == np.round(theirs)).all() and np.abs(theirs).max() > 100 else 0.01
    if (error := np.abs(ours - theirs)).max() > rounding:
        worst = int(error.argmax())
        trace = f" for trace {gather.numbers[worst]}" if np.ndim(given) else ""
        warn(f"{name}: using the {ours[worst]:g} m given{trace}, but {gather.name} says {theirs[worst]:g} m.")


def _pointing_away(traces: Traces) -> Traces:
    """In-line geophones all point one way, so those behind the source record the radial motion reversed."""
    if traces.components is None or traces.components[0] != "inline":
        return traces
    if traces.source_positions is None or traces.receiver_positions is None:
        return traces
    behind = traces.receiver_positions < traces.source_positions
    return replace(traces, data=np.where(behind[:, None], -traces.data, traces.data))
