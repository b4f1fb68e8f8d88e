"""Whose an output folder is. Every command claims its folder before it starts work, and holds it until it ends.

A folder has one lock, so one command works in it at a time. Each kind of work has a mark, which names the job that its
files belong to. One job's inversion and study may share a folder, and any job's simulation may lie beside them.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from jaxfwi.atomic import PARTIAL, replacing, reporting_failure
from jaxfwi.errors import InputError

# The first two of each are those by which a folder is known to hold that work.
_FILES = {
    "simulation": "traces.sgy traces.csv traces.npy traces.png truth.csv truth.nc",
    "inversion": "result.nc search.json posterior.* model.csv model.nc model.sgy result.png reference_*",
    "study": "study.json study.nc runs.csv summary.csv study.png",
    "line": "line.json section.nc section.csv section.sgy section_*.sgy section.png gathers.csv",
}
_SEARCHES = ("inversion", "study", "line")
_LEDGERS = {"study": "study.json", "line": "line.json"}  # such a file itself says which work it is
_LOCK, _SOFT_LOCK = ".lock", ".in-use"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)  # as shared disks say it
_PATIENCE = 0.5  # s to wait for a lock, whose holder may be just ending


@contextmanager
def claimed(folder: Path, kind: str, identity: str | None) -> Iterator[None]:
    """Refuse a folder that cannot be written, is in use, or holds files that are not this job's."""
    _check_place(folder)
    _check_owners(folder, kind, identity)
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    with ExitStack() as held:
        held.callback(_remove_if_empty, new)
        held.enter_context(_locked(folder))
        _check_owners(folder, kind, identity)  # another command may have finished here meanwhile
        resumed = _has_ledger(folder, kind)
        try:
            if not resumed:
                _mark(folder, kind, identity)
            for leftover in folder.glob(f"{PARTIAL}*"):  # of a command that was killed as it wrote
                with suppress(OSError):
                    leftover.unlink()
            yield
            if resumed:  # the ledger has by now accepted the job
                _mark(folder, kind, identity)
        finally:
            if not _held(folder, kind):
                with suppress(OSError):
                    (folder / f".{kind}").unlink()


def check_unused(folder: Path, kind: str) -> None:
    """For a job whose identity is not yet known, but which cannot have run here."""
    _check_owners(folder, kind, None)


def _check_place(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.exists(nearest):
        raise InputError(
            f"--out: {nearest} is a link that leads nowhere. Is its disk mounted? Or choose another folder."
        )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"--out: {nearest} is not a folder that can be written to. Choose another.")


def _check_owners(folder: Path, kind: str, identity: str | None) -> None:
    if _has_ledger(folder, kind):
        return
    for owner in dict.fromkeys([kind, *(_SEARCHES if kind in _SEARCHES else ())]):
        if (found := _held(folder, owner, None if owner == kind else 2)) and not _is_marked(folder, owner, identity):
            raise InputError(
                f"{folder} holds {found} from another job, and was not changed. Choose another folder with --out, "
                "or move that one away."
            )
    for name in _FILES[kind].split():
        if os.path.isdir(folder / name):
            raise InputError(f"--out: {folder / name} is a folder, where a file must go. Move it, or choose another.")


def _held(folder: Path, kind: str, first: int | None = None) -> str | None:
    """The name of one of its files of this kind."""
    with suppress(OSError):
        return next((path.name for name in _FILES[kind].split()[:first] for path in folder.glob(name)), None)
    return None


def _has_ledger(folder: Path, kind: str) -> bool:
    return kind in _LEDGERS and os.path.exists(folder / _LEDGERS[kind])


def _is_marked(folder: Path, kind: str, identity: str | None) -> bool:
    with suppress(OSError):
        return identity is not None and (folder / f".{kind}").read_bytes() == identity.encode()
    return False


def _mark(folder: Path, kind: str, identity: str | None) -> None:
    if not _is_marked(folder, kind, identity):
        with replacing(folder / f".{kind}") as temporary:
            temporary.write_text(identity or "")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with reporting_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquired(folder)
    try:
        yield
    finally:
        if not any(_held(folder, kind) for kind in _FILES):
            with suppress(OSError):
                (folder / _LOCK).unlink()
        lock.release()


def _acquired(folder: Path) -> BaseFileLock:
    """The system's lock, which is freed however the command ends; or on a disk that has none, a file in its place.

    That file names its process, so after a kill it is taken over by the next command on the same machine.
    """
    in_use = f"{folder} is in use by another command. Wait, or choose another folder with --out."
    lock: BaseFileLock = FileLock(folder / _LOCK, fallback_to_soft=False)  # which it would do for only one error
    try:
        lock.acquire(timeout=_PATIENCE)
    except Timeout:
        raise InputError(in_use) from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        try:
            (lock := SoftFileLock(folder / _SOFT_LOCK)).acquire(timeout=_PATIENCE)
        except Timeout:
            raise InputError(f"{in_use} If that command was killed, delete {lock.lock_file}.") from None
    return lock


def _remove_if_empty(folders: list[Path]) -> None:
    """A command that was refused leaves no new folder behind."""
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()
