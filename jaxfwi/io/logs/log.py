"""Well logs, velocity profiles and checkshots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, flag, warn
from jaxfwi.io.logs import checkshots, naming
from jaxfwi.io.logs.blocking import Samples, blocked, filled
from jaxfwi.io.logs.converting import to_density, to_shear, to_velocity
from jaxfwi.io.logs.profiles import open_profile
from jaxfwi.io.text.decoding import FilePath, existing
from jaxfwi.io.text.sheet import Column
from jaxfwi.io.text.units import listing
from jaxfwi.tables import PrintsAsTable, Table


@dataclass(frozen=True, eq=False, repr=False)
class Log(PrintsAsTable):
    """Velocity and density against depth. Each sample holds from its depth down to the next.

    Attributes:
        depth: (samples,), increasing, m.
        velocity: (samples,) of P waves, m/s; NaN where missing.
        density: (samples,), kg/m³; NaN where missing.
        notes: which curves were used, what was assumed, and how many values were treated as missing and why.
        curves: each of the file's curves as (name, unit, count of values, least, greatest), in its own unit.
        shear_velocity: (samples,), m/s; NaN where missing and 0 in water. None if the log has none.
    """

    depth: np.ndarray
    velocity: np.ndarray
    density: np.ndarray
    notes: tuple[str, ...] = ()
    curves: tuple[tuple[str, str, int, float, float], ...] = ()
    shear_velocity: np.ndarray | None = field(default=None, kw_only=True)

    def block(
        self, layers: int | None = None, *, thickness: float | None = None, elastic: bool = False
    ) -> LayeredModel:
        """A layered model with the log's travel time at every interface and at its last sample.

        The logged interval is cut into `layers` equal layers, or layers of `thickness` m; with neither, each
        sample is a layer. The first velocity continues up to depth 0, and slowness is interpolated across
        gaps. The model has density if the log has any, with gaps filled by Gardner's rule.

        If `elastic`, it has shear velocity too, and keeps the shear wave's travel time. Gaps in that take the
        ratio of shear to P velocity from the samples around them. A sea floor is kept as one more interface.

        >>> log = Log(np.array([0.0, 100, 200]), np.array([1000.0, 3000, 3000]), np.full(3, np.nan))
        >>> log.block(1).velocity.round()
        array([1500.])
        """
        if layers is not None and thickness is not None:
            raise InputError("block: give either layers or thickness, not both.")
        samples = {"velocity": self.velocity} | logged(self)
        if not flag("elastic", elastic):
            samples.pop("shear_velocity", None)
        elif "shear_velocity" not in samples:
            raise InputError("elastic: this log has no shear velocity. If the file has one, name it: shear = 'NAME'.")
        return blocked(*filled(self.depth, samples), layers, thickness)

    plot = drawn_by("model")

    def _table(self) -> Table:
        rows = [
            (PROPERTIES[name].label, *_summary(values), *_summary(self.depth[np.isfinite(values)])[1:])
            for name, values in logged(self).items()
        ]
        title = f"Log: {len(self.depth)} samples from {self.depth[0]:g} to {self.depth[-1]:g} m"
        return Table(title, ["curve", "values", "least", "greatest", "from (m)", "to (m)"], rows, self.notes)


def logged(log: Log) -> Samples:
    """The properties of which the log has any value."""
    return {
        name: values
        for name, values in vars(log).items()
        if name in PROPERTIES and values is not None and np.isfinite(values).any()
    }


def read_log(
    path: FilePath,
    *,
    sonic: str | None = None,
    density: str | None = None,
    columns: Sequence[str] | None = None,
    shear: str | None = None,
    datum: float | None = None,
) -> Log:
    """Read a LAS 1.2 or 2.0 log, or a text table or workbook of velocity, slowness or checkshot times.

    Args:
        path: the file, which may be compressed.
        sonic: the curve of P slowness or velocity, if it has no usual name. A unit may follow: "DT2 (us/ft)".
        density: likewise, the curve of density.
        columns: a name for each column of a table, such as ["depth (ft)", "velocity (ft/s)"], or
            ["depth", "twt"] for a checkshot, which gives interval velocities.
        shear: the curve of shear slowness or velocity. If it is named, the file need have no P velocity.
        datum: how far the file's depth 0 is above the model's, m, such as the height of the kelly bushing.
            It is subtracted from every depth.
    """
    return build_log(existing(path), columns, datum, sonic=sonic, density=density, shear=shear)


def build_log(
    path: Path,
    columns: Sequence[str] | None = None,
    datum: float | None = None,
    lenient: bool = False,
    **asked: str | None,
) -> Log:
    """See `read_log`, whose sonic, density and shear are the curves `asked` for.

    If `lenient`, the lack of a velocity is a note instead of an error.
    """
    profile = open_profile(path, columns, datum)
    found = profile.curves
    notes = profile.notes
    if not any(np.isfinite(profile.depth)):
        raise InputError(f"{path.name} has no valid depth. Is it the right file?")
    given = {option: naming.named(option, curve, found) for option, curve in asked.items() if curve}
    # A curve that the caller gives as one thing is not another.
    rest = [curve for curve in found if curve not in given.values()]

    def first_usable(option: str, quantity: str, convert: Callable, *more: object) -> tuple[np.ndarray, Column | None]:
        """The values of the first curve that has any, and that curve."""
        options = [given[option]] if option in given else naming.curves_of(quantity, rest)
        for curve in options:
            if any((values := convert(profile, curve, *more)) > 0):
                notes.append(
                    f"{PROPERTIES[quantity].words.capitalize()} is from {curve.text}"
                    f"{f' (the file has {listing(options)})' if options[1:] else ''}."
                )
                if option not in given and naming.is_misnamed(curve):
                    warn(
                        f"{path.name}: {curve.text} is read as a {'shear' if naming.is_shear(curve) else 'P'} wave's, "
                        "as its description says, and not as its name says. If that is wrong, name the curves with "
                        "sonic and shear."
                    )
                return values, curve
        return profile.depth * np.nan, None

    with np.errstate(all="ignore"):
        start = len(notes)
        velocity, source = first_usable("sonic", "velocity", to_velocity)
        times, ways = checkshots.find_times(rest)
        faults = " ".join(notes[start:])
        shot = None
        if source and not ("sonic" in given or naming.is_sonic(source)):
            shot = checkshots.instead_of(profile, source, velocity)
        elif times and not (source or "sonic" in given) and (ways or not (lenient or "shear" in given)):
            shot = checkshots.checkshot(profile, times, ways)
        if shot:
            velocity = np.interp(profile.depth, shot.depth, shot.velocity)
            notes[start:] = shot.notes
        samples = {"velocity": velocity, "density": first_usable("density", "density", to_density)[0]}
        s_source = None
        try:
            s_wave, s_source = first_usable(
                "shear", "shear_velocity", to_shear, velocity, source.unit if source else ""
            )
            if s_source:
                samples["shear_velocity"] = s_wave
        except InputError as error:  # unless the caller named it, the P velocity may be all that is wanted
            if "shear" in given:
                raise
            notes.append(f"A shear curve is left out. {error}")
    if not (s_source if "shear" in given else lenient or source or shot):
        raise InputError(
            f"{path.name} has no {'usable velocity' if faults or given else 'sonic or velocity curve'}. "
            f"{faults and f'{faults} '}Its curves are: {listing(found) or 'only depth'}. "
            "If one of them is the sonic, name it, with its unit if need be: sonic = 'NAME (us/ft)'."
            f"{f' To read its shear velocity alone, give shear = {s_source.text!r}.' if s_source else ''}"
        )
    notes += ["The file has no sonic or velocity curve that can be used."] * (not (source or shot))
    depth, samples = _ordered(profile.depth, samples, [] if shot else notes)
    if shot:  # it adds a level at depth 0, and leaves out those with no time
        samples = {key: np.interp(shot.depth, depth, values, np.nan) for key, values in samples.items()}
        depth = shot.depth
        samples["velocity"] = shot.velocity
    return Log(depth, notes=tuple(notes), curves=tuple(map(_inventory, found)), **samples)


def _ordered(depth: np.ndarray, samples: Samples, notes: list[str]) -> tuple[np.ndarray, Samples]:
    """The rows by increasing depth, one for each depth. What is left out is added to `notes`."""
    import pandas as pd

    rows = pd.DataFrame(samples, depth)[np.isfinite(depth)]
    if len(rows) < len(depth):
        notes.append(f"{len(depth) - len(rows)} rows with no depth are left out.")
    # A staircase lists each interface twice, and the later value is that of the layer below.
    levels = rows.iloc[:: -1 if rows.index[0] > rows.index[-1] else 1].groupby(level=0).last()
    if len(levels) < len(rows):
        notes.append(f"{len(rows) - len(levels)} depths are repeated; the last value at each is kept.")
    return np.array(levels.index), {name: np.array(levels[name]) for name in samples}


def _summary(values: np.ndarray) -> tuple:
    """How many of the values are known, the least and the greatest."""
    known = values[np.isfinite(values)].tolist()
    return len(known), min(known, default=np.nan), max(known, default=np.nan)


def _inventory(curve: Column) -> tuple:
    try:
        found = _summary(curve.logged())
    except InputError:  # words in a curve that is not used do no harm
        found = 0, np.nan, np.nan
    return curve.text, curve.written, *found
