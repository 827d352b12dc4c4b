"""Progress, on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_QUIET_SECONDS = 5.0


@contextlib.contextmanager
def bar(what: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the amount done. Logs and notebooks get occasional lines."""
    if not shown:
        yield lambda done: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as progress:
            task = progress.add_task(what, total=total)
            yield lambda done: progress.update(task, completed=done)
    else:
        last = time.monotonic()

        def report(done: int) -> None:
            nonlocal last
            if done < total and time.monotonic() - last > _QUIET_SECONDS:
                last = time.monotonic()
                filled = "#" * (20 * done // total)
                print(f"{what} [{filled:20}] {done:,} of {total:,}", file=sys.stderr)

        yield report
        print(f"{what} [{'#' * 20}] {total:,} of {total:,}", file=sys.stderr)


def say(message: str, shown: bool) -> None:
    if shown:
        print(message, file=sys.stderr)
