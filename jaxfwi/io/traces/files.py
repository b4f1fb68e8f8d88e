"""Finding the files that a caller names, and opening each with the reader for its format."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from jaxfwi.errors import InputError, one_of
from jaxfwi.io.formats import SUFFIXES, named_format, recognise
from jaxfwi.io.text.decoding import FilePath, at_home, existing, unpacked
from jaxfwi.io.traces import arrays, seg2, seismograms, table
from jaxfwi.io.traces.segy.read import open_segy
from jaxfwi.io.traces.stored import FileHints, Recording

FilePaths = FilePath | Iterable[FilePath]

_READERS = {
    "segy": open_segy,
    "su": open_segy,
    "text": table.open_table,
    "npy": arrays.open_npy,
    "npz": arrays.open_npz,
    "mat": arrays.open_mat,
    "hdf5": arrays.open_mat,
    "raw": arrays.open_raw,
    "seg2": seg2.open_seg2,
    "mseed": seismograms.open_seismograms,
    "sac": seismograms.open_seismograms,
}


def find_files(names: FilePaths) -> list[Path]:
    """The files named by a path, a pattern such as "shots/*.dat", or a list of either."""
    given = names if isinstance(names, Iterable) and not isinstance(names, str | bytes) else [names]
    if not (found := [path for name in given for path in _matches(name)]):
        raise InputError("path: the list of files is empty. Name at least one.")
    [(commonest, count)] = Counter(map(Path.resolve, found)).most_common(1)
    if count > 1:
        raise InputError(f"{commonest.name} is named twice. List each file once.")
    return found


def _matches(name: FilePath) -> list[Path]:
    """A pattern's files, with 9.dat before 10.dat. A file's own name is never taken for a pattern."""
    path = at_home(name) if isinstance(name, str | os.PathLike) else existing(name)
    if os.path.isfile(path):
        return [path]  # even if it is empty, since a line can go on without one file
    if not re.search(r"[*?[]", str(path)):
        return [existing(path)]
    folder = next(filter(os.path.isdir, path.parents))  # its brackets are no pattern
    found = [folder / match for match in glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)]
    if not (found := list(filter(Path.is_file, found))):
        raise InputError(f"{name}: no such file, and none matches it as a pattern. Check the name and the folder.")
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


class Opener(ExitStack):
    """Opens files of traces. Only the latest stays open, so that a thousand cost no more memory than one."""

    def __init__(self, request: FileHints) -> None:
        super().__init__()
        self.request = request
        self.format = ""
        self._latest: dict[Path, Recording] = {}

    def open(self, path: Path) -> Recording:
        if path not in self._latest:
            self._latest.clear()
            self.close()
            plain = unpacked(path, self)
            format = str(self.request.format or recognise(plain, self.request.shape)).lower().replace("-", "")
            if format == "las":
                raise InputError(f"{path.name} is a LAS well log, and holds no traces. Read it as a log.")
            self.format = one_of("format", named_format(f".{format}") or format.replace("float32", "raw"), SUFFIXES)
            self._latest[path] = _READERS[self.format](plain, replace(self.request, format=self.format))
        return self._latest[path]
