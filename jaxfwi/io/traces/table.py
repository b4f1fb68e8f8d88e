"""Traces in a CSV or text file: a column each, perhaps beside a column of times."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, floats, warn
from jaxfwi.io.text.cells import is_number, tidy, to_float
from jaxfwi.io.text.decoding import FilePath, existing, first_bytes, reading
from jaxfwi.io.text.sheet import Sheet, read_sheet
from jaxfwi.io.text.units import LENGTH, TIME, Label, depth_rank
from jaxfwi.io.traces.stored import (
    LONGEST_UNLABELLED_DT,
    Loaded,
    Recording,
    Request,
    blank_headers,
    even_step,
    traces_are_rows,
)

_TIME_WORDS = {"time", "times", "twt", "owt", "zeit", "temps", "tiempo", "tempo", "tijd"}
_OFFSET_WORDS = {"offset", "offsets", "distance", "distances", "dist", "abstand", "distancia"}
_COUNTER_NAMES = {"", "sample", "samples", "sampleno", "samplenumber", "index", "i", "n", "no", "unnamed0"}


def open_table(path: Path, request: Request) -> Recording:
    sheet = read_sheet(path)
    if not sheet.labels and len(sheet.columns) > max(len(sheet.lines), 8) and _times_run_across(sheet):
        sheet = sheet.transposed()
    columns = [i for i in range(len(sheet.columns)) if not sheet.holds_words(i)]
    sheet = sheet if sheet.labels or sheet.sideways else _without_numbered_headings(sheet, columns)
    labels = sheet.labels
    clock = next((i for i in columns if labels and is_time(labels[i])), None)
    if labels and columns and labels[columns[0]].name in _COUNTER_NAMES and _counts(sheet, columns[0]):
        del columns[0]
    if clock is None and labels and len(columns) > 1 and is_depth(labels[columns[0]]):
        raise InputError(
            f"{sheet.name} runs in depth ({labels[columns[0]].text!r}), so it is a profile. Read it as a "
            "log, or give traces a column each."
        )
    if clock is None and len(columns) > 1 and is_ramp(sheet.numbers(columns[0], gaps=True)):
        clock = columns[0]
    columns = [i for i in columns if i != clock]
    if not columns:
        raise InputError(f"{sheet.name} has no column of samples. Give a column for each trace.")
    shape = (len(sheet.lines), len(columns))
    dt, start = (None, 0.0) if clock is None else _timing(sheet, clock, request)
    # Headings are those of traces, unless the count of receivers says otherwise.
    headed = labels and (request.receiver_count != shape[0] or shape[0] == shape[1])
    settled = clock is not None or headed or shape[1] == 1
    if not settled and traces_are_rows(sheet.name, shape, request, by_custom=False):
        rows = np.transpose([sheet.numbers(i, gaps=True) for i in columns])
        return Recording(shape[0], shape[1], lambda chosen: Loaded(rows[chosen]))

    def load(chosen: np.ndarray) -> Loaded:
        data = np.array([sheet.numbers(columns[i]) for i in chosen])
        first, rest = data[:, 0], np.abs(data[:, 1:]).max(initial=0)
        if not labels and len(first) > 1 and (np.diff(first) > 0).all() and first[-1] > 20 * rest > 0:
            raise InputError(
                f"{sheet.name}, row {sheet.lines[0]}: these dwarf the samples, and look like headings. "
                "Start each with a word, as in 'depth 100 m', or remove the row."
            )
        return Loaded(data, dt, start)

    def headers(chosen: np.ndarray) -> np.ndarray:
        found = blank_headers(chosen)
        names = [labels[columns[i]].text if labels else "" for i in chosen]
        for field, lead in {"receiver_depth": "at|depth|z", "source_depth": "from", "offset": "offset"}.items():
            lengths = np.array([_length(name, lead) for name in names])
            found[field] = np.nan if np.isnan(lengths).any() else lengths
        found["record"] = [
            int(shot[1]) if (shot := re.search(r"(?i) of shot (\d{1,9})\b", name)) else 0 for name in names
        ]
        found["labelled"] = found["record"] > 0
        return found

    return Recording(shape[1], shape[0], load, headers=headers)


def read_offsets(path: FilePath) -> np.ndarray:
    """(traces,) in m: the column headed as an offset or a distance, or else a file's only column or row."""
    path = existing(path)
    if first_bytes(path, 6) == b"\x93NUMPY":
        with reading(path, "a .npy file"):
            return np.atleast_1d(floats(path.name, np.load(path, mmap_mode="r", allow_pickle=False)).squeeze())
    sheet = read_sheet(path)
    labels = sheet.labels or []
    numeric = [i for i in range(len(sheet.columns)) if not sheet.holds_words(i)]
    if not labels and len(sheet.lines) == 1:
        return np.ravel([sheet.numbers(i) for i in numeric]) * sheet.length_unit
    found = [i for i in numeric if labels and _OFFSET_WORDS & set(labels[i].words)]
    if not found and not labels:
        found = numeric[1:] if len(numeric) == 2 and _counts(sheet, numeric[0]) else numeric
    if len(found) != 1:
        raise InputError(f"{path.name}: cannot tell which column holds the offsets. Head one column 'offset (m)'.")
    stated = labels and labels[found[0]].unit
    unit = labels[found[0]].factor(LENGTH, path.name, "offset (m)") if stated else sheet.length_unit
    return sheet.numbers(found[0]) * unit


