"""Who gets the cores: short jobs share them, and the numerical libraries keep to one."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

# Each copy of the process comes to own a few hundred MB.
_MOST_PROCESSES = 4
# A helper that takes this many times as long as the caller did is taken to be stuck.
_PATIENCE = 5
_WATCH_SECONDS = 0.5
_limits: list[threadpool_limits] = []
_limiting = threading.Lock()
# In a forked helper, the calls that it inherited. They need not pickle.
_inherited: list[Callable] = []


def count() -> int:
    """The cores that this process may use, within any container's quota."""
    from loky import cpu_count

    return cpu_count()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Hold the numerical libraries to one thread, until the last caller leaves.

    The limit is the whole process's, and a Dask worker's fits overlap. So whoever leaves undoes
    the newest limit, not its own.
    """
    with _limiting:
        _limits.append(threadpool_limits(1))
    try:
        yield
    finally:
        with _limiting:
            _limits.pop().restore_original_limits()


@contextlib.contextmanager
def pool(workers: int, inherited: Sequence[Callable] = ()) -> Iterator[Any]:
    """Processes that end with the block, or with this process however it ends.

    They are new interpreters, unless there are calls for them to inherit through a fork.
    """
    # Unlike multiprocessing, loky does not run the caller's script again in each worker.
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(
        workers,
        context=multiprocessing.get_context("fork") if inherited else None,
        initializer=_begin_work,
        initargs=(os.getpid(), inherited),
    )
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def _begin_work(parent: int, inherited: Sequence[Callable]) -> None:
    def end_with_parent() -> None:
        if os.name == "nt" and (process := multiprocessing.parent_process()):
            process.join()
        else:
            while os.getppid() == parent:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    # Ctrl-C is for the parent, which then ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    _inherited[:] = inherited


def shared[T](calls: Sequence[Callable[[], T]]) -> list[T]:
    """The result of each call. The first is made here; any other must change nothing.

    Their results must pickle. A new interpreter would take longer to start than these jobs do, so
    the helpers are forked, which only Linux does safely. Whatever a helper fails to deliver is
    done here, so that an error or a warning is raised as it would be without helpers.
    """
    can_fork = sys.platform == "linux" and multiprocessing.parent_process() is None
    ways = min(count(), len(calls), _MOST_PROCESSES) if can_fork else 1
    shares = [range(first, len(calls), ways) for first in range(ways)]
    results: dict[int, T] = {}
    with contextlib.ExitStack() as stack:
        running, began = [], time.monotonic()
        with contextlib.suppress(OSError), warnings.catch_warnings():
            # The other threads are idle pools.
            warnings.filterwarnings("ignore", ".* is multi-threaded", DeprecationWarning)
            if ways > 1:
                helpers = stack.enter_context(pool(ways - 1, calls))
                running = [helpers.submit(_make_inherited, share) for share in shares[1:]]
        results |= {index: calls[index]() for share in shares[:1] for index in share}
        patience = _PATIENCE * (1 + time.monotonic() - began)
        for future in running:
            with contextlib.suppress(Exception):
                results |= future.result(patience)
    return [results[index] if index in results else call() for index, call in enumerate(calls)]


def _make_inherited(share: range) -> dict[int, Any]:
    with warnings.catch_warnings(record=True) as warned:
        results = {index: _inherited[index]() for index in share}
    return {} if warned else results
