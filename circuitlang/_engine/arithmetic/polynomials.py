"""Arrays of Taylor models as the kernels take and return them, and bounds on their values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from circuitlang._engine.arithmetic.intervals import Interval
from circuitlang._engine.arithmetic.rounding import EPSILON, Array, inflate
from circuitlang._engine.arithmetic.space import Space, to_bernstein

Summary: TypeAlias = tuple[Array, Array]
"""See `Polynomials.summary`."""
_NUMBERS_IN_CACHE = 50_000
_MOST_NUMBERS_AT_ONCE = 300_000
"""In an envelope. Its temporary arrays are as large, and fresh memory is slow."""


@dataclass(frozen=True, slots=True)
class Polynomials:
    terms: Array
    """[steps, boxes, quantities, powers of tau, monomials]. An axis of length 1 stands for all."""
    rest: Array
    """[steps, boxes, quantities]"""

    @staticmethod
    def of_ranges(space: Space, values: Interval) -> Polynomials:
        centre = values.centre()
        terms = np.zeros((*centre.shape, 1, space.size))
        terms[..., 0, 0] = centre
        return Polynomials(terms, values.radius_about(centre))

    def __getitem__(self, index: Any) -> Polynomials:
        return Polynomials(self.terms[index], self.rest[index])

    def within(self, space: Space) -> Polynomials:
        """With the terms that a space of lower degree lacks moved into the rest."""
        dropped = self.terms[..., space.size :]
        if not dropped.shape[-1]:
            return self
        rest = inflate(self.rest + row_sums(row_norms(dropped)), dropped.shape[-1] * dropped.shape[-2])
        return Polynomials(np.ascontiguousarray(self.terms[..., : space.size]), rest)

    def in_basis(self, matrix: Array) -> Polynomials:
        """Rows of combinations of the powers of tau. The rest covers the rounding of any one row."""
        matrix = matrix[:, : self.terms.shape[-2]]
        if self.terms.shape[-1] == 1:
            terms = np.tensordot(self.terms[..., 0], matrix, (-1, -1))[..., None]
        else:
            terms = matrix @ self.terms
        return Polynomials(terms, inflate(self.rest + self._rounding(), 1))

    def _rounding(self) -> Array:
        powers, monomials = self.terms.shape[-2:]
        return row_norms(self.terms.reshape(*self.rest.shape, powers * monomials)) * ((powers + 2) * EPSILON)

    def summary(self, basis: Array) -> Summary:
        """In a basis of functions of tau that are at most 1 in magnitude: the constant term of each
        coefficient, and radii: one for the other terms of each coefficient, and a last one for all else.
        """
        rows = self.in_basis(basis)
        radii = inflate(abs(rows.terms[..., 1:]).sum(axis=-1), rows.terms.shape[-1])
        rest = inflate(self.rest + len(basis) * self._rounding(), 2)
        return rows.terms[..., 0], np.concatenate([radii, rest[..., None]], axis=-1)

    def at_end(self) -> Polynomials:
        return self.in_basis(to_bernstein(self.terms.shape[-2])[-1:])

    def at(self, tau: Array) -> Polynomials:
        """Each at its own tau in [-1, 1], which may be off by one rounding."""
        powers = tau[..., None, None] ** np.arange(self.terms.shape[-2])
        return Polynomials(powers @ self.terms, inflate(self.rest + 4 * self._rounding(), 1))

    def at_start(self) -> Polynomials:
        return self.in_basis(to_bernstein(self.terms.shape[-2])[:1])


def row_sums(x: Array) -> Array:
    """Along the last axis. A matrix product is several times faster than `sum` on short rows."""
    return (x.reshape(-1, x.shape[-1]) @ np.ones(x.shape[-1])).reshape(x.shape[:-1])


def row_norms(x: Array) -> Array:
    """Sums of magnitudes along the last axis, without a copy of a large array."""
    if x.size <= _NUMBERS_IN_CACHE:
        return row_sums(abs(x))
    rows, size = x.reshape(-1, x.shape[-1]), 1 + _NUMBERS_IN_CACHE // x.shape[-1]
    sums = [row_sums(abs(rows[first : first + size])) for first in range(0, len(rows), size)]
    return np.concatenate(sums).reshape(x.shape[:-1])


def polynomial_range(space: Space, terms: Array) -> Interval:
    """The range over q of polynomials [..., monomials]: exact where they are monotone."""
    if space.size == 1:
        return Interval(terms[..., 0], terms[..., 0])
    flat = terms.reshape(-1, space.size)
    sizes, linear = abs(flat), flat[:, 1 : space.variables + 1]
    norm = row_sums(sizes)
    if space.degree == 1:
        spread = row_sums(abs(linear))
        low, high = flat[:, 0] - spread, flat[:, 0] + spread
    else:
        # A variable whose linear term outweighs the rest of its derivative has both extremes at its ends.
        rest_of_slope = sizes @ (space.exponents * (space.degrees > 1)[:, None])
        free = ~(abs(linear) >= inflate(rest_of_slope, space.size))
        codes = np.ascontiguousarray(np.where(free, 2, linear < 0), np.int8).view(f"V{space.variables}")[:, 0]
        _, examples, kinds = np.unique(codes, return_index=True, return_inverse=True)
        centres, radii = _monomial_ranges(space, free[examples], linear[examples] < 0)
        spread = np.einsum("ij,ij->i", sizes, radii[kinds])
        # The opposite corner flips the sign of the monomials of odd degree.
        at_top, at_bottom = ((flat * centres[kinds]) @ (np.array([[1.0], [-1.0]]) ** space.degrees).T).T
        low, high = at_bottom - spread, at_top + spread
    bounds = Interval(low, high).widened(inflate(norm * ((space.size + 2) * EPSILON), 1))
    return Interval(bounds.low.reshape(terms.shape[:-1]), bounds.high.reshape(terms.shape[:-1]))


def _monomial_ranges(space: Space, free: Array, negative: Array) -> tuple[Array, Array]:
    """As centre and radius, with the `free` variables anywhere and the others at -1 if `negative`, else 1."""
    odd = (space.exponents % 2).T
    radii = np.where(free @ odd > 0, 1.0, np.where(free @ space.exponents.T > 0, 0.5, 0.0))
    return (1 - radii) * (-1.0) ** (negative @ odd), radii


def envelope(space: Space, polynomials: Polynomials) -> Interval:
    """Bernstein coefficients [..., powers] of two polynomials in tau that enclose the value for all q.

    The first and last bound the value at the ends of the step, and their hull bounds it throughout.
    """
    terms, count = polynomials.terms, len(polynomials.rest) if polynomials.rest.ndim else 1
    if count > 1 and len(terms) == count and terms.size > _MOST_NUMBERS_AT_ONCE:
        first, second = (envelope(space, polynomials[half]) for half in np.s_[: count // 2, count // 2 :])
        return Interval(np.concatenate([first.low, second.low]), np.concatenate([first.high, second.high]))
    rows = polynomials.in_basis(to_bernstein(terms.shape[-2]))
    bounds = polynomial_range(space, rows.terms).widened(rows.rest[..., None])
    shape = (*polynomials.rest.shape, space.powers)
    return Interval(np.broadcast_to(bounds.low, shape), np.broadcast_to(bounds.high, shape))


def hull(bounds: Interval) -> Interval:
    """Over the last axis, which is short."""
    low, high = bounds.low[..., 0], bounds.high[..., 0]
    for k in range(1, bounds.low.shape[-1]):
        low, high = np.minimum(low, bounds.low[..., k]), np.maximum(high, bounds.high[..., k])
    return Interval(low, high)


def halves(bounds: Interval) -> tuple[Interval, Interval]:
    """De Casteljau's rule: an envelope on each half of its step."""
    left, right = [bounds[..., 0]], [bounds[..., -1]]
    for _ in range(bounds.low.shape[-1] - 1):
        bounds = (bounds[..., :-1] + bounds[..., 1:]) * 0.5
        left.append(bounds[..., 0])
        right.insert(0, bounds[..., -1])
    return stacked(left, axis=-1), stacked(right, axis=-1)


