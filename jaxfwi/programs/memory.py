"""Bounding the programs that a long-lived process holds.

JAX keeps thousands, and each has its own memory and up to several hundred memory maps. Linux ends a process at 65,530
maps. JAX cannot drop single programs, so all are dropped together, and those still in use are compiled or loaded again.
"""

import threading
from pathlib import Path

import jax

from jaxfwi.programs.timing import programs_made

MOST_PROGRAMS = 500
MOST_MAPS = 16_000  # that were added since the last clearing. One inversion adds a few thousand
_MAPS = Path("/proc/self/maps")


class _Watch:
    """The counts of programs and of maps at the last clearing, and of programs at the last look."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._programs = self._looked_at = programs_made()
        self._maps = count_maps()

    def clear_if_full(self) -> None:
        if programs_made() == self._looked_at:  # counting the maps takes milliseconds
            return
        with self._lock:
            self._looked_at = programs_made()
            if self._looked_at - self._programs > MOST_PROGRAMS or count_maps() - self._maps > MOST_MAPS:
                jax.clear_caches()
                self._programs, self._maps = self._looked_at, count_maps()


def count_maps() -> int:
    """This process's memory maps; or 0 on a system that does not list them."""
    return _MAPS.read_bytes().count(b"\n") if _MAPS.exists() else 0


clear_if_full = _Watch().clear_if_full
