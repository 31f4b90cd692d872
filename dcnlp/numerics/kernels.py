"""Kernels: small CasADi functions that take every number as an argument, built once.

A kernel is kept in the process and in the user's cache folder. It runs on CasADi's interpreter
until a background process has compiled it, and gives the same answers either way.
"""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcnlp.numerics import budget, cache, interrupts, stoppable

Array: TypeAlias = NDArray[Any]
Arguments = ParamSpec("Arguments")

# How often an interpreted kernel looks whether its compiled form has arrived, in seconds.
LOOK_AGAIN = 1.0
# It tells the cache each time that it has taken this many seconds more.
RECORD_SECONDS = 0.1
# A call keeps its arrays, so one of more rows than this goes in parts of the second.
LONGEST_CALL, PART = 512, 128
# From this many rows, the parts are as long as they may be.
MANY_ROWS = 4096
# A chain of a new length is slow to make, so all but the shortest go in parts of one length.
LINKS, FEW_LINKS = 32, 4
# Merging subexpressions is one native call, which takes about 0.3 s for this many nodes.
MAX_UNSTOPPABLE_NODES = 60_000


def function(inputs: Sequence[Any], outputs: Sequence[Any], *, dense: bool = True) -> Any:
    """A `casadi.Function` of symbols, with repeated subexpressions merged."""
    results = [ca.densify(ca.SX(output)) if dense else output for output in outputs]

    def merge() -> Any:
        return ca.Function("kernel", list(inputs), results, {"cse": True})

    if ca.n_nodes(ca.veccat(*results)) <= MAX_UNSTOPPABLE_NODES:
        return merge()
    return ca.Function.deserialize(stoppable.run(lambda: merge().serialize()))


def _build_checked(build: Callable[[], Any]) -> Any:
    """A new kernel. One that a swallowed Ctrl-C may have spoilt is not returned."""
    budget.check(budget.GRACE_SECONDS)
    built = build()
    interrupts.check()
    return built


