"""The solver laid out for one survey: its grid, its absorbing layers, and where the sources and receivers lie in it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.grid import Pair
from jaxfwi.errors import warn
from jaxfwi.pytrees import one_of_batch, pytree, static
from jaxfwi.settings import check_limit
from jaxfwi.waves.acoustic.averaging import averages
from jaxfwi.waves.acoustic.clock import Timing
from jaxfwi.waves.acoustic.loop import HALO, ROWS, SIDE, Footprints
from jaxfwi.waves.acoustic.stencils import RUNG, TAPS, Band, Stencils, stencils_for
from jaxfwi.waves.kernel import UNITS
from jaxfwi.waves.survey_2d import Survey2D, shots_of

_RICKER_MIDDLE = 0.42  # its RMS frequency over the top of its band. A band with a higher one needs more nodes
_IN_A_CELL = 0.346  # of its width: the distance at which a logarithm has its mean over a square


class Accuracy(NamedTuple):
    """What the grid is chosen for. The defaults keep traces within 2%.

    Attributes:
        nodes: the fewest in the shortest wavelength of a Ricker. It is what reflections need.
        drift: the most RMS error of phase, in radians, that the slowest waves may gather over the record.
        layer: the fewest nodes across an absorbing layer.
        damping: the least and the most, at the back of a layer, over c/h. It grows as the cube of the way through.
            With less, waves come back from behind the layer; with more, from its own steps.
    """

    nodes: float = 3.0
    drift: float = 0.008
    layer: int = 10
    damping: tuple[float, float] = (8.0, 14.0)


class Region(NamedTuple):
    """What is known of the models before any is simulated.

    Attributes:
        shape, spacing: of their own grid, each as (down, across).
        slowest, fastest: limits of their velocity, m/s. The second may be infinite, and only saves work.
        finer: by how much their sharp contrasts raise the nodes that a wavelength needs.
        origin: (z, x) of their first node, m.
        air: (rows, columns) their density, if it holds a strong contrast, such as that between air and the ground.
        node_at: an x at which the solver is to have a node, m; by default that of the models' first.
    """

    shape: tuple[int, ...]
    spacing: Pair
    slowest: float
    fastest: float
    density: bool
    finer: float = 1.0
    origin: Pair = (0.0, 0.0)
    air: np.ndarray | None = None
    node_at: float | None = None


class Geometry(NamedTuple):
    """Of one shot, or with a leading axis of several.

    Attributes:
        columns: (columns,) of the whole grid, that make this shot's. It leaves out those that its waves cannot use.
        near: (slots, 2) each receiver's `Stencils.near_field`.
        wanted: false for a shot that only fills a call, and takes no steps.
    """

    columns: np.ndarray
    source: Footprints
    receivers: Footprints
    near: np.ndarray
    wanted: np.ndarray


@pytree
class GridLayout:
    """What all shots share. It is a pytree: new numbers of the same shapes compile nothing.

    Attributes:
        spacing: h, m.
        down, across: the `averages` that bring a model to the whole grid.
        profiles: for each axis, (2, nodes) the damping over c/h, at the nodes and half a node further.
        first, second, layers: as in `loop.Scheme`.
        updates: of cells, in one shot at most.
        air: whether the models hold a strong contrast of density.
        checkpoint_interval: how many samples of the forward wavefield a gradient stores at once. With fewer than all,
            it goes back a stretch at a time, and recomputes each from a checkpoint.
        stores_first_run: whether the first run stores them all. Otherwise the gradient runs the shot again.
    """

    spacing: float
    down: np.ndarray
    across: np.ndarray
    profiles: tuple[np.ndarray, ...]
    first: np.ndarray
    second: np.ndarray
    timing: Timing
    updates: float
    layers: tuple[int, int] = static()
    free_surface: bool = static()
    air: bool = static()
    checkpoint_interval: int = static()
    stores_first_run: bool = static()


@lru_cache(maxsize=64)
def nodes_for(band: Band, duration: float, density: bool, finer: float, accuracy: Accuracy) -> float:
    """How many nodes the shortest wavelength needs."""
    nodes = accuracy.nodes * finer * max(np.sqrt(band.shares**2 @ band.power) / _RICKER_MIDDLE, 1)
    while stencils_for(band, nodes, density).drift * band.top * duration > accuracy.drift and nodes < 20:
        nodes *= RUNG**0.5
    return nodes


def lay_out(
    survey: Survey2D, region: Region, band: Band, timing: Timing, spacing: float | None, accuracy: Accuracy
) -> tuple[GridLayout, Geometry]:
    """`spacing` overrides the solver's choice. What is past a limit is refused before any large array is made."""
    shots, free_surface = shots_of(survey), survey.free_surface
    needed = region.slowest / band.top / nodes_for(band, timing.duration, region.density, region.finer, accuracy)
    if spacing and spacing > needed * RUNG**2:
        warn(
            f"solver dz: {spacing:g} m is too coarse for waves of {band.top:.3g} Hz at {region.slowest:.3g} m/s, so "
            f"they will disperse and traces will be wrong. Use {needed:.3g} m or less, or leave dz out."
        )
    spacing = spacing or needed
    air = region.air is not None
    stencils = stencils_for(band, max(region.slowest / band.top / spacing, 2.0), region.density, air)
    # Nodes are counted from the model's first, but in depth from any free surface.
    zero = np.array([0 if free_surface else region.origin[0], region.origin[1]])
    zero = zero - [0, 0 if region.node_at is None else (zero[1] - region.node_at) % spacing]
    model_starts = region.origin - zero
    cell = np.array(region.spacing)
    model_ends = model_starts + np.subtract(region.shape, 0.5) * cell
    points = (np.concatenate([shots.sources[:, None], shots.receivers], axis=1) - zero) / spacing
    reach = region.fastest * (timing.duration + timing.fade) / spacing
    (top, left), (bottom, right) = _limits(points, model_ends / spacing, reach)
    along = np.minimum(abs(points - points[:, :1]).max(axis=(0, 1)), reach)
    (side, side_damping), (end, end_damping) = (_layer(length, accuracy) for length in along)
    above, first_row = (0, 0) if free_surface else (end, top.min() - end)
    rows = ROWS * math.ceil((bottom.max() + end + 1 - first_row) / ROWS)
    columns = max(HALO * math.ceil(((right - left).max() + 1 + 2 * side) / HALO), 2 * SIDE)
    whole = left.max() - left.min() + columns
    what = f"Bytes for a grid of {rows:,} × {whole:,} nodes {spacing:.3g} m apart, and {timing.most:,} samples in time"
    weights = rows * region.shape[0] + whole * region.shape[1]
    size = 100 * rows * whole + 50 * weights + 100 * timing.most * len(timing.omega)
    cause = f"The grid follows the least velocity and the band. {UNITS}"
    check_limit("max_memory_bytes", int(size), what, cause)
    fastest = region.fastest if region.fastest < np.inf else 4 * region.slowest
    step = min(0.45 * spacing / fastest, timing.longest / 4, timing.longest_step)
    updates = float(rows * columns * (timing.duration + timing.fade) / step)
    check_limit("max_cell_updates", updates, f"Cell updates in one shot, on a grid {spacing:.3g} m apart", cause)

    corners = np.column_stack([np.full(len(left), first_row), left - side]) - HALO  # of each shot's arrays
    starts, surface = corners.min(axis=0) * spacing - model_starts, -model_starts[0] if free_surface else None
    down = averages(starts[0], spacing, rows + 2 * HALO, region.spacing[0], region.shape[0], surface, air)
    across = averages(starts[1], spacing, whole + 2 * HALO, region.spacing[1], region.shape[1], None, air)
    profiles = _profile(rows, above, end, end_damping), _profile(columns, side, side, side_damping)
    layout = GridLayout(
        spacing,
        down,
        across,
        profiles,
        stencils.first,
        stencils.second,
        timing,
        updates,
        (end, side),
        free_surface,
        air,
        timing.most,
        True,
    )
    # The layers continue the last column that a wave can use, since a layer must not vary across itself.
    own = np.arange(columns + 2 * HALO).clip(HALO + side - TAPS // 2, HALO + columns - side + TAPS // 2)
    placed = points if region.air is None else _by_mass(points, region.air, spacing / cell, 0.5 - model_starts / cell)
    spread = _spread(stencils, placed - corners[:, None], free_surface)
    source, receivers = one_of_batch(spread, np.s_[:, :1]), one_of_batch(spread, np.s_[:, 1:])
    near = _near_field(stencils, points, free_surface, _IN_A_CELL * min(region.spacing) / spacing)
    return layout, Geometry((left - left.min())[:, None] + own, source, receivers, near, np.ones(len(left), bool))


def _by_mass(points: np.ndarray, density: np.ndarray, scale: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Positions (..., 2) in nodes, each moved to its share of the mass ∫ρ between the nodes on either side.

    Pressure has a kink at a boundary, but is smooth in that mass. So a hydrophone just under the air gets the
    pressure of its own depth, though the node above it is in the air. A position times `scale`, plus `shift`, is its
    distance from the model's edge in cells of `density`.
    """

    def cells_of(nodes: np.ndarray) -> np.ndarray:
        return (nodes * scale + shift).astype(int).clip(0, np.subtract(density.shape, 1))

    def mass_to(nodes: np.ndarray) -> np.ndarray:
        """From the model's edge, along the point's own column and along its own row."""
        cells = cells_of(nodes)
        # The last axis picks the direction: down to the node's row, or across to its column.
        rows, columns = np.moveaxis(np.where(np.eye(2), cells[..., None], cells_of(points)[..., None, :]), -1, 0)
        return sums[[0, 1], rows, columns] + (nodes * scale + shift - cells - 1) * density[rows, columns]

    before, sums = np.floor(points), np.stack([density.cumsum(0), density.cumsum(1)])
    return before + (mass_to(points) - mass_to(before)) / (mass_to(before + 1) - mass_to(before))


def _near_field(stencils: Stencils, points: np.ndarray, free_surface: bool, on_source: float) -> np.ndarray:
    """(shots, slots, 2). A receiver on the source, where pressure is infinite, is taken to be `on_source` away."""
    receivers, found = points[:, 1:], np.zeros(points[:, 1:].shape)
    for sign in (1, -1)[: 1 + free_surface]:  # the source, and its image
        sources = np.broadcast_to(points[:, :1] * [sign, 1], receivers.shape)
        apart = np.linalg.norm(receivers - sources, axis=-1)
        close = apart < TAPS
        found[close] += sign * stencils.near_field(
            sources[close], receivers[close], np.where(apart, apart, on_source)[close]
        )
    return found


def _limits(points: np.ndarray, lengths: np.ndarray, reach: float) -> np.ndarray:
    """(2, 2, shots) each shot's first and last node that do not absorb, down and across.

    Args:
        points: (shots, 1 + slots, 2) each source and its receivers, in nodes.
        lengths, reach: of the model, and how far a wave can travel, in nodes.
    """
    source, least, most = points[:, 0], points.min(axis=1), points.max(axis=1)
    # A wave that goes further than this from the source cannot come back to any receiver in time.
    first = ((source + least - reach) / 2).clip(0, least - TAPS // 2 + 1)
    last = np.maximum(np.minimum((source + most + reach) / 2, lengths), most + TAPS // 2)
    return np.floor([first.T, last.T]).astype(int)


def _layer(along: float, accuracy: Accuracy) -> tuple[int, float]:
    """The nodes across a layer, and its damping, for waves that run so many nodes `along` it.

    A wave that meets it at an angle θ from its normal comes back as exp(−2 cos θ ∫damping), so grazing ones need most.
    """
    for nodes in range(accuracy.layer, SIDE - 1):
        if (needed := 4 * along / (nodes * (nodes + TAPS // 2 - 1))) <= accuracy.damping[1]:
            break
    return nodes, max(needed, accuracy.damping[0])


def _profile(nodes: int, before: int, after: int, damping: float) -> np.ndarray:
    """(2, nodes with their halo) for layers of so many nodes at each end."""
    at = np.arange(-HALO, nodes + HALO) + np.array([[0], [0.5]])
    depth = np.maximum((before - at) / before if before else 0, (at - (nodes - 1 - after)) / after)
    return damping * depth.clip(0, 1) ** 3


def _spread(stencils: Stencils, positions: np.ndarray, free_surface: bool) -> Footprints:
    """Positions (..., 2) in nodes of the arrays. Weights above a free surface go to their images, with a minus sign."""
    corners, taps = stencils.spread(positions)
    if free_surface:
        for above in range(1, TAPS // 2):
            near = corners[..., 0] == HALO - above
            down = np.pad(taps[near, 0, above:], [(0, 0), (0, above)])
            down[:, 1 : above + 1] -= taps[near, 0, above - 1 :: -1]
            taps[near, 0], corners[near, 0] = down, HALO
    return Footprints._make([corners, taps])
