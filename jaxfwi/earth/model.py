"""The layered earth model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.properties import ARRAYS, PROPERTIES, with_every_property
from jaxfwi.earth.relations import SHEAR_LIMIT, gardner
from jaxfwi.errors import InputError, floats, one_of
from jaxfwi.settings import check_limit, is_traced
from jaxfwi.tables import PrintsAsTable, Table, counted

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 60  # a longer table shows only its ends


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, repr=False, init=False)
@with_every_property
class LayeredModel(PrintsAsTable):
    """Uniform layers, from depth 0 downwards. The last has no bottom.

    A pytree, so `jax.grad` returns a `LayeredModel` of derivatives. With a leading axis on any of its
    arrays it is a batch of models, and `batch[i]` is one of them.

    Attributes:
        velocity: (layers,) of P waves, m/s.
        interfaces: (layers − 1,) depths in increasing order, m.
        density: (layers,) or one number, kg/m³, or "gardner" for Gardner's rule. None means uniform.
        q: (layers,) or one number: the quality factor of both kinds of wave. None or infinity means no attenuation.
        shear_velocity: (layers,) or one number, m/s. 0 is a fluid, and fluids lie above solids. None means all fluid.

    >>> LayeredModel(velocity=[1500, 2400], interfaces=[300])
    LayeredModel: 2 layers
    layer  top (m)  velocity (m/s)
        1        0            1500
        2      300            2400
    """

    velocity: np.ndarray
    interfaces: np.ndarray
    density: np.ndarray | None = None
    q: np.ndarray | None = None
    shear_velocity: np.ndarray | None = field(default=None, kw_only=True)

    def __init__(
        self,
        velocity: ArrayLike,
        interfaces: ArrayLike = (),
        density: ArrayLike | str | None = None,
        q: ArrayLike | None = None,
        *,
        shear_velocity: ArrayLike | None = None,
        **others: ArrayLike | None,
    ) -> None:
        optional = {"density": density, "q": q, "shear_velocity": shear_velocity, **others}
        given: dict[str, object] = {"velocity": velocity, "interfaces": interfaces}
        given |= {one_of("property", name, PROPERTIES): value for name, value in optional.items() if value is not None}
        by_gardner = isinstance(density, str) and one_of("density", given.pop("density"), ["gardner"])
        arrays = _traced_arrays(given) if is_traced(given) else _checked_arrays(given)
        if by_gardner:
            arrays["density"] = gardner(arrays["velocity"])
        vars(self).update(dict.fromkeys(ARRAYS) | arrays)

    def tree_flatten(self) -> tuple[tuple[np.ndarray | None, ...], None]:
        return tuple(getattr(self, name) for name in ARRAYS), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Sequence[object]) -> LayeredModel:
        # JAX puts gradients and placeholders in the leaves, so they must not be checked.
        model = object.__new__(cls)
        vars(model).update(zip(ARRAYS, leaves, strict=True))
        return model

    @property
    def layers(self) -> int:
        return int(self.velocity.shape[-1])

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """() for one model, and (models,) for a batch."""
        return tuple(self.velocity.shape[:-1])

    def __getitem__(self, index: int | np.integer | slice | ArrayLike) -> LayeredModel:
        if not self.batch_shape:
            raise TypeError("Only a batch of models can be indexed; this is one model.")
        return jax.tree.map(lambda array: array[index], self)

    def velocity_at(self, depth: ArrayLike) -> np.ndarray:
        """Velocity at each `depth`; on an interface, the layer's below. A batch adds a leading axis."""
        return values_at(self, depth, "velocity")

    def travel_time(self, depth: ArrayLike) -> np.ndarray:
        """One-way vertical time ∫dz/c from depth 0 to each `depth`, s. A batch adds a leading axis."""
        if self.batch_shape:
            return np.stack([self[i].travel_time(depth) for i in range(len(self.velocity))])
        velocity, tops = np.asarray(self.velocity), np.append(0.0, self.interfaces)
        times = np.append(0.0, np.cumsum(np.diff(tops) / velocity[:-1]))
        layer = np.searchsorted(tops[1:], np.asarray(depth), side="right")
        return times[layer] + (np.asarray(depth) - tops[layer]) / velocity[layer]

    def average(self, depth: ArrayLike, quantity: str = "velocity") -> np.ndarray:
        """The mean of a property from the surface down to each `depth`. A batch adds a leading axis.

        A velocity's mean is the depth over the travel time, z/∫dz/c, so `average(30, "shear_velocity")` is Vs30.
        Under water, shear velocity is averaged over that depth of ground, from the sea floor.

        >>> soil = LayeredModel([400, 1500], [10], shear_velocity=[100, 400])
        >>> round(float(soil.average(30, "shear_velocity")))
        200
        """
        if self.batch_shape:
            return np.stack([self[i].average(depth, quantity) for i in range(len(self.velocity))])
        values, depths = property_of(self, quantity), floats("depth", depth)
        if not (np.isfinite(depths) & (depths > 0)).all():
            raise InputError(f"depth: an average needs a finite, positive depth, got {depth!r:.60}.")
        tops, present = np.append(0.0, self.interfaces), values > 0
        if not present.any():
            raise InputError(f"quantity: every layer of this model is a fluid, so it has no {quantity} to average.")
        values, tops = values[present], tops[present] - tops[present][0]
        shares = np.diff(np.minimum(np.append(tops, np.inf), depths[..., None])) / depths[..., None]
        with np.errstate(divide="ignore"):  # an infinite Q
            return 1 / (shares @ (1 / values)) if PROPERTIES[quantity].harmonic else shares @ values

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each layer, with `top`, `velocity`, and each other property that the model has."""
        import pandas as pd

        if self.batch_shape:
            frames = {i: self[i].to_dataframe() for i in range(len(self.velocity))}
            return pd.concat(frames, names=["model"])
        columns = {"top" if name == "interfaces" else name: v for name, v in layer_columns(self).items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(1, self.layers + 1, name="layer"))

    plot = drawn_by("model")

    def _table(self) -> Table:
        if not isinstance(self.velocity, np.ndarray | jax.Array) or is_traced(self):
            return Table("LayeredModel", list(ARRAYS), [self.tree_flatten()[0]])
        title = f"LayeredModel: {counted(self.layers, 'layer')}"
        if self.batch_shape:
            title = f"{title}, the first of a batch of {len(self.velocity)}"
        columns = layer_columns(self[0] if self.batch_shape else self)
        rows: list[Sequence[object]] = list(zip(range(1, self.layers + 1), *columns.values(), strict=True))
        if len(rows) > _MOST_ROWS:
            rows[10:-10] = [["..."] * len(rows[0])]
        return Table(title, ["layer", *(ARRAYS[name].label for name in columns)], rows)


def unchecked(**arrays: np.ndarray | jax.Array | None) -> LayeredModel:
    """A model from arrays that are known to be right, at no cost."""
    return LayeredModel.tree_unflatten(None, [arrays.get(name) for name in ARRAYS])


def arrays_of(model: LayeredModel) -> dict[str, np.ndarray]:
    """The arrays that the model has, by name."""
    return {name: array for name in ARRAYS if (array := getattr(model, name)) is not None}


def property_of(model: LayeredModel, quantity: str) -> np.ndarray:
    """(..., layers) the property that a user named."""
    if (values := getattr(model, one_of("quantity", quantity, PROPERTIES))) is None:
        held = ", ".join(name for name in arrays_of(model) if name in PROPERTIES)
        raise InputError(f"quantity: this model has no {quantity}. Choose from: {held}.")
    return np.asarray(values)


def values_at(model: LayeredModel, depth: ArrayLike, quantity: str) -> np.ndarray:
    """A property at each `depth`; on an interface, the layer's below. A batch adds a leading axis."""
    values, depths = property_of(model, quantity), np.asarray(depth)
    if values.ndim == 1:
        return values[np.searchsorted(model.interfaces, depths, side="right")]
    pairs = zip(values, np.asarray(model.interfaces), strict=True)
    return np.stack([row[np.searchsorted(interfaces, depths, side="right")] for row, interfaces in pairs])


