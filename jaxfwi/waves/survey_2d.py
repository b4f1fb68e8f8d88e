"""Where the sources and receivers of a line are, and how its traces are sampled."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxfwi.errors import InputError, floats
from jaxfwi.settings import check_limit
from jaxfwi.waves.survey import Acquisition
from jaxfwi.waves.wavelets import Wavelet

POSITIONS = ("source_x", "source_z", "receiver_x", "receiver_z")
LAYERED_JOB = "Invert for layers instead: run jaxfwi init without --2d, or give the problem a Survey and Bounds."
_SENSORS = {"explosion": ["pressure"], "force": ["velocity", "radial"], "transverse": ["transverse"]}


class ShotPositions(NamedTuple):
    """A survey's traces, grouped by their source. Positions are (z, x).

    Attributes:
        sources: (shots, 2), in the order in which they first appear.
        receivers: (shots, slots, 2). A shot with fewer receivers than the most repeats its first.
        shot, slot: (traces,) where each trace is in those.
    """

    sources: np.ndarray
    receivers: np.ndarray
    shot: np.ndarray
    slot: np.ndarray


@dataclass(frozen=True, eq=False)
class Survey2D(Acquisition):
    """Line sources and receivers anywhere in a vertical plane.

    The four positions are broadcast together. The traces have that shape, and then samples; so flat arrays give a row
    for each trace, as in SEG-Y. Traces with one source position are a shot.

    Attributes:
        source_x, source_z, receiver_x, receiver_z: distance and depth, m, measured as the model's `x` and `z` are.
        wavelet: the source term, whatever its `kind`; or "estimate", for an inversion to find it.
        dt: the sample interval, s.
        samples: how many in each trace.
        free_surface: whether depth 0 is free of pressure and traction. Every other side absorbs.
        start: the time of sample 0, s.
        source_type: "explosion" in a fluid. In a solid, "force", which points down, or "transverse", which points
            across the line. A force is the wavelet in N/m.
        sensor: "pressure" in a fluid. In a solid it is particle velocity, m/s: "velocity" downwards or "radial" away
            from the source along the line, for a "force"; and "transverse" for a transverse one.

    >>> from jaxfwi import Ricker
    >>> Survey2D(np.array([100, 500])[:, None], 10, np.arange(0, 601, 50), 15, Ricker(10), 0.004, 256).shape
    (2, 13)
    """

    source_x: Any  # any number, list or array; once built, a read-only array of the shape that it was given
    source_z: Any
    receiver_x: Any
    receiver_z: Any
    wavelet: Wavelet | str
    dt: float
    samples: int
    free_surface: bool = False
    _: KW_ONLY
    start: float = 0.0
    source_type: str = "explosion"
    sensor: str = "pressure"

    def __post_init__(self) -> None:
        for name in POSITIONS:
            vars(self)[name] = values = floats(name, getattr(self, name))
            values.flags.writeable = False
            if not values.size or not np.isfinite(values).all():
                raise InputError(f"{name}: expected one or more finite positions in metres, got {values!r:.60}.")
        super().__post_init__()
        if self.sensor not in (suited := _SENSORS[self.source_type]):
            raise InputError(
                f"sensor: in two dimensions, source_type={self.source_type!r} goes with sensor="
                f"{' or '.join(map(repr, suited))}, and not {self.sensor!r}. For a hammer and vertical geophones, give "
                "source_type='force' and sensor='velocity'."
            )
        check_limit("max_memory_bytes", 8 * self.trace_count * self.samples, "Bytes for the traces")
        for name in ("source_z", "receiver_z"):
            if (least := getattr(self, name).min()) < 0:
                raise InputError(f"{name}: {least:g} is above the model. Give depths, positive downwards from 0.")
            if self.free_surface and least == 0 and self.sensor == "pressure":
                raise InputError(f"{name}: 0 is on the free surface, where pressure vanishes. Put it below 0.")

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the traces, without their samples. It has at least one axis."""
        shapes = {name: getattr(self, name).shape for name in POSITIONS}
        try:
            return np.broadcast_shapes((1,), *shapes.values())
        except ValueError:
            raise InputError(
                f"The positions have the shapes {shapes}, which do not broadcast. For every receiver to record every "
                "shot, make the sources a column, as in source_x[:, None]."
            ) from None

    @property
    def trace_count(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def _shots(self) -> ShotPositions:
        receivers, sources = np.hsplit(positions_of(self)[::-1].T, 2)
        _, first, shot = np.unique(sources @ [1j, 1], return_index=True, return_inverse=True)
        shot, first = first.argsort().argsort()[shot], np.sort(first)
        # A trace's slot is its rank when sorted by shot, less that of its shot's first trace.
        rank = shot.argsort(kind="stable").argsort()
        slot = rank - rank[first][shot]
        traces = first[:, None].repeat(slot.max() + 1, axis=1)
        traces[shot, slot] = np.arange(len(shot))
        return ShotPositions(sources[first], receivers[traces], shot, slot)


def positions_of(survey: Survey2D) -> np.ndarray:
    """(4, traces) the `POSITIONS` of each trace."""
    return np.array([np.broadcast_to(getattr(survey, name), survey.shape).ravel() for name in POSITIONS])


def shots_of(survey: Survey2D) -> ShotPositions:
    return survey._shots  # noqa: SLF001


def flat_traces(name: str, traces: object, survey: Survey2D) -> np.ndarray:
    """(traces, samples) of an array that has the survey's shape, or is flat already."""
    array = (
        traces if isinstance(traces, np.ndarray) else np.asarray(floats(name, traces), getattr(traces, "dtype", float))
    )
    wanted, flat = (*survey.shape, survey.samples), (survey.trace_count, survey.samples)
    if (shape := array.shape) not in (wanted, flat):
        raise InputError(f"{name}: its shape is {shape}, but the survey's traces have {wanted}. Give it that shape.")
    return array.reshape(flat)