class Call:
    """A function tied to arrays of its nonzeros, which avoids CasADi's slow conversions.

    Each array has `count` rows, and an argument of a single row fills them all.
    """

    def __init__(self, tied: Any, count: int = 1, *, chained: bool = False) -> None:
        self._buffer, self._evaluate = tied.buffer()
        self._tied = tied
        counts = [1 if chained and not k else count for k in range(tied.n_in())]
        self._inputs = [np.zeros((n, tied.nnz_in(k) // n)) for k, n in enumerate(counts)]
        self._outputs = [np.zeros((count, tied.nnz_out(k) // count)) for k in range(tied.n_out())]
        for k, array in enumerate(self._inputs):
            self._buffer.set_arg(k, array.ravel().data)
        for k, array in enumerate(self._outputs):
            self._buffer.set_res(k, array.ravel().data)

    def __call__(self, *arguments: Array) -> list[Array]:
        return [array.copy() for array in self.in_place(*arguments)]

    def in_place(self, *arguments: Array) -> list[Array]:
        """As a call, but the next one overwrites the results."""
        budget.check(budget.GRACE_SECONDS)
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        try:
            self._evaluate()
        except SystemError as error:
            # Ctrl-C inside CasADi arrives wrapped in this.
            raise (error.__cause__ or error) from None
        return self._outputs

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())


class _TimedCall(Call):
    """A call that will `report` the seconds of each evaluation."""

    def __init__(
        self, tied: Any, count: int, *, chained: bool, report: Callable[[float], None]
    ) -> None:
        super().__init__(tied, count, chained=chained)
        self._report = report

    def in_place(self, *arguments: Array) -> list[Array]:
        started = time.perf_counter()
        outputs = super().in_place(*arguments)
        self._report(time.perf_counter() - started)
        return outputs


class Kernel:
    """A function of vectors, to call on many rows at once."""

    def __init__(self, key: str, build: Callable[[], Any]) -> None:
        self._key = key
        self._looked, self._unrecorded = time.monotonic(), 0.0
        self._function = cache.load_compiled(key)
        self.compiled = self._function is not None
        if not self.compiled:
            built = cache.load_or_build(key, functools.partial(_build_checked, build))
            self._function = cache.load_compiled(key) or built
            self.compiled = self._function is not built
        self._sizes = [self._function.nnz_in(k) for k in range(self._function.n_in())]
        self._output_sizes = [self._function.nnz_out(k) for k in range(self._function.n_out())]
        self._kept = functools.lru_cache(32)(self._call)

    @property
    def function(self) -> Any:
        """The fastest `casadi.Function` that is ready."""
        self.ready()
        return self._function

    def ready(self) -> bool:
        """Whether its compiled form has arrived."""
        if not self.compiled and time.monotonic() > self._looked + LOOK_AGAIN:
            self._looked = time.monotonic()
            if (compiled := cache.load_compiled(self._key)) is not None:
                self._function, self.compiled = compiled, True
                self._kept.cache_clear()
        return self.compiled

    def repeated(self, count: int) -> Any:
        """The `casadi.Function` of `count` columns."""
        return self._function.map(count) if count > 1 else self._function

    def _call(self, count: int, chained: bool, thread: int) -> Call:
        """A `Call` is for one thread only."""
        tied = self._function.mapaccum(count) if chained else self.repeated(count)
        if self.compiled:
            return Call(tied, count, chained=chained)
        return _TimedCall(tied, count, chained=chained, report=self._count_interpreting)

    def _count_interpreting(self, seconds: float) -> None:
        self._unrecorded += seconds
        if self._unrecorded > RECORD_SECONDS:
            cache.record_interpreting(self._key, self._unrecorded)
            self._unrecorded = 0.0

    def _rows(self, arguments: Sequence[ArrayLike], sizes: list[int]) -> tuple[int, list[Array]]:
        self.ready()
        rows = [np.asarray(a).reshape(-1 if size else 1, size) for a, size in zip(arguments, sizes)]
        counts = list(map(len, rows))
        return min(counts) and max(counts), rows

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Each output, with a row for each row of the inputs. A single row is repeated."""
        count, rows = self._rows(arguments, self._sizes)
        if 0 < count <= LONGEST_CALL:
            return self._kept(count, False, threading.get_ident())(*rows)
        outputs = self._empty_outputs(count)
        if not count:
            return outputs
        length = PART if count < MANY_ROWS else LONGEST_CALL
        call = self._kept(length, False, threading.get_ident())
        # The last part overlaps the one before it, so that all have one length.
        for start in [*range(0, count - length, length), count - length]:
            part = slice(start, start + length)
            results = call.in_place(*[each[part] if len(each) > 1 else each for each in rows])
            for output, result in zip(outputs, results):
                output[part] = result
        return outputs

    def chain(self, first: ArrayLike, *arguments: ArrayLike) -> list[Array]:
        """As a call, but the first output of each row is the first input of the next."""
        count, rows = self._rows(arguments, self._sizes[1:])
        links = LINKS if count > FEW_LINKS else max(count, 1)
        call, state = self._kept(links, True, threading.get_ident()), np.ravel(first)
        outputs = self._empty_outputs(count + links)
        for start in range(0, count, links):
            part = slice(start, start + links)
            # The last part is filled up with its last row.
            chosen = part if part.stop <= count else np.arange(start, part.stop).clip(max=count - 1)
            given = [each[chosen] if len(each) > 1 else each for each in rows]
            for output, result in zip(outputs, call.in_place(state, *given)):
                output[part] = result
            state = outputs[0][part.stop - 1]
        return [output[:count] for output in outputs]

    def _empty_outputs(self, count: int) -> list[Array]:
        return [np.empty((count, size)) for size in self._output_sizes]


def kernel(build: Callable[Arguments, Any]) -> Callable[Arguments, Kernel]:
    """Turn a builder of a `casadi.Function` into a source of cached kernels.

    The builder's arguments say which kernel is meant. They must be hashable, and their `repr`
    must identify them from one process to the next.
    """

    @functools.lru_cache(256)
    def cached(*arguments: Any) -> Kernel:
        key = f"{build.__module__}.{build.__qualname__}{arguments!r}"
        return Kernel(key, functools.partial(build, *arguments))

    cached.__doc__ = build.__doc__
    return cached  # type: ignore[return-value]