def sea_floor(model: LayeredModel) -> float:
    """The depth of any water that lies over solids, m; otherwise 0."""
    solid = np.zeros(1, bool) if model.shear_velocity is None else model.shear_velocity > 0
    return float(np.append(0.0, model.interfaces)[solid.argmax()])


def depth_at(model: LayeredModel, time: float) -> float:
    """The depth that a P wave reaches in a one-way time from depth 0, m."""
    tops = np.append(0.0, model.interfaces)
    layer = np.searchsorted(model.travel_time(tops), time, side="right") - 1
    return float(tops[layer] + (time - model.travel_time(tops[layer])) * model.velocity[layer])


def layer_columns(model: LayeredModel) -> dict[str, np.ndarray]:
    """One value a layer for each property that a single model has. `interfaces` comes first, and holds the tops."""
    properties = {name: np.asarray(array, np.float64) for name, array in arrays_of(model).items() if name in PROPERTIES}
    return {"interfaces": np.append(0.0, model.interfaces), **properties}


def is_possible(model: LayeredModel) -> jax.Array:
    """For each model, whether it would pass the checks that cannot be made while JAX traces it."""
    rules = [ARRAYS[name].allows(array) for name, array in arrays_of(model).items()]
    rules.append(model.interfaces[..., 1:] >= model.interfaces[..., :-1])
    if (shear := model.shear_velocity) is not None:
        rules += [shear < SHEAR_LIMIT * model.velocity, (shear[..., :-1] == 0) | (shear[..., 1:] > 0)]
    return jnp.concatenate(rules, axis=-1).all(axis=-1)


