"""The paper's scheme in other tools, for the benchmarks.

Each maker takes a `Grid` and returns one or more ways of running it, of which the benchmark keeps the fastest.
A way maps squared Courant numbers (models, nodes) to traces (models, receivers, samples).
"""

import ctypes
import math
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxfwi as fwi

Way = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Grid:
    """The source and receivers lie on nodes, so that no peer pays for interpolation."""

    survey: fwi.Survey
    nodes: int
    depth: float
    max_velocity: float
    dtype: Any = np.float32

    @property
    def dz(self) -> float:
        return self.depth / (self.nodes - 1)

    @property
    def substeps(self) -> int:
        return math.ceil(self.survey.dt / (self.dz / self.max_velocity / 6))

    @property
    def step(self) -> float:
        return self.survey.dt / self.substeps

    @property
    def source(self) -> int:
        return round(self.survey.source / self.dz)

    @property
    def receivers(self) -> np.ndarray:
        return np.round(self.survey.receivers / self.dz).astype(np.int32)

    @property
    def forcing(self) -> np.ndarray:
        """(samples, substeps) Δz f(t)."""
        time = self.step * np.arange(self.survey.samples * self.substeps).reshape(-1, self.substeps)
        return (self.dz * self.survey.wavelet.source(time)).astype(self.dtype)

    def courant_squared(self, models: fwi.LayeredModel) -> np.ndarray:
        """(models, nodes), from the mean of 1/c² over each cell."""
        below = np.clip(np.arange(self.nodes) + 0.5 - models.interfaces[..., None] / self.dz, 0, 1)
        slowness = models.velocity[:, :1] ** -2 + np.einsum("ml,mln->mn", np.diff(models.velocity**-2), below)
        return ((self.step / self.dz) ** 2 / slowness).astype(self.dtype)


def _edge(u: Any, courant: Any) -> Any:
    return u[0] + courant / 12 * (-25 * u[0] + 48 * u[1] - 36 * u[2] + 16 * u[3] - 3 * u[4])


def _in_chunks(way: Way, size: int, c2: np.ndarray) -> np.ndarray:
    return np.concatenate([way(c2[i : i + size]) for i in range(0, len(c2), size)])


def plain_c(grid: Grid) -> list[Way]:
    with tempfile.TemporaryDirectory() as folder:
        flags = "-O3 -march=native -ffast-math -shared -fPIC".split()  # noqa: SIM905
        real, source = "float" if grid.dtype == np.float32 else "double", Path(__file__).with_name("stencil.c")
        subprocess.run(["cc", *flags, f"-DREAL={real}", source, "-o", f"{folder}/stencil.so", "-lm"], check=True)
        library = ctypes.CDLL(f"{folder}/stencil.so")
    forcing, at = grid.forcing, grid.receivers

    def run(c2: np.ndarray) -> np.ndarray:
        traces = np.empty((len(c2), len(forcing), len(at)), grid.dtype)
        arrays = (ctypes.c_void_p(array.ctypes.data) for array in (at, c2, forcing, traces))
        library.simulate(*c2.shape, *forcing.shape, grid.source, len(at), *arrays)
        return traces.transpose(0, 2, 1)

    return [run]


def batched_numpy(grid: Grid) -> list[Way]:
    forcing, source, at = grid.forcing, grid.source, grid.receivers

    def run(c2: np.ndarray) -> np.ndarray:
        c2 = np.ascontiguousarray(c2.T)
        u, old, traces = np.zeros_like(c2), np.zeros_like(c2), []
        top, bottom, centre = np.sqrt(c2[0]), np.sqrt(c2[-1]), 2 - 2 * c2[1:-1]
        for forces in forcing:
            traces.append(u[at])
            for force in forces:
                old[1:-1] = c2[1:-1] * (u[2:] + u[:-2]) + centre * u[1:-1] - old[1:-1]
                old[source] += c2[source] * force
                old[0], old[-1] = _edge(u, top), _edge(u[::-1], bottom)
                u, old = old, u
        return np.transpose(traces)

    return [partial(_in_chunks, run, size) for size in (100, 400)]


