"""The jobs that `jaxfwi init` writes."""

import textwrap

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.land import LandRecord
from jaxfwi.io.logs.log import Log
from jaxfwi.io.traces.kinds import record_kind, separate_shots
from jaxfwi.io.traces.read import STACKED_SECTION, Traces, extent
from jaxfwi.io.traces.rows import runs
from jaxfwi.jobs.curves_template import Picked
from jaxfwi.jobs.schema import Keys
from jaxfwi.jobs.suggestions import LandRanges, spread_moves, surface_waves, unplaced_spread
from jaxfwi.jobs.survey import SENSOR_OF_COMPONENT
from jaxfwi.jobs.toml_text import Pair, commented, pair, quoted, title_of
from jaxfwi.signals.filters import strong_band
from jaxfwi.signals.shot import NO_SHOT

_JOB = """\
# A jaxfwi job. Units are m, s and kg. Paths are relative to this file.
title = {title}

{data}
# traces = [1, 10]           # the first and last to use, counted from 1
{drop}# misfit = "l2"              # or "l1", "envelope", "correlation"
# window = [0.0, 1.0]        # the times to compare

[survey]
{survey}

[model]                      # what to search
layers = "auto"              # or a count
{model}

[solver]
name = "reflectivity"        # exact for layers; or, with no offsets, "finite-difference"

[search]
# method = "grow"            # or, with a count of layers, "pso-kmeans-anms", "lbfgs", ...
seed = 0

[study]                      # for `jaxfwi study`
methods = ["grow"]
runs = 5
"""

_MADE_UP = """\
[truth]                      # the model that `jaxfwi simulate` models
{truth}
noise = 0.01                 # as a share of the traces' RMS

[data]                       # with no file, `jaxfwi invert` makes its data from [truth]
# file = "results/job/traces.sgy"
# band = [4.0, 40.0]         # Hz"""

_SURFACE = """\
source = 10.0                # depth
receivers = [20.0]           # depths, or a CSV file of them
wavelet = {{ ricker = 15.0 }}  # or {{ ormsby = [5, 10, 40, 50] }}, {{ file = "w.csv", kind = "pulse" }}
dt = 0.004
samples = {samples}"""

_SURVEY_OPTIONS = [
    "# free_surface = true        # pressure vanishes at depth 0",
    '# sensor = "velocity"        # geophones; the default is "pressure"',
]
_MODEL_OPTIONS = [
    "# top_velocity = 1500.0      # fixes the top layer, such as water",
    '# trend = "checkshot.csv"    # a smooth profile to stay near',
]
_DENSITY_OPTION = '# density = "gardner"        # or a range, or a number'
_WAVELET = 'wavelet = "estimate"         # or { ricker = 25.0, delay = 0.05 }'
_LONGEST_HAMMER_SPREAD, _USUAL_SPREAD = 500.0, 50.0  # m
_OFFSETS_NEEDED = [
    "# offsets = { first = 5.0, spacing = 2.0 }  # NEEDED: from the source, or a list or a file of them",
    "# For ranges that fit the data, run init again with --offsets FIRST SPACING, or with --coordinates FILE.",
]


def template(
    found: Traces | Log | None,
    names: list[str],
    reading: Keys,
    spread: Pair | None = None,
    picked: Picked | None = None,
) -> str:
    """A commented job. `found` is what the files `names` hold, when read with the options `reading`.

    `spread` is the first offset and the spacing in m, if the user gave those and the traces have them already.
    """
    title = title_of(names) if names else "Four layers"
    reading = {"file": names[0] if len(names) == 1 else names} | reading
    data, survey, model = (
        _from_traces(found, reading, picked) if isinstance(found, Traces) else _made_up(found, reading)
    )
    if spread:
        survey[0] = f"offsets = {{ first = {spread[0]}, spacing = {spread[1]} }}"
    # TOML refuses a key that is given twice, so one that is set is not offered too.
    drop = (
        ""
        if any(line.startswith("drop =") for line in data)
        else commented("# drop = [3]", "traces to leave out") + "\n"
    )
    tables = {"data": "\n".join(data), "survey": "\n".join(survey), "model": "\n".join(model)}
    return _JOB.format(title=quoted(title), drop=drop, **tables)


