"""What every earth model shares, and the layered one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.properties import ARRAYS, PROPERTIES, Property, with_every_property
from jaxfwi.earth.relations import SHEAR_LIMIT, gardner
from jaxfwi.errors import InputError, floats, one_of
from jaxfwi.pytrees import one_of_batch
from jaxfwi.settings import check_limit, is_traced
from jaxfwi.tables import PrintsAsTable, Table, counted

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 60  # a longer table shows only its ends
Shapes = Mapping[str, tuple[int, ...]]


class EarthModel(PrintsAsTable):
    """An array for each row of `PROPERTIES` that the model has, and None for the others.

    It is a pytree whose leaves are those arrays, so `jax.grad` returns a model of derivatives. With a leading axis on
    any of them it is a batch of models, and `batch[i]` is one of those.

    Attributes:
        _ARRAYS: the leaves, in order.
        _STATIC: the names of the other fields, which are part of the pytree's structure.
        _AXES: how many axes each array of a single model has.
    """

    _ARRAYS: ClassVar[Mapping[str, Property]]
    _STATIC: ClassVar[Sequence[str]] = ()
    _AXES: ClassVar[int]

    velocity: np.ndarray
    density: np.ndarray | None
    q: np.ndarray | None
    shear_velocity: np.ndarray | None

    def __init__(self, optional: Mapping[str, object], **given: object) -> None:
        """Check the arrays and broadcast them together. Of one that JAX traces, only the shape can be checked."""
        given |= {one_of("property", name, PROPERTIES): value for name, value in optional.items() if value is not None}
        by_gardner = isinstance(given.get("density"), str) and one_of("density", given.pop("density"), ["gardner"])
        arrays = {k: jnp.asarray(v, float) if is_traced(v) else floats(k, v) for k, v in given.items()}
        for name, shape in self._broadcast_shapes({name: a.shape for name, a in arrays.items()}).items():
            vars(self)[name] = array = (jnp if is_traced(arrays[name]) else np).broadcast_to(arrays[name], shape)
            if not is_traced(array) and not (good := ARRAYS[name].allows(array)).all():
                raise InputError(
                    f"{name}{np.argwhere(~good)[0].tolist()} is {array[~good][0]:g}. It must be {ARRAYS[name].rule}."
                )
        if by_gardner:
            vars(self)["density"] = gardner(self.velocity)
        shear = self.shear_velocity
        if shear is not None and not is_traced(self) and (bad := shear >= SHEAR_LIMIT * self.velocity).any():
            index = np.argwhere(bad)[0].tolist()
            raise InputError(
                f"shear_velocity: {shear[bad][0]:g} in {f'layer {index[-1] + 1}' if self._AXES == 1 else index} is too "
                f"high for its P velocity, {self.velocity[bad][0]:g}. No material reaches {SHEAR_LIMIT:.3f} of it, "
                "where Poisson's ratio is −1, and most are under 0.65. Are the two swapped?"
            )

    def _broadcast_shapes(self, given: Shapes) -> Shapes:
        """The shape that each array must be broadcast to; or an error, if they do not fit together."""
        raise NotImplementedError

    def _values_table(self) -> Table:
        """What the model prints as, once its arrays are known to hold numbers."""
        raise NotImplementedError

    def tree_flatten(self) -> tuple[list[object], tuple]:
        return [getattr(self, name) for name in self._ARRAYS], tuple(getattr(self, name) for name in self._STATIC)

    @classmethod
    def tree_unflatten(cls, _static: Iterable[object] | None, leaves: Iterable[object]) -> Self:
        # JAX puts gradients and placeholders in the leaves, so they must not be checked.
        model = object.__new__(cls)
        vars(model).update(zip([*cls._ARRAYS, *cls._STATIC], [*leaves, *(_static or ())], strict=True))
        return model

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """() for one model, and (models,) for a batch."""
        return self.velocity.shape[: -self._AXES]

    def __getitem__(self, index: slice | ArrayLike) -> Self:
        if not self.batch_shape:
            raise TypeError("Only a batch of models can be indexed; this is one model.")
        return one_of_batch(self, index)

    plot = drawn_by("model")

    def _table(self) -> Table:
        if isinstance(self.velocity, np.ndarray | Array) and not is_traced(self):
            return self._values_table()
        return Table(type(self).__name__, list(self._ARRAYS), [self.tree_flatten()[0]])


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, repr=False, init=False)
@with_every_property
class LayeredModel(EarthModel):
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

    _ARRAYS, _AXES = ARRAYS, 1

    velocity: np.ndarray
    interfaces: np.ndarray
    density: np.ndarray | None = None
    q: np.ndarray | None = None
    shear_velocity: np.ndarray | None = None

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
        optional = dict(density=density, q=q, shear_velocity=shear_velocity, **others)
        super().__init__(optional, velocity=velocity, interfaces=interfaces)
        if is_traced(self):  # a traced index cannot be used on a NumPy array
            vars(self).update(jax.tree.map(jnp.asarray, arrays_of(self)))
        elif (np.diff(self.interfaces) < 0).any():
            raise InputError("interfaces: depths must increase. List them from the shallowest down.")
        elif self.shear_velocity is not None:
            check_fluids_on_top(self.shear_velocity > 0)

    def _broadcast_shapes(self, given: Shapes) -> Shapes:
        *_, layers = 1, *given["velocity"]
        if 0 in given["velocity"]:
            raise InputError("velocity: no values given. List one for each layer.")
        check_limit("max_layers", layers, "Layers in the model", "Block a well log before using it.")
        for name, shape in given.items():
            if len(shape) > 2:
                raise InputError(f"{name}: got shape {shape}. Give one model or a batch of them, a row each.")
            # One number serves every layer, but is only one interface.
            *_, found = 1 if name == "interfaces" else layers, *shape
            if found != (count := ARRAYS[name].count(layers)):
                raise InputError(f"{name}: {found} given, but a model of {layers} layers needs {count}.")
        batches = {name: shape[0] for name, shape in given.items() if len(shape) == 2}
        if len(batch := set(batches.values())) > 1:
            raise InputError(f"The arrays hold different numbers of models: {batches}. Give each a row a model.")
        return {name: (*batch, ARRAYS[name].count(layers)) for name in given}

    @property
    def layers(self) -> int:
        return self.velocity.shape[-1]

    def velocity_at(self, depth: ArrayLike, quantity: str = "velocity") -> np.ndarray:
        """Velocity or another property at each `depth`; on an interface, the layer's below.

        A batch adds a leading axis.
        """
        values = property_of(self, quantity)
        rows = zip(np.atleast_2d(values), np.atleast_2d(self.interfaces), strict=True)
        found = [row[interfaces.searchsorted(depth, "right")] for row, interfaces in rows]
        return np.stack(found) if self.batch_shape else found[0]

    def travel_time(self, depth: ArrayLike) -> np.ndarray:
        """One-way vertical time ∫dz/c from depth 0 to each `depth`, s. A batch adds a leading axis."""
        if self.batch_shape:
            return np.stack([model.travel_time(depth) for model in each_model(self)])
        velocity, tops = np.asarray(self.velocity), np.append(0.0, self.interfaces)
        times = np.append(0.0, np.cumsum(np.diff(tops) / velocity[:-1]))
        layer = tops[1:].searchsorted(depth, "right")
        return times[layer] + (np.asarray(depth) - tops[layer]) / velocity[layer]

    def average(self, depth: ArrayLike, quantity: str = "velocity") -> np.ndarray:
        """The mean of a property from the surface down to each `depth`. A batch adds a leading axis.

        A velocity's mean is the depth over the travel time, z/∫dz/c, so `average(30, "shear_velocity")` is Vs30.
        Under water, shear velocity is averaged over that depth of ground, from the sea floor.

        >>> soil = LayeredModel([400, 1500], [10], shear_velocity=[100, 400])
        >>> round(float(soil.average(30, "shear_velocity")))
        200
        """
        values, depths = property_of(self, quantity), floats("depth", depth)[..., None]
        if not PROPERTIES["velocity"].allows(depths).all():
            raise InputError(f"depth: an average needs a finite, positive depth, got {depth!r:.60}.")
        if not (present := values > 0).any(axis=-1).all():
            raise InputError(f"quantity: every layer of this model is a fluid, so it has no {quantity} to average.")
        tops = np.insert(np.asarray(self.interfaces, float), 0, 0, axis=-1)
        tops = (tops - np.where(present, tops, np.inf).min(axis=-1, keepdims=True)).clip(0)
        bases, harmonic = np.insert(tops, self.layers, np.inf, axis=-1), PROPERTIES[quantity].harmonic
        summed = 1 / np.where(present, values, np.inf) if harmonic else np.asarray(values)
        each = (*self.batch_shape, *[1] * (depths.ndim - 1), -1)
        mean = np.vecdot(np.diff(np.minimum(bases.reshape(each), depths)) / depths, summed.reshape(each))
        with np.errstate(divide="ignore"):  # an infinite Q
            return 1 / mean if harmonic else mean

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each layer, with `top`, `velocity`, and each other property that the model has."""
        import pandas as pd

        if self.batch_shape:
            return pd.concat({i: model.to_dataframe() for i, model in enumerate(each_model(self))}, names=["model"])
        layers = pd.RangeIndex(1, self.layers + 1, name="layer")
        return pd.DataFrame(layer_columns(self), layers).rename(columns={"interfaces": "top"})

    def _values_table(self) -> Table:
        title = f"LayeredModel: {counted(self.layers, 'layer')}"
        title += f", the first of a batch of {len(self.velocity)}" * len(self.batch_shape)
        columns = layer_columns(self[0] if self.batch_shape else self)
        rows = list(zip(range(1, self.layers + 1), *columns.values(), strict=True))
        if len(rows) > _MOST_ROWS:
            rows[10:-10] = [("...",) * len(rows[0])]
        return Table(title, ["layer", *(ARRAYS[name].label for name in columns)], rows)


