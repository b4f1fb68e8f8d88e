"""The survey of traces that were read from files. What the user gives overrules what the headers say."""

from dataclasses import replace

import numpy as np

from jaxfwi.errors import InputError, floats, number, one_of, warn
from jaxfwi.io.traces.kinds import separate_shots
from jaxfwi.io.traces.read import Traces, extent
from jaxfwi.resuming.store import Row
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import LAYERED_JOB, POSITIONS, Survey2D
from jaxfwi.waves.wavelets import Wavelet

SENSOR_OF_COMPONENT = {"pressure": "pressure", "vertical": "velocity", "radial": "radial", "inline": "radial"}
SENSOR_OF_COMPONENT |= dict.fromkeys(["transverse", "crossline"], "transverse")
_TURNED = {"inline": "radial", "transverse": "crossline"}
# An offset of this share of the depth lengthens a ray by 2%. Within it, a plane wave is a fair likeness.
_NEARLY_VERTICAL = 0.2
_CROOKED = 0.03  # an error of distance is one of velocity too


def with_survey(traces: Traces, given: Row, name: str = "the file", plane: bool = False) -> tuple[Traces, Survey]:
    """See `Traces.survey`.

    Args:
        given: keywords of `Survey`. With `offsets` False, those of the headers are ignored.
        name: what messages call the traces.
        plane: whether the solver models only plane waves.
    """
    stated: Row = {key: getattr(traces, key) for key in ("source", "receivers", "offsets", "dt", "start")}
    found: Row = (
        stated | {"samples": traces.data.shape[1], "sensor": _sensor(traces, given.get("sensor"), name)} | given
    )
    for key in ("dt", "source", "receivers"):
        if found[key] is None:
            raise InputError(f"{key}: {name} does not give it. Give it yourself.")
    if found["offsets"] is False or ("offsets" not in given and _offsets_ignored(traces, found, name, plane)):
        found["offsets"] = None
    for key in ("receivers", "source", "offsets"):
        if found[key] is not None and stated[key] is not None and np.shape(found[key]) == np.shape(stated[key]):
            _compare(key, np.atleast_1d(floats(key, found[key])), np.atleast_1d(stated[key]), traces, name)
    if found["offsets"] is not None:
        found.setdefault("shots", separate_shots(traces))
    if found["sensor"] == "transverse":
        found.setdefault("source_type", "transverse")
    survey = Survey(**found)
    traces = replace(traces, offsets=survey.offsets)
    return _as_modelled(traces) if survey.sensor in ("radial", "transverse") else traces, survey


def line_of(
    traces: Traces, wavelet: Wavelet | str, free_surface: bool | None, origin: float, sensor: str | None, positions: Row
) -> Survey2D:
    """See `Traces.survey_2d`."""
    if traces.dt is None:
        raise InputError("dt: these traces have no sample interval. Give it when they are read.")
    component, *others = dict.fromkeys(["unknown"] if traces.components is None else traces.components.tolist())
    if others or component in ("inline", "transverse", "north", "east"):
        raise InputError(
            f"These traces hold the {' and the '.join([component, *others])} component. A line takes one of "
            "pressure, vertical, radial and crossline. Choose it when they are read, or rotate them."
        )
    sensor = _sensor(traces, sensor, "the file")
    found: dict = {"source_z": traces.source_depths, "receiver_z": traces.receivers}
    if on_land := sensor != "pressure":
        found = {name: 0 if depths is None else depths for name, depths in found.items()}
    sources = traces.source_positions
    receivers = traces.receiver_positions
    origin = number("origin", origin)
    if sources is not None and receivers is not None:
        if traces.offsets is not None and not np.allclose(abs(receivers - sources), traces.offsets, 0, 1e-5):
            if on_land:
                _check_straight(abs(receivers - sources), traces.offsets)
            else:
                receivers = sources + np.copysign(traces.offsets, receivers - sources)
        found |= {"source_x": sources - origin, "receiver_x": receivers - origin}
    for name, value in positions.items():
        found[one_of("position", name, POSITIONS)] = values = floats(name, value)
        if values.shape not in ((), traces.numbers.shape):
            raise InputError(
                f"{name}: {values.size} given for {len(traces.numbers)} traces. List one for each, or one for all."
            )
    if missing := [name for name in POSITIONS if found.get(name) is None]:
        raise InputError(
            f"{' and '.join(missing)}: the headers do not give {'them' if missing[1:] else 'it'}. Give that, in m."
        )
    found = {name: np.broadcast_to(values, traces.numbers.shape) for name, values in found.items()}
    free_surface = next(each for each in (free_surface, traces.free_surface, on_land) if each is not None)
    return Survey2D(
        **found,
        wavelet=wavelet,
        dt=traces.dt,
        samples=traces.data.shape[1],
        free_surface=free_surface,
        start=traces.start,
        source_type={"pressure": "explosion", "transverse": "transverse"}.get(sensor, "force"),
        sensor=sensor,
    )


