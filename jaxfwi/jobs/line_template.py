"""The job that `jaxfwi init --2d` writes for a line of shots."""

import numpy as np

from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.errors import InputError, collecting_warnings, warn
from jaxfwi.io.traces.kinds import first_shot, record_kind
from jaxfwi.io.traces.read import Traces, extent
from jaxfwi.io.traces.surveying import SENSOR_OF_COMPONENT
from jaxfwi.jobs.schema import Keys
from jaxfwi.jobs.toml_text import assignments, job_text, pair, quoted
from jaxfwi.objective.land_line.shots import shots_on_land
from jaxfwi.objective.line.shots import affordable_band
from jaxfwi.objective.record import Record
from jaxfwi.objective.selection import spectrum_of_traces
from jaxfwi.signals.faults import centred
from jaxfwi.signals.ridges import Wavefield
from jaxfwi.waves.survey_2d import positions_of

_FLOOR_ERROR = 0.01  # of the shortest wavelength in water: how far the job's sea floor may be from the headers'
_WATER_VELOCITY, _SLOWEST = 1500.0, 1450.0
_MOST_FLOOR_POINTS = 100
_FASTEST_GROUND, _LOOKED_AT = 1200.0, 600  # m/s, of the surface waves in so many traces
_ANY_GROUND, _AROUND_THE_RIDGE = (60.0, 1500.0), np.array([0.45, 8.0])  # m/s; and over the ridge's slowest velocity


def line_template(traces: Traces, names: list[str], reading: Keys) -> str:
    """A commented job, as `traces_template` gives for layers. Only what the file does not tell is assumed."""
    if _is_land_line(traces):
        return _land_line(traces, names, reading)
    placed = traces.survey_2d(source_z=1, receiver_z=1)  # which says what else the file lacks
    along = np.concatenate([placed.source_x, placed.receiver_x])
    if not np.ptp(along):
        raise InputError("--2d: all the traces are at one place along the line. Leave it out, to invert for layers.")
    if not len(live := traces.data[np.ptp(traces.data, axis=1) > 0]):
        raise InputError("--2d: every trace is dead. Check the file.")
    farthest = np.abs(placed.receiver_x - placed.source_x).max()
    band = affordable_band((0, np.inf), placed, spectrum_of_traces(np.asarray(live, float)), farthest / _SLOWEST)[0]
    origin, deepest, depths = np.floor(along.min()), 0, ""
    for name, stated in {"source_z": traces.source_depths, "receiver_z": traces.receivers}.items():
        if stated is None:
            depths += f"# {name} = 10.0\tNEEDED: the depth\n"
        else:
            depths += f"# The file gives a {name} of {extent(stated)} m.\n"
            deepest = max(deepest, stated.max())
    floor, water = 0, "# water = 200.0\tNEEDED at sea: the sea floor's depth, or [[x, z], ...]"
    if traces.sea_floor is not None:
        simple = _simplified(traces.sea_floor - [origin, 0], _FLOOR_ERROR * _WATER_VELOCITY / band[1]).round(3).tolist()
        floor, water = traces.sea_floor[:, 1].max(), f"water = {quoted(simple)}\tthe sea floor, from the file"
    width, depth = np.ceil([along.max() - origin, max(floor + farthest / 3, 1.2 * deepest, 1)])
    # Left unset, the assumption about the sources is the problem's own, which is stated beside the result.
    unset = "# point_sources = true\tassumed false, as for a 2D solver's shots. Set it for recorded ones"
    sources = _from_file("point_sources", traces.point_sources) or unset
    surface = _from_file("free_surface", traces.free_surface)
    surface = surface or "free_surface = true\tassumed: the sea's surface is at depth 0"
    data = f"""[data]\t{traces.total} traces
{assignments(reading)}
band = {pair(band, 3)}\tHz, from where the data begin. The cost goes as the top's cube
{sources}
# normalize = "trace"\tif the traces' gains are not to be trusted
# time_power = 1.0\tfor a short streamer, whose late reflections hold the deep velocities
# mute = [[1500.0, -0.1, 0.2]]\tleaves out the direct wave, which gun arrays distort"""
    survey = f"""[survey]
origin = {origin}\twhere the model begins along the line
{depths}
{surface}
wavelet = "estimate"
"""
    model = f"""[model]
width = {width}
depth = {depth}\tany water's, and a third of the longest offset, in which waves turn
velocity = [{_SLOWEST}, 5000.0]\tassumed. The lower end sets the cost
{water}
# water_velocity = {_WATER_VELOCITY}
# density = "gardner"\tor a number. It matters most at a hard sea floor, and costs more"""
    return job_text(" in two dimensions", names, data, survey, model, "[search]\nseed = 0")


