"""Models as rows of numbers, which is how batches travel to the compiled calls."""

from collections.abc import Sequence

import numpy as np

from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked
from jaxfwi.earth.properties import PROPERTIES, SEARCHED
from jaxfwi.earth.relations import Values


def to_rows(models: LayeredModel) -> tuple[np.ndarray, tuple[str, ...]]:
    """(models, values) with each model's arrays laid end to end, and the names of those arrays."""
    arrays = arrays_of(models)
    return np.hstack([np.atleast_2d(array) for array in arrays.values()]), tuple(arrays)


def from_rows(rows: Values, names: Sequence[str]) -> LayeredModel:
    """The inverse of `to_rows`."""
    return unchecked(**split_row(rows, (rows.shape[-1] + 1) // len(names), names))


def split_row(values: Values, layers: int, names: Sequence[str]) -> dict[str, Values]:
    """The named arrays, from (..., values) in which they are laid end to end."""
    arrays, end = {}, 0
    for name in names:
        arrays[name] = values[..., end : (end := end + SEARCHED[name].count(layers))]
    return arrays


def padded(models: LayeredModel, layers: int, depth: float) -> LayeredModel:
    """The same earth in `layers` layers: the last is repeated, with no thickness. Few counts mean few compilations.

    `depth` is where a uniform medium, which has no interface to repeat, is divided.
    """
    arrays = arrays_of(models)
    if models.layers == 1:
        arrays["interfaces"] = np.full_like(models.velocity, depth)
    for name, array in arrays.items():
        arrays[name] = array[..., np.minimum(np.arange(SEARCHED[name].count(layers)), array.shape[-1] - 1)]
    return unchecked(**arrays)


def divided(model: LayeredModel, depths: np.ndarray | float) -> LayeredModel:
    """The same earth, with a further interface of no contrast at each of the depths."""
    interfaces = np.sort(np.append(model.interfaces, depths))
    parent = np.append(0, np.searchsorted(model.interfaces, interfaces, side="right"))
    arrays = {name: array[parent] for name, array in arrays_of(model).items() if name in PROPERTIES}
    return unchecked(interfaces=interfaces, **arrays)
