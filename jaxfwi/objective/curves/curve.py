"""A picked dispersion curve."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from jaxfwi.conveniences import drawn_by
from jaxfwi.errors import InputError, flag, floats, whole
from jaxfwi.tables import PrintsAsTable, Table, counted
from jaxfwi.waves.modes.velocities import checked_wave

_MOST_ROWS = 12  # that its table shows
_ABSURD = 1e20  # in any units
_HIGHEST_MODE = 100


@dataclass(frozen=True, eq=False, repr=False)
class Curve(PrintsAsTable):
    """The velocities of one mode, as they were picked from a dispersion image or a passive array.

    Attributes:
        frequency, velocity: (picks,) in Hz and m/s, in any order.
        error: (picks,) or one number: one standard deviation of each velocity, m/s.
        mode: 0 is the fundamental.
        wave: "rayleigh" or "love".
        group: whether they are group velocities, and not phase velocities.
        notes: how its file was read, in sentences.

    >>> Curve([5, 10, 20], [410, 260, 190], error=10)
    Curve: Rayleigh mode 0, 3 picks
    frequency (Hz)  phase velocity (m/s)  error (m/s)  wavelength (m)
                 5                   410           10              82
                10                   260           10              26
                20                   190           10             9.5
    """

    frequency: np.ndarray
    velocity: np.ndarray
    error: np.ndarray
    mode: int = 0
    wave: str = "rayleigh"
    group: bool = False
    _: KW_ONLY
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        count = floats("frequency", self.frequency).size
        for name in ("frequency", "velocity", "error"):
            values = floats(name, getattr(self, name))
            values = np.full(count, values) if name == "error" and not values.ndim else np.atleast_1d(values)
            if values.shape != (count,) or not count:
                raise InputError(f"{name}: got shape {values.shape}. List one value for each of the {count} picks.")
            if not (good := (values > 1 / _ABSURD) & (values < _ABSURD)).all():
                advice = "It is one standard deviation, in m/s." if name == "error" else "Correct or remove that pick."
                raise InputError(
                    f"{name}: pick {good.argmin() + 1} has {values[~good][0]:g}, and must be above 0. {advice}"
                )
            values.flags.writeable = False
            vars(self)[name] = values
        if (vague := self.error >= self.velocity).any():
            raise InputError(f"error: that of pick {vague.argmax() + 1} exceeds its velocity. Are the two swapped?")
        vars(self).update(mode=whole("mode", self.mode, least=0), wave=checked_wave(self.wave))
        vars(self).update(group=flag("group", self.group))
        if self.mode > _HIGHEST_MODE:
            raise InputError(f"mode: {self.mode} is no mode that can be picked. Count from 0, the fundamental.")

    @property
    def wavelength(self) -> np.ndarray:
        """Velocity over frequency, as (picks,) in m. From a group velocity it is too short, often by a fifth."""
        return self.velocity / self.frequency

    plot = drawn_by("curves")

    def _table(self) -> Table:
        count, speed = len(self.frequency), f"{'group' if self.group else 'phase'} velocity (m/s)"
        shown = np.unique(np.linspace(0, count - 1, _MOST_ROWS).round().astype(int))
        rows = np.column_stack([self.frequency, self.velocity, self.error, self.wavelength])[shown].tolist()
        title = f"Curve: {name_of(self)}, {counted(count, 'pick')}" + f", of which {len(rows)}" * (len(rows) < count)
        return Table(title, ["frequency (Hz)", speed, "error (m/s)", "wavelength (m)"], rows, self.notes)


def name_of(curve: Curve) -> str:
    """Such as "Love mode 1" or "Rayleigh mode 0 (group)"."""
    return f"{curve.wave.capitalize()} mode {curve.mode}{' (group)' * curve.group}"


def checked_curves(given: Curve | Sequence[Curve]) -> tuple[Curve, ...]:
    curves = [given] if isinstance(given, Curve) else given
    if not isinstance(curves, list | tuple) or not all(isinstance(curve, Curve) for curve in curves):
        raise InputError(f"curves: expected a fwi.Curve or a list, as fwi.read_curves gives; got {given!r:.60}.")
    return tuple(curves)
