"""Where the elements' edges lie.

Elements are as long as the slowest wave at their depth allows. Their edges follow the model's sharp boundaries where
those are level or upright, and they are shorter where a boundary runs through them. Velocities are rounded down to a
ladder, so that a model which changes a little keeps its mesh.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.grid import GridModel, boundaries_of, slopes_of
from jaxfwi.earth.model import arrays_of
from jaxfwi.settings import check_limit
from jaxfwi.waves.elements.polynomials import Axis, Basis
from jaxfwi.waves.kernel import UNITS, on_ladder

_GROWTH = 1.5  # the most by which the wanted length of an element changes over a distance of 1
_SHARP = 0.2  # a change in the logarithm of a modulus from one cell to the next
_SHARED = 0.15  # a boundary is followed if its mean change, along the whole grid, is this much
_MOST_FOLLOWED = 12
_BURIED = 0.6  # shortens the elements at the depths of any instruments below the surface
_PER_RADIAN = 2.0  # further elements, as the surface turns
_DEEPER = 16.0  # further rows, for a skew of 45°
# The phase of the absorbing elements' lengths, over that of s. A half would damp travelling waves most, but a stiff
# bed guides some whose phase runs backwards, and those grow with it.
_TURN = 0.35
CAUSE = f"{UNITS} The cost grows with the model's size in its shortest wavelengths, and most with depth."


class Meshing(NamedTuple):
    """How one axis is meshed.

    Attributes:
        length: of an element, as a share of the width that its velocity allows.
        shortening: an element is shorter by 1 + this × the change at any boundary that runs through it.
        first_absorbing, ratio: the most phase of the shortest wave across the first absorbing element, and the most by
            which each is longer than the one before.
        margin: how many elements lie beyond the instruments and the model's last change.
        absorbed: the phase of the longest wave across the last absorbing element.
    """

    basis: Basis
    length: float
    shortening: float
    first_absorbing: float
    ratio: float
    margin: float = 1.0
    absorbed: float = 4.0


DOWN, ACROSS = (
    Meshing(Basis(3, reduced=True), 0.55, 0.4, 3.0, 3.5),
    Meshing(Basis(6, reduced=False), 1.0, 0.12, 6.0, 7.0),
)


class Mesh(NamedTuple):
    rows: Axis
    columns: Axis


@dataclass(frozen=True)
class Outline:
    """What meshing needs to know of a model along one axis.

    Attributes:
        places: (cells,) m.
        velocity: (cells,) the slowest, times all that shortens the elements there, m/s.
        turning: (cells,) the angle through which the surface has turned so far, either way.
        followed: the boundaries that must be edges, m.
        span: between which the model changes and the instruments lie, m.
        fastest: (2,) the P velocity at either end, m/s.
        surface: whether the axis begins at a free surface, at 0.
    """

    meshing: Meshing
    places: np.ndarray
    velocity: np.ndarray
    turning: np.ndarray
    followed: np.ndarray
    span: np.ndarray
    fastest: np.ndarray
    surface: bool

    def elements(self, crossing: float, s: np.ndarray, near: np.ndarray) -> Axis:
        """The real ones, and beyond each end that is no surface, those that absorb waves of the frequencies `s`.

        A wave exp(−κx) dies away along a length L if κL has a positive real part. With complex L that holds for waves
        that travel and for waves that fade alike. It is a perfectly matched layer.

        Args:
            crossing: the time that the slowest wave may take to cross an element, s.
            near: (2, n) further places, and the length that is wanted at each, m.
        """
        edges, sides = self._edges(crossing, near), []
        for slowest, fastest in zip(np.interp(edges[[0, -1]], self.places, self.velocity), self.fastest, strict=True):
            first = slowest * min(self.meshing.first_absorbing / abs(s).max(), 2 * crossing)
            span = max(self.meshing.absorbed * fastest / abs(s).min() / first, 2)
            lengths = first * np.geomspace(1, span, 1 + int(np.ceil(np.log(span) / np.log(self.meshing.ratio))))
            sides.append(lengths * np.exp(-1j * _TURN * np.angle(s).mean()))
        before, after = sides[0][::-1][: 0 if self.surface else None], sides[1]
        outer = np.r_[edges[0] + np.arange(-len(before), 0), edges, edges[-1] + np.arange(1, len(after) + 1)]
        return Axis(self.meshing.basis, outer, np.r_[before, np.diff(edges), after])

    def _edges(self, crossing: float, near: np.ndarray) -> np.ndarray:
        lengths = crossing * self.velocity
        ends = self.span + np.interp(self.span, self.places, lengths) * [-self.meshing.margin, self.meshing.margin]
        ends[0] *= not self.surface
        step = np.append(lengths, near[1]).min() / 4
        check_limit("max_memory_bytes", 1e4 * np.ptp(ends) / lengths.min(), "Bytes for one line of the mesh", CAUSE)
        places = np.unique(np.r_[np.arange(ends[0], ends[1], step), ends, self.places, near[0]].clip(*ends))
        wanted, ramp = np.interp(places, self.places, lengths), _GROWTH * places
        np.minimum.at(wanted, places.searchsorted(near[0]), near[1])
        wanted = np.minimum.accumulate(wanted - ramp) + ramp
        wanted = np.minimum.accumulate((wanted + ramp)[::-1])[::-1] - ramp

        count = np.append(0, np.cumsum(np.diff(places) * 2 / (wanted[1:] + wanted[:-1])))  # of elements, so far
        turned = _PER_RADIAN * np.interp(places, self.places, self.turning)
        count += turned * min(1, 2 * count[-1] / (np.ptp(turned) + 1e-9))  # however rough the surface is
        fixed = np.interp(np.unique(np.append(self.followed, ends).clip(*ends)), places, count)
        parts = [np.linspace(*pair, int(np.ceil(np.ptp(pair))), endpoint=False) for pair in pairwise(fixed)]
        return np.append(np.interp(np.concatenate(parts), count, places), ends[1])


def outlines_of(
    model: GridModel, instruments: np.ndarray, free_surface: bool, finer: float, whole: bool
) -> list[Outline]:
    """Down and across.

    Args:
        instruments: (2, n) the z and x of all sources and receivers.
        finer: the default tolerance over the one that is wanted.
        whole: whether to mesh the model's uniform margins too, as a derivative by their cells needs.
    """
    arrays, slowest, slopes, found = arrays_of(model), slowest_of(model), slopes_of(model), []
    first, last = model.x[1:-1].searchsorted([instruments[1].min(), instruments[1].max()])
    skew = np.tan(np.arctan(slopes[first : last + 1]) - np.arctan(slopes.mean())).clip(-1, 1)
    # A boundary for P waves alone, such as the water table, bends the displacement less.
    moduli = np.log([slowest**2, np.sqrt(model.velocity)]) + np.log(arrays.get("density", 1))
    for axis, (meshing, places, boundaries) in enumerate(
        zip((DOWN, ACROSS), (model.z, model.x), boundaries_of(model), strict=True)
    ):
        followed, crossed = _sharp_boundaries(np.abs(np.diff(moduli, axis=1 + axis)).max(axis=0).swapaxes(0, axis))
        velocity = (
            meshing.length * (slowest.min() if axis else slowest.min(axis=1)) / (1 + meshing.shortening * crossed)
        )
        # Absorbing rows that are skew to the surface return some waves, which must have faded by then.
        margin = meshing.margin + _DEEPER * np.mean(skew**2) * (not axis)
        meshing = meshing._replace(
            margin=margin * finer**0.25,
            ratio=meshing.ratio ** (finer**-0.12),
            absorbed=meshing.absorbed + 0.6 * np.log(finer),
        )
        cells, turns = np.swapaxes([*arrays.values()], 0, 1 + axis), np.zeros(len(places))
        if axis:
            velocity /= (
                1 + np.append(slopes, slopes[-1])[: len(places)] ** 2
            )  # an element on a slope is longer, and skew
            turns[1:-1] = np.abs(np.diff(np.arctan(slopes))).round(3)
        elif (buried := instruments[0, instruments[0] > 0]).size:
            velocity *= np.where(
                abs(places - places.clip(buried.min(), buried.max())) <= np.ptp(places[:2]), _BURIED, 1
            )
        changes = whole | (cells[1:] != cells[:-1]).any(axis=(1, 2))
        varied = np.concatenate([boundaries[changes], places[turns > 0], instruments[axis]])
        span, fastest = np.array([varied.min(), varied.max()]), model.velocity.take([0, -1], axis).max(axis=1 - axis)
        velocity, fastest, surface = (
            np.vectorize(on_ladder)(velocity),
            np.vectorize(on_ladder)(fastest),
            free_surface and not axis,
        )
        found.append(Outline(meshing, places, velocity, turns.cumsum(), boundaries[followed], span, fastest, surface))
    return found


def slowest_of(model: GridModel) -> np.ndarray:
    """(depth, distance) the velocity of each cell's slowest body wave."""
    return model.velocity if model.shear_velocity is None else model.shear_velocity


def _sharp_boundaries(jumps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of those that edges can follow, and (cells,) the greatest jump of any other beside each cell.

    `jumps` (cells − 1, cells the other way) are the changes in the logarithm of a modulus.
    """
    beside = np.pad(jumps, [(1, 1), (0, 0)])
    jumps = jumps * (jumps > np.maximum(_SHARP, 2 * np.minimum(beside[2:], beside[:-2])))  # a steep gradient has none
    strongest = np.argsort(-jumps.mean(axis=1))[:_MOST_FOLLOWED]
    jumps[followed := strongest[jumps[strongest].mean(axis=1) > _SHARED]] = 0
    crossed = np.pad(jumps.max(axis=1), 1)
    return followed, np.maximum(crossed[1:], crossed[:-1])
