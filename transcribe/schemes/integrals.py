"""Nonlocal terms. Each gets a variable of its own, and a cumulative one is a recurrence, so
nonzeros grow linearly with the grid."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from transcribe.algebra.arrays import Array, as_array, known, total
from transcribe.expressions import nodes
from transcribe.schemes.points import AGE, TIME

if TYPE_CHECKING:
    from transcribe.schemes.site import Site


def nonlocal_value(node: nodes.Nonlocal, site: "Site") -> Array:
    draft = site.draft
    over = draft.free_axes(node)
    if "t" not in over and site is not draft.timeless:
        return site.fitted(draft.timeless.value(node))
    if isinstance(node, nodes.Final | nodes.At) and node.axes == ("t",):
        return total([there.value(node.operand) * share for there, share in _moments(node, site)])
    if isinstance(node, nodes.At):
        return site.at(node.axes[0], draft.problem.number(node.position)).value(node.operand)
    if isinstance(node, nodes.Above):
        return site.value(nodes.Total(*node.args)) - site.value(nodes.Below(*node.args))
    if isinstance(node, nodes.Below):
        return _below(node, site, over)

    pieces = [site.fitted(p) if site.shape(over)[AGE] > 1 else p for p in _pieces(node, site, over)]
    if "t" in node.axes and draft.moves(node):
        # Step by step first: a row then belongs to one step, which costates rely on.
        step = draft.quadrature[0][0]
        shape = (draft.steps, *site.shape(over)[1:])
        pieces = [_summed(pieces, step, shape, ("t", *over), node, "step_total")]
    return _summed(pieces, site, site.shape(over), over, node, "total")


def _pieces(node: nodes.Nonlocal, site: "Site", over: tuple[str, ...]) -> Iterator[Array]:
    for there, weight in _rule(node, site):
        for piece, _ in spread(node.operand, there, weight, {*over, *node.axes, "t"}):
            yield piece


def _rule(node: nodes.Nonlocal, site: "Site") -> list[tuple["Site", Array]]:
    """Sites and weights whose weighted sum over the node's axes is the node."""
    others = tuple(axis for axis in node.axes if axis != "t")
    if isinstance(node, nodes.Final):
        return [(there, as_array(share)) for there, share in _moments(node, site)]
    rule = site.draft.quadrature if "t" in node.axes else [(site, np.ones((1, 1, 1)))]
    return [(there, known(weight * there.volume(others))) for there, weight in rule]


def _moments(node: nodes.Nonlocal, site: "Site") -> list[tuple["Site", float]]:
    """The nodes around the time that `final` or `at` names, with their shares."""
    draft, time = site.draft, site.draft.problem.axes["t"]
    moment = draft.problem.number(node.position) if isinstance(node, nodes.At) else time.end
    before, share = divmod(round((moment - time.start) / time.step, 8), 1)
    shares = {int(before): 1 - share, int(before) + 1: share}
    return [(draft.moment(n), share) for n, share in shares.items() if share]


def spread(
    node: sp.Expr, site: "Site", weight: Array, busy: set[str]
) -> Iterator[tuple[Array, "Site"]]:
    """Arrays that sum to weight*node. Integrals that enter linearly need no variable: they
    become part of the sum, unless one of their axes is `busy` in the sum around them."""
    draft = site.draft
    opens = isinstance(node, nodes.Total | nodes.Final) and not busy & set(node.axes)
    if opens and (site is draft.timeless or "t" in draft.free_axes(node)):
        for there, share in _rule(node, site):
            yield from spread(node.operand, there, weight * share, busy | set(node.axes))
    elif node.is_Add and not nodes.is_local(node):
        local = sp.Add(*filter(nodes.is_local, node.args))
        for part in (local, *(child for child in node.args if not nodes.is_local(child))):
            yield from spread(part, site, weight, busy)
    elif node.is_Mul and len(rest := [c for c in node.args if not draft.is_data(c)]) == 1:
        data = sp.Mul(*filter(draft.is_data, node.args))
        factor = weight * site.value(data)
        yield from spread(rest[0], site, factor, busy | set(draft.free_axes(data)))
    elif node != 0:
        yield weight * site.value(node), site


def _summed(
    pieces: list[Array],
    site: "Site",
    shape: tuple[int, ...],
    over: tuple[str, ...],
    node: sp.Expr,
    kind: str,
) -> Array:
    def reduced(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=tuple(d for d in range(3) if shape[d] == 1), keepdims=True)

    if all(piece.is_known for piece in pieces):
        return total([known(reduced(piece.values)) for piece in pieces])
    first = [piece.take(TIME, [0]) if shape[TIME] > 1 else piece for piece in pieces]
    start = sum(reduced(site.draft.at_start(piece)) for piece in first)
    variable, rows = site.draft.auxiliary(kind, site, shape, over, node, start)
    rows.add(variable)
    for piece in pieces:
        rows.add(-piece)
    return variable


def _below(node: nodes.Below, site: "Site", over: tuple[str, ...]) -> Array:
    """below[k] - below[k-1] = the shares of points k-1 and k that lie between them."""
    points, density = site.points[node.axes[0]], site.value(node.operand)
    along, own = points.dimension, points.laid(points.weights * points.below)

    def accumulated(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values * points.laid(points.weights), along) - values * (
            points.laid(points.weights) - own
        )

    if density.is_known:
        return known(accumulated(density.values))
    start = accumulated(site.draft.at_start(density.take(TIME, [0])))
    below, rows = site.draft.auxiliary("below", site, site.shape(over), over, node, start)
    rows.add(below - density * own)
    carried = below + density * (points.laid(points.weights) - own)
    rows.add(-carried.take(along, slice(0, -1)), along, slice(1, None))
    return below
