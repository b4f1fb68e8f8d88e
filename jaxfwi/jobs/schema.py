"""The keys of a job file, and the reading of one. `docs/reference/jobs.md` says what each means."""

import difflib
import inspect
import re
import tomllib
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, create_model
from pydantic_core import ErrorDetails

from jaxfwi.earth.properties import PROPERTIES, SEARCHED
from jaxfwi.errors import InputError
from jaxfwi.io.text.decoding import at_home, read_text
from jaxfwi.jobs.nesting import check_nesting
from jaxfwi.optimize.options import Options
from jaxfwi.settings import LIMITS

Value: TypeAlias = Any  # whatever TOML holds. The class that it is given to checks it
Keys: TypeAlias = dict[str, Value]
Made = TypeVar("Made")

# The keys of [model] that bound a property: in every layer, and in the top one alone.
RANGE_KEYS = tuple(name for name in SEARCHED if name != "interfaces")
TOP_KEYS = tuple(f"top_{name}" for name in RANGE_KEYS)


class Section(BaseModel):
    """Only the kinds of values are checked here. Their ranges are checked by the classes they are given to."""

    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self, *names: str) -> Keys:
        """Those of `names`, or of all keys, that the job sets."""
        return {name: value for name in names or type(self).model_fields if (value := getattr(self, name)) is not None}


def _with_keys(*names: str) -> Callable[[type[Made]], type[Made]]:
    """Give a section an optional key for each of `names` that it does not declare."""

    def extended(section: Value) -> Value:
        added: Keys = {name: (Value, None) for name in names if name not in section.model_fields}
        return create_model(section.__name__, __base__=section, __module__=__name__, **added)

    return extended


class SpreadSection(Section):
    first: float
    spacing: float
    count: int | None = None


class WaveletSection(Section):
    ricker: float | None = None
    ormsby: list[float] | None = None
    file: str | None = None
    kind: str | None = None
    delay: float | None = None
    amplitude: float | None = None
    dt: float | None = None
    start: float | None = None


class LogSection(Section):
    file: str | None = None
    sonic: str | None = None
    density: str | None = None
    columns: list[str] | None = None
    shear: str | None = None
    datum: float | None = None


class CurveSection(Section):
    file: str
    columns: list[str] | None = None
    mode: int | None = None
    wave: str | None = None
    group: bool | None = None
    relative_error: float | None = None
    fundamental: int | None = None


class Data(Section):
    curves: list[CurveSection | str] | CurveSection | str | None = None
    file: str | list[str] | None = None
    format: str | None = None
    shape: list[int] | None = None
    variable: str | None = None
    dt: float | None = None
    start: float | None = None
    traces: list[int] | None = None
    drop: list[int] | None = None
    band: list[float] | None = None
    normalize: str | None = None
    window: list[Value] | None = None
    weights: list[float] | None = None
    gain: Value = None
    misfit: str | None = None
    offset_range: list[float] | None = None
    mute: list[float | list[float]] | float | None = None
    time_power: float | None = None
    point_sources: bool | None = None
    shot: int | list[int] | None = None
    cmp: int | list[int] | None = None
    component: str | None = None
    stack: bool | None = None
    coordinates: str | list[str] | None = None
    coordinate_columns: list[str] | None = None


class SurveySection(Section):
    source: float | None = None
    receivers: Value = None
    wavelet: WaveletSection | str | None = None
    wavelet_window: list[float] | None = None
    dt: float | None = None
    samples: int | None = None
    start: float | None = None
    free_surface: bool | None = None
    sensor: str | None = None
    spreading: bool | None = None
    offsets: SpreadSection | list[float] | float | str | bool | None = None
    source_type: str | None = None
    shots: list[int] | list[str] | None = None
    source_x: SpreadSection | list[Value] | float | None = None
    source_z: SpreadSection | list[Value] | float | None = None
    receiver_x: SpreadSection | list[Value] | float | None = None
    receiver_z: SpreadSection | list[Value] | float | None = None
    origin: float | None = None


@_with_keys(*RANGE_KEYS, *TOP_KEYS)
class ModelSection(Section):
    layers: Value = None
    depth: Value = None
    interfaces: list[Value] | None = None
    increasing: bool | None = None
    max_layers: int | None = None
    trend: LogSection | str | None = None
    trend_tolerance: float | None = None
    reference: LogSection | str | None = None
    width: float | None = None
    water: Value = None
    water_velocity: float | None = None
    nodes: list[int] | None = None


