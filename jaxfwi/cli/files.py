"""The commands that describe, prepare and make data files: `init`, `inspect` and `simulate`."""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

import jaxfwi as fwi
from jaxfwi.cli import folders
from jaxfwi.cli.claims import claimed
from jaxfwi.cli.console import note, running, to_json
from jaxfwi.errors import InputError, one_of
from jaxfwi.io.curves.read import is_curve
from jaxfwi.io.describe import describe, describe_curves, read_any
from jaxfwi.io.logs.log import Log
from jaxfwi.io.traces.files import find_files
from jaxfwi.io.traces.kinds import record_kind, separate_shots
from jaxfwi.io.traces.read import Traces
from jaxfwi.io.traces.rows import labels
from jaxfwi.io.traces.surveying import SENSOR_OF_COMPONENT, check_component
from jaxfwi.jobs.job import Job
from jaxfwi.jobs.line_template import line_template
from jaxfwi.jobs.picked import Picked
from jaxfwi.jobs.schema import Keys, Value
from jaxfwi.jobs.templates import curves_template, made_up_template, traces_template
from jaxfwi.jobs.toml_text import Pair
from jaxfwi.provenance import fingerprint
from jaxfwi.tables import printable

_FEWEST_FOR_A_PATTERN = 4  # fewer names were probably typed, in an order that is meant
_SHOTS_OF_A_LINE = 5


def init(
    file: list[Path] | None, out: Path, offsets: Pair | None = None, two_d: bool = False, **options: Value
) -> None:
    if file and len(file) == 1 and file[0].suffix == ".toml":
        file, out = [], file[0]
    out = out / "job.toml" if out.is_dir() or not out.suffix else out
    if out.exists() and out.stat().st_size:
        raise InputError(f"{out} exists already, and was not changed. Choose another name with --out.")
    files, reading, picked = _sorted_out(file or [], options)
    found = _usable(read_any(files, **reading), files, reading) if files else None
    if isinstance(found, Traces) and (components := found.components) is not None:
        component = next((name for name in SENSOR_OF_COMPONENT if name in components), str(components[0]))
        check_component(component, files[0].name)
        if len(set(components)) > 1:
            found = read_any(files, **(reading := reading | {"component": component}))
    found = found and _along_a_spread(found, offsets)
    sources = [*(picked.curves if picked else ()), *filter(None, [found])]
    for text in dict.fromkeys(text for source in sources for text in source.notes):
        note(f"Note: {text}")
    if two_d and not isinstance(found, Traces):
        raise InputError("--2d: name a file of shots. For a job with made-up ones, run: jaxfwi demo 2d")
    if picked and (two_d or isinstance(found, Log)):
        raise InputError("Curves go alone, or with a land record. Leave out the other files, and --2d.")

    def relative(paths: Iterable[Path | str]) -> list[str]:
        return [_relative(Path(path), out.parent) for path in paths]

    names, picked = relative(files), picked and picked._replace(names=relative(picked.names))
    reading = {"file": names[0] if len(names) == 1 else names} | reading
    if "coordinates" in reading:
        reading["coordinates"] = relative(reading["coordinates"])
    if not isinstance(found, Traces):
        text = curves_template(picked) if picked else made_up_template(found, names, reading)
    elif two_d:
        text = line_template(found, names, reading)
    else:
        text = traces_template(found, names, reading, offsets, picked)
        places = len(np.unique(0 if found.source_positions is None else found.source_positions))
        if (kind := record_kind(found)) == "streamer" and separate_shots(found) is not None:
            note("Note: this job is for layers under one shot. To invert the whole line in two dimensions, add --2d.")
        elif kind == "land" and places >= _SHOTS_OF_A_LINE:
            note(f"Note: this job is for level layers. For a section from all {places} shots, add --2d.")
    folders.write_text(out, text)
    advice = "Check the lines marked assumed" if "# assumed" in text else "Check it"
    note(f"Wrote {out}. {'Fill in the lines marked NEEDED' if 'NEEDED' in text else advice}, then: jaxfwi invert {out}")


def inspect(file: list[Path], plot: Path | None, json: bool, offsets: Pair | None, **options: Value) -> None:
    files, reading, picked = _sorted_out(file, options)
    if files and picked:
        raise InputError(f"{picked.names[0]} holds curves, and {files[0]} does not. Inspect them separately.")
    found = picked.curves if picked else _along_a_spread(read_any(files, **reading), offsets)
    table, paths = describe_curves(found) if isinstance(found, list) else describe(found), find_files(files or file)
    if plot and plot.exists() and any(map(plot.samefile, paths)):
        raise InputError(f"--plot: {plot} is the file being inspected. Choose another name.")
    print(to_json(vars(table)) if json else table.text())
    if plot:
        title = paths[0].name if len(paths) == 1 else f"{paths[0].name} to {paths[-1].name}"
        _draw(found if isinstance(found, list) else _usable(found, files, reading), title, plot)


