"""Finding the files that a caller names, and opening each with the reader for its format."""

import glob
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, one_of
from jaxfwi.io.formats import recognise
from jaxfwi.io.text.decoding import FilePath, at_home, existing, reading, unpacker
from jaxfwi.io.traces import arrays, seismograms, table
from jaxfwi.io.traces.seg2 import open_seg2
from jaxfwi.io.traces.segy.read import open_segy, open_su
from jaxfwi.io.traces.stored import Recording, Request
from jaxfwi.settings import check_limit

FilePaths = FilePath | Iterable[FilePath]

_READERS: dict[str, Callable[[Path, Request], Recording]] = {
    "segy": open_segy,
    "su": open_su,
    "text": table.open_table,
    "npy": arrays.open_npy,
    "npz": arrays.open_npz,
    "mat": arrays.open_mat,
    "hdf5": arrays.open_mat,
    "raw": arrays.open_raw,
    "seg2": open_seg2,
    **{name: partial(seismograms.open_seismograms, name) for name in seismograms.NAMES},
}
_ALIASES = {"sgy": "segy", "csv": "text", "txt": "text", "miniseed": "mseed", "float32": "raw", "h5": "hdf5"}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")


def find_files(names: FilePaths, *, even_empty: bool = False) -> list[Path]:
    """The files named by a path, a pattern such as "shots/*.dat", or a list of either."""
    given = [names] if isinstance(names, str | bytes | os.PathLike) or not isinstance(names, Iterable) else list(names)
    found = [path for name in given for path in _matches(name)]
    paths = [Path(p) if even_empty and isinstance(p, str | Path) and os.path.isfile(p) else existing(p) for p in found]
    if not paths:
        raise InputError("path: the list of files is empty. Name at least one.")
    seen: set[Path] = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{path.name} is named twice. List each file once.")
        seen.add(path.resolve())
    return paths


def _matches(name: FilePath) -> list[FilePath]:
    """A pattern's files, with 9.dat before 10.dat. A file's own name is never taken for a pattern."""
    if not isinstance(name, str | os.PathLike):
        return [name]
    pattern = at_home(name)
    if os.path.exists(pattern) or not re.search(r"[*?[]", str(pattern)):
        return [name]
    folder = next(parent for parent in pattern.parents if os.path.isdir(parent))  # its brackets are no pattern
    found = [folder / match for match in glob.glob(str(pattern.relative_to(folder)), root_dir=folder, recursive=True)]
    if not (found := [path for path in found if path.is_file()]):
        raise InputError(f"{name}: no such file, and none matches it as a pattern. Check the name and the folder.")
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def unpacked(path: Path, cleanup: ExitStack) -> Path:
    """`path`; or if it is compressed, a copy that is not, which lasts until `cleanup` closes."""
    if (opener := unpacker(path)) is None:
        return path
    with reading(path, "a compressed file"):
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="jaxfwi-", ignore_cleanup_errors=True)))
    copy = folder / (path.stem if path.suffix.lower() in _PACKED_SUFFIXES else path.name)
    with reading(path, "a compressed file"), opener(path) as packed, open(copy, "wb") as file:
        while piece := packed.read(2**20):
            check_limit("max_file_bytes", file.tell() + len(piece), f"Bytes packed in {path.name}", "Unpack it first.")
            file.write(piece)
    return existing(copy)


class Opener(ExitStack):
    """Opens files of traces. Only the latest stays open, so that a thousand cost no more memory than one."""

    def __init__(self, request: Request) -> None:
        super().__init__()
        self.request = request
        self.format = ""
        self._latest: tuple[Path, Recording] | None = None

    def open(self, path: Path) -> Recording:
        if self._latest is None or self._latest[0] != path:
            self._latest = None
            self.close()
            plain = unpacked(path, self)
            format = self.request.format
            if format is None and (format := recognise(plain, self.request.shape)) == "las":
                raise InputError(f"{path.name} is a LAS well log, and holds no traces. Read it as a log.")
            format = str(format).lower().replace("-", "")
            self.format = one_of("format", _ALIASES.get(format, format), _READERS)
            recording = _READERS[self.format](plain, self.request)
            if self.request.placing:
                headers = self.request.placing(path, recording.headers(np.arange(recording.total)))
                recording = recording._replace(headers=headers.__getitem__)
            self._latest = path, recording
        return self._latest[1]