SomeModel = TypeVar("SomeModel", bound=EarthModel)


def unchecked(**arrays: np.ndarray | Array | None) -> LayeredModel:
    """Layers from arrays that are known to be right, at no cost."""
    return LayeredModel.tree_unflatten((), map(arrays.get, ARRAYS))


def with_arrays(model: SomeModel, **arrays: np.ndarray | Array) -> SomeModel:
    """A copy of the model with these arrays in place of its own. They are not checked."""
    changed = object.__new__(type(model))
    vars(changed).update(vars(model), **arrays)
    return changed


def each_model(batch: SomeModel) -> list[SomeModel]:
    return [batch[index] for index in range(len(batch.velocity))]


def arrays_of(model: EarthModel) -> dict[str, np.ndarray]:
    """The arrays that the model has, by name."""
    return {name: array for name in ARRAYS if (array := getattr(model, name, None)) is not None}


def property_of(model: EarthModel, quantity: str) -> np.ndarray:
    """The array of the property that a user named."""
    if (values := getattr(model, one_of("quantity", quantity, PROPERTIES))) is None:
        raise InputError(
            f"quantity: this model has no {quantity}. Choose from: "
            f"{', '.join(name for name in arrays_of(model) if name in PROPERTIES)}."
        )
    return np.asarray(values)


