"""The job that `jaxfwi init --2d` writes for a line of shots."""

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.traces.read import Traces, extent
from jaxfwi.jobs.schema import Keys
from jaxfwi.jobs.toml_text import commented, pair, quoted, title_of
from jaxfwi.objective.line.shots import band_of


def line_template(traces: Traces, names: list[str], reading: Keys) -> str:
    """A commented job, as `templates.template` gives for layers."""
    placed = traces.survey_2d(source_z=1, receiver_z=1)  # which says what else the file lacks
    along = np.concatenate([placed.source_x, placed.receiver_x])
    if not np.ptp(along):
        raise InputError("--2d: all the traces are at one place along the line. Leave it out, to invert for layers.")
    origin, data = float(np.floor(along.min())), {"file": names[0] if len(names) == 1 else names} | reading
    lines = ["# A jaxfwi job in two dimensions. Units are m, s and kg. Paths are relative to this file."]
    lines += [f"title = {quoted(title_of(names))}", "", commented("[data]", f"{traces.total} traces")]
    lines += [f"{key} = {quoted(value)}" for key, value in data.items()]
    if len(live := traces.data[np.ptp(traces.data, axis=1) > 0]):
        band = pair(band_of(None, np.asarray(live, float), placed.dt)[0], 3)
        lines.append(commented(f"band = {band}", "Hz, from where the data begin. The cost goes as the top's cube"))
    lines += [
        commented("point_sources = true", "assumed: recorded shots. False for those of a 2D solver"),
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
    depth = max(np.abs(placed.receiver_x - placed.source_x).max() / 3, 1.2 * deepest, 1)
    lines += [
        commented("free_surface = true", "assumed: the sea's surface is at depth 0"),
        'wavelet = "estimate"',
        "",
        "[model]",
        f"width = {np.ceil(along.max() - origin)}",
        commented(f"depth = {np.ceil(depth)}", "waves turn above about a third of the longest offset"),
        commented("velocity = [1450.0, 5000.0]", "assumed. The lower end sets the cost"),
        commented("# water = 200.0", "NEEDED at sea: the sea floor's depth, or [[x, z], ...]"),
        "# water_velocity = 1500.0",
        commented('# density = "gardner"', "or a number. It matters most at a hard sea floor, and costs more"),
        "",
        "[search]",
        "seed = 0",
    ]
    return "\n".join(lines) + "\n"
