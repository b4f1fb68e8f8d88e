"""The layered earth model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfwi.errors import InputError, floats, one_of
from jaxfwi.settings import check_limit
from jaxfwi.tables import PrintsAsTable, Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FIELDS = ("velocity", "interfaces", "density", "q")
# Any consistent units work. Tables and figures are labelled for the usual ones.
LABELS = {"velocity": "velocity (m/s)", "interfaces": "top (m)", "density": "density (kg/m³)", "q": "Q"}


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, repr=False)
class LayeredModel(PrintsAsTable):
    """Uniform layers, from depth 0 downwards. The last has no bottom.

    A pytree, so `jax.grad` returns a `LayeredModel` of derivatives. With a leading axis on any of its
    arrays it is a batch of models, and `batch[i]` is one of them.

    Attributes:
        velocity: (layers,), m/s.
        interfaces: (layers − 1,) depths in increasing order, m.
        density: (layers,) or one number, kg/m³, or "gardner" for Gardner's rule. None means uniform.
        q: (layers,) or one number: the quality factor. None or infinity means no attenuation.

    >>> LayeredModel(velocity=[1500, 2400], interfaces=[300])
    LayeredModel: 2 layers
    layer  top (m)  velocity (m/s)
        1        0            1500
        2      300            2400
    """

    velocity: Any
    interfaces: Any = ()
    density: Any = None
    q: Any = None

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in FIELDS}
        traced = is_traced(given)
        tied = isinstance(self.density, str) and one_of("density", given.pop("density"), ["gardner"])
        xp = jnp if traced else np
        arrays = {
            name: jnp.asarray(value, float) if traced else floats(name, value)
            for name, value in given.items()
            if value is not None or name in FIELDS[:2]
        }
        for name, shape in _shapes(arrays).items():
            array = xp.broadcast_to(arrays[name], shape)
            if not traced:
                _check_values(name, array)
            object.__setattr__(self, name, array)
        if tied:
            object.__setattr__(self, "density", gardner(self.velocity))

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return tuple(getattr(self, name) for name in FIELDS), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any, ...]) -> LayeredModel:
        # JAX puts gradients and placeholders in the leaves, so they must not be checked.
        model = object.__new__(cls)
        vars(model).update(zip(FIELDS, leaves, strict=True))
        return model

    @property
    def layers(self) -> int:
        return int(self.velocity.shape[-1])

    def __getitem__(self, index: Any) -> LayeredModel:
        if self.velocity.ndim < 2:
            raise TypeError("Only a batch of models can be indexed; this is one model.")
        return jax.tree.map(lambda array: array[index], self)

    def velocity_at(self, depth: Any) -> np.ndarray:
        """Velocity at each `depth`; on an interface, the layer's below. A batch adds a leading axis."""
        if self.velocity.ndim == 2:
            return np.stack([self[i].velocity_at(depth) for i in range(len(self.velocity))])
        return np.asarray(self.velocity)[np.searchsorted(self.interfaces, depth, side="right")]

    def travel_time(self, depth: Any) -> np.ndarray:
        """One-way vertical time ∫dz/c from depth 0 to each `depth`, s. A batch adds a leading axis."""
        if self.velocity.ndim == 2:
            return np.stack([self[i].travel_time(depth) for i in range(len(self.velocity))])
        velocity, tops = np.asarray(self.velocity), np.append(0.0, self.interfaces)
        times = np.append(0.0, np.cumsum(np.diff(tops) / velocity[:-1]))
        layer = np.searchsorted(tops[1:], depth, side="right")
        return times[layer] + (np.asarray(depth) - tops[layer]) / velocity[layer]

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each layer, with `top`, `velocity`, and `density` and `q` where the model has them."""
        import pandas as pd

        if self.velocity.ndim == 2:
            frames = {i: self[i].to_dataframe() for i in range(len(self.velocity))}
            return pd.concat(frames, names=["model"])
        columns = {"top" if name == "interfaces" else name: v for name, v in layer_columns(self).items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(1, self.layers + 1, name="layer"))

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Velocity against depth: see `jaxfwi.plots.model`."""
        from jaxfwi import plots

        return plots.model(self, ax=ax, **options)

    def _table(self) -> Table:
        if not isinstance(self.velocity, np.ndarray | jax.Array) or is_traced(self):
            return Table("LayeredModel", FIELDS, [self.tree_flatten()[0]])
        title = f"LayeredModel: {self.layers} layer{'s' * (self.layers > 1)}"
        if self.velocity.ndim == 2:
            title = f"{title}, the first of a batch of {len(self.velocity)}"
        columns = layer_columns(self[0] if self.velocity.ndim == 2 else self)
        rows: list[Any] = list(zip(range(1, self.layers + 1), *columns.values(), strict=True))
        if len(rows) > 60:
            rows[10:-10] = [["..."] * len(rows[0])]
        return Table(title, ["layer", *(LABELS[name] for name in columns)], rows)