def _sorted_out(names: list[Path], options: Keys) -> tuple[list[Path], Keys, Picked | None]:
    """The names of the traces or the log, as they were given; the options for reading those; and any curves."""
    reading = {key: value for key, value in options.items() if value not in (None, [])}
    reading |= {key: reading[key].split(",") for key in ("columns", "coordinate_columns") if key in reading}
    files, picks = [], []
    for name in names:
        paths = find_files([name])
        if not reading.keys() & {"shape", "variable", "sonic"} and is_curve(paths[0], reading.get("columns")):
            picks += paths
        else:
            files.append(name)
    if "fundamental" in reading and not picks:
        raise InputError("--fundamental: it applies to a file of curves. Name one, or leave it out.")
    own: Keys = {key: reading.pop(key) for key in ("columns", "fundamental") if picks and key in reading}
    curves = [curve for path in picks for curve in fwi.read_curves(path, **own)]
    return _as_pattern(files), reading, Picked(curves, list(map(str, picks)), own) if picks else None


def _along_a_spread(found: Traces | Log, offsets: Pair | None) -> Traces | Log:
    """With the offsets of a spread that is given by its first and its spacing, m."""
    if offsets is None:
        return found
    if not isinstance(found, Traces) or not np.isfinite(offsets).all() or not offsets[1]:
        raise InputError("--offsets: expected the first offset and the spacing of traces, in m, as in --offsets 5 2.")
    shots = separate_shots(found)
    channels = found.numbers - found.numbers[0 if shots is None else labels(shots)]
    return replace(found, offsets=np.abs(offsets[0] + offsets[1] * channels))


def _draw(found: Traces | Log | list[fwi.Curve], title: str, path: Path) -> None:
    """A spread is drawn as a gather above its dispersion image."""
    figure = folders.new_figure()
    if isinstance(found, list):
        ax = fwi.plots.curves(found, ax=figure.subplots())
    elif isinstance(found, Log) or found.dt is None or record_kind(found) == "vertical":
        ax = found.plot(figure.subplots())
    else:
        found = replace(found, shots=separate_shots(found))
        figure.set_size_inches(9, 9)
        ax, below = figure.subplots(2)
        fwi.plots.gather(found, ax=ax)
        try:
            fwi.plots.dispersion(found, ax=below)
        except InputError as error:  # too few live traces
            below.remove()
            note(f"No dispersion image was drawn. {error}")
    fwi.plots.title(ax, title)
    folders.write_figure(path, figure)


def simulate(path: Path, out: Path | None, format: str | None, as_json: bool) -> None:
    job, out = Job.read(path), folders.output_folder(path, out)
    with running(job, out, as_json, quiet=True):
        known = ["sgy", *["csv"] * (not job.is_2d), "npy"]
        formats = known[:2] if format is None else [one_of("--format", format, known)]
        survey = job.simulated_survey
        assert job.truth and job.spec.truth
        identity = fingerprint([job.truth, survey, job.solver, job.spec.truth.given("noise", "seed")])
        with claimed(out, "simulation", identity):
            data = job.synthetic[0]
            for suffix in formats:  # the first that can hold them
                try:
                    folders.write_recorded(file := out / f"traces.{suffix}", data, survey)
                    break
                except InputError as error:
                    if suffix == formats[-1] or error.__cause__:
                        raise
                    note(str(error))
            fwi.write_model(out / ("truth.nc" if job.is_2d else "truth.csv"), job.truth)
            figure = folders.new_figure()
            if isinstance(survey, fwi.Survey) and (
                survey.offsets is None or np.ptp(survey.offsets) <= np.ptp(survey.receivers)
            ):
                ax = fwi.plots.traces(data, survey, ax=figure.subplots())
            else:
                ax = fwi.plots.gather(data, survey, ax=figure.subplots())
            fwi.plots.title(ax, job.spec.title)
            folders.write_figure(out / "traces.png", figure)
    count = data.size // survey.samples
    summary = {"file": str(file), "traces": count, "samples": survey.samples, "dt": survey.dt}
    print(to_json(summary) if as_json else f"Wrote {count} × {survey.samples} samples to {file}.")


def _as_pattern(files: list[Path]) -> list[Path]:
    """Undo a shell's expansion of `site/*.dat`.

    A shell puts 10.dat before 9.dat, which would number shots and traces otherwise than the same pattern does in a job.
    """
    if len(files) < _FEWEST_FOR_A_PATTERN or not files[0].suffix or glob.escape(files[0].suffix) != files[0].suffix:
        return files
    pattern = f"*{files[0].suffix}"
    return [files[0].parent / pattern] if sorted(files[0].parent.glob(pattern)) == sorted(files) else files


def _relative(file: Path, folder: Path) -> str:
    """The file's name as seen from `folder`. Links are followed only if the name would otherwise lead elsewhere."""
    name = os.path.relpath(file, folder)
    if (folder / name).resolve() != file.resolve():
        name = os.path.relpath(file.resolve(), folder.resolve())
    if name == printable(name):
        return Path(name).as_posix()
    # A job is UTF-8, and this name is not. A pattern can stand for it.
    pattern = re.sub("[\ud800-\udfff]", "?", Path(glob.escape(name) if file.exists() else name).as_posix())
    if len(glob.glob(os.path.normpath(Path(glob.escape(str(folder.resolve())), pattern)))) != len(find_files([file])):
        raise InputError(f"{printable(name)}: the name is not UTF-8, so a job cannot hold it. Rename the file.")
    return pattern


def _usable(found: Traces | Log, files: list[Path], reading: Keys) -> Traces | Log:
    """A log with no velocity can be described but not used; `read_log` says why."""
    useless = isinstance(found, Log) and np.isnan(found.velocity).all()
    return fwi.read_log(find_files(files)[0], **reading) if useless else found
