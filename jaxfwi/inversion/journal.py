"""A search's evaluations on disk, so that the same call goes on from where it was stopped.

A run depends only on its seed and on the values that it is told. So it resumes by starting again, and being told what
it was told before, with no waves to simulate. No optimiser needs to save its state. Once the search has finished,
its result takes the place of the evaluations, and the same call gives that.
"""

import hashlib
import json
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxfwi import conveniences
from jaxfwi.atomic import creating, replacing, reporting_failure
from jaxfwi.errors import InputError
from jaxfwi.inversion.holdings import holdings
from jaxfwi.inversion.result import Result
from jaxfwi.objective.findings import Status
from jaxfwi.optimize.protocol import Objective
from jaxfwi.provenance import FORMAT_VERSION, check_format, fingerprint, sealed, unsealed
from jaxfwi.version import __version__

_HEADER, _REPLIES, _RESULT = "search.json", "search.replies", "result.nc"
_ENTRY = struct.Struct("<16sQ?I")  # the hash of the points; the reply's bytes, whether it is float64, and its checksum


class Journal:
    """The folder of one search. It is marked as this search's, or refused if it holds another's.

    Args:
        identity: everything on which the search depends, apart from its seed.
        any_seed: whether to take over the seed of an earlier call, in place of `seed`.
    """

    def __init__(self, folder: Path, identity: object, seed: int, any_seed: bool) -> None:
        self._folder, self._held = folder, holdings(identity)
        self._place = 0  # of the next entry in the file of replies
        ours = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint(identity), "seed": seed}
        if not (folder / _HEADER).exists():
            if (folder / _RESULT).exists():
                raise InputError(
                    f"out: {folder} holds another search's {_RESULT}, and was not changed. Choose another folder."
                )
            with creating(folder / _HEADER) as temporary:
                temporary.write_text(json.dumps(sealed(ours)))
        self._header = _read_header(folder / _HEADER)
        self.seed: int = self._header["seed"]
        if self._header["fingerprint"] != ours["fingerprint"] or not (any_seed or self.seed == seed):
            raise InputError(f"out: {folder} holds a different search, and was not changed. Choose another folder.")

    def result(self) -> Result | None:
        """That of an earlier call which finished, unless a variable of the user's functions may have changed since."""
        same = self._header.get("held") == self._held and None not in self._held.values()
        return finished_result(self._folder) if same and not (self._folder / _REPLIES).exists() else None

    def finish(self, result: Result) -> None:
        """Save the result. The evaluations then only take room."""
        with reporting_failure(self._folder):
            (self._folder / _REPLIES).touch()  # while this is there, the result and the header need not match
            result.save(self._folder / _RESULT)
            with replacing(self._folder / _HEADER) as temporary:
                temporary.write_text(json.dumps(sealed(self._header | {"held": self._held})))
            (self._folder / _REPLIES).unlink(missing_ok=True)

    def __call__(self, function: Objective, points: np.ndarray) -> np.ndarray:
        """Answer from the file while its entries are for the points that are asked, and from then on write new ones."""
        key, place = hashlib.blake2b(points.tobytes(), digest_size=16).digest(), self._place
        if (known := self._next(key, points)) is not None and place:
            return known
        # The first call is always made, which shows if a variable in the user's own misfit has changed.
        replies = np.asarray(function(points))
        if known is not None and np.allclose(
            known, replies, rtol=1e-4, atol=1e-4 * np.abs(known).mean(), equal_nan=True
        ):
            return known
        content = replies.astype("<f8" if (wide := replies.dtype != np.float32) else "<f4").tobytes()
        with reporting_failure(path := self._folder / _REPLIES), open(path, "ab") as file:
            file.truncate(place)
            self._place = place + file.write(_ENTRY.pack(key, len(content), wide, zlib.crc32(content)) + content)
        return replies

    def _next(self, key: bytes, points: np.ndarray) -> np.ndarray | None:
        """The next entry's replies, if it is whole and is for these points."""
        with reporting_failure(path := self._folder / _REPLIES), open(path, "a+b") as file:
            file.seek(self._place)
            if len(head := file.read(_ENTRY.size)) < _ENTRY.size:
                return None
            stored, size, wide, checksum = _ENTRY.unpack(head)
            content = file.read(min(size, 8 * len(points) * (points.shape[1] + 1)))
        if stored != key or len(content) != size or not size or zlib.crc32(content) != checksum:
            return None
        self._place += _ENTRY.size + size
        replies = np.frombuffer(content, "<f8" if wide else "<f4").reshape(len(points), -1)
        return replies[:, 0] if replies.shape[1] == 1 else replies


def finished_result(folder: Path) -> Result | None:
    """The folder's result, if its search ran to its end in this release. Another may have found a worse model."""
    if not (folder / _RESULT).exists():  # then the search need not wait for the import
        return None
    with suppress(InputError):  # one that is damaged is made again
        saved = conveniences.files.load(folder / _RESULT)
        if isinstance(saved, Result) and saved.status is not Status.INTERRUPTED:
            return saved if saved.versions.get("jaxfwi") == __version__ else None
    return None


def _read_header(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_text())
        check_format(stored["format_version"], path)
        if (header := unsealed(stored)) is None:
            raise ValueError("it no longer matches its checksum")
        return header | {"fingerprint": header["fingerprint"], "seed": int(header["seed"])}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"out: {path} is damaged ({error}). Choose another folder.") from None
