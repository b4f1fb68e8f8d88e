"""Running another library's compiled reader in a process of its own, since one damaged byte can crash or hang it."""

import errno
import os
import subprocess
import sys
from pathlib import Path

_NO_ROOM = 3  # the status by which a script says that it could not write
_OUT_OF_TIME = (-24, -9)  # the signals of a limit on processor time
_LEAST_SECONDS = 4  # of processor time: many times what a sound file needs
_BYTES_A_SECOND = 2e6
_PATIENCE = 15  # times that on the clock, for a busy machine or a slow disk
# Processor time is limited, where the system can, because it does not depend on what else is running.
_STARTER = """
import contextlib, runpy, sys
seconds, sys.argv = int(sys.argv[1]), sys.argv[2:]
with contextlib.suppress(ImportError, ValueError, OSError):
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 1))
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def run_apart(script: str, path: Path, *arguments: object, unpacked: int = 0) -> bytes:
    """Run `script` on the file, which may hold `unpacked` bytes, and return what it prints.

    A `ValueError` says why that failed.
    """
    seconds = _LEAST_SECONDS + int((path.stat().st_size + unpacked / 10) / _BYTES_A_SECOND)
    command = [sys.executable, "-P", "-c", _STARTER, *map(str, [seconds, script, path, *arguments])]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        done = subprocess.run(command, capture_output=True, env=environment, timeout=_PATIENCE * seconds)
    except subprocess.TimeoutExpired:
        raise ValueError("its reader did not finish") from None
    status = done.returncode
    if status == _NO_ROOM:
        raise OSError(errno.ENOSPC, "No space left")
    if status == 1:
        raise ValueError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    if status:
        raise ValueError("its reader did not finish" if status in _OUT_OF_TIME else "it crashed its reader")
    return done.stdout
