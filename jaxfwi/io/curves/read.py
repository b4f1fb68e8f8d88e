"""Reading picked curves, from whichever kind of file holds them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, flag, number, warn, whole
from jaxfwi.io.curves.columns import headed_as_curve, looks_like_curve
from jaxfwi.io.curves.picks import Picks
from jaxfwi.io.curves.table import picks_in, sheets_in
from jaxfwi.io.curves.target import is_target, read_target
from jaxfwi.io.text.decoding import FilePath, existing, read_content
from jaxfwi.io.text.sheet import table_text
from jaxfwi.objective.curves.curve import Curve
from jaxfwi.waves.modes.velocities import checked_wave

_USUAL_ERROR = 0.05  # of a velocity


def read_curves(
    path: FilePath,
    *,
    columns: Sequence[str] | None = None,
    mode: int | None = None,
    wave: str | None = None,
    group: bool | None = None,
    relative_error: float | None = None,
) -> list[Curve]:
    """The dispersion curves in Geopsy's text or .target file, swprepost's CSV, or a plain table or workbook.

    A table has frequency, period or wavelength against velocity or slowness, and may have an error, a mode and a wave.

    Args:
        columns: a name for each column, with any unit, in place of the file's header.
        mode, wave, group: as in `Curve`, in place of what the file says. By default a curve is of the fundamental
            Rayleigh mode's phase velocity.
        relative_error: one standard deviation as a share of velocity, for picks that have none. By default it is
            0.05, with a warning.
    """
    given = None if wave is None else checked_wave(wave), None if mode is None else whole("mode", mode, least=0)
    if relative_error is not None and not 0 < number("relative_error", relative_error) < 1:
        raise InputError(f"relative_error: expected a share of the velocity, such as 0.05; got {relative_error:g}.")
    content = read_content(path := existing(path))
    if is_target(content):
        if columns is not None:
            raise InputError(f"columns: {path.name} is a Geopsy target, which names its own. Leave it out.")
        found = read_target(path, content)
    else:
        text, delimiter = table_text(path, content)
        with np.errstate(all="ignore"):  # a curve refuses what has overflowed
            found = list(picks_in(sheets_in(text, path.name, delimiter), columns))
    return [_curve(path.name, picks, given, group, relative_error) for picks in found]


def holds_curves(path: Path) -> bool:
    """Whether a text file, workbook or archive is plainly of picks."""
    if is_target(content := read_content(path)):
        return True
    try:
        text, delimiter = table_text(path, content)
        first = sheets_in(text, path.name, delimiter)[0]
    except InputError:
        return False
    return headed_as_curve(first) if first.labels else looks_like_curve(first)


def _curve(
    name: str, picks: Picks, given: tuple[str | None, int | None], group: bool | None, relative_error: float | None
) -> Curve:
    stated = [(given[0] or wave, number if given[1] is None else given[1]) for wave, number in picks.modes]
    if len(choices := list(dict.fromkeys(stated))) > 1:
        listed = " or ".join(f"{wave} {number}" for wave, number in choices)
        raise InputError(f"{name} says that a curve may be {listed}. Choose one, with wave and mode.")
    (wave, mode), notes = choices[0], list(picks.notes)
    if wave is None or mode is None:
        notes.append(
            f"It is taken as {(wave or 'rayleigh').capitalize()} mode {mode or 0}. If not, give wave and mode."
        )
    if (unstated := (picks.error == 0) | np.isnan(picks.error)).any():
        share = relative_error or _USUAL_ERROR
        notes.append(
            text := f"{unstated.sum()} of its {len(unstated)} picks have no error, so {100 * share:g}% is used."
        )
        if relative_error is None:
            warn(f"{name}: {text} The intervals depend on that; give relative_error to choose another.")
    error = np.where(unstated, (relative_error or _USUAL_ERROR) * picks.velocity, picks.error)
    group = bool(picks.group) if group is None else flag("group", group)
    try:
        return Curve(picks.frequency, picks.velocity, error, mode or 0, wave or "rayleigh", group, notes=tuple(notes))
    except InputError as fault:
        raise InputError(f"{name}: {fault}") from None
