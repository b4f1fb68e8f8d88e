"""The bands of frequencies and the paths of wavenumbers that a gather needs, and what they will cost."""

import math
from dataclasses import replace

import numpy as np
from jax.typing import ArrayLike

from jaxfwi.earth.extent import Extent
from jaxfwi.errors import InputError
from jaxfwi.settings import check_limit, x64_enabled
from jaxfwi.waves.kernel import UNITS
from jaxfwi.waves.reflectivity.gather import WIDTH, Chunks, GatherSpectra
from jaxfwi.waves.reflectivity.response import Setup
from jaxfwi.waves.reflectivity.wavenumbers import Path
from jaxfwi.waves.survey import Survey

_MOST_BANDS = 8
_BESSEL_ORDERS = {"radial": {1: 1.0}, "transverse": {0: 0.5, 2: -0.5}}
_LEAST_ROWS = 8  # frequencies in a band
_TILE_POINTS = 2000  # in a chunk of a tile of models: enough to hide XLA's cost for each loop
_FLUID_COST, _SOLID_COST = 25, 100  # of a layer at one frequency and wavenumber, in cell updates that take as long
# The slowest surface wave, as a share of the slowest shear velocity. Rayleigh waves can fall to 0.69, with a negative
# Poisson's ratio or under a layer 2.5 times as dense. A search, at a looser tolerance, allows only for usual ground.
_SLOWEST_SHARE, _USUAL_SHARE, _USUAL_LOADING = 0.68, 0.8, 2.5


