"""A search's evaluations on disk, so that the same call goes on from where it was stopped.

A run depends only on its seed and on the values that it is told. So it resumes by starting again, and being told what
it was told before, with no waves to simulate. No optimiser needs to save its state.
"""

import hashlib
import json
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxfwi.atomic import creating
from jaxfwi.errors import InputError
from jaxfwi.optimize.protocol import Objective
from jaxfwi.provenance import FORMAT_VERSION, check_format, sealed, unsealed

HEADER, _REPLIES = "search.json", "search.replies"
_ENTRY = struct.Struct("<16sQ?I")  # the hash of the points; the reply's bytes, whether it is float64, and its checksum


class Journal:
    """Answers from the file while its entries are for the points that are asked, and from then on writes new ones."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def __call__(self, function: Objective, points: np.ndarray) -> np.ndarray:
        key, place = hashlib.blake2b(points.tobytes(), digest_size=16).digest(), self._file.tell()
        if (known := self._next(key, points)) is not None and place:
            return known
        # The first call is always made, which shows if a variable in the user's own misfit has changed.
        replies = np.asarray(function(points))
        if known is not None and np.allclose(
            known, replies, rtol=1e-4, atol=1e-4 * np.abs(known).mean(), equal_nan=True
        ):
            return known
        content = replies.astype("<f8" if (wide := replies.dtype != np.float32) else "<f4").tobytes()
        try:
            self._file.seek(place)
            self._file.truncate()
            self._file.write(_ENTRY.pack(key, len(content), wide, zlib.crc32(content)) + content)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write {self._file.name}: {error.strerror}. Free some space; the same call resumes."
            ) from error
        return replies

    def _next(self, key: bytes, points: np.ndarray) -> np.ndarray | None:
        """The next entry's replies, if it is whole and is for these points."""
        if len(head := self._file.read(_ENTRY.size)) < _ENTRY.size:
            return None
        stored, size, wide, checksum = _ENTRY.unpack(head)
        content = self._file.read(min(size, 8 * len(points) * (points.shape[1] + 1)))
        if stored != key or len(content) != size or not size or zlib.crc32(content) != checksum:
            return None
        replies = np.frombuffer(content, "<f8" if wide else "<f4").reshape(len(points), -1)
        return replies[:, 0] if replies.shape[1] == 1 else replies


def claimed(folder: Path, identity: str, seed: int, any_seed: bool) -> int:
    """Mark the folder as this search's, or refuse it. Gives the seed: with `any_seed`, that of an earlier call."""
    if not (folder / HEADER).exists():
        if (folder / "result.nc").exists():
            raise InputError(
                f"out: {folder} holds another search's result.nc, and was not changed. Choose another folder."
            )
        with creating(folder / HEADER) as temporary:
            temporary.write_text(
                json.dumps(sealed({"format_version": FORMAT_VERSION, "fingerprint": identity, "seed": seed}))
            )
    try:
        header: dict[str, Any] = json.loads((folder / HEADER).read_text())
        check_format(header["format_version"], folder / HEADER)
        if unsealed(header) is None:
            raise ValueError("it no longer matches its checksum")
        same, first = header["fingerprint"] == identity, int(header["seed"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"out: {folder / HEADER} is damaged ({error}). Choose another folder.") from None
    if not same or not (any_seed or first == seed):
        raise InputError(f"out: {folder} holds a different search, and was not changed. Choose another folder.")
    return first


@contextmanager
def journal_in(folder: Path | None) -> Iterator[Journal | None]:
    if folder is None:
        yield None
        return
    with open(os.open(folder / _REPLIES, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+b") as file:
        yield Journal(file)


def discard(folder: Path) -> None:
    """Once the result is saved, the evaluations only take room."""
    (folder / _REPLIES).unlink(missing_ok=True)