def nan_unless(possible: jax.Array, values: jax.Array) -> jax.Array:
    """`values` (models..., ...) where their model is possible. Elsewhere they are NaN, and so are their gradients."""
    return values * jnp.where(possible, 1, jnp.nan).reshape(possible.shape + (1,) * (values.ndim - possible.ndim))


def check_fluids_on_top(solid: np.ndarray) -> None:
    """`solid` (..., layers) says which layers carry shear waves."""
    if (buried := solid[..., :-1] & ~solid[..., 1:]).any():
        raise InputError(
            f"shear_velocity: layer {np.argwhere(buried)[0, -1] + 2} is a fluid (0) under a solid. Fluids must lie "
            "above all solids; give a saturated soil its small shear velocity."
        )


def _traced_arrays(given: Mapping[str, object]) -> dict[str, np.ndarray]:
    """Inside a JAX transformation only the shapes can be checked."""
    arrays = jax.tree.map(lambda value: jnp.asarray(value, float), dict(given), is_leaf=lambda x: type(x) is not dict)
    return jax.tree.map(jnp.broadcast_to, arrays, _shapes(arrays))


def _checked_arrays(given: Mapping[str, object]) -> dict[str, np.ndarray]:
    arrays = {name: floats(name, value) for name, value in given.items()}
    arrays = {name: np.broadcast_to(arrays[name], shape) for name, shape in _shapes(arrays).items()}
    for name, array in arrays.items():
        if not (good := ARRAYS[name].allows(array)).all():
            index = np.argwhere(~good)[0]
            raise InputError(f"{name}{index.tolist()} is {array[tuple(index)]:g}. It must be {ARRAYS[name].rule}.")
    if (np.diff(arrays["interfaces"]) < 0).any():
        raise InputError("interfaces: depths must increase. List them from the shallowest down.")
    if "shear_velocity" in arrays:
        _check_shear(arrays["shear_velocity"], arrays["velocity"])
    return arrays


def _check_shear(shear: np.ndarray, velocity: np.ndarray) -> None:
    check_fluids_on_top(shear > 0)
    if (too_high := shear >= SHEAR_LIMIT * velocity).any():
        index = tuple(np.argwhere(too_high)[0])
        raise InputError(
            f"shear_velocity: {shear[index]:g} in layer {index[-1] + 1} is too high for its P velocity, "
            f"{velocity[index]:g}. No material reaches {SHEAR_LIMIT:.3f} of it, and most are under 0.65. "
            "Are the two swapped?"
        )


def _shapes(arrays: Mapping[str, np.ndarray]) -> dict[str, tuple[int, ...]]:
    """The shape that each array must be broadcast to."""
    layers = arrays["velocity"].shape[-1] if arrays["velocity"].ndim else 1
    if arrays["velocity"].size == 0:
        raise InputError("velocity: no values given. List one for each layer.")
    check_limit("max_layers", layers, "Layers in the model", "Block a well log before using it.")
    counts = {name: ARRAYS[name].count(layers) for name in arrays}
    for name, array in arrays.items():
        if array.ndim > 2:
            raise InputError(f"{name}: got shape {array.shape}. Give one model or a batch of them, a row each.")
        one_number_serves = 1 if name == "interfaces" else layers
        found = array.shape[-1] if array.ndim else one_number_serves
        if found != counts[name]:
            raise InputError(f"{name}: {found} given, but a model of {layers} layers needs {counts[name]}.")
    batches = {name: len(array) for name, array in arrays.items() if array.ndim == 2}
    if len(set(batches.values())) > 1:
        raise InputError(f"The arrays hold different numbers of models: {batches}. Give each a row a model.")
    return {name: (*set(batches.values()), count) for name, count in counts.items()}