def _made_up(log: Log | None, reading: Keys) -> tuple[list[str], list[str], list[str]]:
    """The lines of [truth] and [data], [survey] and [model], for traces made from a log or from four layers."""
    truth, samples = "velocity = [1500.0, 2000.0, 2600.0, 3200.0]\ninterfaces = [250.0, 600.0, 1100.0]", 400
    model = [*_ranges((1400, 4600), (30, 2000)), _DENSITY_OPTION]
    if log is not None:
        blocked, bottom = log.block(8), float(log.depth[np.isfinite(log.velocity)][-1])
        table = ", ".join(f"{key} = {quoted(value)}" for key, value in reading.items())
        truth = f"log = {{ {table} }}\nlayers = 8                   # leave out to model every sample of the log"
        samples = int((2 * blocked.travel_time(bottom) + 0.2) / 0.004)
        model = _ranges((0.7 * blocked.velocity.min(), 1.3 * blocked.velocity.max()), (30, max(bottom, 100)))
        if blocked.density is not None:
            truth += '\ndensity = "gardner"          # as in [model]; with the log\'s own, velocity absorbs the gap'
            model.append('density = "gardner"')
        model.append(f"reference = {{ {table} }}")
    return [_MADE_UP.format(truth=truth)], [_SURFACE.format(samples=samples), *_SURVEY_OPTIONS], model + _MODEL_OPTIONS


def _from_traces(traces: Traces, reading: Keys, picked: Picked | None) -> tuple[list[str], list[str], list[str]]:
    """The lines of [data], [survey] and [model]. A guess is marked as one, so that none can pass for a fact."""
    kind, shots, unplaced = record_kind(traces), separate_shots(traces), unplaced_spread(traces)
    kind = "land" if unplaced else kind
    data = textwrap.wrap(STACKED_SECTION, 100, initial_indent="# ", subsequent_indent="# ") if traces.stacked else []
    data.append(commented("[data]", f"{traces.total} traces of {traces.data.shape[1]} samples"))
    data += [f"{key} = {quoted(value)}" for key, value in reading.items()]
    if picked and kind != "land":
        raise InputError("Curves go with a land record, which these traces do not seem to be. Give their --offsets.")
    data += picked.lines() if picked else []
    record = unplaced or LandRecord.of(traces) if kind == "land" and traces.dt else None
    moves = kind == "streamer" or (kind == "land" and spread_moves(traces))
    if moves and shots is not None and "cmp" not in reading:
        sound = ~np.isin(traces.numbers, np.concatenate(list(record.faults.values())) if record else [])
        remark = f"one of {len(np.unique(shots))}; for a section of them all, add a [line] table"
        data.append(commented(f"shot = {shots[sound.argmax()]}", remark))
    band = None if traces.dt is None else strong_band(traces.data, traces.dt)
    where = "where the data are strong"
    if kind == "land":
        if record and not record.struck:
            raise InputError(NO_SHOT)
        waves = surface_waves(record) if record else None
        data += _dropped(record.faults) if record else []
        survey, model = _land(traces, None if unplaced else waves, picked)
        if waves:
            band, where = waves.band, "where the slowest ridge is clear, short of aliasing"
        elif record and not unplaced:
            warn("The dispersion image has no clear ridge, so the band and the ranges are guesses. Check the offsets.")
    elif kind == "streamer":
        band, survey, model = _streamer(traces, band)
    else:
        survey, model = _vertical(traces)
    if band is None:
        data += [commented("# dt = 0.001", "NEEDED: the file does not give its interval"), "# band = [8.0, 50.0]"]
    else:
        data.append(commented(f"band = {pair(band, 3)}", f"Hz, {where}"))
    # Hydrophones are coupled alike, and how a reflection's strength changes with offset is part of what they tell.
    normalize = 'normalize = "trace"' if traces.total > 1 and kind != "streamer" else '# normalize = "trace"'
    data.append(commented(normalize, "gives every trace the same weight"))
    if kind == "land":
        data.append(commented("# mute = 340.0", "leaves out the air wave"))
    if kind == "streamer":
        data.append(commented("# mute = [[1500.0, -0.1, 0.2]]", "leaves out the direct wave, which gun arrays distort"))
        data.append(commented("# offset_range = [0.0, 2500.0]", "the offsets to use; far ones cost the most"))
    if traces.offsets is not None:
        survey.insert(0, f"# The file gives offsets of {extent(traces.offsets)} m.")
    return data, [*survey, _WAVELET], model


def _vertical(traces: Traces) -> tuple[list[str], list[str]]:
    """A VSP, single traces, or a file that does not say where its traces were recorded."""
    survey, depth = _depths(traces), (30.0, max(2000 * (traces.dt or 0) * traces.data.shape[1], 100))
    if traces.dt is None:
        depth = (30.0, 2000.0)
    if traces.receivers is not None and np.ptp(traces.receivers) > 100:
        depth = (traces.receivers.min(), traces.receivers.max())
    if traces.receivers is None and traces.offsets is None and traces.total > 1 and not traces.stacked:
        survey.append("# For geophones along the ground, run init again with --offsets FIRST SPACING.")
        survey.append("# offsets = { first = 5.0, spacing = 2.0 }  # for a spread at the surface, with receivers = 0.0")
        survey.append(commented("# offsets = 40.0", "for a well: its distance from the source"))
    sensor = _sensor(traces)
    survey += [_SURVEY_OPTIONS[0], commented(f'sensor = "{sensor}"', "from the file")] if sensor else _SURVEY_OPTIONS
    return survey, [*_ranges((1400, 6500), depth, "; for a VSP, among the receivers"), _DENSITY_OPTION, *_MODEL_OPTIONS]


