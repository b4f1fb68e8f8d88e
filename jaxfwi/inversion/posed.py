"""What is built from a problem: its data, its unknowns, and the function of them that a search minimises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from jaxfwi.earth.bounds import Bounds, top_layers
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.errors import InputError
from jaxfwi.objective.observations import functions_of
from jaxfwi.objective.term import DataTerm, Functions
from jaxfwi.optimize.protocol import Objective
from jaxfwi.programs.user_function import UserFunction


@dataclass(frozen=True, eq=False)
class Posed:
    """A problem's kind is decided once, as this is made. All else reads the answer here.

    Attributes:
        bounds: ranges that hold all its models; or for `Parameters` with no model, those.
        kind: of its models: `LayeredModel`, `GridModel`, or `dict` for `Parameters` with no model.
        own: whether the unknowns are the user's `Parameters`.
        auto: whether the data decide the count of layers, and so of unknowns.
        dense: whether there is an unknown for each cell of a grid.
        penalty: the user's, of a model.
        method: the most reliable for it.
        own_penalty: that of `Parameters`, which is a function of the unknowns.
    """

    data_term: DataTerm
    parameterisation: Parameterisation
    bounds: Any  # `Bounds`, `GridBounds` or `Parameters`, as `kind` says
    kind: type
    own: bool
    auto: bool
    dense: bool
    penalty: UserFunction | None
    method: object
    own_penalty: Functions | None = None

    @cached_property
    def functions(self) -> Functions:
        """The misfit with any penalty."""
        return self.with_penalty(self.data_term.forward.functions(self.parameterisation))

    def with_penalty(self, misfit: Functions) -> Functions:
        def total(column: int) -> Objective:
            return lambda points: sum(each[column](points) for each in (misfit, *self.penalties))

        return Functions(total(0), total(1))

    @cached_property
    def penalties(self) -> tuple[Functions, ...]:
        """What is added to the misfit: NaN where `Parameters` make no valid earth, their penalty, and the problem's."""
        barrier = getattr(self.parameterisation, "barrier", None)
        found = (
            barrier and Functions(barrier, lambda points: barrier(points)[:, None]),
            self.own_penalty,
            added(self.penalty, self.parameterisation) if self.penalty else None,
        )
        return tuple(filter(None, found))

    def penalty_at(self, points: np.ndarray) -> np.ndarray:
        """(n,) all the penalties at (n, dimensions) points, which may be traced."""
        return sum((each.values(points) for each in self.penalties), np.zeros(len(points)))

    @cached_property
    def below(self) -> Callable[..., Posed]:
        """Gives the problem with its traces below a frequency, and all its other data and penalties as they are.

        A line takes further arguments: see `line_term`. Runs that reach the same stage share one, and so its calls.
        """
        if not (narrowed := self.data_term.below):
            raise InputError("continuation: only traces have frequencies to open in stages. Leave it out.")
        return cache(lambda *how: replace(self, data_term=narrowed(*how)))

    def with_layers(self, layers: int) -> Posed:
        """Of `Bounds` that leave the count open, with that count."""
        assert isinstance(self.bounds, Bounds)
        bounds = top_layers(self.bounds, layers)
        return replace(self, bounds=bounds, parameterisation=LayerParameterisation.of(bounds), auto=False)

    def point_of(self, name: str, given: object, inside: bool = True) -> np.ndarray:
        """The point of a model, a result or a dict of own unknowns that the user gave as `name`."""

        if hasattr(given, "model") and hasattr(given, "parameters"):
            values = given.parameters.value.to_dict()
            given = values if self.own and list(values) == self.parameterisation.names else given.model
        if self.own and hasattr(given, "items"):
            given = dict(given.items())
        elif not isinstance(given, self.kind):
            kinds = [f"a fwi.{self.kind.__name__}"] * (self.kind is not dict) + ["a dict of the unknowns"] * self.own
            raise InputError(f"{name}: expected {' or '.join(kinds)}, got {type(given).__name__}.")
        if batch := getattr(given, "batch_shape", ()):
            raise InputError(f"{name}: expected one model, got a batch of {batch[0]}.")
        try:
            point = self.parameterisation.from_model(given)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if not inside:
            return point
        # A smoothed grid strays over a bound in places, as where it blurs the sea floor.
        strays = isinstance(given, GridModel) and (np.abs(point - 0.5) > 0.6).mean() < 0.2
        if (outside := np.abs(point - 0.5) > 0.5 + 1e-6).any() and not strays:
            where = self.parameterisation.names[outside.argmax()]
            raise InputError(f"{name}: its {where} is outside the bounds. Move it within them, or widen them.")
        return np.clip(point, 0, 1)


def added(penalty: UserFunction, parameterisation: Parameterisation) -> Functions:
    """A penalty on its models, as a function of its points."""
    return functions_of(penalty, parameterisation, lambda values: values, np.ones_like)
