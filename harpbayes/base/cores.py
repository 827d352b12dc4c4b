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
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

# Each copy of the process comes to own a few hundred MB.
_MOST_PROCESSES = 4
# A helper that takes this many times as long as the caller did is taken to be stuck.
_PATIENCE = 5
_limits: list[threadpool_limits] = []
_limiting = threading.Lock()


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


def shared[T](calls: Sequence[Callable[[], T]]) -> list[T]:
    """The result of each call. The first is made here; any other must change nothing.

    Their results must pickle. A new interpreter would take longer to start than these jobs do, so
    the helpers are forked, which only Linux does safely. Whatever a helper fails to deliver is
    done here, so that an error is raised as it would be without helpers.
    """
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    ways = max(1, min(count(), len(calls), _MOST_PROCESSES)) if can_fork else 1
    results: dict[int, T] = {}
    with contextlib.ExitStack() as helpers:
        pipes, began = [], time.monotonic()
        for first in range(1, ways):
            with contextlib.suppress(OSError):
                pipes.append(_start(dict(list(enumerate(calls))[first::ways]), helpers))
        results |= {index: calls[index]() for index in range(0, len(calls), ways)}
        patience = _PATIENCE * (1 + time.monotonic() - began)
        for pipe in pipes:
            with contextlib.suppress(EOFError, OSError):
                results |= pipe.recv() if pipe.poll(patience) else {}
    return [results[index] if index in results else call() for index, call in enumerate(calls)]


def _start(calls: dict[int, Callable], helpers: contextlib.ExitStack) -> Connection:
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)

    def work() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        reader.close()
        # A warning is a failure too, so that the caller's filters get to see it.
        with contextlib.suppress(Exception), warnings.catch_warnings(record=True) as warned:
            done = {index: call() for index, call in calls.items()}
            if not warned:
                writer.send(done)
        os._exit(0)  # The exit handlers are the caller's.

    helpers.enter_context(reader)
    process = context.Process(target=work, daemon=True)
    with writer, warnings.catch_warnings():
        # The other threads are the numerical libraries' idle pools.
        warnings.filterwarnings("ignore", ".* is multi-threaded", DeprecationWarning)
        process.start()
    helpers.callback(process.join)
    helpers.callback(process.kill)
    return reader