def _without_numbered_headings(sheet: Sheet, columns: list[int]) -> Sheet:
    """A first row that counts the channels, or lists their places, holds no samples."""
    if len(columns) < 3 or len(sheet.lines) < 8:
        return sheet
    top = replace(sheet, columns=[cells[:2] for cells in sheet.columns])
    try:
        first, second = np.diff([top.numbers(i, gaps=True) for i in columns], axis=0).T
    except InputError:  # which is raised again if that trace is selected
        return sheet
    if len(columns) > 4:  # the first column may be one of times
        first, second = first[1:], second[1:]
    if not (np.abs(np.sign(first).sum()) == len(first) > np.abs(np.sign(second).sum())):
        return sheet
    where = f"{sheet.name}, row {sheet.lines[0]}"
    if np.allclose(first, first[0], rtol=1e-6, atol=0) and (len(first) > 2 or first[0] == 1):
        warn(f"{where}: its numbers go in even steps, so it is taken as headings and not as samples.")
        return replace(sheet, columns=[cells[1:] for cells in sheet.columns], lines=sheet.lines[1:])
    if len(first) >= 7:
        warn(f"{where} is read as samples, but its numbers are in order. If they are headings, remove the row.")
    return sheet


def _times_run_across(sheet: Sheet) -> bool:
    """Whether the first row is one of times, with traces in the rows below."""
    cells = [column[0] for column in sheet.columns[1:]]
    if len(sheet.lines) < 2 or not all(map(is_number, cells)):
        return False
    return is_ramp(np.array([to_float(tidy(cell), "," if sheet.delimiter == ";" else ".") for cell in cells]))


def is_time(column: Label) -> bool:
    bare_unit = not column.unit and column.name in TIME
    return bool(_TIME_WORDS & set(column.words)) or column.name == "t" or bare_unit


def is_depth(column: Label) -> bool:
    """Whether a column holds depths, as opposed to a trace headed by its own, such as "depth 100 m"."""
    return bool(depth_rank(column)) and not any(map(str.isdigit, column.name))


def is_ramp(values: np.ndarray) -> bool:
    """Whether `values` climb steadily, as times do even with gaps, and no seismic trace does."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 or not (usual := np.median(steps)) > 0:
        return False
    return bool(np.mean(np.abs(steps - usual) <= 0.55 * usual) >= 0.75 and np.mean(steps > 0) >= 0.75)


def _counts(sheet: Sheet, column: int) -> bool:
    values = sheet.numbers(column, gaps=True)
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _timing(sheet: Sheet, clock: int, request: Request) -> tuple[float | None, float]:
    """The interval and the start, in s, from the column of times."""
    times = sheet.numbers(clock)
    heading = sheet.labels[clock] if sheet.labels else sheet.heading("time")
    unit = heading.unit or (heading.name if heading.name in TIME else "")
    factor = replace(heading, unit=unit).factor(TIME, sheet.name, "time (ms)")
    if len(times) < 2:
        return None, float(times[0] * factor)
    step = even_step(times, partial(sheet.where, column=clock))
    if not unit and request.dt:
        matches = [f for f in (1.0, 1e-3, 1e-6, 1e-9) if abs(step * f / request.dt - 1) < 0.01]
        factor = matches[0] if matches else 1.0
        if not matches and step > LONGEST_UNLABELLED_DT:
            return None, 0.0 if _counts(sheet, clock) else float(times[0] / step * request.dt)
    elif not unit and step > LONGEST_UNLABELLED_DT:
        if _counts(sheet, clock) and not (sheet.labels and is_time(heading)):
            return None, 0.0
        raise InputError(
            f"{sheet.name}: column {clock + 1} is time in steps of {step:g}, but has no unit. "
            "Head it 'time (s)', 'time (ms)' or 'time (us)', or give dt in seconds."
        )
    return float(f"{step * factor:.15g}"), float(f"{times[0] * factor:.15g}")


def _length(heading: str, lead: str) -> float:
    """The length after the word `lead` in a heading such as "trace 1 at 46.7 m from 3 m", or NaN."""
    signed = "-?" if lead == "offset" else ""
    number = rf"{signed}\d+(?:\.\d*)?(?:e[+-]?\d+)?"
    match = re.search(rf"(?i)(?<![a-z])(?:{lead})[ _=]*({number})[ _]?(m|ft)(?![a-z])", heading)
    return float(match[1]) * LENGTH[match[2].lower()] if match else np.nan
