"""Solving for potentials at which the currents into every node of a passive network cancel."""

import heapq
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

_LARGEST_DENSE = 400
_WIDEST_ENCLOSURE = Fraction(1, 10**16)
"""Relative to the largest potential."""


@dataclass
class Balance:
    """(ground + sum of couplings) V = source + sum of coupling_j V_j, with ground > 0 and couplings >= 0.

    The coefficients are `Fraction`s or SymPy expressions.
    """

    ground: Any
    source: Any
    couplings: dict[str, Any]

    @property
    def is_rational(self) -> bool:
        return all(
            isinstance(each, Fraction) for each in (self.ground, self.source, *self.couplings.values())
        )

    def residual(self, own: Fraction, potentials: Mapping[str, Fraction]) -> Fraction:
        inflow = sum(coupling * (potentials[other] - own) for other, coupling in self.couplings.items())
        return Fraction(self.source - self.ground * own + inflow)


def enclose(balances: Mapping[str, Balance]) -> dict[str, tuple[Fraction, Fraction]] | None:
    """Rigorous bounds on the solution of rational balances, or `None` if floats cannot resolve it.

    With each row divided by its ground, the matrix is an M-matrix whose rows sum to 1. Its inverse is
    then nonnegative with rows that sum to 1, so no error exceeds the largest residual, computed exactly.
    """
    diagonal = {node: each.ground + sum(each.couplings.values()) for node, each in balances.items()}
    potentials = dict.fromkeys(balances, Fraction(0))
    residuals = {node: each.source for node, each in balances.items()}
    try:
        solve = _factorize(balances, diagonal)
        for _ in range(2):  # A solution, and one refinement of it.
            correction = solve(np.array([float(residuals[node] / diagonal[node]) for node in balances]))
            for node, change in zip(balances, correction.tolist(), strict=True):
                potentials[node] += Fraction(change)
            residuals = {node: each.residual(potentials[node], potentials) for node, each in balances.items()}
        exact_error = max(abs(residuals[node]) / each.ground for node, each in balances.items())
        error = Fraction(math.nextafter(float(exact_error), math.inf)) if exact_error else Fraction(0)
    except (np.linalg.LinAlgError, RuntimeError, OverflowError, ValueError):
        return None
    if error > _WIDEST_ENCLOSURE * max(map(abs, potentials.values())):
        return None
    return {node: (potential - error, potential + error) for node, potential in potentials.items()}


def _factorize(
    balances: Mapping[str, Balance], diagonal: Mapping[str, Fraction]
) -> Callable[[NDArray[np.float64]], Any]:
    index = {node: position for position, node in enumerate(balances)}
    entries = [(position, position, 1.0) for position in index.values()]
    entries += [
        (index[node], index[other], -float(coupling / diagonal[node]))
        for node, balance in balances.items()
        for other, coupling in balance.couplings.items()
    ]
    rows, columns, values = zip(*entries, strict=True)
    if len(index) <= _LARGEST_DENSE:
        matrix = np.zeros((len(index), len(index)))
        matrix[rows, columns] = values
        return lambda right: np.linalg.solve(matrix, right)
    # SciPy is slow to import, and small circuits do without it.
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    factors = splu(csc_array((values, (rows, columns))), permc_spec="MMD_AT_PLUS_A")
    return lambda right: factors.solve(right)


def elimination_order(balances: Mapping[str, Balance], most_steps: int) -> list[str] | None:
    """The nodes, each time that with the fewest neighbours left; `None` if that takes too many steps."""
    neighbours = {node: set(balance.couplings) for node, balance in balances.items()}
    queue = [(len(others), node) for node, others in neighbours.items()]
    heapq.heapify(queue)
    order, steps = [], 0
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in neighbours or degree != len(neighbours[node]):
            continue
        order.append(node)
        steps += (degree + 2) ** 2
        if steps > most_steps:
            return None
        others = neighbours.pop(node)
        for other in others:
            neighbours[other] = (neighbours[other] | others) - {node, other}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return order


def eliminate(
    balances: dict[str, Balance],
    order: list[str],
    define_step: Callable[[sympy.Expr], sympy.Expr],
    define_potential: Callable[[str, sympy.Expr], sympy.Expr],
) -> None:
    """Write Gaussian elimination out as definitions, using `balances` up.

    Carrying each row's ground instead of its diagonal leaves no subtraction in the matrix, which keeps
    interval bounds on every pivot positive.
    """
    eliminated = []
    for node in order:
        row = balances.pop(node)
        pivot = define_step(sympy.Add(row.ground, *row.couplings.values()))
        ground, source = define_step(row.ground / pivot), define_step(row.source / pivot)
        shares = {other: define_step(coupling / pivot) for other, coupling in row.couplings.items()}
        eliminated.append((node, source, shares))
        for neighbour in shares:
            target = balances[neighbour]
            weight = define_step(sympy.Add(target.couplings.pop(node)))
            target.ground = define_step(target.ground + weight * ground)
            target.source = define_step(target.source + weight * source)
            for other, share in shares.items():
                if other != neighbour:
                    target.couplings[other] = define_step(target.couplings.get(other, 0) + weight * share)
    potentials: dict[str, sympy.Expr] = {}
    for node, source, shares in reversed(eliminated):
        inflow = [share * potentials[other] for other, share in shares.items()]
        potentials[node] = define_potential(node, sympy.Add(source, *inflow))
