"""Writing tables, figures and references into an output folder."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxfwi import atomic
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError
from jaxfwi.io.logs.log import Log, read_log
from jaxfwi.io.logs.models import read_model, write_log, write_model
from jaxfwi.io.traces.write import write_traces
from jaxfwi.tables import printable
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import Survey2D

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_REFERENCE_LAYERS = 5000


def output_folder(job: Path, out: Path | None) -> Path:
    return out or Path("results") / job.stem


def write_text(path: Path, text: str) -> None:
    """A file's name within the text may not be UTF-8."""
    atomic.write_text(path, printable(text))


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
    with atomic.replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)


def write_recorded(path: Path, traces: np.ndarray, survey: Survey | Survey2D) -> None:
    """Traces, with as much of their survey as the file's format holds."""
    if isinstance(survey, Survey2D):
        write_traces(path, traces, survey)
    else:
        where = {
            name: getattr(survey, name) for name in ("dt", "start", "receivers", "source", "offsets", "shots", "sensor")
        }
        write_traces(path, traces, **where)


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
