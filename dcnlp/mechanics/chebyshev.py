"""Chebyshev series of vectors in time, whose coefficients reach a kernel as parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr

# The numbers of terms that are used. Each is another kernel, so there are few.
TERM_COUNTS = (12, 24, 48, 96, 192, 384, 768)
# A series is fitted this share of its span beyond each end, so that it is smooth at both.
OVERHANG = 0.02


@dataclass(frozen=True, eq=False)
class Series:
    """f(t) = sum of c_k T_k((t - middle) / half_span), with a row of `coefficients` for each k.

    Outside its span it keeps the value at the nearer end.
    """

    middle: float
    half_span: float
    coefficients: Any

    @classmethod
    def fit(cls, function: Callable[[Any], Any], first: float, last: float, terms: int) -> Series:
        """Interpolate at the Chebyshev nodes. `function` gives a row for each of rising times."""
        middle, half_span = (first + last) / 2, (last - first) * (0.5 + OVERHANG)
        nodes, to_coefficients = _interpolation(terms)
        return cls(middle, half_span, to_coefficients @ function(middle + half_span * nodes))

    @classmethod
    def fit_within(
        cls, function: Callable[[Any], Any], first: float, last: float, error: float
    ) -> Series | None:
        """The shortest series whose last terms are below `error`, if there is one."""
        for terms in TERM_COUNTS:
            series = cls.fit(function, first, last, terms)
            if abs(series.coefficients[-4:]).max() < error:
                return series
        return None

    @classmethod
    def from_parameters(cls, parameters: Any, columns: int = 3) -> Series:
        return cls(parameters[0], parameters[1], parameters[2:].reshape(-1, columns))

    def parts(self, spans: Any, terms: int) -> list[Series]:
        """A shorter series for each pair of times, as far as they lie within its own span."""
        first, last = np.clip(spans, self.middle - self.half_span, self.middle + self.half_span).T
        middles, half_spans = (first + last) / 2, (last - first) / 2
        nodes, to_coefficients = _interpolation(terms)
        times = middles[:, None] + half_spans[:, None] * nodes
        values = self.at(times.ravel()).reshape(*times.shape, -1)
        return list(map(Series, middles, half_spans, to_coefficients @ values))

    @property
    def parameters(self) -> Any:
        """The numbers that `evaluate` takes."""
        return np.append([self.middle, self.half_span], self.coefficients)

    def at(self, times: Any) -> Any:
        """A row for each time."""
        x = np.clip((np.atleast_1d(times) - self.middle) / self.half_span, -1, 1)
        return np.polynomial.chebyshev.chebval(x, self.coefficients).T


def _interpolation(terms: int) -> tuple[Any, Any]:
    """The Chebyshev nodes, rising from -1 to 1, and the matrix from values there to a series."""
    angles = math.pi * (np.arange(terms)[::-1] + 0.5) / terms
    matrix = 2 / terms * np.cos(np.outer(np.arange(terms), angles))
    matrix[0] /= 2
    return np.cos(angles), matrix


def evaluate(time: Expr, parameters: Expr, columns: int = 3) -> Expr:
    """A series at a symbolic time, by Clenshaw's recurrence b_k = c_k + 2 x b_(k+1) - b_(k+2)."""
    x = ca.fmin(ca.fmax((time - parameters[0]) / parameters[1], -1), 1)
    constant, *others = ca.vertsplit(parameters[2:], columns)
    twice, nearer, further = 2 * x, 0, 0
    for coefficient in reversed(others):
        nearer, further = coefficient + twice * nearer - further, nearer
    return constant + x * nearer - further