def _check_straight(along: np.ndarray, offsets: np.ndarray) -> None:
    """Waves go straight from a source to a geophone, and so must be modelled over about the distance between them."""
    far = offsets > offsets.max() / 4  # a source may stand a step aside
    if (error := np.quantile(abs(along[far] / offsets[far] - 1), 0.9)) > _CROOKED:
        raise InputError(
            f"The line is too crooked for two dimensions: distances along it are up to {error:.0%} from the true "
            f"offsets, and {_CROOKED:.0%} is the most. Choose the shots and traces of a straight part. {LAYERED_JOB}"
        )


def check_component(component: str, name: str) -> None:
    """Refuse motion that the layered solver does not model."""
    if component in ("north", "east"):
        raise InputError(
            f"{name} holds the {component} component, by its headers, which mixes motion along the line and across it. "
            "Use the vertical component, or rotate the horizontal ones and use the radial or the transverse."
        )


def _sensor(traces: Traces, given: str | None, name: str) -> str:
    """That of the traces' component, with a warning if the `given` one is another."""
    component, *others = ["unknown"] if traces.components is None else dict.fromkeys(traces.components.tolist())
    if others:
        raise InputError(f"component is missing. Choose one of {name}'s: {', '.join([component, *others])}.")
    if given is None:
        check_component(component, name)
    sensor = given or SENSOR_OF_COMPONENT.get(component, "pressure")
    if component != "unknown" and sensor != SENSOR_OF_COMPONENT.get(component):
        warn(f"sensor: using {sensor!r}, but {name} holds the {component} component.")
    return sensor


def _offsets_ignored(traces: Traces, found: Row, name: str, plane: bool) -> bool:
    """Whether the headers' offsets do not apply, which a warning then says."""
    if (offsets := traces.offsets) is None:
        return False
    stated, depths = f"{name} has offsets of {extent(offsets)} m", floats("receivers", found["receivers"])
    # A seismograph lowered into a well still writes the positions of a spread, or its depths in their place.
    if traces.receivers is None and 0 < np.ptp(offsets) < 2 * np.ptp(depths):
        warn(f"{stated}, which are ignored, as the receivers are down a well. Give offsets, or false for none.")
        return True
    if plane := plane or found.get("spreading", False):
        remedy = 'Leave out spreading and use the "reflectivity" solver; or set offsets = false to ignore them.'
        if np.median(offsets - _NEARLY_VERTICAL * np.abs(depths - found["source"])) > 0:
            raise InputError(f"{stated}, but plane waves are modelled. {remedy}")
        warn(f"{stated}, which are ignored, as plane waves are modelled. {remedy}")
    return plane


def _compare(key: str, given: np.ndarray, stated: np.ndarray, traces: Traces, name: str) -> None:
    """Warn where the user contradicts the headers by more than their rounding."""
    rounding = 0.5 if (stated == stated.round()).all() and np.abs(stated).max() > 100 else 0.01
    if (error := np.abs(given - stated)).max() > rounding:
        worst = error.argmax()
        trace = "" if key == "source" else f" for trace {traces.numbers[worst]}"
        warn(f"{key}: using the {given[worst]:g} m given{trace}, but {name} says {stated[worst]:g} m.")


def _as_modelled(traces: Traces) -> Traces:
    """Radial motion is modelled away from the source, and transverse motion in the one direction of the blow.

    In-line geophones all point one way, and a rotated transverse component turns with the azimuth. So behind the
    source both are reversed.
    """
    sources, receivers, components = traces.source_positions, traces.receiver_positions, traces.components
    if sources is None or receivers is None or components is None or components[0] not in _TURNED:
        return traces
    turned = np.where((receivers < sources)[:, None], -traces.data, traces.data)
    return replace(traces, data=turned, components=np.full(len(turned), _TURNED[components[0]]))
