"""A job's `[survey]` table as a `Survey` or a `Survey2D`."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, floats, number, warn, whole
from jaxfwi.io.logs.depths import read_depths, read_list
from jaxfwi.io.traces.catalogue import GatherIndex
from jaxfwi.io.traces.read import Traces, read_wavelet
from jaxfwi.io.traces.surveying import with_survey
from jaxfwi.jobs.schema import Keys, Spec, SpreadSection, WaveletSection, checked_call, resolve
from jaxfwi.settings import check_limit
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import POSITIONS, Survey2D
from jaxfwi.waves.wavelets import Ormsby, Ricker, Wavelet

_LEAST_TRACE_BYTES = 1024  # of memory, for even a short trace and its position
_ONLY_2D = (*POSITIONS, "origin")
_ONLY_LAYERS = ("source", "receivers", "offsets", "shots", "spreading", "wavelet_window")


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
    def lists(self) -> dict[str, np.ndarray]:
        """Those of the receivers and the offsets that the job lists. An offset's sign only tells its side."""
        lists = {}
        for name, given in self.spec.survey.given("receivers", "offsets").items():
            if isinstance(given, str):
                path = resolve(self.folder, given)
                lists[name] = read_depths(path) if name == "receivers" else read_list(path, "offset")
            elif name == "offsets" and given is True:
                raise InputError(
                    "survey.offsets: give a list, a file or { first = 5.0, spacing = 2.0 }; or false for none."
                )
            elif given is not False and getattr(given, "count", True) is not None:
                lists[name] = np.atleast_1d(_positions(name, given))
        return {name: np.abs(values) if name == "offsets" else values for name, values in lists.items()}

    @property
    def trace_count(self) -> int | None:
        """How many traces the job lists, which tells which way round an array is."""
        return max((each.size for each in self.lists.values() if each.size > 1), default=None)

    def made_up(self) -> Survey:
        """The survey of a job that has no data file."""
        if isinstance(self.spec.survey.offsets, SpreadSection) and "offsets" not in self.lists:
            raise InputError("survey.offsets.count is missing, and no data file gives it. Add the number of receivers.")
        given = self._of_layers() | self.sampling
        _check_given(given, "source", "receivers", "dt", "samples")
        return Survey(**given)

    def recorded(self, traces: Traces, gather: GatherIndex) -> tuple[Traces, Survey]:
        """The traces with the sign that their survey expects, and that survey."""
        if traces.dt is None:
            raise InputError(f"data.dt is missing, and {gather.name} gives no sample interval. Add dt, in seconds.")
        if (stated := self.sampling.get("samples", samples := traces.data.shape[1])) != samples:
            raise InputError(f"survey.samples is {stated}, but {gather.name} has {samples}. Leave it out.")
        given, offsets, solver = self._of_layers(), self.spec.survey.offsets, self.spec.solver
        has_offsets = offsets is not None or traces.offsets is not None
        for name, noun in {"receivers": "depths", "offsets": "distances", "shots": "labels"}.items():
            if name in given:
                given[name] = for_each_trace(name, noun, np.array(given[name]), gather, has_offsets and name != "shots")
        if offsets is False:
            given["offsets"] = False
        elif isinstance(offsets, SpreadSection) and offsets.count is None:
            channels = gather.channels if gather.channel_count > 1 else gather.numbers - 1
            given["offsets"] = np.abs(_along("offsets", offsets, channels))
        _check_given(vars(traces) | given, "source", "receivers")
        return with_survey(traces, given, gather.name, plane=solver is not None and solver.name != "reflectivity")

    def line(self, traces: Traces | None = None) -> Survey2D:
        """The survey of a job in two dimensions: that of recorded `traces`, or of made-up ones."""
        section = self.spec.survey
        for name in section.given(*_ONLY_LAYERS):
            raise InputError(
                f"survey.{name} does not apply in two dimensions, where positions are {', '.join(POSITIONS)}."
            )
        given: Keys = {name: _positions(name, value) for name, value in section.given(*POSITIONS).items()}
        wavelet, free_surface = self._wavelet(), section.free_surface
        if traces is not None:
            if {free_surface, traces.free_surface} == {True, False}:
                warn(f"free_surface: using the {str(free_surface).lower()} given, but the file says otherwise.")
            survey = traces.survey_2d(
                wavelet, free_surface, origin=section.origin or 0.0, **given | section.given("sensor")
            )
            return replace(survey, **section.given("source_type"))
        _check_given(given | self.sampling, *POSITIONS, "dt", "samples")
        # Every receiver records every shot, unless lists of one length pair them trace by trace.
        spread = any(isinstance(value, SpreadSection) for value in section.given(*POSITIONS).values())
        if spread or len({values.size for values in given.values()} - {1}) > 1:
            given |= {name: given[name][:, None] for name in POSITIONS[:2] if given[name].ndim == 1}
        return Survey2D(
            **given | self.sampling | section.given("sensor", "source_type"),
            wavelet=wavelet,
            free_surface=bool(free_surface),
        )

    def _of_layers(self) -> Keys:
        """The keywords of `Survey` that the table gives, apart from its sampling."""
        for name in self.spec.survey.given(*_ONLY_2D):
            raise InputError(f"survey.{name} applies in two dimensions: with a width in [model], or a grid in [truth].")
        given = self.spec.survey.given("source", "free_surface", "sensor", "spreading", "source_type", "shots")
        return given | self.lists | {"wavelet": self._wavelet()}

    def _wavelet(self) -> Wavelet | str:
        if not (section := self.spec.survey.wavelet):
            raise InputError("survey.wavelet is missing. Add it to [survey].")
        if section == "estimate":
            return "estimate"
        given = section.given() if isinstance(section, WaveletSection) else {"file": section}
        if len(kinds := given.keys() & {"ricker", "ormsby", "file"}) != 1:
            raise InputError("survey.wavelet: give one of ricker, ormsby or file, as in { ricker = 25.0 }.")
        value = given.pop(kind := kinds.pop())
        if kind != "file":
            return checked_call(f"survey.wavelet {kind}", Ricker if kind == "ricker" else Ormsby, value, **given)
        if "kind" not in given:
            raise InputError(
                f'survey.wavelet: write "estimate", or say what the file holds: {{ file = "{value}", kind = "pulse" }} '
                'for the pulse as recorded, or kind = "source" for the source term.'
            )
        return checked_call("survey.wavelet file", read_wavelet, resolve(self.folder, value), **given)


def for_each_trace(
    name: str, noun: str, values: np.ndarray, gather: GatherIndex, one_for_all: bool = False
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


def _check_given(given: Keys, *names: str) -> None:
    for name in names:
        if given.get(name) is None:
            raise InputError(f"survey.{name} is missing, and no data file gives it. Add it to [survey].")


def _positions(name: str, given: object) -> np.ndarray:
    """In m, of a list or of an even spread with a count."""
    if not isinstance(given, SpreadSection):
        return floats(f"survey.{name}", given)
    count = whole(f"survey.{name}.count", given.count)
    check_limit("max_memory_bytes", _LEAST_TRACE_BYTES * count, f"Bytes needed for a trace at each of {count:,} {name}")
    return _along(name, given, np.arange(count))


def _along(name: str, spread: SpreadSection, channels: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # a survey refuses what is not finite
        return number(f"{name}.first", spread.first) + number(f"{name}.spacing", spread.spacing) * channels