def gather_spectra(
    survey: Survey,
    extent: Extent,
    s: ArrayLike,
    *,
    reference_frequency: float,
    tolerance: float = 1e-5,
    alone: bool = False,
) -> GatherSpectra:
    """Lay out a survey's geometry for all models within `extent`. Its wavelet and sampling are not used.

    Args:
        s: (frequencies,) σ + iω, with one σ > 0 and ω ≥ 0, in any order.
        reference_frequency: where velocities hold as phase velocities, Hz. It matters only with `q`.
        tolerance: of the integral, relative to a trace's strongest waves. 1e-2 suits a search.
        alone: whether there will be only one model.
    """
    s = np.asarray(s, complex)
    if survey.offsets is None or not (s.real > 0).all() or (s.imag < 0).any():
        raise ValueError("A gather needs offsets, and frequencies σ + iω with σ > 0 and ω ≥ 0.")
    setup = _setup(survey, extent)
    rows = max(_LEAST_ROWS, 4 * math.ceil(len(s) / _MOST_BANDS / 4))
    order, reference = s.imag.argsort(), 2 * np.pi * reference_frequency
    padding = -len(s) % rows  # goes into the lowest band, which is the cheapest
    bands = np.pad(s[order], (padding, 0), mode="edge").reshape(-1, rows)
    paths = [_path(survey, extent, band, reference, tolerance) for band in bands]
    counts = [math.ceil((path.sketch[1][-1] + 1) / WIDTH) for path in paths]

    depths, depth_of_trace = np.unique(survey.receivers, return_inverse=True)
    levels = extent.layers + (len(depths) + 1 if setup.route == "general" else 0)
    wavenumbers, traces = sum(counts) * WIDTH, survey.trace_count
    cost = wavenumbers * rows * (levels * (_SOLID_COST if extent.has_solids else _FLUID_COST) + traces)
    tile = 1 if alone or setup.route == "general" else max(1, _TILE_POINTS // (rows * WIDTH))
    what = f"{len(s):,} frequencies, {max(counts) * WIDTH:,} wavenumbers and {levels} layers"
    cause = f"{UNITS} The cost grows with the farthest offset, and as the square of the highest frequency."
    check_limit("max_cell_updates", cost / 10, f"The work for {what}", cause)
    size = 64 * wavenumbers * traces + 200 * tile * rows * (levels * WIDTH + traces)
    check_limit("max_memory_bytes", size, f"Bytes for {what}", cause)

    # Units in the middle of the ranges keep fourth powers of stiffness within float32.
    speed = math.sqrt(min(extent.slowest, extent.slowest_shear) * extent.fastest)
    rate = math.sqrt(abs(s).min() * abs(s).max())
    length = speed / rate
    gain = np.ones_like(s) if survey.sensor == "pressure" else s / rate / speed
    direct, ghost = (np.hypot(survey.offsets, survey.receivers + side * survey.source) for side in (-1, 1))
    farther = 4 * survey.source * survey.receivers / (direct + ghost)
    spectra = GatherSpectra(
        squared=(bands / rate) ** 2,
        logarithm=np.log(bands / reference),
        gain=gain / (length if survey.source_type == "explosion" else length**2),
        places=padding + order.argsort(),
        chunks=_chunks(paths, counts, length, _BESSEL_ORDERS.get(survey.sensor, {0: 1})),
        source=survey.source,
        depths=depths,
        depth_of_trace=depth_of_trace,
        rays=np.array([direct, farther]) / length,
        speed=speed,
        length=length,
        cost=float(cost),
        setup=setup,
        fluid_layers=extent.fluid_layers if extent.has_solids else None,
        tile=tile,
    )
    if survey.sensor != "transverse":
        return spectra
    chunks, setup = (
        _chunks(paths, counts, length, {0: 0.5, 2: 0.5}),
        setup._replace(source_type="radial", sensor="radial"),
    )
    return replace(spectra, near_field=replace(spectra, chunks=chunks, setup=setup))


def _setup(survey: Survey, extent: Extent) -> Setup:
    """The cheapest route that suits every model, once the geometry is known to make sense."""
    if extent.fluid_layers is None:
        raise InputError("shear_velocity: the models differ in how many fluid layers they have. Give all the same.")
    if extent.fluid_layers and survey.free_surface and survey.sensor == "radial" and not survey.receivers.all():
        raise InputError(
            "receivers: the free surface of a fluid does not move sideways, so a radial receiver at depth 0 records "
            "nothing. Put it below 0, or give the top layer a shear_velocity."
        )
    if extent.fluid_layers and survey.sensor == "transverse":
        raise InputError(
            "shear_velocity: a transverse source needs solids from the surface down, since a fluid has no SH waves. "
            "Give every layer a shear_velocity, and leave out any water."
        )
    deepest, route = max(survey.source, survey.receivers.max()), "general"
    if survey.source_type != "explosion" and survey.free_surface and deepest == 0 and extent.fluid_layers == 0:
        route = "hammer"
    in_top_water = extent.fluid_layers and deepest <= extent.shallowest and survey.source < extent.shallowest
    if in_top_water and survey.source_type == "explosion" and survey.sensor == "pressure":
        route = "streamer"
    return Setup(route, survey.source_type, survey.sensor, survey.free_surface)


def _path(survey: Survey, extent: Extent, s: np.ndarray, reference: float, tolerance: float) -> Path:
    lowest, highest = float(abs(s).min()), float(abs(s).max())
    # Attenuation slows the waves below the reference frequency.
    rate = highest * max(1.0, (reference / highest) ** (math.atan(1 / extent.lowest_q) / np.pi))
    slowest_wave = rate / extent.slowest
    if extent.has_solids:
        share = _USUAL_SHARE if tolerance > 1e-3 else _SLOWEST_SHARE
        share /= math.sqrt(max(1, extent.loading / _USUAL_LOADING))
        surface_wave = rate / (share * min(extent.slowest, extent.slowest_shear))
        # Waves slower than sound die away through water, so a floor far below the instruments cannot return them.
        water = sum(max(0.0, extent.shallowest - depth) for depth in (survey.source, survey.receivers.max()))
        if extent.fluid_layers and water:
            surface_wave = min(surface_wave, math.hypot(slowest_wave, -math.log(tolerance) / water))
        slowest_wave = surface_wave
    heights = abs(survey.receivers - survey.source)
    shear = extent.fastest_shear if extent.has_solids else 0.0
    return Path(survey.offsets, heights, s.real.min(), lowest, highest, slowest_wave, extent.fastest, shear, tolerance)


def _chunks(paths: list[Path], counts: list[int], length: float, orders: dict[int, float]) -> Chunks:
    """The paths' nodes and weights, with wavenumbers in units of 1/`length`."""
    room, dtype = 2 ** math.ceil(math.log2(max(sum(counts), 64))), float if x64_enabled() else np.float32
    band, k = np.zeros(room, np.int32), np.zeros((room, 2, WIDTH), dtype)
    weights = np.zeros((room, 2, WIDTH, 2, len(paths[0].offsets)), dtype)
    used = 0
    for index, (path, count) in enumerate(zip(paths, counts, strict=True)):
        own = slice(used, used := used + count)
        nodes, steps = path.nodes(count * WIDTH)
        matrix = path.weights(nodes, steps, orders).reshape(count, WIDTH, -1) * length**2
        nodes = nodes.reshape(count, WIDTH) * length
        band[own], k[own, 0], k[own, 1] = index, nodes.real, nodes.imag
        weights[own, 0, :, 0] = weights[own, 1, :, 1] = matrix.real
        weights[own, 0, :, 1], weights[own, 1, :, 0] = matrix.imag, -matrix.imag
    return Chunks(np.array(used, np.int32), band, k, weights.reshape(room, 2 * WIDTH, 2, -1))
