"""Output folders: whose they are, and writing into them without losing anything."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxfwi.atomic import replacing
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError
from jaxfwi.io.logs.log import Log, read_log
from jaxfwi.io.logs.models import read_model, write_log, write_model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_POSTERIOR = ("posterior.nc", "posterior.csv", "posterior.png")
_GRIDS = ("model.nc", "model.sgy", "reference_model.nc", "search.json")
_FILES = {
    "simulation": ("traces.sgy", "traces.csv", "traces.npy", "traces.png", "truth.csv", "truth.nc"),
    "inversion": (
        "result.nc",
        "model.csv",
        "result.png",
        "reference_model.csv",
        "reference_log.csv",
        *_POSTERIOR,
        *_GRIDS,
    ),
    "study": ("study.json", "study.nc", "runs.csv", "summary.csv", "study.png"),
    "line": ("line.json", "section.nc", "section.csv", "section.sgy", "section.png", "gathers.csv"),
}
# The files by which a folder is known to hold a search. Those of different jobs may not share one.
_SEARCHES = {"inversion": ("result.nc",), "study": ("study.json", "study.nc"), "line": ("line.json", "section.nc")}
_MOST_REFERENCE_LAYERS = 5000


def output_folder(job: Path, out: Path | None) -> Path:
    return out or Path("results") / job.stem


def check(folder: Path, kind: str, identity: str | None) -> None:
    """Refuse, before any long work, a folder that cannot be written or holds files that are not this job's."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out: {existing} is not a folder that can be written to. Choose another.")
    files = {kind: _FILES[kind]} if kind == "simulation" else _SEARCHES | {kind: _FILES[kind]}
    for owner, names in files.items():
        marked = folder / f".{owner}"
        if identity is not None and marked.is_file() and marked.read_bytes() == identity.encode():
            continue
        for name in names:
            if os.path.exists(folder / name):
                raise InputError(
                    f"{folder} holds {name} from another job, and was not changed. Choose another folder with --out, "
                    "or move that one away."
                )


def claim(folder: Path, kind: str, identity: str) -> None:
    """Check the folder, and mark it."""
    check(folder, kind, identity)
    mark(folder, kind, identity)


def mark(folder: Path, kind: str, identity: str) -> None:
    """Note that the folder's files of this kind are this job's, which may then replace them."""
    write_text(folder / f".{kind}", identity)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")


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
