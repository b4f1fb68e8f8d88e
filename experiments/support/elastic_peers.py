"""Hammer shots over a solid in Devito, Deepwave and plain C, all on staggered grids with perfectly matched layers.

To be fair to them, sources and receivers lie on their nodes, each axis has its own spacing and order, and they are
handed the model already averaged onto their grid, at no cost in time.
"""

import ctypes
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import jaxfwi as fwi
from experiments.support.grid_peers import compiled_c
from jaxfwi.earth.grid import boundaries_of

Way = Callable[[], np.ndarray]  # gives (shots, samples, receivers) vertical velocities, every `substeps` steps
TAYLOR = {
    2: [1],
    4: [9 / 8, -1 / 24],
    6: [75 / 64, -25 / 384, 3 / 640],
    8: [1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168],
}


@dataclass(frozen=True, eq=False)
class Staggered:
    """A peer's settings, for vertical forces and geophones on a level surface, as (shots, receivers).

    Attributes:
        spacing, orders: down and across.
        layer: nodes across the absorbing layers, which begin where the model ends.
        sponge: the share of their damping that also acts plainly, at the sides. Without it, waves that wet layers guide
            backwards grow there.
    """

    model: fwi.GridModel
    survey: fwi.Survey2D
    spacing: tuple[float, float]
    orders: tuple[int, int]
    layer: int = 16
    sponge: float = 0.0

    def __str__(self) -> str:
        return "orders {} and {}, {:.3g} by {:.3g} m, edges of {} ({})".format(
            *self.orders, *self.spacing, self.layer, self.sponge
        )

    @cached_property
    def shape(self) -> tuple[int, int]:
        rows, columns = np.ceil(np.array([self.model.z[-1], self.model.x[-1]]) / self.spacing) + 1
        return int(rows) + self.layer, 8 * math.ceil((columns + 2 * self.layer) / 8)

    @cached_property
    def weights(self) -> list[np.ndarray]:
        return [np.array(TAYLOR[order]) / step for order, step in zip(self.orders, self.spacing, strict=True)]

    @cached_property
    def step(self) -> float:
        return 0.98 / self.model.velocity.max() / np.hypot(*(np.abs(each).sum() for each in self.weights))

    @property
    def substeps(self) -> int:
        return max(1, int(self.survey.dt / self.step))

    @cached_property
    def times(self) -> np.ndarray:
        """Of the velocities, s. The force acts half a step after each."""
        return self.step * np.arange(self.substeps * (math.ceil(self.survey.time[-1] / self.step / self.substeps) + 2))

    @cached_property
    def forcing(self) -> np.ndarray:
        """In N/m³. A node on the surface has half a cell."""
        return (2 * self.survey.wavelet.source(self.times + self.step / 2) / np.prod(self.spacing)).astype(np.float32)

    def nodes(self, x: np.ndarray) -> np.ndarray:
        return (np.rint(np.ravel(x) / self.spacing[1]) + self.layer).astype(np.int32)

    def mean(self, values: np.ndarray, down: float, across: float) -> np.ndarray:
        """Over the cells around nodes that are so many spacings from the whole ones."""
        shares = []
        for axis, (shift, inner) in enumerate(zip((down, across - self.layer), boundaries_of(self.model), strict=True)):
            centres, edges = np.arange(self.shape[axis]) + shift, np.r_[-np.inf, inner, np.inf] / self.spacing[axis]
            shares.append(np.diff((edges - centres[:, None]).clip(-0.5, 0.5)))
        return shares[0] @ values @ shares[1].T

    @cached_property
    def media(self) -> np.ndarray:
        """The step times 1/ρ for vx and for vz, and times Backus's c11, c13, c33 and c55."""
        density = self.model.density
        p, shear = density * self.model.velocity**2, density * self.model.shear_velocity**2
        c33, ratio = 1 / self.mean(1 / p, 0.5, 0), self.mean(1 - 2 * shear / p, 0.5, 0)
        c11, c55 = self.mean(4 * shear * (1 - shear / p), 0.5, 0) + ratio**2 * c33, 1 / self.mean(1 / shear, 0, 0.5)
        c55[0] = 0
        media = 1 / self.mean(density, 0.5, 0.5), 1 / self.mean(density, 0, 0), c11, ratio * c33, c33, c55
        return (self.step * np.array(media)).astype(np.float32)

    def kept(self, axis: int) -> np.ndarray:
        """(3, nodes) the layers' decay in a step, at the nodes and half a node further; and the sponge's."""
        at, count = np.arange(self.shape[axis]) + np.array([[0], [0.5], [0.25]]), self.shape[axis]
        depth = (np.maximum((self.layer - at) * axis, at - (count - self.layer)) / self.layer).clip(0, 1)
        rate = 14 * self.model.velocity.max() / (self.layer * self.spacing[axis]) * depth**3
        return (1 / (1 + rate * self.step * [[1], [1], [self.sponge]])).astype(np.float32)

    def resampled(self, traces: np.ndarray) -> np.ndarray:
        """(shots, receivers, samples) of what a `Way` gives. It is not timed."""
        finite = np.nan_to_num(traces, nan=0, posinf=0, neginf=0)  # an unstable run is then simply wrong
        return CubicSpline(self.times[:: self.substeps], finite.swapaxes(1, 2), axis=-1)(self.survey.time)


