"""Traces in a CSV or text file: a column each, perhaps beside a column of times."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.text.sheet import Column, Sheet, read_sheet, values_of
from jaxfwi.io.text.units import LENGTH, TIME, is_depth, is_time
from jaxfwi.io.traces.stored import (
    LONGEST_UNLABELLED_DT,
    FileHints,
    Loaded,
    Recording,
    blank_headers,
    even_step,
    traces_are_rows,
)

# What a trace's heading may state, as in "trace 1 of shot 2 at 46.7 m from 3 m offset 40 m".
_LEADS = {"receiver_depth": "at|depth|z", "source_depth": "from", "offset": "offset"}
_LENGTH = r"(?i)(?<![a-z])(?:{})[ _=]*(-?\d+\.?\d*(?:e[+-]?\d+)?)[ _]?(m|ft)(?![a-z])"
_COUNTER = "|samples?|sampleno|samplenumber|index|i|n|no|unnamed0"


def open_table(path: Path, request: FileHints) -> Recording:
    sheet = read_sheet(path)
    if not sheet.labels:
        wide = len(sheet.cells) > max(len(sheet.lines), 8) and sheet.lines[1:]
        # Times may be in the first row, and the traces in those below.
        sideways = wide and _is_ramp((across := sheet.transposed()).columns[0])
        sheet = across if sideways else _without_numbered_headings(sheet)
    columns = sheet.numeric
    clock = next(filter(is_time, columns), None)
    if sheet.labels and columns and re.fullmatch(_COUNTER, columns[0].name) and _counts(columns[0]):
        del columns[0]
    if not clock and columns[1:]:
        if is_depth(first := columns[0]):
            raise InputError(
                f"{sheet.name} runs in depth ({first.text!r}), so it is a profile. Read it as a "
                "log, or give traces a column each."
            )
        clock = first if _is_ramp(first) else None
    if not (columns := [each for each in columns if each is not clock]):
        raise InputError(f"{sheet.name} has no column of samples. Give a column for each trace.")
    samples = len(sheet.lines)
    count = len(columns)
    # Headings are those of traces, unless the count of receivers says otherwise.
    settled = clock or count == 1 or (sheet.labels and (request.receiver_count != samples or samples == count))
    if not settled and traces_are_rows(sheet.name, (samples, count), request, by_custom=False):
        table = values_of(columns).T
        return Recording(samples, count, lambda rows: Loaded(table[rows]))
    timing = _timing(clock, request.dt) if clock else ()
    headers = blank_headers(columns)
    for field, lead in _LEADS.items():
        if all(found := [re.search(_LENGTH.format(lead), column.text) for column in columns]):
            headers[field] = [float(each[1]) * LENGTH[each[2].lower()] for each in found if each]
    shots = [int(*re.findall(r"(?i) of shot (\d{1,9})\b", column.text)[:1]) for column in columns]
    headers["record"] = headers["labelled"] = shots

    def load(rows: np.ndarray) -> Loaded:
        return Loaded(np.array([columns[row].numbers() for row in rows]), *timing)

    return Recording(count, samples, load, headers=headers.take)


def _without_numbered_headings(sheet: Sheet) -> Sheet:
    """A first row that counts the channels, or lists their places, holds no samples."""
    if len(columns := sheet.numeric) < 2 or len(sheet.lines) < 8:
        return sheet
    table = values_of(columns[len(columns) > 4 :]).T  # the first column may be one of times
    first, second = np.diff(table[:2])
    where = f"{sheet.name}, row {sheet.lines[0]}"
    if abs(np.sign(first).sum()) < len(first):
        return sheet
    unlike_the_next = abs(np.sign(second).sum()) < len(first)
    if unlike_the_next and np.allclose(first, first[0], 1e-6, 0) and (len(first) > 2 or first[0] == 1):
        warn(f"{where}: its numbers go in even steps, so it is taken as headings and not as samples.")
        return replace(sheet, cells=[cells[1:] for cells in sheet.cells], lines=sheet.lines[1:])
    if table[0].min() > 20 * abs(table[1:]).max() > 0 or (unlike_the_next and len(first) >= 7):
        raise InputError(
            f"{where}: these are in order or dwarf the samples, and look like headings. Start each with a word, as in "
            "'depth 100 m', or remove the row. If they are samples, add a row of headings."
        )
    return sheet


def _is_ramp(column: Column) -> bool:
    """Whether a column climbs steadily, as times do even with gaps, and no seismic trace does."""
    values = column.load()
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > 1 and np.mean(abs(steps - np.median(steps)) < 0.55 * np.median(steps)) >= 0.75


def _counts(column: Column) -> bool:
    """Whether a column only counts the rows, from 0 or 1."""
    values = column.load()
    return values[0] in (0, 1) and set(np.diff(values)) <= {1}


def _timing(clock: Column, dt: float | None) -> tuple:
    """The interval and the start, in s, from the column of times. `dt` is the caller's interval."""
    times, sheet = clock.numbers(), clock.sheet
    heading = clock if sheet.labels else sheet.heading("time")
    factor = heading.factor(TIME, sheet.name) if heading.unit else TIME.get(heading.name)
    if len(times) < 2:
        return None, times[0] * (factor or 1)
    step = even_step(times, clock.where)
    # With no unit, the times are in whichever makes their step the caller's interval.
    factor = factor or next((each for each in TIME.values() if dt and abs(step * each / dt - 1) < 0.01), None)
    if not factor and step > LONGEST_UNLABELLED_DT:
        if _counts(clock) and (dt or not is_time(clock)):
            return ()
        if dt:
            return None, times[0] / step * dt
        raise InputError(
            f"{sheet.name}: column {clock.index + 1} is time in steps of {step:g}, but has no unit. "
            "Head it 'time (s)', 'time (ms)' or 'time (us)', or give dt in seconds."
        )
    return tuple(float(f"{value * (factor or 1):.15g}") for value in (step, times[0]))
