"""The jobs for layers that `jaxfwi init` writes. A guess is marked as one, so that none can pass for a fact."""

import textwrap

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.land import LandRecord
from jaxfwi.io.logs.log import Log
from jaxfwi.io.traces.kinds import record_kind, separate_shots
from jaxfwi.io.traces.read import STACKED_SECTION, Traces, extent
from jaxfwi.io.traces.rows import runs
from jaxfwi.io.traces.surveying import SENSOR_OF_COMPONENT
from jaxfwi.jobs.picked import Picked
from jaxfwi.jobs.schema import Keys
from jaxfwi.jobs.suggestions import LandRanges, spread_moves, surface_waves, unplaced_spread
from jaxfwi.jobs.toml_text import Pair, assignments, job_text, pair
from jaxfwi.signals.filters import strong_band
from jaxfwi.signals.shot import NO_SHOT

_MODEL = '[model]\twhat to search\nlayers = "auto"\tor a count'
_SOLVER = '[solver]\nname = "reflectivity"\texact for layers; or, with no offsets, "finite-difference"'
_SEARCH = '[search]\n# method = "grow"\tor, with a count of layers, "pso-kmeans-anms", "lbfgs", ...\nseed = 0'
_STUDY = '[study]\tfor `jaxfwi study`\nmethods = ["grow"]\nruns = 5'
# Lines that are offered. TOML refuses a key that is given twice, so one that is set is not offered too.
_TRACES = "# traces = [1, 10]\tthe first and last to use, counted from 1"
_DROP = "# drop = [3]\ttraces to leave out"
_COMPARING = '# misfit = "l2"\tor "l1", "envelope", "correlation"\n# window = [0.0, 1.0]\tthe times to compare'
_FREE_SURFACE = "# free_surface = true\tpressure vanishes at depth 0"
_SENSOR = '# sensor = "velocity"\tgeophones; the default is "pressure"'
_DENSITY = '# density = "gardner"\tor a range, or a number'
_TOP = "# top_velocity = 1500.0\tfixes the top layer, such as water"
_TREND = '# trend = "checkshot.csv"\ta smooth profile to stay near'
_LONGEST_HAMMER_SPREAD, _USUAL_SPREAD = 500.0, 50.0  # m


def curves_template(picked: Picked) -> str:
    shear, depth = picked.ranges()
    model = f"""{_MODEL}
shear_velocity = {pair(shear, 2)}\taround the picks' speeds
poisson = [0.2, 0.495]\tfrom dry to saturated; it sets the P velocity
depth = {pair(depth, 2)}\twhere interfaces may lie: to half the longest wavelength
density = 1900.0\tassumed; only its changes matter"""
    return job_text(" for picked curves", picked.names, f"[data]\n{picked.lines()}", model, _SEARCH, _STUDY)


def made_up_template(log: Log | None, names: list[str], reading: Keys) -> str:
    """For traces that are made from four layers, or from the log that `reading` gives."""
    truth, samples = "velocity = [1500.0, 2000.0, 2600.0, 3200.0]\ninterfaces = [250.0, 600.0, 1100.0]", 400
    model = f"{_ranges((1400, 4600), (30, 2000))}\n{_DENSITY}"
    if log is not None:
        blocked, bottom = log.block(8), log.depth[np.isfinite(log.velocity)][-1]
        table, velocities = assignments(reading, ", "), (0.7 * blocked.velocity.min(), 1.3 * blocked.velocity.max())
        truth = f"log = {{ {table} }}\nlayers = 8\tleave out to model every sample of the log"
        samples = int((2 * blocked.travel_time(bottom) + 0.2) / 0.004)
        model = _ranges(velocities, (30, max(bottom, 100)))
        if blocked.density is not None:
            truth += '\ndensity = "gardner"\tas in [model]; with the log\'s own, velocity absorbs the gap'
            model += '\ndensity = "gardner"'
        model += f"\nreference = {{ {table} }}"
    truth = f"[truth]\tthe model that `jaxfwi simulate` models\n{truth}\nnoise = 0.01\tas a share of the traces' RMS"
    data = f"""[data]\twith no file, `jaxfwi invert` makes its data from [truth]
# file = "results/job/traces.sgy"
# band = [4.0, 40.0]\tHz
{_TRACES}
{_DROP}
{_COMPARING}"""
    survey = f"""[survey]
source = 10.0\tdepth
receivers = [20.0]\tdepths, or a CSV file of them
wavelet = {{ ricker = 15.0 }}\tor {{ ormsby = [5, 10, 40, 50] }}, {{ file = "w.csv", kind = "pulse" }}
dt = 0.004
samples = {samples}
{_FREE_SURFACE}
{_SENSOR}"""
    model = f"{_MODEL}\n{model}\n{_TOP}\n{_TREND}"
    return job_text("", names or ["Four layers"], truth, data, survey, model, _SOLVER, _SEARCH, _STUDY)


