"""Traces from models: `simulate`, and the choice among the solvers for layers."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel, is_possible
from jaxfwi.errors import InputError, check_client, expect
from jaxfwi.settings import calling_jax, check_limit, is_traced
from jaxfwi.waves.acoustic.kernel import beyond_acoustics
from jaxfwi.waves.acoustic.simulate import simulate_grid
from jaxfwi.waves.batching import map_models
from jaxfwi.waves.elements.simulate import simulate_by_elements
from jaxfwi.waves.elements.solver import SpectralElements
from jaxfwi.waves.finite_difference import layout
from jaxfwi.waves.finite_difference.solver import EDGE_STABLE_UP_TO, FiniteDifference
from jaxfwi.waves.kernel import UNITS, Kernel, exact_product, for_each_possible, refused_if, visible
from jaxfwi.waves.reflectivity import plane, point
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.spreading import with_any_spreading
from jaxfwi.waves.survey import Survey, check_wavelet, duration_of, wavelet_of
from jaxfwi.waves.survey_2d import Survey2D
from jaxfwi.waves.wavelets import SampledWavelet, is_traced_wavelet, spike_like

if TYPE_CHECKING:
    from distributed import Client

Solver = FiniteDifference | Reflectivity


def kernel_of(solver: Solver, survey: Survey, extent: Extent, alone: bool = False) -> Kernel:
    """The solver laid out for all models within `extent`. `alone` says that there will be only one."""
    scheme = layout if isinstance(solver, FiniteDifference) else plane if survey.offsets is None else point
    return with_any_spreading(scheme.lay_out(solver, survey, extent, alone), survey)


@calling_jax()
def simulate(
    model: LayeredModel | GridModel,
    survey: Survey | Survey2D,
    solver: Solver | SpectralElements | None = None,
    *,
    client: "Client | None" = None,
) -> Any:
    """The traces that a survey records over a model.

    With no offsets, waves are plane P waves: u_tt/(ρc²) − (u_z/ρ)_z = f(t) δ(z − z_s)/ρ_s. With offsets the source
    is a point, and an explosion in a uniform fluid gives the pressure f(t − R/c)/4πR at a distance R.
    Over a `GridModel` it is a line: p̈/c² − ρ ∇·(∇p/ρ) = f(t) δ(x − x_s) δ(z − z_s) in a fluid, and
    ρü − ∇·σ = f(t) δ(x − x_s) δ(z − z_s) e in a solid, where e is the force's direction.

    Args:
        model: one model, or a batch.
        solver: by default `FiniteDifference()`, or `Reflectivity()` with offsets, shear, Q, geophones or a traced
            wavelet. Over a grid with shear, Q or relief, it is `SpectralElements()`.
        client: a Dask client, among whose workers `SpectralElements` shares its frequencies in place of threads.

    Returns:
        A NumPy array (receivers, samples), or (models, receivers, samples) for a batch, in JAX's default
        precision. Inside `jax.grad`, `jit` or `vmap` it is a JAX value, from a slower, differentiable loop; and
        there an impossible model, such as one with a negative velocity, gives NaN.

    >>> import jaxfwi as fwi
    >>> survey = fwi.Survey(source=10, receivers=[20, 500], wavelet=fwi.Ricker(15), dt=0.004, samples=200)
    >>> simulate(fwi.LayeredModel([[1500, 2000], [1500, 2500], [1500, 3000]], [300]), survey).shape
    (3, 2, 200)
    """
    expect("model", model, LayeredModel, GridModel)
    check_client(client)
    if isinstance(model, GridModel):
        line = expect("survey", survey, Survey2D)
        if solver is None and (beyond_acoustics(model) or line.source_type != "explosion"):
            solver = SpectralElements()
        if isinstance(solver, SpectralElements):
            return simulate_by_elements(model, line, solver, client)
    if client is not None:
        raise InputError("client: only fwi.SpectralElements() shares its work with a cluster. Leave it out.")
    if isinstance(model, GridModel):
        return simulate_grid(model, line, solver)
    return _simulate_layers(model, expect("survey", survey, Survey), cast(Solver | None, solver))


def _simulate_layers(model: LayeredModel, survey: Survey, solver: Solver | None) -> np.ndarray | Array:
    extent, count, width = Extent.of(model), math.prod(model.batch_shape), survey.trace_count * survey.samples
    check_limit("max_memory_bytes", 8 * count * width, f"Bytes for the traces of {count:,} models")
    gather = survey.offsets is not None
    if gather and extent.known and extent.fluid_layers is None and not is_traced(model):
        # The models differ in their number of fluid layers, and each number has its own program.
        fluids = (np.asarray(model.shear_velocity) == 0).sum(axis=1)
        parts = [simulate(model[fluids == each], survey, solver) for each in np.unique(fluids)]
        return (jnp if is_traced(parts) else np).concatenate(parts)[fluids.argsort(kind="stable").argsort()]
    if is_traced_wavelet(survey.wavelet):
        return _by_wavelet(model, survey, survey.wavelet, chosen(solver or Reflectivity(), survey, extent), extent)
    check_scales(survey, extent)
    peak, solver = wavelet_of(survey).peak, chosen(solver, survey, extent)
    kernel = kernel_of(solver, survey, extent, alone=count == 1)
    if is_traced(model):
        return _as_promised(_plain(kernel, model) * peak, model, survey, solver, extent)
    traces = map_models(type(kernel).fast, kernel, model, tile=kernel.tile, cost=kernel.cost, width=width, wide=gather)
    if peak != 1:  # here, since in the program it would need a second copy of the traces
        traces *= peak
    return traces


def _by_wavelet(model: LayeredModel, survey: Survey, wavelet: SampledWavelet, solver: Solver, extent: Extent) -> Array:
    """Traces that JAX can differentiate by a wavelet's values vⱼ, in all the band that its samples hold.

    The wavelet is a sum of delayed spikes, so its spectrum is that of the first spike times Σ vⱼ exp(−s j dt).
    """
    if not isinstance(solver, Reflectivity):
        raise InputError("solver: in layers, only fwi.Reflectivity() lets JAX trace a wavelet's values. Leave it out.")
    seen = spiked = replace(survey, wavelet=spike_like(wavelet), spreading=False)
    if survey.spreading or (extent.attenuates and not solver.reference_frequency):
        if (values := visible(wavelet.values)) is None or not values.any():
            raise InputError(
                "wavelet: spreading and q need its dominant frequency, but its values are zero, or hidden by jax.jit. "
                "Give fwi.Reflectivity(reference_frequency=...) for q, and offsets in place of spreading."
            )
        seen = replace(survey, wavelet=replace(wavelet, values=values))
        solver = replace(solver, reference_frequency=solver.reference_frequency or wavelet_of(seen).dominant_frequency)
    kernel: Any = kernel_of(solver, spiked, extent, alone=True)
    synthesis = kernel.synthesis
    s, delays = np.asarray(synthesis.s, complex), wavelet.dt * np.arange(wavelet.values.size)
    check_limit("max_memory_bytes", 32 * len(s) * len(delays), f"Bytes for a wavelet of {len(delays):,} samples")
    spectrum = synthesis.source * exact_product(np.exp(-np.outer(s, delays)), wavelet.values)
    kernel = replace(kernel, synthesis=replace(synthesis, source=spectrum * wavelet_of(spiked).peak))
    return _as_promised(_plain(with_any_spreading(kernel, seen), model), model, survey, solver, extent)


def _as_promised(traces: Array, model: LayeredModel, survey: Survey, solver: Solver, extent: Extent) -> Array:
    """Where `jit` or `vmap` hides a model, the solver's settings stand in for it. Refuse one that they do not suit."""
    if extent.known:
        return traces
    velocity = model.velocity
    if isinstance(solver, Reflectivity) and solver.velocity_range and survey.offsets is not None:
        slowest, fastest = solver.velocity_range
        unsuited = (velocity < slowest) | (velocity > fastest)
        if (shear := model.shear_velocity) is not None:
            unsuited |= jnp.where(np.arange(model.layers) < solver.fluid_layers, shear != 0, shear < slowest)
        message = (
            f"solver: this model does not keep to velocity_range = ({slowest:g}, {fastest:g}) and fluid_layers = "
            f"{solver.fluid_layers}. Give a range that covers its P and S waves, and its number of fluid layers."
        )
    elif isinstance(solver, FiniteDifference) and solver.max_velocity:
        stable = solver.max_velocity * EDGE_STABLE_UP_TO / (solver.courant or 0.5)
        unsuited = (velocity > stable) | (model.interfaces > solver.depth).any(axis=-1, keepdims=True)
        message = (
            f"solver: this model is too fast for max_velocity = {solver.max_velocity:g}, or has an interface below "
            f"depth = {solver.depth:g}. Raise that, or use fwi.FiniteDifference(), which suits any model."
        )
    else:
        return traces
    return refused_if(unsuited & is_possible(model)[..., None], message, traces)


