"""The polynomials of a tube: a degree in the step's own time, times a set of monomials in q.

Both the time tau and each uncertain coordinate q_j run over [-1, 1].
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from circuitlang._engine.arithmetic.caching import cached_property
from circuitlang._engine.arithmetic.rounding import Array

TIME_DEGREE = 4
"""The lowest, which suits flows that forget their errors. Any even one will do."""
MAX_GRADE = 16
_WIDE, _SPREAD = 0.7, 0.85
_SCOUT = 0.1
"""How far towards a corner the scout lies. Further gives the corners more digits, for more steps."""


@dataclass(frozen=True)
class Grading:
    """A degree for each variable: a monomial is kept if its *grade*, the sum of its
    factors' weights, is at most `top`.
    """

    weights: tuple[int, ...]
    top: int
    chosen: tuple[int, ...] | None = None
    """The uncertain constants that the variables stand for, unless they are the first ones in order."""

    def monomials(self, degree: int) -> Iterator[tuple[int, ...]]:
        """As sorted tuples of variables, up to this total degree and in its order."""
        layer: list[tuple[tuple[int, ...], int]] = [((), 0)]
        for _ in range(degree + 1):
            yield from (factors for factors, _ in layer)
            layer = [
                ((*factors, variable), grade + self.weights[variable])
                for factors, grade in layer
                if grade < self.top
                for variable in range(factors[-1] if factors else 0, len(self.weights))
                if grade + self.weights[variable] <= self.top
            ]


class Space:
    """Monomials in q are ordered by degree: 1, then q_1 ... q_m, and so on."""

    def __init__(self, grading: Grading, time_degree: int, is_spread: bool) -> None:
        assert max(grading.weights, default=0) <= grading.top <= MAX_GRADE
        self.grading, self.variables, self.time_degree = grading, len(grading.weights), time_degree
        self.is_spread = is_spread
        """See `nodes`."""
        self.degree = grading.top // min(grading.weights, default=1)
        """The highest."""
        self.powers = time_degree + 1
        """Of tau."""
        self._monomials = list(grading.monomials(self.degree))
        self._places = {factors: index for index, factors in enumerate(self._monomials)}
        self.size = len(self._monomials)
        self.degrees = np.array([len(factors) for factors in self._monomials])
        self.starts = np.searchsorted(self.degrees, np.arange(self.degree + 2))
        """Where each degree starts, and where the last one ends."""
        self.exponents = np.zeros((self.size, self.variables))
        for row, factors in enumerate(self._monomials):
            for variable in factors:
                self.exponents[row, variable] += 1
        self.grades = (self.exponents @ grading.weights).astype(int)
        self.order = max(time_degree, self.degree)
        """Of the polynomials that stand for functions."""

    def __reduce__(self) -> tuple[object, tuple[Grading, int, bool]]:
        return graded_space, (self.grading, self.time_degree, self.is_spread)

    def up_to(self, degree: int) -> "Space":
        """With one degree for all variables, and no higher a one. Its monomials are the first of these."""
        common = self.grading.top // max(self.grading.weights, default=1)
        if not (degree and self.variables):
            return space_of(0, 0, self.time_degree)
        uniform = Grading((1,) * self.variables, min(degree, common), self.grading.chosen)
        return graded_space(uniform, self.time_degree)

    @cached_property
    def partners(self) -> list[Array]:
        """For each monomial, those with which its product is kept."""
        within = [np.flatnonzero(self.grades <= room) for room in range(self.grading.top + 1)]
        return [within[self.grading.top - grade] for grade in self.grades]

    @cached_property
    def products(self) -> list[Array]:
        """`products[a][k]` is monomial a times monomial `partners[a][k]`."""
        return [
            np.array([self._places[tuple(sorted(a + self._monomials[b]))] for b in partners.tolist()])
            for a, partners in zip(self._monomials, self.partners, strict=True)
        ]

    @cached_property
    def product_groups(self) -> list[tuple[Array, Array, Array]]:
        """All pairs of factors with their products, in a few groups within which no product repeats.

        Each group is one monomial of low grade, as the first factor or the second, with its partners.
        """
        is_low, groups = 2 * self.grades <= self.grading.top, []
        for monomial in np.flatnonzero(is_low):
            one, partners, products = np.array([monomial]), self.partners[monomial], self.products[monomial]
            groups.append((one, partners, products))
            if (high := ~is_low[partners]).any():
                groups.append((partners[high], one, products[high]))
        return groups

    @cached_property
    def factors(self) -> Array:
        """The pairs (a, b) behind the entries of `products`, in order."""
        first = np.repeat(np.arange(self.size), list(map(len, self.partners)))
        return np.column_stack([first, np.concatenate(self.partners)])

    @cached_property
    def by_grade(self) -> Array:
        """[grades, monomials]: sums the monomials of each grade."""
        return (np.arange(self.grading.top + 1)[:, None] == self.grades).astype(float)

    def monomials_at(self, points: Array) -> Array:
        """Points [..., variables] give values [..., size], each within `degree` roundings."""
        values = np.ones((*points.shape[:-1], self.size))
        for degree, (lower, variables) in enumerate(self._recurrence, 1):
            values[..., self.starts[degree] : self.starts[degree + 1]] = (
                values[..., lower] * points[..., variables]
            )
        return values

    @cached_property
    def _recurrence(self) -> list[Array]:
        """For each degree: every monomial as one of the degree below, times a variable."""
        steps = np.array([(self._places[factors[:-1]], factors[-1]) for factors in self._monomials[1:]])
        return [steps[self.starts[k] - 1 : self.starts[k + 1] - 1].T for k in range(1, self.degree + 1)]

    @cached_property
    def nodes(self) -> Array:
        """Points [..., variables], of which the last `size` determine a polynomial, from the centre on.

        They huddle around it, as closely as rounding allows, so that the polynomial through them is
        nearly Taylor's: that is the one whose residual Taylor-model arithmetic bounds best. That
        would magnify a kink between them, so for such systems the space `is_spread`. Before them comes a
        scout, by which time steps are judged. The centre may be at rest while the corners are not.
        """
        spread = _SPREAD if self.is_spread else max(0.02, 2 * 1e-4 ** (1 / max(self.degree, 1)))
        generator, shape = np.random.default_rng(0), (min(self.variables, 1), self.variables)
        scout = generator.uniform(0.5, 1, shape) * generator.choice([-_SCOUT, _SCOUT], shape)
        return np.vstack([scout, self.wide_nodes * spread / _WIDE])

    @cached_property
    def fit(self) -> Array:
        """`values @ fit` are the coefficients of the polynomial with these values at the nodes."""
        fit = np.zeros((len(self.nodes), self.size))
        fit[-self.size :] = np.linalg.inv(self.monomials_at(self.nodes[-self.size :])).T
        return fit

    @cached_property
    def wide_nodes(self) -> Array:
        """As `nodes`, but spread out, so that the fit magnifies rounding errors far less."""
        leja = np.array([0.0, 1.0, -1.0, 0.577, -0.659, 0.839, -0.870])
        return leja[self.exponents.astype(int)] * _WIDE

    @cached_property
    def wide_fit(self) -> Array:
        return np.ascontiguousarray(np.linalg.inv(self.monomials_at(self.wide_nodes)).T)


def space_of(variables: int, degree: int, time_degree: int = TIME_DEGREE) -> Space:
    """With the same degree for every variable."""
    return graded_space(Grading((1,) * variables, degree if variables else 0), time_degree)


def graded_space(grading: Grading, time_degree: int = TIME_DEGREE, is_spread: bool = False) -> Space:
    return _shared_space(grading, time_degree, is_spread and bool(grading.weights))


_shared_space = cache(Space)


POINTS = space_of(0, 0)


@cache
def to_bernstein(powers: int) -> Array:
    """Takes the coefficients of powers of tau to Bernstein's. No entry exceeds 1 in magnitude."""
    # Coefficient j of tau^k is the mean product of k out of j plus-ones and n - j minus-ones.
    n = powers - 1
    return np.array(
        [
            [
                sum((-1) ** (k - i) * math.comb(j, i) * math.comb(n - j, k - i) for i in range(k + 1))
                / math.comb(n, k)
                for k in range(powers)
            ]
            for j in range(powers)
        ]
    )


@cache
def to_chebyshev(powers: int) -> Array:
    """As `to_bernstein`."""
    matrix = np.zeros((powers, powers))
    for k in range(powers):
        for i in range(k + 1):
            matrix[abs(k - 2 * i), k] += math.comb(k, i) / 2**k
    return matrix
