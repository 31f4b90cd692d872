"""Cases on the user's own executor: a Dask client, or any from `concurrent.futures`."""

from __future__ import annotations

import concurrent.futures
import functools
import warnings
from collections.abc import Generator, Mapping
from typing import Any

from dcnlp.sweep import processes
from dcnlp.sweep.case import Case, Outcome, solved


def outcomes(
    cases: Mapping[int, Case], executor: Any
) -> Generator[tuple[int, Outcome], None, None]:
    """Each case's key and outcome as it arrives. Dask itself reruns those of a lost worker."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    futures, left = {}, dict(cases)
    try:
        for key, case in cases.items():
            # As a bare argument, Dask would take the case apart in search of its own objects.
            futures[executor.submit(functools.partial(solved, case))] = key
        for future in concurrent.futures.as_completed(futures):
            try:
                outcome = future.result()
            except concurrent.futures.BrokenExecutor:
                continue
            except Exception as error:
                outcome = Outcome.failure(error)
            del left[futures[future]]
            yield futures[future], outcome
    except concurrent.futures.BrokenExecutor:
        pass
    finally:
        for future in futures:
            future.cancel()
    if left:
        warnings.warn(
            f"The executor broke, so {len(left)} cases move to new local processes.", stacklevel=3
        )
        yield from processes.outcomes(left, processes.cores())
