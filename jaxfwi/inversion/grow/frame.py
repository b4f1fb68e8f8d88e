"""Models described by travel times and logarithms, and the bounds in those terms.

In a reflection, an interface's time and its contrast are nearly independent, where depth and velocity are not.
A *stack* is an array (layers, 1 + properties). Each row holds the one-way time to the layer's top, in periods of
the data, and then the logarithms of velocity, and of density and Q where the bounds have them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.model import LayeredModel, gardner, unchecked

TIME, VELOCITY = 0, 1
_NO_LOSS = 1e12  # stands for an infinite Q, which has no logarithm


@dataclass(frozen=True, eq=False)
class Frame:
    """Converts stacks to models and back, for any number of layers up to that of `bounds`."""

    bounds: Bounds
    period: float

    @cached_property
    def properties(self) -> list[str]:
        return [name for name in self.bounds._ranges if name != "interfaces"]

    @cached_property
    def box(self) -> np.ndarray:
        """(2, layers, columns) the lowest and highest stack. A tied density is fixed at 0."""
        ranges = np.nan_to_num([self.bounds._ranges[name] for name in self.properties], nan=1, posinf=_NO_LOSS)
        times = np.tile([0, np.inf], (1, self.bounds.layers, 1))
        times[0, 0] = 0
        return np.vstack([times, np.log(ranges)]).T

    def free(self, layers: int) -> np.ndarray:
        """(layers, columns) which entries of a stack may change."""
        return self.box[0, :layers] < self.box[1, :layers]

    def depths(self, stack: np.ndarray) -> np.ndarray:
        """(..., layers − 1) of the interfaces."""
        return np.cumsum(np.diff(stack[..., TIME]) * self.period * np.exp(stack[..., :-1, VELOCITY]), axis=-1)

    def at_depths(self, stack: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """The same layers, with their interfaces moved to `depths`."""
        stack = stack.copy()
        times = np.diff(depths, prepend=0) / np.exp(stack[..., :-1, VELOCITY]) / self.period
        stack[..., 1:, TIME] = np.cumsum(times, axis=-1)
        return stack

    def model(self, stack: np.ndarray) -> LayeredModel:
        arrays = {name: np.exp(stack[..., 1 + i]) for i, name in enumerate(self.properties)}
        if self.bounds.density is not None:
            tied = np.isnan(self.bounds.density[: stack.shape[-2], 0])
            arrays["density"] = np.where(tied, gardner(arrays["velocity"]), arrays["density"])
        return unchecked(interfaces=self.depths(stack), **arrays)

    def stack(self, model: LayeredModel) -> np.ndarray:
        logs = np.log([np.minimum(getattr(model, name), _NO_LOSS) for name in self.properties])
        return self.at_depths(np.column_stack([np.zeros(model.layers), *logs]), model.interfaces)

    def project(self, stack: np.ndarray) -> np.ndarray:
        """A stack within the bounds that is near the one given."""
        layers = stack.shape[-2]
        stack = np.clip(stack, *self.box[:, :layers])
        ordered = slice(VELOCITY + 1 if self.bounds.increasing else VELOCITY)
        stack[..., ordered] = np.maximum.accumulate(stack[..., ordered], axis=-2)
        return self.at_depths(stack, np.clip(self.depths(stack), *self.bounds.interfaces[: layers - 1].T))

    def constraints(self, stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g and G, such that a small change δ of the free entries stays within the bounds while g + G δ ≥ 0."""
        layers, free = len(stack), self.free(len(stack))

        def slack(stack: np.ndarray) -> np.ndarray:
            low, high = np.nan_to_num(self.box[:, :layers], posinf=1e9)
            shallowest, deepest = self.bounds.interfaces[: layers - 1].T
            wavelength, depths = self.period * self.bounds.velocity.mean(), self.depths(stack)
            parts = [(stack - low)[:, free], (high - stack)[:, free], np.diff(stack[..., TIME])]
            parts += [(depths - shallowest) / wavelength, (deepest - depths) / wavelength]
            return np.hstack(parts + [np.diff(stack[..., VELOCITY])] * self.bounds.increasing)

        slacks = slack(np.vstack([stack[None], nudged(stack, free, np.full(free.sum(), 1e-5))]))
        return np.maximum(slacks[0], 0) + 1e-7, (slacks[1:] - slacks[0]).T / 1e-5

    def loosened(self) -> "Frame":
        """A frame in which every layer below the top has the same ranges, so that any may be split or dropped."""
        ranges = {}
        for name, rows in self.bounds._ranges.items():
            ranges[name] = rows = rows.copy()
            lower = rows[name != "interfaces" :]
            if len(lower) and not np.isnan(lower).all():
                tied = gardner(self.bounds.velocity[1:]) if name == "density" else lower
                reach = np.minimum(np.where(np.isnan(lower), tied, lower), _NO_LOSS)
                lower[:] = reach.min(), reach.max()
        return Frame(replace(self.bounds, **ranges), self.period)


def nudged(stack: np.ndarray, free: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(free entries, layers, columns) copies of `stack`, each with one free entry moved by its step."""
    copies = np.repeat(stack[None], len(steps), axis=0)
    copies[np.arange(len(steps)), *np.nonzero(free)] += steps
    return copies
