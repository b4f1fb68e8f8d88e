"""Keeping compiled programs between commands, in the user's own cache folder.

JAX reads and writes the entries. We choose the folder, bound its size, and check each entry against a checksum
before JAX can run it. Whatever goes wrong, the program is simply compiled again.
"""

import importlib
import os
import platform
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

MOST_BYTES = 128 * 2**20  # several hundred programs; few enough to check in a twentieth of a second
_ENTRIES = "*-cache"  # as JAX names them
_OFF = ("off", "0", "false", "no")


@contextmanager
def keeping_compilations() -> Iterator[None]:
    """Use the cache inside this block. It must be entered before JAX is imported, and does nothing otherwise."""
    folder = _folder()
    if folder is None:
        yield
        return
    for entry in folder.glob(_ENTRIES):
        if not _is_whole(entry):
            _remove(entry)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")  # our many small programs add up
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
            yield
    finally:
        with suppress(OSError):
            _seal_and_prune(folder)


def _folder() -> Path | None:
    """None if the cache is switched off, if JAX has been set up by someone else, or if the folder cannot be used."""
    chosen = os.environ.get("JAXFWI_CACHE", "")
    if chosen.lower() in _OFF or "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return None
    try:
        folder = Path(chosen or platformdirs.user_cache_dir("jaxfwi", appauthor=False)) / f"compiled-{_processor()}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The entries are machine code, so nobody else may be able to put one there.
        private = os.name != "posix" or (folder.stat().st_uid == os.getuid() and not folder.stat().st_mode & 0o022)
    except (OSError, RuntimeError):  # the latter where there is no home folder
        return None
    return folder.absolute() if private and os.access(folder, os.R_OK | os.W_OK | os.X_OK) else None


def _processor() -> str:
    """A short name for this kind of CPU. The machines of a cluster share a home folder, but not machine code."""
    features = ""
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{zlib.crc32((platform.machine() + (features or platform.processor())).encode()):08x}"


def _checksum_file(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.crc")


def _checksum(entry: Path) -> bytes:
    return zlib.crc32(entry.read_bytes()).to_bytes(4)


def _is_whole(entry: Path) -> bool:
    """An entry with no checksum was left by a command that was killed, perhaps while it wrote."""
    try:
        return _checksum_file(entry).read_bytes() == _checksum(entry)
    except OSError:
        return False


def _remove(entry: Path) -> None:
    for path in (_checksum_file(entry), entry):
        with suppress(OSError):
            path.unlink()


def _seal_and_prune(folder: Path) -> None:
    """Give new entries their checksums, and remove the oldest of those that pass the bound."""
    room = MOST_BYTES
    for entry in sorted(folder.glob(_ENTRIES), key=lambda entry: -entry.stat().st_mtime):
        room -= entry.stat().st_size
        if room < 0:
            _remove(entry)
        elif not _checksum_file(entry).exists() and _is_complete(entry.read_bytes()):
            _checksum_file(entry).write_bytes(_checksum(entry))


def _is_complete(content: bytes) -> bool:
    """A full disk leaves an entry cut short, and another command may be writing one now. JAX compresses each."""
    for module in ("zlib", "compression.zstd", "zstandard"):
        with suppress(Exception):  # each has its own error, and only the first is always there
            return bool(importlib.import_module(module).decompress(content))
    return False
