"""A search's evaluations on disk, so that the same call goes on from where it was stopped.

A run depends only on its seed and on the values that it is told. So it resumes by starting again, and being told what
it was told before, with no waves to simulate. No optimiser needs to save its state. Once the search has finished,
its result takes the place of the evaluations, and the same call gives that.
"""

import hashlib
import struct
import zlib
from pathlib import Path

import numpy as np

from jaxfwi.atomic import reporting_failure
from jaxfwi.optimize.protocol import Objective
from jaxfwi.provenance import FORMAT_VERSION
from jaxfwi.resuming.holdings import holdings
from jaxfwi.resuming.store import Kept, Store, finished_in, warn_of_redoing
from jaxfwi.saved import Saved

_ENTRY = struct.Struct("<16sQ?I")  # the hash of the points; the reply's bytes, whether it is float64, and its checksum


class Journal:
    """The evaluations of one search, in a folder that the caller has `locked`. Another search's folder is refused.

    Args:
        identity: everything on which the search depends, apart from its seed.
        as_made: the problem's own copies of the user's functions.
        any_seed: whether to take over the seed of an earlier call, in place of `seed`.
    """

    def __init__(self, folder: Path, identity: object, as_made: object, seed: int, any_seed: bool) -> None:
        self._replies, self._result = folder / "search.replies", folder / "result.nc"
        self._store = store = Store(folder / "search.json", {"seed": seed}, identity, [self._result.name])
        self.seed: int = store.header["seed"]
        store.check_same([] if any_seed or self.seed == seed else ["seed"])
        self._held = holdings([identity, as_made])
        self._place = 0  # of the next entry in the file of replies
        if store.header["format_version"] < FORMAT_VERSION and self._replies.exists():
            warn_of_redoing(f"An earlier release began the search in {folder}, and may have taken other steps")
        store.amend(format_version=FORMAT_VERSION)

    def result(self, kind: type[Kept]) -> Kept | None:
        """That of an earlier call which finished, unless a variable of the user's functions may have changed since."""
        same = self._store.header.get("held") == self._held and None not in self._held.values()
        return finished_in(self._result, kind) if same and not self._replies.exists() else None

    def finish(self, result: Saved) -> None:
        """Save the result. The evaluations then only take room."""
        with reporting_failure(self._replies):
            self._replies.touch()  # while this is there, the result and the header need not match
            result.save(self._result)
            self._store.amend(held=self._held)
            self._replies.unlink()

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
        with reporting_failure(self._replies), open(self._replies, "ab") as file:
            file.truncate(place)
            self._place = place + file.write(_ENTRY.pack(key, len(content), wide, zlib.crc32(content)) + content)
        return replies

    def _next(self, key: bytes, points: np.ndarray) -> np.ndarray | None:
        """The next entry's replies, if it is whole and is for these points."""
        with reporting_failure(self._replies), open(self._replies, "a+b") as file:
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
