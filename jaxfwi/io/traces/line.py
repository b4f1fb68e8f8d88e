"""From the headers of a line of shots to positions in a vertical plane."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfwi.errors import InputError, floats
from jaxfwi.waves.survey_2d import POSITIONS, Survey2D

if TYPE_CHECKING:
    from jaxfwi.io.traces.read import Traces


def survey_of(traces: "Traces", wavelet: Any, free_surface: bool, origin: float, given: dict[str, Any]) -> Survey2D:
    """See `Traces.survey_2d`."""
    if unknown := set(given) - set(POSITIONS):
        raise InputError(f"{unknown.pop()}: not known. The positions are {', '.join(POSITIONS)}.")
    if traces.dt is None:
        raise InputError("dt: these traces have no sample interval. Give it when they are read.")
    if traces.components is not None and (other := set(traces.components.tolist()) - {"pressure", "unknown"}):
        raise InputError(
            f"These traces hold the {other.pop()} component, but in two dimensions only pressure is modelled. "
            "Use hydrophones, or invert for layers."
        )
    along = [None if x is None else x - origin for x in (traces.source_positions, traces.receiver_positions)]
    found: dict[str, Any] = dict(
        zip(POSITIONS, [along[0], traces.source_depths, along[1], traces.receivers], strict=True)
    )
    for name, value in given.items():
        found[name] = values = floats(name, value)
        if values.ndim and values.shape != traces.numbers.shape:
            raise InputError(
                f"{name}: {values.size} given for {len(traces.numbers)} traces. List one for each, or one for all."
            )
    if missing := [name for name, value in found.items() if value is None]:
        raise InputError(
            f"{' and '.join(missing)}: the headers do not give {'them' if missing[1:] else 'it'}. Give that, in m."
        )
    positions = [np.broadcast_to(found[name], traces.numbers.shape) for name in POSITIONS]
    source_x, source_z, receiver_x, receiver_z = positions
    sampling = traces.dt, traces.data.shape[1]
    return Survey2D(source_x, source_z, receiver_x, receiver_z, wavelet, *sampling, free_surface, start=traces.start)
