"""Two-dimensional shots in Devito, Deepwave and plain C.

Each has perfectly matched layers. To be fair to them, sources and receivers lie on their nodes, and they are handed
the model already low-passed onto their grid, at no cost in time.
"""

import ctypes
import math
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import jaxfwi as fwi
from jaxfwi.waves.acoustic.averaging import averages

Way = Callable[[np.ndarray], Any]  # of a batch of squared slownesses, as `Mesh.slowness` gives them


@dataclass(frozen=True, eq=False)
class Mesh:
    """A peer's settings, for a survey (shots, receivers) at one depth.

    Attributes:
        step: of time, s.
        layer: nodes across the absorbing layers.
        warped: whether the error of the time step is removed, as jaxfwi does and no peer does by itself.
    """

    model: fwi.GridModel
    survey: fwi.Survey2D
    spacing: float
    order: int
    step: float
    layer: int = 10
    warped: bool = False

    def __str__(self) -> str:
        return f"order {self.order}, {self.spacing:.3g} m, {1e3 * self.step:.3g} ms, edges of {self.layer}"

    @cached_property
    def corner(self) -> np.ndarray:
        """(z, x) of the first node, which puts the survey on nodes."""
        depth = float(self.survey.source_z)
        return np.array([depth - self.spacing * math.ceil(depth / self.spacing), 0]) - self.layer * self.spacing

    @cached_property
    def shape(self) -> tuple[int, int]:
        rows, columns = np.ceil(([self.model.z[-1], self.model.x[-1]] - self.corner) / self.spacing) + 1 + self.layer
        return int(rows), 16 * math.ceil(columns / 16)

    @cached_property
    def weights(self) -> np.ndarray:
        """Taylor's, of a second derivative, from the centre outwards."""
        k = np.arange(1, self.order // 2 + 1)
        ring = [2 * (-1) ** (j + 1) * math.comb(self.order, k[-1] - j) / j**2 / math.comb(self.order, k[-1]) for j in k]
        return np.array([-2 * sum(ring), *ring])

    @property
    def longest_step(self) -> float:
        fastest = self.slowness(self.model).min() ** -0.5
        return 0.98 * 2 * self.spacing / fastest / np.sqrt(2 * (2 * np.abs(self.weights).sum() + self.weights[0]))

    @property
    def substeps(self) -> int:
        """Between samples, and between the wavefields that a gradient keeps."""
        return max(1, int(1 / (7 * self.survey.wavelet.frequency * self.step)))

    @cached_property
    def times(self) -> np.ndarray:
        end = self.survey.time[-1] + self.warped * 1.3 / self.survey.wavelet.frequency
        return self.step * np.arange(self.substeps * (math.ceil(end / self.step / self.substeps) + 4))

    def slowness(self, model: fwi.GridModel) -> np.ndarray:
        """(models, *shape) 1/c²."""
        axes = zip(self.corner, self.shape, model.velocity.shape[-2:], strict=True)
        down, across = (averages(at, self.spacing, n, model.spacing, cells, None)[0] for at, n, cells in axes)
        return (down @ model.velocity**-2.0 @ across.T).astype(np.float32).reshape(-1, *self.shape)

    def nodes(self, x: np.ndarray) -> np.ndarray:
        """(points, 2)."""
        positions = np.column_stack(np.broadcast_arrays(self.survey.source_z, x.ravel()))
        return np.rint((positions - self.corner) / self.spacing).astype(np.int32)

    def kept(self, slowness: np.ndarray, axis: int) -> np.ndarray:
        """(2, nodes) the layers' decay in a step, at the nodes and half a node further."""
        count, edges = self.shape[axis], np.moveaxis(slowness, axis, 0)
        at = np.arange(count) + np.array([[0], [0.5]])
        speed = np.where(at < count / 2, edges[0].min(), edges[-1].min()) ** -0.5
        depth = (np.maximum(self.layer - at, at - (count - 1 - self.layer)) / self.layer).clip(0, 1)
        return (1 / (1 + 80 / max(self.layer, 10) * depth**3 * speed * self.step / self.spacing)).astype(np.float32)

    @cached_property
    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Angular frequencies, and the same as the time step distorts them."""
        omega = (
            np.arange(0.5, 3.4 * self.survey.wavelet.frequency * 1.3 * self.times[-1])
            * 2
            * np.pi
            / 1.3
            / self.times[-1]
        )
        return omega, 2 / self.step * np.arcsin(omega * self.step / 2)

    @cached_property
    def forcing(self) -> np.ndarray:
        values, (true, distorted) = self.survey.wavelet.source(self.times), self._waves
        if self.warped:
            spectrum = np.exp(-1j * np.outer(true, self.times)) @ values * self.step * np.gradient(distorted) / np.pi
            values = (np.exp(1j * np.outer(self.times, distorted)) @ spectrum).real
        return values.astype(np.float32)

    def resampled(self, traces: np.ndarray) -> np.ndarray:
        """(..., samples) of traces (..., steps or samples, receivers), as the survey's. It is not timed."""
        times = self.times[:: len(self.times) // traces.shape[-2]]
        traces, (true, distorted), end = np.swapaxes(traces, -1, -2), self._waves, self.survey.time[-1]
        if not self.warped and len(times) == len(self.times):
            return CubicSpline(times, traces, axis=-1)(self.survey.time)
        fade = np.cos(np.pi / 2 * ((times - end) / (times[-1] - end)).clip(0, 1)) ** 2
        analysis = (fade * times[1])[:, None] * np.exp(-1j * np.outer(times, distorted if self.warped else true))
        return traces @ (analysis @ np.exp(1j * np.outer(true, self.survey.time))).real * 2 * true[0] / np.pi


def plain_c(mesh: Mesh) -> Way:
    run = compiled_c("acoustic.c", NZ=mesh.shape[0], NX=mesh.shape[1], REACH=mesh.order // 2, LAYER=mesh.layer)
    sources, receivers = mesh.nodes(mesh.survey.source_x), mesh.nodes(mesh.survey.receiver_x)
    samples, weights = len(mesh.times) // mesh.substeps, mesh.weights.astype(np.float32)

    def way(batch: np.ndarray) -> np.ndarray:
        traces = np.empty((len(batch), len(sources), samples, len(receivers)), np.float32)
        for slowness, out in zip(batch, traces, strict=True):
            given = [np.float32(mesh.step / mesh.spacing) ** 2 / slowness, weights, mesh.kept(slowness, 0)]
            given += [mesh.kept(slowness, 1), mesh.forcing, samples, mesh.substeps, sources, len(sources), receivers]
            run(
                *(a if isinstance(a, int) else a.ctypes.data_as(ctypes.c_void_p) for a in [*given, len(receivers), out])
            )
        return traces

    return way


@cache
def compiled_c(file: str, **constants: int) -> Any:
    """The function `run` of a C file beside this one."""
    sizes = [f"-D{name}={value}" for name, value in constants.items()]
    flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math", "-fopenmp-simd", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["gcc", *flags, *sizes, "-c", Path(__file__).with_name(file), "-o", f"{folder}/a.o"], check=True)
        subprocess.run(["gcc", "-shared", f"{folder}/a.o", "-o", f"{folder}/a.so"], check=True)
        return ctypes.CDLL(f"{folder}/a.so").run


def devito(mesh: Mesh, gradient: bool = False) -> Way:
    """The layers are subdomains. A gradient, of half the traces' energy, keeps the wavefield only at each sample."""
    import devito as dv

    dv.configuration["log-level"] = "ERROR"
    grid = dv.Grid(mesh.shape, extent=tuple(float(n - 1) for n in mesh.shape), dtype=np.float32)
    clock, reach, steps = grid.stepping_dim, mesh.order // 2, len(mesh.times)
    p = dv.TimeFunction(name="p", grid=grid, time_order=2, space_order=max(mesh.order, 4))
    mobility, image = (dv.Function(name=name, grid=grid) for name in ("mobility", "image"))

    def at(field: Any, axis: int, k: int) -> Any:
        return field.subs(grid.dimensions[axis], grid.dimensions[axis] + k * grid.dimensions[axis].spacing)

    def second(axis: int) -> Any:
        return sum(float(mesh.weights[abs(k)]) * at(p, axis, k) for k in range(-reach, reach + 1))

    def first(field: Any, axis: int, k: int) -> Any:
        return (
            9 / 8 * (at(field, axis, k + 1) - at(field, axis, k))
            - (at(field, axis, k + 2) - at(field, axis, k - 1)) / 24
        )

    equations = [dv.Eq(p.forward, 2 * p - p.backward + mobility * (second(0) + second(1)))]
    memories, decays = [], []
    for axis, dimension in enumerate(grid.dimensions):
        inner, outer = (dv.TimeFunction(name=f"{name}{axis}", grid=grid, space_order=2) for name in ("inner", "outer"))
        kept = [dv.Function(name=f"kept{axis}{i}", dimensions=(dimension,), shape=(mesh.shape[axis],)) for i in (0, 1)]
        memories, decays = [*memories, inner, outer], [*decays, kept]
        for side in ("left", "right"):
            spans = {d: (side, mesh.layer + 2) if d is dimension else d for d in grid.dimensions}
            strip = type("Strip", (dv.SubDomain,), {"name": f"{side}{axis}", "define": lambda *_, s=spans: s})(
                grid=grid
            )
            slope, bend = first(p, axis, 0), first(inner.forward, axis, -1)
            equations += [
                dv.Eq(inner.forward, kept[1] * (inner + slope) - slope, subdomain=strip),
                dv.Eq(outer.forward, kept[0] * outer + (kept[0] - 1) * (second(axis) + bend), subdomain=strip),
                dv.Eq(p.forward, p.forward + mobility * (outer.forward + bend), subdomain=strip),
            ]

    def points(name: str, nodes: np.ndarray) -> Any:
        return dv.SparseTimeFunction(name=name, grid=grid, npoint=len(nodes), nt=steps, coordinates=nodes)

    sources = mesh.nodes(mesh.survey.source_x)
    source, receivers = points("source", sources[:1]), points("receivers", mesh.nodes(mesh.survey.receiver_x))
    source.data[:, 0] = mesh.forcing
    forwards = [*equations, source.inject(p.forward, source * mobility), receivers.interpolate(p)]
    backwards = [*equations, receivers.inject(p.forward, receivers * mobility)]
    if gradient:
        count, sample = steps // mesh.substeps, dv.ConditionalDimension("sample", grid.time_dim, factor=mesh.substeps)
        saved = dv.TimeFunction(name="saved", grid=grid, save=count, time_dim=sample, space_order=0)
        forwards.append(dv.Eq(saved, p.forward - 2 * p + p.backward))
        backwards.append(dv.Eq(image, image - saved[count - 1 - sample, *grid.dimensions] * p, implicit_dims=sample))
    spacings = {d.spacing: 1 for d in (*grid.dimensions, clock)}
    operators = [dv.Operator(each, subs=spacings) for each in (forwards, backwards)[: 1 + gradient]]

    def run(operator: Any) -> None:
        for field in (p, *memories):
            field.data_with_halo[:] = 0
        operator.apply(time_m=0, time_M=steps - 1)

    def way(batch: np.ndarray) -> np.ndarray:
        traces = np.empty((len(batch), len(sources), *receivers.shape), np.float32)
        image.data[:] = 0
        for slowness, shots in zip(batch, traces, strict=True):
            mobility.data[:] = (mesh.step / mesh.spacing) ** 2 / slowness
            for axis, kept in enumerate(decays):
                kept[0].data[:], kept[1].data[:] = mesh.kept(slowness, axis)
            for node, shot in zip(sources, shots, strict=True):
                source.coordinates.data[0] = node
                run(operators[0])
                shot[:] = receivers.data
                if gradient:
                    receivers.data[:] = np.roll(shot[::-1], 1 - mesh.substeps, axis=0)
                    run(operators[1])
        return np.array(image.data) if gradient else traces

    return way


def deepwave(mesh: Mesh, gradient: bool = False) -> Way:
    """It adds its own layers, which need to be thicker."""
    import deepwave
    import torch

    torch.set_num_threads(1)
    sources, receivers = (
        torch.tensor(mesh.nodes(x) - mesh.layer).long() for x in (mesh.survey.source_x, mesh.survey.receiver_x)
    )
    options = {"accuracy": mesh.order, "pml_width": mesh.layer, "pml_freq": mesh.survey.wavelet.frequency}
    options |= {"model_gradient_sampling_interval": mesh.substeps, "receiver_locations": receivers[None]}
    options |= {"source_amplitudes": torch.tensor(-mesh.forcing / mesh.spacing**2)[None, None]}

    def way(batch: np.ndarray) -> np.ndarray:
        traces = []
        for slowness in batch:
            inside = slowness[mesh.layer : -mesh.layer, mesh.layer : -mesh.layer]
            velocity = torch.tensor(inside**-0.5, requires_grad=gradient)
            for source in sources:
                shot = deepwave.scalar(
                    velocity, mesh.spacing, mesh.step, source_locations=source[None, None], **options
                )[-1]
                if gradient:
                    (0.5 * (shot**2).sum()).backward()
                traces.append(shot[0].detach().numpy().T)
        return velocity.grad.numpy() if gradient else np.reshape(traces, (len(batch), len(sources), *traces[0].shape))

    return way


def converged(
    model: fwi.GridModel, survey: fwi.Survey2D, spacing: float, peer: Any = devito, finer: int = 6
) -> np.ndarray:
    """Traces (models, shots, receivers, samples) by a peer, with thick edges and steps `finer` than stability needs."""
    step = Mesh(model, survey, spacing, 12, 1).longest_step / finer
    mesh = Mesh(model, survey, spacing, 12, step, layer=30)
    return mesh.resampled(peer(mesh)(mesh.slowness(model)))
