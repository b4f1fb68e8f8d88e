"""The one lock of an output folder, which searches, studies, lines and commands all take."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from jaxfwi.atomic import reporting_failure
from jaxfwi.errors import InputError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)  # as shared disks say it
_PATIENCE = 0.5  # s to wait for a lock, whose holder may be just ending
_lent: ContextVar[Path | None] = ContextVar("jaxfwi_folder", default=None)


@contextmanager
def locked(folder: Path, lend: bool = False) -> Iterator[None]:
    """Make the folder and keep others out of it. One that cannot be written to, or is in use, is refused.

    Args:
        lend: whether calls within the block may use the folder too, as a command's call of `study` does.
    """
    if _lent.get() == folder and not lend:
        yield
        return
    lineage = [folder, *folder.absolute().parents]
    new = [path for path in lineage if not os.path.lexists(path)]
    if not os.path.exists(nearest := lineage[len(new)]):
        raise InputError(f"out: {nearest} is a link that leads nowhere. Is its disk mounted? Or choose another folder.")
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"out: {nearest} is not a folder that can be written to. Choose another.")
    with reporting_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquired(folder)
    token = _lent.set(folder if lend else None)
    try:
        yield
    finally:
        _lent.reset(token)
        # The file goes while it is still held. A process that was waiting on it sees that, and makes another.
        with suppress(OSError):
            (folder / ".lock").unlink()
        lock.release()
        with suppress(OSError):  # work that was refused leaves no empty folder behind
            for path in new:
                path.rmdir()


def _acquired(folder: Path) -> BaseFileLock:
    """The system's lock, which is freed however the process ends; or on a disk that has none, a file in its place.

    That file names its process, so after a kill it is taken over by the next process on the same machine.
    """
    in_use = f"{folder} is in use by another command or call. Wait, or choose another folder."
    lock: BaseFileLock = FileLock(folder / ".lock", fallback_to_soft=False)  # which it would do for only one error
    try:
        lock.acquire(timeout=_PATIENCE)
    except Timeout:
        raise InputError(in_use) from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        try:
            (lock := SoftFileLock(folder / ".in-use")).acquire(timeout=_PATIENCE)
        except Timeout:
            raise InputError(f"{in_use} If that was killed, delete {lock.lock_file}.") from None
    return lock