def restricted(bounds: Interval, left: Array, right: Array) -> Interval:
    """Envelopes [rows, quantities, coefficients] on the part of each row's step between two fractions."""
    powers = bounds.low.shape[-1]
    weights = restrictions(powers, left, right).swapaxes(-1, -2)
    rounding = inflate(hull(bounds).magnitude() * (8 * powers * EPSILON), 1)[..., None]
    return Interval(bounds.low @ weights, bounds.high @ weights).widened(rounding)


def restrictions(powers: int, left: Array, right: Array) -> Array:
    """Matrices that take Bernstein coefficients on [0, 1] to those on [left, right]. No entry is negative."""
    weights = np.tile(np.eye(powers), (len(left), 1, 1))
    cut = (left != 0) | (right != 1)
    rows = np.zeros((np.count_nonzero(cut), powers, powers))
    rows[..., 0] = 1
    for factor in range(powers - 1):
        # Row j is the product of j factors (1 - right + right z), and of (1 - left + left z) for the rest.
        point = np.where(np.arange(powers) > factor, right[cut, None], left[cut, None])[..., None]
        rows = rows * (1 - point) + np.roll(rows, 1, axis=-1) * point
    weights[cut] = rows
    return weights


def stacked(parts: list[Interval], axis: int) -> Interval:
    return Interval(np.stack([p.low for p in parts], axis), np.stack([p.high for p in parts], axis))
