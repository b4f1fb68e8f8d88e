"""Reading picked curves, from whichever kind of file holds them."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import product
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, number, warn, whole
from jaxfwi.io.curves.columns import AXES, SPEEDS, guessed, is_headed, role_of
from jaxfwi.io.curves.picks import Picks, stated_kind
from jaxfwi.io.curves.table import picks_in, sheets_in
from jaxfwi.io.curves.target import is_target, read_target
from jaxfwi.io.formats import recognise
from jaxfwi.io.text.decoding import FilePath, existing, first_bytes, read_content, unpacked
from jaxfwi.io.text.sheet import table_text
from jaxfwi.io.text.units import label
from jaxfwi.objective.curves.curve import Curve

_USUAL_ERROR = 0.05  # of a velocity


def read_curves(
    path: FilePath,
    *,
    columns: Sequence[str] | None = None,
    mode: int | None = None,
    wave: str | None = None,
    group: bool | None = None,
    relative_error: float | None = None,
    fundamental: int | None = None,
) -> list[Curve]:
    """The dispersion curves in Geopsy's text or .target file, swprepost's CSV, or a plain table or workbook.

    A table has frequency, period or wavelength against velocity or slowness, and may have an error, a mode and a wave.
    Headings state those, and so does a comment such as "Love mode 1" or "Velocities in ft/s".

    Args:
        columns: a name for each column, with any unit, in place of the file's header.
        mode, wave, group: as in `Curve`, in place of what the file says. By default a curve is of the fundamental
            Rayleigh mode's phase velocity.
        relative_error: one standard deviation as a share of velocity, for picks that have none. By default it is
            0.05, with a warning.
        fundamental: the number that the file gives the fundamental mode, 0 or 1. It is needed only where the file
            numbers its modes and has no mode 0.
    """
    if relative_error is not None and not 0 < number("relative_error", relative_error) < 1:
        raise InputError(f"relative_error: expected a share of the velocity, such as 0.05; got {relative_error:g}.")
    content = read_content(path := existing(path))
    with np.errstate(all="ignore"):  # a curve refuses what has overflowed
        if not is_target(content):
            found = list(picks_in(sheets_in(table_text(path), path.name), columns))
        elif columns is None:
            found = read_target(path, content)
        else:
            raise InputError(f"columns: {path.name} is a Geopsy target, which names its own. Leave it out.")
    if fundamental is mode is None:
        fundamental = _fundamental(path.name, found)
    first = whole("fundamental", fundamental or 0, least=0)
    curves: dict[Curve, tuple] = {}
    for (frequency, velocity, error), kind, notes, doubt, _ in found:
        waves = kind.waves if wave is None else [wave]
        modes = (kind.modes or {n - first for n in kind.numbers}) if mode is None else [mode]
        groups = (kind.group or [False]) if group is None else [group]
        chosen, *others = choices = list(product(sorted(modes) or [0], sorted(waves) or ["rayleigh"], groups))
        if others:
            raise InputError(
                f"{path.name} says that a curve may be "
                f"{' or '.join(f'{w} {n}' + ' (group)' * g for n, w, g in choices):.200}. "
                "Choose one with wave=, mode= or group=, as in wave='love'."
            )
        if mode is None and (doubt or (not modes and chosen in curves.values())):
            raise InputError(
                f"{path.name}: {doubt or 'it holds several curves'}, and it does not say which mode each is. "
                "Put a comment such as '# Rayleigh mode 1' above each; or if all are of one mode, give mode."
            )
        if not (waves and modes):
            notes.append(f"It is taken as {str(chosen[1]).capitalize()} mode {chosen[0]}. If not, give wave and mode.")
        if (unstated := (error == 0) | np.isnan(error)).any():
            share = relative_error or _USUAL_ERROR
            error = np.where(unstated, share * velocity, error)
            notes.append(f"{unstated.sum()} of its {len(unstated)} picks have no error, so {100 * share:g}% is used.")
            if relative_error is None:
                warn(f"{path.name}: {notes[-1]} The intervals depend on that; give relative_error to choose another.")
        try:
            curves[Curve(frequency, velocity, error, *chosen, notes=tuple(notes))] = chosen
        except InputError as fault:
            raise InputError(f"{path.name}: {fault}") from None
    return list(curves)


def _fundamental(name: str, found: list[Picks]) -> int:
    """The number that the file gives the fundamental mode."""
    for _, kind, *_ in found:
        if kind.modes and kind.numbers:  # "Fundamental mode (mode 1)"
            return min(kind.numbers) - min(kind.modes)
    # A lone "Mode 1" above a file's only curve is a higher mode, as Geopsy and swprepost write it.
    if all(min(picks.kind.numbers, default=0) for picks in found) and (len(found) > 1 or found[0].by_column):
        raise InputError(
            f"{name} numbers its modes, but has no mode 0. If its mode 1 is the fundamental, give fundamental = 1. "
            "If it holds only higher modes, give fundamental = 0."
        )
    return 0


def is_curve(path: Path, columns: Sequence[str] | None = None) -> bool:
    """Whether a file is plainly of picks, and no trace, log or checkshot: by its content, or its `columns` if named."""
    with ExitStack() as cleanup, suppress(InputError):  # whichever reader is tried next will say why
        plain = unpacked(path, cleanup)
        if is_target(first_bytes(plain, 100)):
            return True
        if recognise(plain) != "text":
            return False
        if columns:  # "t" alone is more often time than period
            return any(role_of(label(name)) in AXES and name.lower() != "t" for name in columns)
        first = sheets_in(table_text(plain), path.name)[0]
        if is_headed(first.labels):
            roles = {role_of(each) for each in first.labels if each.name != "t"}
            return not (roles.isdisjoint(AXES) or roles.isdisjoint(SPEEDS))
        return (not first.labels or any(stated_kind(first.preamble))) and guessed(first)[1:] != ["slowness"]
    return False