@_with_keys(*PROPERTIES)
class Truth(Section):
    velocity: list[float] | None = None
    interfaces: list[float] | None = None
    file: str | None = None
    log: LogSection | str | None = None
    layers: int | None = None
    thickness: float | None = None
    noise: float = 0.0
    seed: int = 0
    elastic: bool | None = None
    spacing: list[float] | float | None = None
    shape: list[int] | None = None


class SolverSection(Section):
    name: Literal["finite-difference", "paper", "reflectivity"] = "finite-difference"
    dt: float | None = None
    dz: float | None = None
    nodes: int | None = None
    depth: float | None = None
    courant: float | None = None
    max_velocity: float | None = None
    min_velocity: float | None = None
    max_frequency: float | None = None
    reference_frequency: float | None = None


@_with_keys(*(field.name for field in fields(Options)))
class Search(Section):
    method: str | None = None
    seed: int = 0
    runs: int | None = None
    start: str | None = None


class StudySection(Section):
    function: str | None = None
    methods: list[Value] | None = None
    particles: Value = None
    runs: int | None = None
    seed: int | None = None
    within: float | None = None


class LineSection(Section):
    group: Literal["shot", "cdp", "file"] = "shot"
    positions: list[float] | None = None


class PosteriorSection(Section):
    draws: int | None = None
    layers: Literal["given", "open"] | None = None
    searches: int | None = None
    interfaces: float | None = None
    drift: float | None = None
    roughness: float | list[float] | None = None
    seed: int | None = None


_LIMITS: Keys = dict.fromkeys(["threads", *LIMITS], (float | None, None))
Limits: Value = create_model("Limits", __base__=Section, **_LIMITS)


class Spec(Section):
    title: str = ""
    data: Data = Data()
    survey: SurveySection = SurveySection()
    model: ModelSection | None = None
    truth: Truth | None = None
    solver: SolverSection | None = None
    search: Search = Search()
    study: StudySection = StudySection()
    line: LineSection | None = None
    posterior: PosteriorSection | None = None
    limits: Limits = Limits()


def resolve(folder: Path, name: str) -> Path:
    """A path in a job, which is relative to the job's `folder`. One written on Windows works elsewhere too."""
    return folder / at_home(name.replace("\\", "/"))


def checked_call(where: str, function: Callable[..., Made], *arguments: object, **keywords: object) -> Made:
    """Call `function`, refusing a key that is valid in its table but not beside the others."""
    for name in keywords:
        if name not in inspect.signature(function).parameters:
            raise InputError(f"{where}: {name} does not apply here. Leave it out.")
    return function(*arguments, **keywords)


def read_spec(path: Path) -> tuple[Spec, str]:
    """The job's tables, and its text."""
    text = read_text(path)
    return parse(text, path.name), text


def parse(text: str, name: str) -> Spec:
    check_nesting(text, name)
    try:
        return Spec.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        # The line is quoted because that shows what an editor hides, such as a no-break space from a web page.
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"{name} is not valid TOML: {error}: {line[:80]!r}. Use plain spaces, put text in straight quotes, and "
            "write numbers with a decimal point and paths with /."
        ) from None
    except ValidationError as error:
        # An unknown key usually explains the other faults, and a deeper fault is the more exact.
        fault = max(error.errors(), key=lambda fault: (fault["type"] == "extra_forbidden", len(fault["loc"])))
        raise InputError(f"{name}: {_explained(fault)}") from None


def _explained(fault: ErrorDetails) -> str:
    section: type[Section] | None = Spec
    path, keys = [], Spec.model_fields
    for part in fault["loc"]:
        if section and isinstance(part, str) and part in section.model_fields:
            path.append(part)
            section = _section_of(section.model_fields[part].annotation)
            keys = section.model_fields if section else keys
    if fault["type"] == "missing":
        return f"{'.'.join(path)} is missing. Add it."
    if fault["type"] != "extra_forbidden":
        need = "should be a table" if fault["type"] == "model_type" else fault["msg"].removeprefix("Input ")
        return f"{'.'.join(path)} {need}, but is {fault['input']!r:.60}."
    key = str(fault["loc"][-1])
    homes = [
        name for name, f in Spec.model_fields.items() if key in getattr(_section_of(f.annotation), "model_fields", ())
    ]
    near = difflib.get_close_matches(key.lower(), keys, n=1, cutoff=0.5)
    hint = f" It belongs in [{homes[0]}]." if homes else f" Did you mean {near[0]!r}?" if near else ""
    return f"{'.'.join([*path, key])} is not a known key.{hint} The keys here are: {', '.join(keys)}."


def _section_of(annotation: object) -> type[Section] | None:
    kinds = [kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type) and not get_args(kind)]
    return next((kind for kind in kinds if issubclass(kind, Section)), None)