def _dropped(faults: dict[str, np.ndarray]) -> list[str]:
    named = "; ".join(f"{fault}: {runs(numbers)}" for fault, numbers in faults.items() if len(numbers))
    return [commented(f"drop = {np.unique(np.concatenate(list(faults.values()))).tolist()}", named)] if named else []


def _land(traces: Traces, waves: LandRanges | None, picked: Picked | None) -> tuple[list[str], list[str]]:
    """Geophones on the ground, whose strongest waves are surface waves."""
    offsets = np.array([0, _USUAL_SPREAD]) if traces.offsets is None else traces.offsets
    survey = [*_OFFSETS_NEEDED] if traces.offsets is None else []
    # A longer one with no depths may well be at sea.
    survey += _depths(traces, at_surface=offsets.max() <= _LONGEST_HAMMER_SPREAD)
    source_type = ('"explosion"', "a buried charge") if traces.source else ('"force"', "a hammer, weight or vibrator")
    sensor = _sensor(traces)
    survey += [
        commented("free_surface = true", "the ground's surface is at depth 0"),
        commented(f"source_type = {source_type[0]}", f"assumed: {source_type[1]}"),
        commented(f'sensor = "{sensor or "velocity"}"', "from the file" if sensor else "assumed: vertical geophones"),
    ]
    spread = float(np.ptp(offsets))
    ranges = waves or LandRanges((0, np.inf), (50, 1500), (spread / 100, spread / 2))
    _, shear, depth = picked.ranges(ranges) if picked else ranges
    longest = "the longest wavelength" if picked else "the spread's length"
    model = [
        commented(
            f"shear_velocity = {pair(shear, 2)}", "around the surface waves' speeds" if waves else "soil to rock"
        ),
        commented("poisson = [0.1, 0.495]", "from dry to saturated; it sets the P velocity"),
        commented(f"depth = {pair(depth, 2)}", f"where interfaces may lie: to half {longest}"),
        "density = 1800.0",
        commented("q = [5.0, 100.0]", "attenuation: lower is stronger"),
    ]
    return survey, model


def _streamer(traces: Traces, band: Pair | None) -> tuple[Pair | None, list[str], list[str]]:
    """Hydrophones in water, over layers that are modelled as fluids."""
    survey = [
        *_depths(traces),
        commented("free_surface = true", "the sea's surface is at depth 0"),
        'sensor = "pressure"',
    ]
    towed = max(traces.source or 0, 10 if traces.receivers is None else traces.receivers.max())
    # At about 2 km/s, two-way time in ms is depth in m.
    deepest = max(1000 * (traces.start + (traces.dt or 0.004) * traces.data.shape[1]), 4 * towed)
    model = [
        *_ranges((1450, 5000), (1.5 * towed, deepest), ": start just above the sea floor"),
        commented("top_velocity = [1450.0, 1550.0]", "the water"),
        commented("density = [1500.0, 2600.0]", 'or "gardner", which ties it to velocity'),
        "top_density = 1025.0",
        commented("q = [20.0, 1000.0]", "attenuation: lower is stronger"),
        _MODEL_OPTIONS[1],
    ]
    # The lowest third of the band has the fewest false minima, and costs least to model.
    return band and (band[0], min(band[1], max(3 * band[0], band[1] / 3))), survey, model


def _depths(traces: Traces, *, at_surface: bool = False) -> list[str]:
    """The lines for the source's and the receivers' depths. Unless `at_surface`, unknown ones are left to fill in."""
    if traces.source is not None:
        source = commented(f"source = {traces.source}", "depth, from the file")
    elif at_surface:
        source = commented("source = 0.0", "assumed: its depth")
    else:
        source = commented("# source = 0.0", "NEEDED: its depth")
    if traces.receivers is not None:
        receivers = f"# The file gives receiver depths of {extent(traces.receivers)} m."
    elif at_surface:
        receivers = commented("receivers = 0.0", "assumed: their depth")
    elif record_kind(traces) != "vertical":
        receivers = commented("# receivers = 0.0", "NEEDED: their depth")
    else:
        receivers = commented('# receivers = "depths.csv"', f"NEEDED: {traces.total} depths, in a file or a list")
    return [source, receivers]


def _sensor(traces: Traces) -> str | None:
    return None if traces.components is None else SENSOR_OF_COMPONENT.get(traces.components[0])


def _ranges(velocity: Pair, depth: Pair, advice: str = "") -> list[str]:
    where = f"where interfaces may lie{advice}"
    return [f"velocity = {pair(velocity, 4)}", commented(f"depth = {pair(depth, 4)}", where)]