def plain_scan(grid: Grid) -> list[Way]:
    forcing, source, at = grid.forcing, grid.source, grid.receivers

    def one(c2: jax.Array) -> jax.Array:
        inject, top, bottom = jnp.zeros_like(c2).at[source].set(c2[source]), jnp.sqrt(c2[0]), jnp.sqrt(c2[-1])

        def step(state: Any, force: jax.Array) -> tuple[Any, None]:
            old, u = state
            inner = 2 * u[1:-1] - old[1:-1] + c2[1:-1] * (u[2:] - 2 * u[1:-1] + u[:-2]) + inject[1:-1] * force
            return (u, jnp.concatenate([_edge(u, top)[None], inner, _edge(u[::-1], bottom)[None]])), None

        def sample(state: Any, forces: jax.Array) -> tuple[Any, jax.Array]:
            return jax.lax.scan(step, state, forces)[0], state[1][at]

        return jax.lax.scan(sample, (jnp.zeros_like(c2),) * 2, forcing)[1].T

    return [partial(_in_chunks, jax.jit(jax.vmap(one)), size) for size in (20, 400)]


def devito(grid: Grid) -> list[Way]:
    import devito as dv

    dv.configuration["log-level"] = "ERROR"
    samples, last, source = grid.survey.samples, grid.nodes - 1, grid.source

    def build(size: int, models_last: bool) -> Way:
        def order(node: Any, model: Any) -> tuple[Any, Any]:
            return (node, model) if models_last else (model, node)

        z, m, r = dv.SpaceDimension("z"), dv.SpaceDimension("m"), dv.Dimension("r")
        space = dv.Grid(order(grid.nodes, size), dimensions=order(z, m), dtype=grid.dtype)
        time, t = space.time_dim, space.stepping_dim
        u = dv.TimeFunction(name="u", grid=space, time_order=2, space_order=1)
        c2 = dv.Function(name="c2", grid=space, space_order=0)
        c = dv.Function(name="c", grid=space, space_order=0)
        f = dv.Function(name="f", dimensions=(time,), shape=(grid.forcing.size,), dtype=grid.dtype)
        at = dv.Function(name="at", dimensions=(r,), shape=grid.receivers.shape, dtype=np.int32)
        kept = dv.ConditionalDimension("kept", parent=time, factor=grid.substeps)
        shape = samples, *order(len(grid.receivers), size)
        out = dv.Function(name="out", dimensions=(kept, *order(r, m)), shape=shape, dtype=grid.dtype, space_order=0)
        f.data[:], at.data[:] = grid.forcing.ravel(), grid.receivers

        def field(step: int, node: Any) -> Any:
            return u[(t + step, *order(node, m))]

        curvature = field(0, z + 1) - 2 * field(0, z) + field(0, z - 1)
        equations = [
            dv.Eq(u.forward, 2 * u - u.backward + c2 * curvature),
            dv.Eq(field(1, source), field(1, source) + c2[order(source, m)] * f),
            dv.Eq(field(1, 0), _edge([field(0, k) for k in range(5)], c[order(0, m)])),
            dv.Eq(field(1, last), _edge([field(0, last - k) for k in range(5)], c[order(last, m)])),
            dv.Eq(out, field(0, at)),
        ]
        operator = dv.Operator(equations, opt=("advanced", {"openmp": False, "blocklevels": 0}))

        def run(given: np.ndarray) -> np.ndarray:
            padded = np.resize(given, (size, grid.nodes))
            u.data[:], c2.data[:] = 0, padded.T if models_last else padded
            c.data[:] = np.sqrt(c2.data)
            operator.apply(time_m=0, time_M=grid.forcing.size - 1, m_M=len(given) - 1)
            return np.array(out.data).transpose((2, 1, 0) if models_last else (1, 2, 0))[: len(given)]

        return partial(_in_chunks, run, size)

    return [build(10, False), build(20, False), build(16, True), build(80, True)]


def deepwave(grid: Grid) -> list[Way]:
    """It has absorbing layers in place of the paper's edges. It is given the same grid and time step."""
    import deepwave as dw
    import torch

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    amplitude = torch.from_numpy(-grid.forcing.ravel() / grid.dz**2)

    def run(c2: np.ndarray) -> np.ndarray:
        def for_each(nodes: Any) -> Any:
            return torch.tensor(nodes).long().reshape(1, -1, 1).repeat(len(c2), 1, 1)

        *_, traces = dw.scalar(
            torch.from_numpy(np.sqrt(c2) * (grid.dz / grid.step)),
            grid.dz,
            grid.step,
            source_amplitudes=amplitude.repeat(len(c2), 1, 1),
            source_locations=for_each(grid.source),
            receiver_locations=for_each(grid.receivers),
            accuracy=2,
            pml_freq=grid.survey.wavelet.frequency,
            max_vel=grid.max_velocity,
        )
        return traces[..., :: grid.substeps].numpy()

    return [partial(_in_chunks, run, size) for size in (4, 20, 100)]


PEERS = {"C": plain_c, "Devito": devito, "Deepwave": deepwave, "NumPy": batched_numpy, "plain scan": plain_scan}
