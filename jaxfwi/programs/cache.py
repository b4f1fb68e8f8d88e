"""Pointing JAX's persistent cache at a folder that only the user can write to.

JAX names, writes and evicts the entries. It is imported only when it is needed, so that `--help` stays quick.
"""

import os
import platform
import stat
import threading
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from jaxfwi.errors import InputError, warn

_LIMITS = {
    "jax_compilation_cache_max_size": 128 * 2**20,  # bytes, which hold a thousand programs or more
    "jax_persistent_cache_min_compile_time_secs": 0,
    # JAX looks at every entry before it adds one, so those of single operations would cost more than they save.
    "jax_persistent_cache_min_entry_size_bytes": 8 * 2**10,
}
_OFF, _ON = ("off", "0", "false", "no"), ("on", "1", "true", "yes")
_chosen: list[str] = []  # the last overrules the environment
_followed = "off"  # the choice that JAX was last set up for
_displaced: dict[str, object] = {}  # JAX's settings as they were before ours
_lock = threading.Lock()


def use_cache(folder: bool | str | os.PathLike[str] = True) -> None:
    """Keep compiled programs on disk from now on, as the commands do, so that a restarted notebook need not wait.

    This sets up JAX's persistent cache, so it serves your own `jax.jit` functions too.

    Args:
        folder: True for the commands' own, such as ~/.cache/jaxfwi; or another; or False to stop.
    """
    if not isinstance(folder, bool | str | os.PathLike):
        raise InputError(f"folder: expected True, False or a folder's name, got {folder!r:.60}.")
    _chosen[:] = [str(folder) if isinstance(folder, bool) else os.path.abspath(os.path.expanduser(folder))]
    follow_choice(afresh=True)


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


def follow_choice(afresh: bool = False) -> None:
    """Set JAX up as `use_cache` or JAXFWI_CACHE now says. With no folder of ours, the user's settings are put back."""
    global _followed
    with _lock:
        choice = _chosen[-1] if _chosen else os.environ.get("JAXFWI_CACHE") or "off"
        if choice == _followed and not afresh:
            return
        _followed = choice
        _point_jax_at(None)
        if choice.lower() in _OFF:
            return
        try:
            _point_jax_at(_private_folder(choice))
        except InputError as error:
            warn(str(error))
        except (OSError, RuntimeError) as error:  # the latter where there is no home folder
            if choice != "on":  # a command that was not asked to keep a cache does without
                warn(f"The cache's folder cannot be used, so no cache is kept: {error}. Choose another.")


def _point_jax_at(folder: Path | None) -> None:
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    settings = _displaced.copy()
    _displaced.clear()
    if folder:
        _remove_unfinished(folder)
        settings = _LIMITS | {"jax_compilation_cache_dir": str(folder)}
        _displaced.update({name: jax.config.values[name] for name in settings})
        # JAX warns and compiles if an entry cannot be read or written. That must not end a run under `-W error`.
        warnings.filterwarnings("default", "Error (reading|writing) persistent compilation cache")
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()


def _private_folder(choice: str) -> Path:
    """This processor's folder within the chosen one. Its entries are machine code, so nobody else may add one."""
    import filelock

    ours = choice.lower() in _ON
    home = Path(platformdirs.user_cache_dir("jaxfwi", appauthor=False) if ours else choice).absolute()
    for folder in (home, home / f"compiled-{_processor()}"):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if ours and folder.stat().st_mode & stat.S_IWGRP:  # as many systems make every folder
            folder.chmod(folder.stat().st_mode & ~stat.S_IWGRP)
        found = folder.stat()
        if os.name == "posix" and (found.st_uid not in (os.getuid(), 0) or found.st_mode & 0o022):
            raise InputError(
                f"Others can write to {folder}, so no cache is kept there. Make it private with chmod go-w, or choose "
                "another."
            )
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        raise PermissionError(f"{folder} cannot be written to")
    # JAX takes this lock for every entry, and would warn each time on a disk that has none.
    with suppress(filelock.Timeout), filelock.FileLock(folder / ".lockfile", timeout=0):
        pass
    return folder


def _remove_unfinished(folder: Path) -> None:
    """Remove the entries that JAX would fail on for ever, since it never replaces one.

    It writes NAME-cache and then the time of use, NAME-atime. An entry with no such time was cut short by a full disk
    or a killed process, or is not JAX's. One that is newer than its time has been changed by something else.
    """
    for entry in folder.glob("*-cache"):
        used = entry.with_name(entry.name.removesuffix("cache") + "atime")
        with suppress(FileNotFoundError):  # another process may be evicting it
            if not used.exists() or used.stat().st_size != 8 or used.stat().st_mtime_ns < entry.stat().st_mtime_ns:
                entry.unlink()
                used.unlink()


def _processor() -> str:
    """A short name for this kind of CPU. The machines of a cluster share a home folder, but not machine code."""
    features = ""
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{zlib.crc32((platform.machine() + (features or platform.processor())).encode()):08x}"