def plain_c(mesh: Staggered) -> Way:
    sizes = zip(
        ("NZ", "NX", "DOWN", "ACROSS", "LAYER"), (*mesh.shape, *map(len, mesh.weights), mesh.layer), strict=True
    )
    run = compiled_c("elastic.c", **dict(sizes))
    sources, receivers = mesh.nodes(mesh.survey.source_x), mesh.nodes(mesh.survey.receiver_x)
    traces = np.empty((len(sources), samples := len(mesh.times) // mesh.substeps, len(receivers)), np.float32)
    given = [mesh.media, np.concatenate(mesh.weights, dtype=np.float32), np.append(mesh.kept(0)[:2], mesh.kept(1))]
    given += [mesh.forcing, samples, mesh.substeps, sources, len(sources), receivers, len(receivers), traces]

    def way() -> np.ndarray:
        run(*(each if isinstance(each, int) else each.ctypes.data_as(ctypes.c_void_p) for each in given))
        return traces

    return way


def devito(mesh: Staggered) -> Way:
    """The scheme of `plain_c`, with the layers as subdomains."""
    import devito as dv

    dv.configuration["log-level"] = "ERROR"
    grid = dv.Grid(mesh.shape, extent=tuple(float(n - 1) for n in mesh.shape), dtype=np.float32)
    (z, _), steps = grid.dimensions, len(mesh.times)
    vx, vz, xx, zz, xz = fields = [
        dv.TimeFunction(name=name, grid=grid, space_order=8) for name in ["vx", "vz", "xx", "zz", "xz"]
    ]
    bx, bz, c11, c13, c33, c55 = media = [dv.Function(name=f"m{n}", grid=grid, space_order=2) for n in range(6)]
    for function, values in zip(media, mesh.media, strict=True):
        function.data[:] = values
    kept, parts = {}, []
    for axis, dimension in enumerate(grid.dimensions):
        for half in range(3):
            kept[axis, half] = dv.Function(name=f"kept{axis}{half}", dimensions=(dimension,), shape=(mesh.shape[axis],))
            kept[axis, half].data[:] = mesh.kept(axis)[half]
    downs = [("middle", 0, mesh.layer), ("right", mesh.layer)]
    acrosses = [("left", mesh.layer), ("middle", mesh.layer, mesh.layer), ("right", mesh.layer)]
    for spans in ((down, across) for down in downs for across in acrosses):
        members = {"name": f"part{len(parts)}", "define": lambda _, axes, s=spans: dict(zip(axes, s, strict=True))}
        parts.append(([span[0] != "middle" for span in spans], type("Part", (dv.SubDomain,), members)(grid=grid)))

    def slope(field: Any, axis: int, half: int) -> Any:
        def at(k: int) -> Any:
            return field.subs(grid.dimensions[axis], grid.dimensions[axis] + k * grid.dimensions[axis].spacing)

        return sum(float(w) * (at(k + half) - at(half - k - 1)) for k, w in enumerate(mesh.weights[axis]))

    def updates(whole: Any, between: Any, sign: int, terms: list[tuple[Any, int, int, dict]]) -> list[Any]:
        """A term is a field, the axis and the half of its slope, and the fields that it drives, with their media."""
        found = [dv.Eq(whole.subs(z, -k), sign * whole.subs(z, k)) for k in range(1, len(mesh.weights[0]))]
        found += [dv.Eq(between.subs(z, -k - 1), sign * between.subs(z, k)) for k in range(len(mesh.weights[0]))]
        memories = [dv.TimeFunction(name=f"m{sign + 1}{n}", grid=grid, space_order=0) for n in range(len(terms))]
        fields.extend(memories)
        for absorbing, part in parts:
            changes: dict[Any, Any] = {}
            for memory, (field, axis, half, driven) in zip(memories, terms, strict=True):
                plain = slope(field, axis, half)
                if absorbing[axis]:
                    found.append(dv.Eq(memory.forward, kept[axis, half] * (memory + plain) - plain, subdomain=part))
                    plain += memory.forward
                changes |= {target: changes.get(target, 0) + medium * plain for target, medium in driven.items()}
            sponge = kept[1, 2] if absorbing[1] and sign < 0 else 1
            found += [dv.Eq(f.forward, sponge * (f + change), subdomain=part) for f, change in changes.items()]
        return found

    normal = [(vx, 1, 0, {xx: c11, zz: c13}), (vz, 0, 1, {xx: c13, zz: c33})]
    equations = updates(vz, vx, 1, [*normal, (vx, 0, 0, {xz: c55}), (vz, 1, 1, {xz: c55})])
    forces = [(xx.forward, 1, 1, {vx: bx}), (xz.forward, 0, 1, {vx: bx}), (xz.forward, 1, 0, {vz: bz})]
    equations += updates(xz.forward, zz.forward, -1, [*forces, (zz.forward, 0, 0, {vz: bz})])

    def points(name: str, nodes: np.ndarray) -> Any:
        places = np.column_stack([0 * nodes, nodes]).astype(np.float32)
        return dv.SparseTimeFunction(name=name, grid=grid, npoint=len(nodes), nt=steps, coordinates=places)

    sources = mesh.nodes(mesh.survey.source_x)
    source, receivers = points("source", sources[:1]), points("receivers", mesh.nodes(mesh.survey.receiver_x))
    source.data[:, 0] = mesh.forcing
    equations += [source.inject(vz.forward, source * bz), receivers.interpolate(vz)]
    operator = dv.Operator(equations, subs={each.spacing: 1 for each in (*grid.dimensions, grid.stepping_dim)})

    def shot(node: int) -> np.ndarray:
        source.coordinates.data[0, 1] = node
        for field in fields:
            field.data_with_halo[:] = 0
        operator.apply(time_m=0, time_M=steps - 1)
        return np.array(receivers.data[:: mesh.substeps])

    return lambda: np.array([shot(node) for node in sources])


def under_vacuum(order: int, rows: int = 20) -> float:
    """The share of a uniform motion that the surface's node has, when the stencil reads zeros above it.

    It follows from a strain of zero in every row, and is 0.9615 at the fourth order, whatever the spacing.
    """
    shifted = [np.eye(rows, 2 * rows, k + 1) - np.eye(rows, 2 * rows, -k) for k in range(order // 2)]
    slopes = np.tensordot(TAYLOR[order], shifted, 1)
    return np.linalg.solve(slopes[:, :rows], -slopes[:, rows:].sum(axis=1))[0]


def deepwave(mesh: Staggered) -> Way:
    """Its free surface is a row of vacuum. It has one order, isotropic cells, and its own layers and time step."""
    import deepwave
    import torch

    torch.set_num_threads(1)
    warnings.simplefilter("ignore", deepwave.ZeroWidthFaceWarning)  # no wave reaches that face, above the vacuum
    density = mesh.model.density
    p, shear = (1 / mesh.mean(1 / (density * v**2), 0.5, 0) for v in (mesh.model.velocity, mesh.model.shear_velocity))
    inside = np.s_[:, : -mesh.layer, mesh.layer : -mesh.layer]
    media = np.pad(np.array([p - 2 * shear, shear, 1 / mesh.mean(density, 0.5, 0)])[inside], [(0, 0), (1, 0), (0, 0)])
    sources, receivers = (
        torch.tensor(np.column_stack([0 * nodes, nodes - mesh.layer])).long()
        for nodes in map(mesh.nodes, (mesh.survey.source_x, mesh.survey.receiver_x))
    )
    options = {
        "accuracy": mesh.orders[0],
        "pml_width": [0, *[mesh.layer] * 3],
        "pml_freq": mesh.survey.wavelet.frequency,
    }
    # Deepwave halves the surface's cell itself. Its source and its receivers each lose `under_vacuum`.
    forcing = torch.tensor(mesh.forcing / 2 / under_vacuum(mesh.orders[0]) ** 2, dtype=torch.float32)
    options |= {"source_amplitudes_y": forcing[None, None], "receiver_locations_y": receivers[None]}
    options |= {"mpml_fraction": mesh.sponge}
    given = *torch.tensor(media, dtype=torch.float32), mesh.spacing, mesh.step

    def shot(source: Any) -> np.ndarray:
        found = deepwave.elastic(*given, source_locations_y=source[None, None], check_output_finite=False, **options)
        return found[-2][0].numpy().T[:: mesh.substeps]

    return lambda: np.array([shot(source) for source in sources])
