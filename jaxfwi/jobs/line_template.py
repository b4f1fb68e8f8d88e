"""The job that `jaxfwi init --2d` writes for a line of shots."""

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.traces.read import Traces, extent
from jaxfwi.jobs.schema import Keys
from jaxfwi.jobs.toml_text import commented, pair, quoted, title_of
from jaxfwi.objective.line.shots import band_of

_FLOOR_ERROR = 0.01  # of the shortest wavelength in water: how far the job's sea floor may be from the headers'
_WATER_VELOCITY, _SLOWEST = 1500.0, 1450.0
_MOST_FLOOR_POINTS = 100


def line_template(traces: Traces, names: list[str], reading: Keys) -> str:
    """A commented job, as `templates.template` gives for layers. Only what the file does not tell is assumed."""
    placed = traces.survey_2d(source_z=1, receiver_z=1)  # which says what else the file lacks
    along = np.concatenate([placed.source_x, placed.receiver_x])
    if not np.ptp(along):
        raise InputError("--2d: all the traces are at one place along the line. Leave it out, to invert for layers.")
    if not len(live := traces.data[np.ptp(traces.data, axis=1) > 0]):
        raise InputError("--2d: every trace is dead. Check the file.")
    farthest = np.abs(placed.receiver_x - placed.source_x).max()
    band = band_of(None, np.asarray(live, float), placed.dt, farthest / _SLOWEST)[0]
    origin, data = float(np.floor(along.min())), {"file": names[0] if len(names) == 1 else names} | reading
    lines = ["# A jaxfwi job in two dimensions. Units are m, s and kg. Paths are relative to this file."]
    lines += [f"title = {quoted(title_of(names))}", "", commented("[data]", f"{traces.total} traces")]
    lines += [f"{key} = {quoted(value)}" for key, value in data.items()]
    lines += [
        commented(f"band = {pair(band, 3)}", "Hz, from where the data begin. The cost goes as the top's cube"),
        # Left unset, the assumption is the problem's own, which is stated beside the result.
        _from_file("point_sources", traces.point_sources)
        or commented("# point_sources = true", "assumed false, as for a 2D solver's shots. Set it for recorded ones"),
        commented('# normalize = "trace"', "if the traces' gains are not to be trusted"),
        commented("# time_power = 1.0", "for a short streamer, whose late echoes hold the deep velocities"),
        commented("# mute = [[1500.0, -0.1, 0.2]]", "leaves out the direct wave, which gun arrays distort"),
        "",
        "[survey]",
        commented(f"origin = {origin}", "where the model begins along the line"),
    ]
    for name, depths in {"source_z": traces.source_depths, "receiver_z": traces.receivers}.items():
        needed = commented(f"# {name} = 10.0", "NEEDED: the depth")
        lines.append(needed if depths is None else f"# The file gives a {name} of {extent(depths)} m.")
    deepest = max([0, *(depths.max() for depths in (traces.source_depths, traces.receivers) if depths is not None)])
    if traces.sea_floor is None:
        floor, water = 0, commented("# water = 200.0", "NEEDED at sea: the sea floor's depth, or [[x, z], ...]")
    else:
        simple = _simplified(traces.sea_floor - [origin, 0], _FLOOR_ERROR * _WATER_VELOCITY / band[1])
        floor = traces.sea_floor[:, 1].max()
        water = commented(f"water = {quoted(simple.round(3).tolist())}", "the sea floor, from the file")
    depth = max(floor + farthest / 3, 1.2 * deepest, 1)
    lines += [
        _from_file("free_surface", traces.free_surface)
        or commented("free_surface = true", "assumed: the sea's surface is at depth 0"),
        'wavelet = "estimate"',
        "",
        "[model]",
        f"width = {np.ceil(along.max() - origin)}",
        commented(f"depth = {np.ceil(depth)}", "any water's, and a third of the longest offset, in which waves turn"),
        commented(f"velocity = [{_SLOWEST}, 5000.0]", "assumed. The lower end sets the cost"),
        water,
        f"# water_velocity = {_WATER_VELOCITY}",
        commented('# density = "gardner"', "or a number. It matters most at a hard sea floor, and costs more"),
        "",
        "[search]",
        "seed = 0",
    ]
    return "\n".join(lines) + "\n"


def _from_file(key: str, stated: bool | None) -> str | None:
    return None if stated is None else commented(f"{key} = {quoted(stated)}", "from the file")


def _simplified(floor: np.ndarray, error: float) -> np.ndarray:
    """One depth, or the few of the (x, z) points `floor` whose straight lines stay within `error` of them all, m.

    The point that is furthest from the lines is added until none is too far, as in the Douglas-Peucker algorithm.
    """
    x, z = floor.T
    if np.abs(z - np.median(z)).max() <= error:
        return np.asarray(np.median(z))
    kept = np.isin(np.arange(len(x)), [0, len(x) - 1])
    while kept.sum() < _MOST_FLOOR_POINTS and (miss := np.abs(z - np.interp(x, x[kept], z[kept]))).max() > error:
        kept[miss.argmax()] = True
    return floor[kept]