def traces_template(traces: Traces, names: list[str], reading: Keys, spread: Pair | None, picked: Picked | None) -> str:
    """For the `traces` that the files `names` hold, when read with the keys `reading` of [data].

    `spread` is the first offset and the spacing in m, if the user gave those and the traces have them already.
    """
    shots, unplaced = separate_shots(traces), unplaced_spread(traces)
    kind = "land" if unplaced else record_kind(traces)
    if picked and kind != "land":
        raise InputError("Curves go with a land record, which these traces do not seem to be. Give their --offsets.")
    band, where = strong_band(traces.data, traces.dt) if traces.dt else None, "where the data are strong"
    faults: dict[str, np.ndarray] = {}
    mutes = ""
    if kind == "land":
        record, waves = unplaced or LandRecord.of(traces) if traces.dt else None, None
        if record:
            if not record.struck:
                raise InputError(NO_SHOT)
            faults, waves = record.faults, surface_waves(record)
            if waves:
                band, where = waves.band, "where the slowest ridge is clear, short of aliasing"
            elif not unplaced:
                warn("The dispersion image has no clear ridge, so the band and ranges are guesses. Check the offsets.")
        survey, model = _land(traces, None if unplaced else waves, picked)
        mutes = "# mute = 340.0\tleaves out the air wave"
    elif kind == "streamer":
        survey, model = _streamer(traces)
        # The lowest third of the band has the fewest false minima, and costs least to model.
        band = band and (band[0], min(band[1], max(3 * band[0], band[1] / 3)))
        mutes = """# mute = [[1500.0, -0.1, 0.2]]\tleaves out the direct wave, which gun arrays distort
# offset_range = [0.0, 2500.0]\tthe offsets to use; far ones cost the most"""
    else:
        survey, model = _vertical(traces)

    faulty, shot = sorted({int(number) for numbers in faults.values() for number in numbers}), ""
    named = "; ".join(f"{fault}: {runs(numbers)}" for fault, numbers in faults.items() if len(numbers))
    if shots is not None and "cmp" not in reading and (kind == "streamer" or (kind == "land" and spread_moves(traces))):
        first_sound = shots[np.isin(traces.numbers, faulty).argmin()]
        shot = f"shot = {first_sound}\tone of {len(set(shots))}; for a section of them all, add a [line] table"
    stacked = textwrap.indent(textwrap.fill(STACKED_SECTION, 98), "# ") * traces.stacked
    curves, drop = picked.lines() if picked else "", f"drop = {faulty}\t{named}" if faulty else _DROP
    untimed = "# dt = 0.001\tNEEDED: the file does not give its interval\n# band = [8.0, 50.0]"
    timing = f"band = {pair(band, 3)}\tHz, {where}" if band else untimed
    # Hydrophones are coupled alike, and how a reflection's strength changes with offset is part of what they tell.
    offered = "" if traces.total > 1 and kind != "streamer" else "# "
    data = f"""{stacked}
[data]\t{traces.total} traces of {traces.data.shape[1]} samples
{assignments(reading)}
{curves}
{shot}
{timing}
{offered}normalize = "trace"\tgives every trace the same weight
{mutes}
{_TRACES}
{drop}
{_COMPARING}"""
    offsets = "" if traces.offsets is None else f"# The file gives offsets of {extent(traces.offsets)} m."
    offsets = f"offsets = {{ first = {spread[0]}, spacing = {spread[1]} }}" if spread else offsets
    survey = f'[survey]\n{offsets}\n{survey}\nwavelet = "estimate"\tor {{ ricker = 25.0, delay = 0.05 }}'
    return job_text("", names, data, survey, f"{_MODEL}\n{model}", _SOLVER, _SEARCH, _STUDY)


def _vertical(traces: Traces) -> tuple[str, str]:
    """The lines of [survey] and [model] for a VSP, single traces, or a file that does not say where it was recorded."""
    survey, depths = _depths(traces), traces.receivers
    depth = (30.0, max(2000 * traces.dt * traces.data.shape[1], 100) if traces.dt else 2000.0)
    if depths is not None and np.ptp(depths) > 100:
        depth = (depths.min(), depths.max())
    if depths is None and traces.offsets is None and traces.total > 1 and not traces.stacked:
        survey += """
# For geophones along the ground, run init again with --offsets FIRST SPACING.
# offsets = { first = 5.0, spacing = 2.0 }\tfor a spread at the surface, with receivers = 0.0
# offsets = 40.0\tfor a well: its distance from the source"""
    ranges = _ranges((1400, 6500), depth, "; for a VSP, among the receivers")
    return f"{survey}\n{_FREE_SURFACE}\n{_sensor(traces, _SENSOR)}", f"{ranges}\n{_DENSITY}\n{_TOP}\n{_TREND}"