def _is_land_line(traces: Traces) -> bool:
    """Whether geophones recorded them; or if the file does not say, whether their waves are slower than water's."""
    if record_kind(traces) != "land" or traces.dt is None or traces.offsets is None:
        return False
    if traces.components is not None and traces.components[0] != "unknown":
        return True
    rows = np.flatnonzero(first_shot(traces) | (np.arange(len(traces.data)) < _LOOKED_AT))
    shots = np.zeros(len(rows)) if traces.shots is None else traces.shots[rows]
    ridge = Wavefield.of(centred(traces.data[rows]), traces.dt, traces.offsets[rows], shots).fundamental
    slow = ridge.velocities.min() < _FASTEST_GROUND if ridge else traces.format == "seg2"
    return bool(slow and traces.point_sources is not False)


def _land_line(traces: Traces, names: list[str], reading: Keys) -> str:
    """The band and the ranges come from the line's usual ridge."""
    sensor = None if traces.components is None else SENSOR_OF_COMPONENT.get(traces.components[0])
    along = positions_of(traces.survey_2d(sensor=sensor or "velocity"))[::2]
    origin, width, spread = (
        np.floor(along.min()),
        np.ceil(along.max() - np.floor(along.min())),
        abs(np.diff(along, axis=0)).max(),
    )
    placed = traces.survey_2d(free_surface=True, origin=origin, sensor=sensor or "velocity")
    with collecting_warnings():  # the job will give them
        shots = shots_on_land(Record(traces, placed, GridBounds(width=width, depth=spread, shear_velocity=_ANY_GROUND)))
    if not shots.ridge.strength:
        warn("The dispersion image has no clear ridge, so the band and ranges are guesses. Check the offsets.")
    shear = shots.ridge.velocities.min() * _AROUND_THE_RIDGE if shots.ridge.strength else _ANY_GROUND
    depth = max(min(0.6 * shots.longest_wavelength, spread / 2), 1.5 * shots.deepest)
    dead = traces.numbers[np.ptp(traces.data, axis=1) == 0].tolist()
    drop = f"drop = {dead}\tdead" if dead else ""
    sources = _from_file("point_sources", traces.point_sources) or "point_sources = true\tassumed: recorded shots"
    data = f"""[data]\t{traces.total} traces of {len(set(shots.shot))} shots, which are screened
{assignments(reading)}
band = {pair(shots.band, 3)}\tHz, where the ridge is clear, short of aliasing
{sources}
{drop}"""
    how = "from the file" if sensor else 'assumed: vertical geophones. For SH, make it "transverse"'
    survey = f"""[survey]
origin = {origin}\twhere the model begins along the line
sensor = "{placed.sensor}"\t{how}
wavelet = "estimate"\tfor each shot, with its trigger time"""
    relief = "# elevation = [[0.0, 12.0], [50.0, 13.5]]\tassumed level; or give [x, elevation] points"
    if traces.elevation is not None:
        relief = f"# The file gives elevations of {extent(traces.elevation[:, 1].round(1))} m, which are used."
    model = f"""[model]
width = {width}
depth = {float(f"{depth:.2g}")}\ta little more than half the longest wavelength
shear_velocity = {pair(shear, 2)}\taround the surface waves' speeds
poisson = [0.1, 0.495]\tfrom dry to saturated; it sets the P velocity
q = [5.0, 100.0]\tattenuation: lower is stronger
density = 1800.0
{relief}"""
    return job_text(" for a land line in two dimensions", names, data, survey, model, "[search]\nseed = 0")


def _from_file(key: str, stated: bool | None) -> str:
    return "" if stated is None else f"{key} = {quoted(stated)}\tfrom the file"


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
