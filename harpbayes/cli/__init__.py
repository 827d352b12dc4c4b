"""The command line: parse, call, print."""

import atexit
import contextlib
import errno
import gc
import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from harpbayes.base.errors import ConvergenceWarning, DataWarning, InputError
from harpbayes.cli import guard
from harpbayes.cli.parser import build_parser

BAD_INPUT, INTERRUPTED = 2, 130
_GRACE_SECONDS = 3.0
_OBJECTS_PER_SWEEP = 100_000
_CURES: dict[int | None, str] = {
    errno.EACCES: "Close it if a program such as Excel has it open, or choose another place.",
    errno.EEXIST: guard.CURE,
    errno.ENOSPC: "Make room there, or choose another place.",
    errno.EFBIG: "Make room there, or choose another place.",
}


def _complain(kind: str, message: Any) -> None:
    from harpbayes.presentation.display import printable

    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Make Ctrl-C final. Numba's compiler can swallow the exception, or turn it into another."""

    def leave() -> None:
        os.write(2, b"Interrupted. Earlier output is as it was.\n")
        os._exit(INTERRUPTED)

    timer = threading.Timer(_GRACE_SECONDS, leave)
    timer.daemon = True

    def on_signal(*_: Any) -> None:
        if timer.ident is None:
            timer.start()
        raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, on_signal)
    try:
        yield
    except Exception:
        if timer.ident is None:
            raise
        raise KeyboardInterrupt from None
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


@contextlib.contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Imports, compiling and figures make millions of lasting objects, which are slow to sweep."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_SWEEP)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "agg")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    module, function = arguments.run.split(":")
    try:
        with _interruptible(), _seldom_collecting(), warnings.catch_warnings():
            # The libraries' notices to programmers are of no use here.
            warnings.simplefilter("ignore", FutureWarning)
            for kind in (DataWarning, ConvergenceWarning):
                warnings.simplefilter("always", kind)
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            with guard.results(arguments):
                command = getattr(importlib.import_module(f"harpbayes.cli.{module}"), function)
                return command(arguments) or 0
    except InputError as error:
        _complain("error", error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + 13
    except OSError as error:
        where = error.filename or getattr(arguments, "out", None) or "output"
        cure = _CURES.get(error.errno, "Choose another place.")
        _complain("error", f"{where}: {error.strerror or error}. Earlier files are whole. {cure}")
    except KeyboardInterrupt:
        print("Interrupted. Earlier output is as it was.", file=sys.stderr)
        return INTERRUPTED
    return BAD_INPUT
