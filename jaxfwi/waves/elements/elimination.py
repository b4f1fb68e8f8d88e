"""Solving a mesh's complex symmetric equations by nested dissection (George 1973), in dense steps.

Each element's interior is eliminated. Within every column, neighbours are then joined in pairs, and pairs of pairs,
which eliminates the edges between them. Last come the lines between the columns, from left to right. So the work grows
with the line's length, and with the cube of its depth in wavelengths.

It needs complex128. In wet soil a long, thin element is a million times as stiff one way as another.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

_AT_ONCE = 12  # columns, whose fronts stay in the processor's cache


def shapes_in_order(down: int, across: int) -> np.ndarray:
    """An element's shapes, of these orders and numbered row by row, in the order that `solve` expects.

    That is its interior; its top and bottom edges, without their corners; its left side; and its right side.
    """
    shapes = np.arange((down + 1) * (across + 1)).reshape(down + 1, -1)
    return np.concatenate([shapes[1:-1, 1:-1], shapes[[0, -1], 1:-1], shapes[:, 0], shapes[:, -1]], axis=None)


class Front(NamedTuple):
    """A stack of elements in a column, and the unknowns that are left in it.

    Attributes:
        rows: of those elements.
        inner, kept: how many unknowns it eliminates, and the numbers of those that follow them.
        halves: its upper and its lower part. With each come the places, among this front's unknowns, of those that it
            kept; and the same as pairs of slices, since whole blocks are added far faster than single entries.
    """

    rows: range
    inner: int
    kept: np.ndarray
    halves: tuple[tuple["Front", np.ndarray, list[tuple[slice, slice]]], ...] = ()


@cache
def dissected(rows: range, last: int, down: int, across: int, components: int) -> Front:
    """Some `rows` of a column that has `last` in all, whose elements have these orders and so many components.

    A column's unknowns are numbered along its level edges, then its left line, and then its right. An element's are as
    in `shapes_in_order`, with the components of each shape together.
    """
    edge, line = components * (across - 1), components * (down * last + 1)
    left = edge * (last + 1) + np.arange(components * down * rows.start, components * (down * rows.stop + 1))
    ends = [end for end in (rows.start, rows.stop) if len(rows) == 1 or 0 < end < last]
    kept = np.concatenate([*(edge * end + np.arange(edge) for end in ends), left, left + line])
    if len(rows) == 1:
        return Front(rows, edge * (down - 1), kept)
    halves = [
        dissected(half, last, down, across, components) for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :])
    ]
    unknowns = np.append(np.setdiff1d(np.append(halves[0].kept, halves[1].kept), kept), kept)
    count, placed = len(unknowns) - len(kept), []
    for half in halves:
        places = (half.kept[:, None] == unknowns).argmax(axis=1)
        cuts = [*np.flatnonzero((np.diff(places, prepend=-2) != 1) | (places == count)), len(places)]
        runs = [(slice(first, last), slice(places[first], places[last - 1] + 1)) for first, last in pairwise(cuts)]
        placed.append((half, places, runs))
    return Front(rows, count, kept, tuple(placed))


def solve(matrices: Callable[[slice, int], np.ndarray], column: Front, loads: np.ndarray) -> np.ndarray:
    """The solutions for loads (rows, columns, unknowns, n), in that shape. It may hold only the upper rows.

    Args:
        matrices: gives (columns, unknowns, unknowns) those of the elements in some columns of one row.
        column: from `dissected`.
    """
    line, groups, lines = len(column.kept) // 2, [], []
    left_matrix = left_load = np.zeros(())  # of all that lies left of a column, on the line that they share
    for some in (slice(first, first + _AT_ONCE) for first in range(0, loads.shape[1], _AT_ONCE)):
        rest, reduced, expansion = _eliminated(column, partial(matrices, some), loads[:, some])
        groups.append((some, expansion))
        for matrix, load in zip(rest, reduced, strict=True):
            matrix[:line, :line] += left_matrix
            load[:line] += left_load
            left_matrix, left_load, back = _condensed(matrix[:line], load)
            left_matrix += matrix[line:, line:]
            lines.append(back)

    right, on_lines = np.linalg.solve(left_matrix, left_load), []
    for back in reversed(lines):
        on_lines.append(back(right))
        right = on_lines[-1][:line]
    found = np.empty_like(loads)
    for some, expansion in groups:
        found[:, some] = expansion(np.array(on_lines[::-1][some]))
    return found


def _eliminated(
    front: Front, matrices: Callable[[int], np.ndarray], loads: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], list[np.ndarray]]]:
    """The matrices and loads that a front leaves; and a function from their solution to that in each of its rows.

    Rows below those of the `loads` carry none, and their solution is not found.
    """
    if not front.halves:
        matrix, own = matrices(front.rows.start), front.inner
        rest, reduced, back = _condensed(
            matrix[:, :own], loads[front.rows.start] if front.rows.start < len(loads) else matrix[..., :0]
        )
        rest += matrix[:, own:, own:]
        return rest, reduced, lambda kept: [back(kept)]

    size, (rows, columns, _, count) = front.inner + len(front.kept), loads.shape
    upper, blocks, ways = np.zeros((columns, front.inner, size), complex), [], []
    load = np.zeros((columns, size, count * (front.rows.start < rows)), complex)
    for half, places, runs in front.halves:
        rest, reduced, expansion = _eliminated(half, matrices, loads)
        for (theirs, ours), (theirs_too, ours_too) in product(runs, repeat=2):
            if ours.start < front.inner:
                upper[:, ours, ours_too] += rest[:, theirs, theirs_too]
            elif ours_too.start >= front.inner:  # the rest is C, which is added where it is needed, with no copy
                blocks.append(
                    (
                        [slice(s.start - front.inner, s.stop - front.inner) for s in (ours, ours_too)],
                        rest[:, theirs, theirs_too],
                    )
                )
        if reduced.size:
            load[:, places] += reduced
            ways.append((places, expansion))
    rest, reduced, back = _condensed(upper, load)
    for place, block in blocks:
        rest[:, *place] += block

    def expanded(kept: np.ndarray) -> list[np.ndarray]:
        whole = back(kept)
        return [row for places, expansion in ways for row in expansion(whole[:, places])]

    return rest, reduced, expanded


def _condensed(
    upper: np.ndarray, load: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Eliminate x from [[A, B], [Bᵀ, C]] [x, y] = [f, g], given the `upper` rows [A, B].

    Gives −BᵀA⁻¹B, which with C is the matrix of y; its load g − BᵀA⁻¹f; and the function from y to [x, y].
    """
    count = upper.shape[-2]
    inverse, across = np.linalg.inv(upper[..., :count]), upper[..., count:]
    # Rounding leaves A a little unsymmetric, and that part could grow from step to step.
    inverse = (inverse + inverse.mT) * -0.5
    coupling, own = inverse @ across, inverse @ load[..., :count, :]
    reduced = load[..., count:, :] + across.mT @ own
    return across.mT @ coupling, reduced, lambda kept: np.concatenate([coupling @ kept - own, kept], axis=-2)