def _land(traces: Traces, waves: LandRanges | None, picked: Picked | None) -> tuple[str, str]:
    """The same for geophones on the ground, whose strongest waves are surface waves."""
    offsets, needed = traces.offsets, ""
    if offsets is None:
        offsets = np.array([0, _USUAL_SPREAD])
        needed = """# offsets = { first = 5.0, spacing = 2.0 }\tNEEDED: from the source, or a list or a file of them
# For ranges that fit the data, run init again with --offsets FIRST SPACING, or with --coordinates FILE."""
    depths = _depths(traces, at_surface=offsets.max() <= _LONGEST_HAMMER_SPREAD)  # a longer one may well be at sea
    source = (
        '"explosion"\tassumed: a buried charge' if traces.source else '"force"\tassumed: a hammer, weight or vibrator'
    )
    sensor = _sensor(traces, 'sensor = "velocity"\tassumed: vertical geophones. For SH, make both "transverse"')
    poisson = "[0.1, 0.495]\tfrom dry to saturated; it sets the P velocity"
    if _sensor_of(traces) == "transverse":
        source = '"transverse"\tassumed: a blow across the line'
        if not any(curve.wave == "rayleigh" for curve in (picked.curves if picked else ())):
            poisson = "0.33\tassumed: Love waves do not sense it"
    survey = f"""{needed}
{depths}
free_surface = true\tthe ground's surface is at depth 0
source_type = {source}
{sensor}"""
    ranges = waves or LandRanges((0, np.inf), (50, 1500), (np.ptp(offsets) / 100, np.ptp(offsets) / 2))
    shear, depth = picked.ranges(ranges) if picked else ranges[1:]
    around = "around the surface waves' speeds" if waves else "soil to rock"
    longest = "the longest wavelength" if picked else "the spread's length"
    model = f"""shear_velocity = {pair(shear, 2)}\t{around}
poisson = {poisson}
depth = {pair(depth, 2)}\twhere interfaces may lie: to half {longest}
density = 1800.0
q = [5.0, 100.0]\tattenuation: lower is stronger"""
    return survey, model


def _streamer(traces: Traces) -> tuple[str, str]:
    """The same for hydrophones in water, over layers that are modelled as fluids."""
    survey = f'{_depths(traces)}\nfree_surface = true\tthe sea\'s surface is at depth 0\nsensor = "pressure"'
    towed = max(traces.source or 0, 10 if traces.receivers is None else traces.receivers.max())
    # At about 2 km/s, two-way time in ms is depth in m.
    deepest = max(1000 * (traces.start + (traces.dt or 0.004) * traces.data.shape[1]), 4 * towed)
    ranges = _ranges((1450, 5000), (1.5 * towed, deepest), ": start just above the sea floor")
    model = f"""{ranges}
top_velocity = [1450.0, 1550.0]\tthe water
density = [1500.0, 2600.0]\tor "gardner", which ties it to velocity
top_density = 1025.0
q = [20.0, 1000.0]\tattenuation: lower is stronger
{_TREND}"""
    return survey, model


def _depths(traces: Traces, at_surface: bool = False) -> str:
    """The lines for the source's and the receivers' depths. Unless `at_surface`, unknown ones are left to fill in."""
    source, receivers = "# source = 0.0\tNEEDED: its depth", "# receivers = 0.0\tNEEDED: their depth"
    if at_surface:
        source, receivers = "source = 0.0\tassumed: its depth", "receivers = 0.0\tassumed: their depth"
    elif record_kind(traces) == "vertical":
        receivers = f'# receivers = "depths.csv"\tNEEDED: {traces.total} depths, in a file or a list'
    if traces.source is not None:
        source = f"source = {traces.source}\tdepth, from the file"
    if traces.receivers is not None:
        receivers = f"# The file gives receiver depths of {extent(traces.receivers)} m."
    return f"{source}\n{receivers}"


def _sensor(traces: Traces, otherwise: str) -> str:
    return f'sensor = "{sensor}"\tfrom the file' if (sensor := _sensor_of(traces)) else otherwise


def _sensor_of(traces: Traces) -> str | None:
    return None if traces.components is None else SENSOR_OF_COMPONENT.get(traces.components[0])


def _ranges(velocity: Pair, depth: Pair, advice: str = "") -> str:
    return f"velocity = {pair(velocity, 4)}\ndepth = {pair(depth, 4)}\twhere interfaces may lie{advice}"
