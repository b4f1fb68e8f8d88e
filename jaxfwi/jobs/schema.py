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
from jaxfwi.io.text.decoding import at_home
from jaxfwi.jobs.nesting import check_nesting
from jaxfwi.optimize.options import Options
from jaxfwi.settings import LIMITS
from jaxfwi.waves.survey_2d import POSITIONS

Value: TypeAlias = Any  # whatever TOML holds. The class that it is given to checks it
Keys: TypeAlias = dict[str, Value]
Made = TypeVar("Made")

# The keys of [model] that bound a property: in every layer, and in the top one alone.
RANGE_KEYS = tuple(name for name in SEARCHED if name != "interfaces")
TOP_KEYS = tuple(f"top_{name}" for name in RANGE_KEYS)


class JobTable(BaseModel):
    """Only the kinds of values are checked here. Their ranges are checked by the classes they are given to."""

    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self, *names: str) -> Keys:
        """Those of `names`, or of all keys, that the job sets."""
        return {name: value for name in names or type(self).model_fields if (value := getattr(self, name)) is not None}


def _passing_on(*unchecked: str, **kinds: Value) -> Callable[[type[Made]], type[Made]]:
    """Give a table optional keys that a job only passes on, as keywords of the same names.

    Args:
        unchecked: keys that may hold anything.
        kinds: the type of each other key.
    """

    def extended(table: Value) -> Value:
        added: Keys = dict.fromkeys(unchecked, (Value, None)) | {
            key: (kind | None, None) for key, kind in kinds.items()
        }
        undeclared = {key: field for key, field in added.items() if key not in table.model_fields}
        return create_model(table.__name__, __base__=table, __module__=__name__, **undeclared)

    return extended


class SpreadSection(JobTable):
    """Even positions along the line."""

    first: float
    spacing: float
    count: int | None = None


@_passing_on(ricker=float, ormsby=list[float], file=str, kind=str, delay=float, amplitude=float, dt=float, start=float)
class WaveletSection(JobTable):
    """For `Ricker`, `Ormsby` or `read_wavelet`."""


@_passing_on(file=str, sonic=str, density=str, columns=list[str], shear=str, datum=float)
class LogSection(JobTable):
    """For `read_log`."""


@_passing_on(columns=list[str], mode=int, wave=str, group=bool, relative_error=float, fundamental=int)
class CurveSection(JobTable):
    """For `read_curves`."""

    file: str


# The keys of [data] that are keywords of `Problem`.
COMPARISON_KEYS: Keys = {
    "band": list[float],
    "normalize": str,
    "window": list[Value],
    "weights": list[float],
    "gain": object,
    "misfit": str,
    "offset_range": list[float],
    "mute": list[float | list[float]] | float,
    "time_power": float,
    "point_sources": bool,
}


@_passing_on(**COMPARISON_KEYS)
@_passing_on(traces=list[int], drop=list[int], shot=int | list[int], cmp=int | list[int], component=str, stack=bool)
@_passing_on(format=str, shape=list[int], variable=str, dt=float, start=float, coordinate_columns=list[str])
class Data(JobTable):
    """How the files are read, which of their traces are used, and how those are compared."""

    curves: list[CurveSection | str] | CurveSection | str | None = None
    file: str | list[str] | None = None
    coordinates: str | list[str] | None = None


@_passing_on(**dict.fromkeys(POSITIONS, SpreadSection | list[Value] | float))
@_passing_on("receivers", source=float, sensor=str, spreading=bool, source_type=str, shots=list[int] | list[str])
@_passing_on(wavelet_window=list[float], dt=float, start=float)
class SurveySection(JobTable):
    """For `Survey` or `Survey2D`."""

    wavelet: WaveletSection | str | None = None
    samples: int | None = None
    free_surface: bool | None = None
    offsets: SpreadSection | list[float] | float | str | bool | None = None
    origin: float | None = None


@_passing_on("water", "elevation", water_velocity=float, nodes=list[int])
@_passing_on(*RANGE_KEYS, *TOP_KEYS, increasing=bool, max_layers=int, trend_tolerance=float)
class ModelSection(JobTable):
    """For `Bounds`, or with a width for `GridBounds`."""

    layers: Value = None
    depth: Value = None
    interfaces: list[Value] | None = None
    trend: LogSection | str | None = None
    reference: LogSection | str | None = None
    width: float | None = None


@_passing_on(layers=int, thickness=float, elastic=bool, spacing=list[float] | float, shape=list[int])
@_passing_on(*PROPERTIES, interfaces=list[float])
class Truth(JobTable):
    """The true model's arrays; or its file, with a grid's layout; or a log, and how to block it."""

    velocity: list[float] | None = None
    file: str | None = None
    log: LogSection | str | None = None
    noise: float = 0.0
    seed: int = 0


@_passing_on(max_velocity=float, min_velocity=float, max_frequency=float, reference_frequency=float)
@_passing_on(dt=float, dz=float, nodes=int, depth=float, courant=float)
class SolverSection(JobTable):
    """For the solver that it names."""

    name: Literal["finite-difference", "paper", "reflectivity"] = "finite-difference"


@_passing_on(*(field.name for field in fields(Options)), method=str, runs=int, start=str)
class SearchSection(JobTable):
    """For `invert`."""

    seed: int = 0


@_passing_on("particles", function=str, methods=list[Value], runs=int, seed=int, within=float)
class StudySection(JobTable):
    """For `study`."""


@_passing_on(positions=list[float])
class LineSection(JobTable):
    """For `invert_line`."""

    group: Literal["shot", "cdp", "file"] = "shot"


@_passing_on(interfaces=float, drift=float, roughness=float | list[float], seed=int)
@_passing_on(draws=int, layers=Literal["given", "open"], searches=int)
class PosteriorSection(JobTable):
    """For `sample`."""


@_passing_on(**dict.fromkeys(["threads", *LIMITS], float))
class LimitsSection(JobTable):
    """For `configure`."""


class Spec(JobTable):
    title: str = ""
    project: str = ""
    site: str = ""
    operator: str = ""
    data: Data = Data()
    survey: SurveySection = SurveySection()
    model: ModelSection | None = None
    truth: Truth | None = None
    solver: SolverSection | None = None
    search: SearchSection = SearchSection()
    study: StudySection = StudySection()
    line: LineSection | None = None
    posterior: PosteriorSection | None = None
    limits: LimitsSection = LimitsSection()


def resolve(folder: Path, name: str) -> Path:
    """A path in a job, which is relative to the job's `folder`. One written on Windows works elsewhere too."""
    return folder / at_home(name.replace("\\", "/"))


def checked_call(where: str, function: Callable[..., Made], *arguments: object, **keywords: object) -> Made:
    """Call `function`, refusing a key that is valid in its table but not beside the others."""
    for name in keywords:
        if name not in inspect.signature(function).parameters:
            raise InputError(f"{where}: {name} does not apply here. Leave it out.")
    return function(*arguments, **keywords)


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
    section: type[JobTable] | None = Spec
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


def _section_of(annotation: object) -> type[JobTable] | None:
    kinds = [kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type) and not get_args(kind)]
    return next((kind for kind in kinds if issubclass(kind, JobTable)), None)
