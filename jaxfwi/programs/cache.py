"""Keeping compiled programs between processes, in a folder that only the user can write to.

Each entry begins with a checksum. Whatever is wrong with one, its program is simply compiled again.
"""

import hashlib
import os
import platform
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs

from jaxfwi.errors import InputError, warn

MOST_BYTES = 128 * 2**20  # several hundred programs
_OFF, _ON = ("off", "0", "false", "no"), ("on", "1", "true", "yes")
_chosen: list[str] = []  # the last overrules the environment


def use_cache(folder: bool | str | os.PathLike[str] = True) -> None:
    """Keep compiled programs on disk from now on, as the commands do, so that a restarted notebook need not wait.

    Args:
        folder: True for the commands' own, such as ~/.cache/jaxfwi; or another; or False to stop.
    """
    if not isinstance(folder, bool | str | os.PathLike):
        raise InputError(f"folder: expected True, False or a folder's name, got {folder!r:.60}.")
    _chosen[:] = [str(folder) if isinstance(folder, bool) else os.path.abspath(os.path.expanduser(folder))]
    if folder and folder_in_use() is None:
        warn("folder: it cannot be written to, or others can write to it, so no cache is kept. Choose another.")


@contextmanager
def keeping_compilations() -> Iterator[None]:
    """For a command, which uses the cache unless the user has switched it off, or has set up JAX's own."""
    before = _chosen.copy()
    if not (before or os.environ.get("JAXFWI_CACHE") or "JAX_COMPILATION_CACHE_DIR" in os.environ):
        _chosen[:] = ["on"]
    try:
        yield
    finally:
        _chosen[:] = before


def folder_in_use() -> Path | None:
    chosen = _chosen[-1] if _chosen else os.environ.get("JAXFWI_CACHE") or "off"
    if chosen.lower() in _OFF:
        return None
    try:
        home = platformdirs.user_cache_dir("jaxfwi", appauthor=False) if chosen.lower() in _ON else chosen
        (folder := Path(home, f"compiled-{_processor()}")).mkdir(mode=0o700, parents=True, exist_ok=True)
        # The entries are machine code, so nobody else may be able to put one there.
        private = os.name != "posix" or (folder.stat().st_uid == os.getuid() and not folder.stat().st_mode & 0o022)
    except (OSError, RuntimeError):  # the latter where there is no home folder
        return None
    return folder.absolute() if private and os.access(folder, os.R_OK | os.W_OK | os.X_OK) else None


def read(entry: Path) -> bytes | None:
    """What was written there, if it is whole and was written under this name."""
    with suppress(OSError):
        stored = entry.read_bytes()
        if stored[:32] == _checksum(entry, stored[32:]):
            entry.touch()  # so that those in use are kept longest
            return zlib.decompress(stored[32:])
        entry.unlink()
    return None


def write(entry: Path, content: bytes) -> None:
    """And remove the oldest entries that pass the bound."""
    packed, temporary = zlib.compress(content, 1), entry.with_name(uuid.uuid4().hex)
    with suppress(OSError):
        try:
            temporary.write_bytes(_checksum(entry, packed) + packed)
            temporary.replace(entry)
        finally:
            temporary.unlink(missing_ok=True)
        room = MOST_BYTES
        for path in sorted(entry.parent.iterdir(), key=lambda path: -path.stat().st_mtime):
            if (room := room - path.stat().st_size) < 0:
                path.unlink()


def _checksum(entry: Path, packed: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + packed).digest()


@cache
def _processor() -> str:
    """A short name for this kind of CPU. The machines of a cluster share a home folder, but not machine code."""
    features = ""
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{zlib.crc32((platform.machine() + (features or platform.processor())).encode()):08x}"
