"""Writing picked curves."""

from collections.abc import Sequence

import numpy as np

from jaxfwi.atomic import replacing
from jaxfwi.errors import InputError
from jaxfwi.inversion.result import Result, traced_in
from jaxfwi.io.formats import chosen_suffix
from jaxfwi.io.text.decoding import FilePath
from jaxfwi.objective.curves.curve import Curve, checked_curves


def write_curves(path: FilePath, curves: Curve | Sequence[Curve] | Result) -> None:
    """Write a CSV file with a row for each pick, which `read_curves` reads back.

    Given a result, they are its `ridges`, with the per cent by which the model's mode is faster than each pick.
    """
    import pandas as pd

    chosen_suffix(path, (".csv",))
    traced = traced_in(curves) if isinstance(curves, Result) else None
    if traced == []:
        raise InputError("curves: this result has no ridges. Only a land record with a clear surface wave has some.")
    listed = checked_curves([each.curve for each in traced] if traced is not None else curves)  # type: ignore[arg-type]
    if len(kinds := {curve.group for curve in listed}) != 1:
        raise InputError("curves: give one or more, and write phase and group velocities to separate files.")
    speed = f"{'group' if kinds.pop() else 'phase'} velocity (m/s)"
    table = pd.concat(
        pd.DataFrame({"frequency (Hz)": one.frequency, speed: one.velocity, "error (m/s)": one.error}).assign(
            mode=one.mode, wave=one.wave.capitalize()
        )
        for one in listed
    )
    if traced:
        table["model faster by (%)"] = np.hstack([100 * each.misses for each in traced]).round(2)
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False, lineterminator="\n")