def sea_floor(model: LayeredModel) -> float:
    """The depth of any water that lies over solids, m; otherwise 0."""
    first_solid = 0 if model.shear_velocity is None else np.argmax(model.shear_velocity > 0)
    return float(np.append(0.0, model.interfaces)[first_solid])


def depth_at(model: LayeredModel, time: float) -> float:
    """The depth that a P wave reaches in a one-way time from depth 0, m."""
    times = model.travel_time(tops := np.append(0.0, model.interfaces))
    layer = times.searchsorted(time, "right") - 1
    return float(tops[layer] + (time - times[layer]) * model.velocity[layer])


def layer_columns(model: LayeredModel) -> dict[str, np.ndarray]:
    """One value a layer for each property that a single model has. `interfaces` comes first, and holds the tops."""
    properties = {name: np.asarray(array, float) for name, array in arrays_of(model).items() if name in PROPERTIES}
    return {"interfaces": np.append(0.0, model.interfaces), **properties}


def is_possible(model: EarthModel) -> Array:
    """For each model, whether it would pass the checks that cannot be made while JAX traces it."""
    arrays, shear = arrays_of(model), model.shear_velocity
    rules = [ARRAYS[name].allows(array) for name, array in arrays.items()]
    if shear is not None:
        rules.append(shear < SHEAR_LIMIT * model.velocity)
    if (depths := arrays.get("interfaces")) is not None:  # layers must also be in order, with the fluids on top
        rules.append(depths[..., 1:] >= depths[..., :-1])
        if shear is not None:
            rules.append((shear[..., :-1] == 0) | (shear[..., 1:] > 0))
    return (jnp if is_traced(model) else np).concatenate(rules, axis=-1).reshape(*model.batch_shape, -1).all(axis=-1)


def nan_unless(possible: Array, values: Array) -> Array:
    """`values` (models..., ...) where their model is possible. Elsewhere they are NaN, and so are their gradients."""
    return values * jnp.where(possible, 1, jnp.nan).reshape(possible.shape + (1,) * (values.ndim - possible.ndim))


def check_fluids_on_top(solid: np.ndarray) -> None:
    """`solid` (..., layers) says which layers carry shear waves."""
    if (buried := solid[..., :-1] & ~solid[..., 1:]).any():
        raise InputError(
            f"shear_velocity: layer {np.argwhere(buried)[0, -1] + 2} is a fluid (0) under a solid. Fluids must lie "
            "above all solids; give a saturated soil its small shear velocity."
        )
