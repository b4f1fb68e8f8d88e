"""Writing tables, figures and references into an output folder."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfwi.atomic import replacing
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError
from jaxfwi.io.logs.log import Log, read_log
from jaxfwi.io.logs.models import read_model, write_log, write_model
from jaxfwi.tables import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_REFERENCE_LAYERS = 5000


def output_folder(job: Path, out: Path | None) -> Path:
    return out or Path("results") / job.stem


def saved_in(path: Path) -> Any:
    """What an earlier run saved there; None if that is missing or damaged, and so is to be made again."""
    from jaxfwi.io.saved import load

    with suppress(InputError):
        return load(path)
    return None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(printable(text), encoding="utf-8")


def write_table(path: Path, frame: pd.DataFrame) -> None:
    """CSV in which no text can be taken for a spreadsheet's formula."""

    def safe(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value

    write_text(path, frame.map(safe).to_csv(index=False, lineterminator="\n"))


def new_figure() -> Figure:
    """A figure that needs no display, and that pyplot does not keep."""
    from matplotlib.figure import Figure

    return Figure(figsize=(8, 6), layout="constrained")


def write_figure(path: Path, figure: Figure) -> None:
    if path.suffix[1:].lower() not in ("png", "pdf", "svg", "jpg"):
        raise InputError(f"{path}: end the name with .png, .pdf, .svg or .jpg.")
    if layout := figure.get_layout_engine():  # left to itself, saving would draw the whole figure twice
        layout.execute(figure)
        figure.set_layout_engine(None)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)


def write_reference(folder: Path, reference: LayeredModel | GridModel | Log | None) -> None:
    """Keep what is drawn beside the result, so that a report needs nothing outside the folder."""
    if isinstance(reference, GridModel):
        return write_model(folder / "reference_model.nc", reference)
    if isinstance(reference, Log) and reference.shear_velocity is not None:
        write_log(folder / "reference_log.csv", reference)  # blocking would fill in shear where none was logged
        return
    (folder / "reference_log.csv").unlink(missing_ok=True)
    if isinstance(reference, Log):
        known = reference.depth[np.isfinite(reference.velocity)]
        reference = reference.block(_MOST_REFERENCE_LAYERS if len(known) > _MOST_REFERENCE_LAYERS else None)
    if reference is not None:
        write_model(folder / "reference_model.csv", reference)


def read_reference(folder: Path) -> LayeredModel | Log | None:
    if (folder / "reference_log.csv").exists():
        return read_log(folder / "reference_log.csv", shear="shear_velocity")
    paths = [folder / f"reference_model.{suffix}" for suffix in ("csv", "nc")]
    return next((read_model(path) for path in paths if path.exists()), None)