def unchecked(velocity: Any, interfaces: Any, density: Any = None, q: Any = None) -> LayeredModel:
    """A model from arrays that are known to be right, at no cost."""
    return LayeredModel.tree_unflatten(None, (velocity, interfaces, density, q))


def unpack(values: Any, layers: int, fields: tuple[str, ...]) -> dict[str, Any]:
    """The arrays named in `fields`, from `values` (..., parameters) in which they are laid end to end."""
    ends = np.cumsum([0, *(layers - (name == "interfaces") for name in fields)])
    return {name: values[..., ends[i] : ends[i + 1]] for i, name in enumerate(fields)}


def packed(models: LayeredModel) -> tuple[np.ndarray, tuple[str, ...]]:
    """(models, parameters) with each model's arrays laid end to end, and the names of those arrays."""
    fields = tuple(name for name in FIELDS if getattr(models, name) is not None)
    return np.hstack([np.atleast_2d(getattr(models, name)) for name in fields]), fields


def unpacked(rows: Any, fields: tuple[str, ...]) -> LayeredModel:
    """The inverse of `packed`."""
    return unchecked(**unpack(rows, (rows.shape[-1] + 1) // len(fields), fields))


def gardner(velocity: Any) -> Any:
    """Gardner's rule for sedimentary rock: ρ = 310 c^¼, with c in m/s and ρ in kg/m³."""
    return 310.0 * velocity**0.25


def is_traced(tree: Any) -> bool:
    """Whether any leaf is inside a JAX transformation, such as `jit` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def layer_columns(model: LayeredModel) -> dict[str, np.ndarray]:
    """One value a layer for each property that a single model has. `interfaces` holds the layers' tops."""
    columns = {"interfaces": np.append(0.0, model.interfaces)}
    for name in ("velocity", "density", "q"):
        if getattr(model, name) is not None:
            columns[name] = np.asarray(getattr(model, name), np.float64)
    return columns


def _shapes(arrays: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    """The shape that each array must be broadcast to."""
    layers = arrays["velocity"].shape[-1] if arrays["velocity"].ndim else 1
    if arrays["velocity"].size == 0:
        raise InputError("velocity: no values given. List one for each layer.")
    check_limit("max_layers", layers, "Layers in the model", "Block a well log before using it.")
    counts = {name: layers - (name == "interfaces") for name in arrays}
    for name, array in arrays.items():
        if array.ndim > 2:
            raise InputError(f"{name}: got shape {array.shape}. Give one model or a batch of them, a row each.")
        found = array.shape[-1] if array.ndim else 1 if name == "interfaces" else layers
        if found != counts[name]:
            raise InputError(f"{name}: {found} given, but a model of {layers} layers needs {counts[name]}.")
    batches = {name: len(array) for name, array in arrays.items() if array.ndim == 2}
    if len(set(batches.values())) > 1:
        raise InputError(f"The arrays hold different numbers of models: {batches}. Give each a row a model.")
    return {name: (*set(batches.values()), count) for name, count in counts.items()}


def _check_values(name: str, array: Any) -> None:
    good = np.isfinite(array) | (name == "q")
    good &= array >= 0 if name == "interfaces" else array > 0
    if not good.all():
        index = np.argwhere(~good)[0]
        need = "a finite depth of 0 or more" if name == "interfaces" else "a positive, finite number"
        raise InputError(f"{name}{index.tolist()} is {array[tuple(index)]:g}. It must be {need}.")
    if name == "interfaces" and (np.diff(array) < 0).any():
        raise InputError("interfaces: depths must increase. List them from the shallowest down.")
