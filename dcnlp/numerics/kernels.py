"""Kernels: small CasADi functions that take every number as an argument, built once.

A kernel is kept in the process and in the user's cache folder. It runs on CasADi's interpreter
until a background process has compiled it, and gives the same answers either way.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcnlp.numerics import cache

Array: TypeAlias = NDArray[Any]
Arguments = ParamSpec("Arguments")

# How often an interpreted kernel looks whether its compiled form has arrived, in seconds.
LOOK_AGAIN = 1.0
# CasADi's time to build a chain grows as the square of its length, so long ones go in parts.
LONGEST_CHAIN = 512


def function(inputs: Sequence[Any], outputs: Sequence[Any], *, dense: bool = True) -> Any:
    """A `casadi.Function` of symbols, with repeated subexpressions merged."""
    results = [ca.densify(ca.SX(output)) if dense else output for output in outputs]
    return ca.Function("kernel", list(inputs), results, {"cse": True})


def run(compiled: Any, *arguments: ArrayLike, stats: dict[str, Any] | None = None) -> list[Array]:
    """The nonzeros of each output of a function, without CasADi's slow conversions."""
    buffer, evaluate = compiled.buffer()
    inputs = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    outputs = [np.empty(compiled.nnz_out(k)) for k in range(compiled.n_out())]
    for k, array in enumerate(inputs):
        buffer.set_arg(k, array.data)
    for k, array in enumerate(outputs):
        buffer.set_res(k, array.data)
    try:
        evaluate()
    except SystemError as error:
        # Ctrl-C inside CasADi arrives wrapped in this.
        raise (error.__cause__ or error) from None
    if stats is not None:
        stats.update(buffer.stats())
    return outputs


class Kernel:
    """A function of vectors, to call on many rows at once."""

    def __init__(self, key: str, build: Callable[[], Any]) -> None:
        self._key = key
        self._looked = time.monotonic()
        self._function = cache.load_compiled(key)
        self.compiled = self._function is not None
        if not self.compiled:
            built = cache.load_or_build(key, build)
            self._function = cache.load_compiled(key) or built
            self.compiled = self._function is not built
        self._sizes = [self._function.nnz_in(k) for k in range(self._function.n_in())]
        self._repeated: Callable[[int, bool], Any] = functools.lru_cache(64)(self._repeat)

    @property
    def function(self) -> Any:
        """The fastest `casadi.Function` that is ready."""
        self._look()
        return self._function

    def ready(self) -> bool:
        """Whether its compiled form has arrived."""
        self._look()
        return self.compiled

    def repeated(self, count: int) -> Any:
        """The `casadi.Function` of `count` columns."""
        return self._repeated(count, False)

    def _look(self) -> None:
        if self.compiled or time.monotonic() < self._looked + LOOK_AGAIN:
            return
        self._looked = time.monotonic()
        if (compiled := cache.load_compiled(self._key)) is not None:
            self._function, self.compiled = compiled, True
            self._repeated = functools.lru_cache(64)(self._repeat)

    def _repeat(self, count: int, chained: bool) -> Any:
        if count == 1:
            return self._function
        return self._function.mapaccum(count) if chained else self._function.map(count)

    def _rows(self, arguments: Sequence[ArrayLike], sizes: list[int]) -> tuple[int, list[Array]]:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        rows = [a.reshape(-1, size) if size else np.empty((1, 0)) for a, size in zip(arrays, sizes)]
        count = max(map(len, rows)) if all(map(len, rows)) else 0
        return count, [a if len(a) == count else a[:1].repeat(count, axis=0) for a in rows]

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Each output, with a row for each row of the inputs. A single row is repeated."""
        self._look()
        count, rows = self._rows(arguments, self._sizes)
        if not count:
            return [np.empty((0, self._function.nnz_out(k))) for k in range(self._function.n_out())]
        return [output.reshape(count, -1) for output in run(self._repeated(count, False), *rows)]

    def chain(self, first: ArrayLike, *arguments: ArrayLike) -> list[Array]:
        """As a call, but the first output of each row is the first input of the next."""
        self._look()
        count, rows = self._rows(arguments, self._sizes[1:])
        parts = []
        for start in range(0, count, LONGEST_CHAIN):
            some = [each[start : start + LONGEST_CHAIN] for each in rows]
            outputs = run(self._repeated(len(some[0]), True), first, *some)
            parts.append([output.reshape(len(some[0]), -1) for output in outputs])
            first = parts[-1][0][-1]
        return [np.concatenate(output) for output in zip(*parts)]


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
