"""Taylor-model arithmetic in NumPy: polynomials in (tau, q) with a bound on what they leave out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from circuitlang._engine.arithmetic.expansions import expand
from circuitlang._engine.arithmetic.intervals import Interval
from circuitlang._engine.arithmetic.rounding import EPSILON, Array, inflate
from circuitlang._engine.arithmetic.series import MAX_ORDER
from circuitlang._engine.arithmetic.space import Space


@dataclass(frozen=True, slots=True)
class TaylorModel:
    """One Taylor model for each lane. A plain number in an operation is read as for `Interval`."""

    space: Space
    terms: Array
    """[powers of tau, monomials, lanes]; one that is constant in time has one power."""
    rest: Array
    """[lanes]: the value is within this of the polynomial."""

    @staticmethod
    def of_range(space: Space, values: Interval) -> TaylorModel:
        centre = values.centre()
        terms = np.zeros((1, space.size, len(centre)))
        terms[0, 0] = centre
        return TaylorModel(space, terms, values.radius_about(centre))

    def norm(self) -> Array:
        return inflate(abs(self.terms).sum(axis=(0, 1)), self.space.powers * self.space.size)

    def __neg__(self) -> TaylorModel:
        return TaylorModel(self.space, -self.terms, self.rest)

    def __add__(self, other: TaylorModel | float) -> TaylorModel:
        if not isinstance(other, TaylorModel):
            terms = self.terms.copy()
            terms[0, 0] += other
            rest = self.rest + (abs(terms[0, 0]) + abs(other)) * EPSILON
            return TaylorModel(self.space, terms, inflate(rest, 2))
        short, long = sorted((self.terms, other.terms), key=len)
        terms = long.copy()
        terms[: len(short)] += short
        rest = self.rest + other.rest + abs(terms).sum(axis=(0, 1)) * EPSILON
        return TaylorModel(self.space, terms, inflate(rest, 2))

    def __sub__(self, other: TaylorModel | float) -> TaylorModel:
        return self + -other

    def __mul__(self, other: TaylorModel | float) -> TaylorModel:
        if not isinstance(other, TaylorModel):
            rest = (self.rest + self.norm() * (2 * EPSILON)) * abs(other)
            return TaylorModel(self.space, self.terms * other, inflate(rest, 3))
        space, a, b = self.space, self.terms, other.terms
        terms = np.zeros((max(len(a), len(b)), *a.shape[1:]))
        used_powers = np.flatnonzero(a.any(axis=(1, 2))).tolist()
        for own, others, targets in space.product_groups:
            first, second = a[:, own], b[:, others]
            part = np.zeros((len(terms), len(targets), a.shape[2]))
            for k in used_powers:
                part[k : k + len(b)] += first[k] * second[: len(terms) - k]
            terms[:, targets] += part
        graded_a, graded_b = _graded(space, a), _graded(space, b)
        norm_a, norm_b = graded_a.sum(axis=(0, 1)), graded_b.sum(axis=(0, 1))
        length = space.powers * space.size
        rest = truncated_products(graded_a, graded_b) + norm_a * norm_b * (length * EPSILON)
        rest += norm_a * other.rest + (norm_b + other.rest) * self.rest
        return TaylorModel(space, terms, inflate(rest, 3 * length))

    __rmul__ = __mul__

    def derivative(self) -> TaylorModel:
        """Of the polynomial alone, by tau."""
        terms = np.zeros_like(self.terms)
        terms[:-1] = self.terms[1:] * np.arange(1, len(terms))[:, None, None]
        return TaylorModel(self.space, terms, inflate(abs(terms).sum(axis=(0, 1)) * EPSILON, 1))

    def apply(self, function: str) -> TaylorModel:
        """By a polynomial in the offset from the constant term."""
        if function == "square":
            return self * self
        if function == "reciprocal":
            return self._reciprocal()
        space, centre = self.space, self.terms[0, 0]
        offset, reach = self._offset()
        order = space.order if len(self.terms) > 1 else max(space.degree, 1)
        expansion, values = expand(function, centre, reach, order, max(space.order, MAX_ORDER) + 1)
        total = TaylorModel.of_range(space, expansion.coefficients[-1])
        for coefficient in reversed(expansion.coefficients[:-1]):
            total = total * offset + TaylorModel.of_range(space, coefficient)
        rest = np.where(values.is_finite(), inflate(total.rest + expansion.remainder, 1), np.nan)
        return TaylorModel(space, total.terms, rest)._or_range(values)

    def _offset(self) -> tuple[TaylorModel, Array]:
        """All but the constant term, and a bound on that."""
        offset = TaylorModel(self.space, self.terms.copy(), self.rest)
        offset.terms[0, 0] = 0
        return offset, inflate(offset.norm() + self.rest, 1)

    def _or_range(self, values: Interval) -> TaylorModel:
        """Across a kink or a steep rise, the plain range is the better bound."""
        plain = TaylorModel.of_range(self.space, values)
        useful = (self.rest < plain.rest) | ~np.isfinite(plain.rest)
        terms = np.where(useful, self.terms, 0.0)
        terms[0, 0] = np.where(useful, terms[0, 0], plain.terms[0, 0])
        return TaylorModel(self.space, terms, np.where(useful, self.rest, plain.rest))

    def _reciprocal(self) -> TaylorModel:
        """By long division, which gives g with x g = 1 but for the truncated products.

        Then 1/x - g = (1 - x g) / x, and 1/|x| <= |g| / (1 - |1 - x g|). Lagrange's remainder would be that
        of the nearest pole that x could have, and far larger.
        """
        space, x, powers = self.space, self.terms, len(self.terms)
        inverse, terms, totals = 1 / x[0, 0], np.zeros_like(x), np.zeros_like(x)
        totals[0, 0] = -1
        for monomial, (partners, targets) in enumerate(zip(space.partners, space.products, strict=True)):
            for k in range(powers):
                terms[k, monomial] = -totals[k, monomial] * inverse
                totals[k:, targets] += terms[k, monomial] * x[: powers - k, partners]
        graded_x, graded_g = _graded(space, x), _graded(space, terms)
        length, norm = space.powers * space.size, graded_g.sum(axis=(0, 1))
        rounding = graded_x.sum(axis=(0, 1)) * ((length + 4) * EPSILON)
        defect = inflate(truncated_products(graded_x, graded_g) + (rounding + self.rest) * norm, 3 * length)
        span = Interval.around(x[0, 0], self._offset()[1]).reciprocal()
        largest = np.fmin(
            np.where(defect < 0.5, inflate(norm / (1 - defect), length), np.nan), span.magnitude()
        )
        return TaylorModel(space, terms, inflate(defect * largest, 1))._or_range(span)


def _graded(space: Space, terms: Array) -> Array:
    return space.by_grade @ abs(terms)


def truncated_products(a: Array, b: Array) -> Array:
    """The sum of the products that exceed a degree, from sums of magnitudes [power, grade in q, lanes]."""
    total = np.zeros(a.shape[2])
    above_degree = np.zeros_like(b)
    above_degree[:, :-1] = np.cumsum(b[:, :0:-1], axis=1)[:, ::-1]
    for k in range(len(a)):
        kept = max(len(a), len(b)) - k
        dropped = above_degree[:kept].sum(axis=0)[::-1] + b[kept:].sum(axis=(0, 1))
        total += (a[k] * dropped).sum(axis=0)
    return total
