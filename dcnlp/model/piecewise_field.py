"""A field whose long ephemerides are cut into short Chebyshev series, one set for each interval.

A kernel cannot look up a table, so it sums the whole of a series at every evaluation. Over months
the Moon's has hundreds of terms, and takes most of the time. An integrator that knows the time of
each row gives the kernel only the series of that interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dcnlp.mechanics.chebyshev import Series
from dcnlp.model.dynamics import Field, Term
from dcnlp.model.parameters import COMMON_COUNT
from dcnlp.numerics.kernels import Array

# Ephemerides are cut if one has more terms than this. Each piece then has the second number.
MAX_UNCUT_TERMS, PIECE_TERMS = 24, 12


@dataclass(frozen=True, eq=False)
class PiecewiseField:
    """A `field`, and a `table` with its parameters for each of equal intervals from `start` on.

    A row also holds for half an `interval` on either side of its own.
    """

    field: Field
    table: Array
    start: float = 0.0
    interval: float = math.inf

    @classmethod
    def of(cls, field: Field, parameters: Array) -> PiecewiseField:
        """The same forces, to about 1e-10. With no long ephemeris, there is one interval."""
        firsts = COMMON_COUNT + np.cumsum([0, *(term.size for term in field.terms)])
        common, *by_term, engine = np.split(parameters, firsts)
        ephemerides = [_ephemeris(term, own) for term, own in zip(field.terms, by_term)]
        longest = max(filter(None, ephemerides), key=lambda s: len(s.coefficients), default=None)
        if longest is None or len(longest.coefficients) <= MAX_UNCUT_TERMS:
            return cls(field, parameters[None])

        # With an interval for each term, the pieces resolve even the last of them.
        count = len(longest.coefficients)
        start, interval = longest.middle - longest.half_span, 2 * longest.half_span / count
        spans = start + interval * np.add.outer(np.arange(count), [-0.5, 1.5])
        terms, columns = list(field.terms), [np.tile(common, (count, 1))]
        for k, (term, own, series) in enumerate(zip(field.terms, by_term, ephemerides)):
            rows = np.tile(own[: term.ephemeris_index], (count, 1))
            if series:
                rows = np.hstack(
                    [rows, [part.parameters for part in series.parts(spans, PIECE_TERMS)]]
                )
                size = COMMON_COUNT + rows.shape[1]
                terms[k] = replace(term, formula=replace(term.formula, size=size))
            columns.append(rows)
        table = np.hstack([*columns, np.tile(engine, (count, 1))])
        return cls(replace(field, terms=tuple(terms)), table, start, interval)

    def parameters_at(self, times: Array) -> Array:
        """A row for each time, or a single one if it serves them all."""
        if len(self.table) == 1:
            return self.table
        places = np.nan_to_num((np.ravel(times) - self.start) / self.interval)
        return np.asarray(self.table[places.clip(0, len(self.table) - 1).astype(int)])


def _ephemeris(term: Term, own: Array) -> Series | None:
    index = term.ephemeris_index
    return None if index is None else Series.from_parameters(own[index:])
