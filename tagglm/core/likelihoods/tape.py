"""Exact derivatives of a calculation that runs across rows, such as survival from one month to the next.

Jets differentiate arithmetic within a row. A tape joins such steps with sums across rows. On the way forward each
`Node` gets its gradient in the coefficients, row by row. One pass back then gives the Hessian of any weighted sum.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from tagglm.core.data.arrays import Array
from tagglm.core.parameters.jet import NEED_HESSIAN, Jet, as_jet
from tagglm.core.parameters.values import Values
from tagglm.core.predictors.linear import Predictors


class Node:
    """A vector on a tape. Its `jacobian` has a row for each value, and no columns unless the tape's order is 2.

    `send_back` passes a weight on each value to the nodes that it was made from.
    """

    def __init__(self, tape: Tape, value: Array, jacobian: Array, send_back: Callable[[Array], Any]) -> None:
        self.tape, self.value, self.jacobian, self.send_back = tape, value, jacobian, send_back
        self.weight: Array | None = None
        if tape.order:
            tape.nodes.append(self)

    def add_weight(self, weight: Array) -> None:
        self.weight = weight if self.weight is None else self.weight + weight

    def linear(self, function: Callable[[Array], Array], transposed: Callable[[Array], Array]) -> Node:
        """Apply a linear function along the first axis, given also its transpose."""
        value = function(self.value)
        jacobian = function(self.jacobian) if self.jacobian.shape[1] else np.zeros((len(value), 0))
        return Node(self.tape, value, jacobian, lambda weight: self.add_weight(transposed(weight)))

    def mapped(self, matrix: sparse.csr_array) -> Node:
        """Multiply by a sparse matrix."""
        return self.linear(matrix.__matmul__, lambda weight: matrix.T @ weight)

    def picked(self, rows: Array, times: Array | None = None) -> Node:
        """Take some of the values, each perhaps multiplied by a number."""
        size = len(self.value)
        if times is None:
            return self.linear(lambda x: x.take(rows, axis=0), lambda weight: np.bincount(rows, weight, size))
        return self.mapped(sparse.csr_array((times, rows, np.arange(len(rows) + 1)), (len(rows), size)))

    def summed_before(self, chains: int, length: int) -> Node:
        """Read the values as chains of equal length, and sum the values before each in its chain."""
        return self.linear(lambda x: _before(x, chains, length), lambda x: _from_here(x, chains, length) - x)

    def summed_from_here(self, chains: int, length: int) -> Node:
        """Read the values as chains of equal length, and sum from each to its chain's end, to keep a tail's digits."""
        return self.linear(lambda x: _from_here(x, chains, length), lambda x: _before(x, chains, length) + x)

    def plus(self, other: Node, times: float = 1.0) -> Node:
        """Add a multiple of another node."""

        def send_back(weight: Array) -> None:
            self.add_weight(weight)
            other.add_weight(times * weight)

        jacobian = self.jacobian + (other.jacobian if times == 1 else times * other.jacobian)
        return Node(self.tape, self.value + times * other.value, jacobian, send_back)


def _before(values: Array, chains: int, length: int) -> Array:
    shaped = values.reshape(chains, length, -1)
    result = np.zeros_like(shaped)
    if length < chains:  # NumPy's cumsum is slow along a short middle axis.
        for step in range(1, length):
            np.add(result[:, step - 1], shaped[:, step - 1], out=result[:, step])
    else:
        np.cumsum(shaped[:, :-1], axis=1, out=result[:, 1:])
    return result.reshape(values.shape)


def _from_here(values: Array, chains: int, length: int) -> Array:
    return np.cumsum(values.reshape(chains, length, -1)[:, ::-1], axis=1)[:, ::-1].reshape(values.shape)


class Products:
    """The plan of some sums of products. Term i adds ``left[lefts[i]] * right[rights[i]] * times[i]`` to `outs[i]`."""

    def __init__(self, outs: Array, lefts: Array, rights: Array, times: Array, size: int) -> None:
        order = np.argsort(outs, kind="stable")
        self.outs, self.lefts, self.rights, self.times = outs[order], lefts[order], rights[order], times[order]
        self.size, self.starts = size, np.searchsorted(self.outs, np.arange(size + 1))
        self.by_right = np.argsort(self.rights, kind="stable")


class Tape:
    """Records a calculation that starts from the linear predictors at theta.

    An `order` of 0 gives only values. With 1, `differentiate` gives a gradient, and with 2 also a Hessian.
    """

    def __init__(self, predictors: Predictors, theta: Array, order: int) -> None:
        self._predictors, self.order, self._width = predictors, order, len(theta) * (order > 1)
        self._etas = [predictors.linear(slot, theta) for slot in predictors.slots]
        self.nodes: list[Node] = []
        self.gradient, self.hessian = np.zeros(len(theta)), np.zeros((self._width,) * 2)

    def _jets(self, function: Callable[[], Sequence[Any]]) -> list[Jet]:
        token = NEED_HESSIAN.set(self.order > 1)
        try:
            return [as_jet(result) for result in function()]
        finally:
            NEED_HESSIAN.reset(token)

    def constant(self, value: Array) -> Node:
        return Node(self, value, np.zeros((len(value), self._width)), lambda weight: None)

    def from_rows(
        self, rows: Array, parameters: Collection[str], function: Callable[[Values], Sequence[Any]]
    ) -> list[Node]:
        """Make nodes from a function of some parameters, in some rows of the table. A row may be repeated."""
        predictors, merged = self._predictors, self._predictors.inverse[rows]
        used = [i for i, slot in enumerate(predictors.slots) if slot.parameter in parameters]
        etas = [
            Jet(eta[merged], {i: 1.0} if self.order else None) if i in used else Jet(np.float64(0.0))
            for i, eta in enumerate(self._etas)
        ]
        designs = {i: predictors.dense(predictors.slots[i], merged) for i in used if self.order}
        places = [np.arange(len(self.gradient))[slot.block] for slot in predictors.slots]

        def node(jet: Jet) -> Node:
            def send_back(weight: Array) -> None:
                for i, slope in jet.first.items():
                    self.gradient[places[i]] += (weight * slope) @ designs[i]
                for (i, j), second in jet.second.items():
                    block = designs[i].T @ ((weight * second)[:, None] * designs[j])
                    self.hessian[places[i][:, None], places[j]] += block
                    if i != j:
                        self.hessian[places[j][:, None], places[i]] += block.T

            jacobian = np.zeros((len(rows), self._width))
            for i, slope in jet.first.items() if self._width else ():
                jacobian[:, predictors.slots[i].block] += np.reshape(slope, (-1, 1)) * designs[i]
            return Node(self, jet.value + np.zeros(len(rows)), jacobian, send_back)

        return [node(jet) for jet in self._jets(lambda: function(predictors.values_of(etas)))]

    def apply(self, function: Callable[..., Sequence[Any]], *nodes: Node) -> list[Node]:
        """Make nodes from a function that works value by value on other nodes, which it receives as jets."""
        size, count = len(nodes[0].value), len(nodes)
        arguments = [Jet(node.value, {i: 1.0} if self.order else None) for i, node in enumerate(nodes)]
        jets = self._jets(lambda: function(*arguments))
        stacked = np.stack([node.jacobian for node in nodes], axis=1)
        seconds = np.zeros((count, count, size * (self.order > 1)))

        def add_hessian(_: Array) -> None:
            curved = np.ascontiguousarray(seconds.transpose(2, 0, 1)) @ stacked
            self.hessian += stacked.reshape(size * count, -1).T @ curved.reshape(size * count, -1)

        if self._width:  # This node is reached after all the results, so that one product serves them all.
            Node(self, np.zeros(0), np.zeros((0, 0)), add_hessian).add_weight(np.zeros(0))

        def node(jet: Jet) -> Node:
            def send_back(weight: Array) -> None:
                for i, slope in jet.first.items():
                    nodes[i].add_weight(weight * slope)
                for (i, j), second in jet.second.items():
                    seconds[j, i] = seconds[i, j] = seconds[i, j] + weight * second

            slopes = np.zeros((size, 1, count))
            for i, slope in jet.first.items() if self._width else ():
                slopes[:, 0, i] = slope
            jacobian = (slopes @ stacked)[:, 0] if self._width else np.zeros((size, 0))
            return Node(self, jet.value + np.zeros(size), jacobian, send_back)

        return [node(jet) for jet in jets]

    def joined(self, *nodes: Node) -> Node:
        """Put the values of several nodes end to end."""

        def send_back(weight: Array) -> None:
            for node, part in zip(nodes, np.split(weight, np.cumsum([len(n.value) for n in nodes])), strict=False):
                node.add_weight(part)

        value, jacobian = np.concatenate([n.value for n in nodes]), np.concatenate([n.jacobian for n in nodes])
        return Node(self, value, jacobian, send_back)

    def products(self, plan: Products, left: Node, right: Node) -> Node:
        """Make a node whose values are sums of products of the values of two others."""
        lefts, rights = left.value[plan.lefts] * plan.times, right.value[plan.rights] * plan.times

        def send_back(weight: Array) -> None:
            of_terms = weight[plan.outs]
            left.add_weight(np.bincount(plan.lefts, of_terms * rights, len(left.value)))
            right.add_weight(np.bincount(plan.rights, of_terms * lefts, len(right.value)))
            if self._width:
                order, shape = plan.by_right, (len(right.value), len(left.value))
                starts = np.append(0, np.bincount(plan.rights, minlength=shape[0]).cumsum())
                pairs = sparse.csr_array(((of_terms * plan.times)[order], plan.lefts[order], starts), shape)
                crossed = right.jacobian.T @ (pairs @ left.jacobian)
                self.hessian += crossed + crossed.T

        jacobian = np.zeros((plan.size, 0))
        if self._width:
            jacobian = sparse.csr_array((rights, plan.lefts, plan.starts), (plan.size, len(left.value))) @ left.jacobian
            by_right = sparse.csr_array((lefts, plan.rights, plan.starts), (plan.size, len(right.value)))
            jacobian += by_right @ right.jacobian
        return Node(self, np.bincount(plan.outs, lefts * right.value[plan.rights], plan.size), jacobian, send_back)

    def differentiate(self, node: Node, weight: Array) -> None:
        """Add the derivatives of ``weight @ node.value`` to `gradient` and `hessian`, and forget what was recorded."""
        node.add_weight(weight)
        while self.nodes:
            if (last := self.nodes.pop()).weight is not None:
                last.send_back(last.weight)