def chosen(solver: object, survey: Survey, extent: Extent) -> Solver:
    """The solver that was asked for, or else the default for such a survey and such models."""
    if solver is not None and not isinstance(solver, Solver):
        raise InputError(f"solver: expected fwi.FiniteDifference() or fwi.Reflectivity(), got {solver!r}.")
    for name in ("min_velocity", "max_frequency"):
        if getattr(solver, name, None):
            raise InputError(f"solver {name}: applies only in two dimensions. Leave it out.")
    what = "offsets" if survey.offsets is not None else "a shear_velocity" if extent.has_solids else None
    if solver is None:
        return Reflectivity() if what or extent.attenuates or survey.sensor == "velocity" else FiniteDifference()
    if isinstance(solver, FiniteDifference) and what:
        raise InputError(
            f"solver: FiniteDifference models plane P waves, and cannot take {what}. "
            "Use fwi.Reflectivity(), or leave the solver out."
        )
    return solver


def check_scales(survey: Survey, extent: Extent) -> None:
    """Refuse numbers that make sense only in mixed units, and warn of aliasing."""
    wavelet = wavelet_of(survey)
    duration, deepest = duration_of(survey), max(survey.receivers.max(), extent.deepest)
    # Where the models are hidden, the fastest velocity is infinite, and nothing is refused.
    if (time := (float(deepest) - survey.source) / extent.fastest) > 50 * duration:
        raise InputError(
            f"A wave at {extent.fastest:g} m/s needs {time:.4g} s to reach depth {deepest:g} m, on a grid of "
            f"{50 * time * wavelet.dominant_frequency:,.0f} nodes, but the record lasts {duration:.3g} s. "
            f"Are velocities in km/s? {UNITS}"
        )
    if survey.offsets is not None and (time := survey.offsets.max() / extent.fastest) > 50 * duration:
        raise InputError(
            f"A wave at {extent.fastest:g} m/s needs {time:.4g} s to reach offset {survey.offsets.max():g} m, but the "
            f"record lasts {duration:.3g} s. Are velocities in km/s, or are the offsets coordinates? {UNITS}"
        )
    check_wavelet(survey, wavelet)


@jax.jit
def _plain(kernel: Kernel, model: LayeredModel) -> Array:
    return for_each_possible(kernel.plain, model)
