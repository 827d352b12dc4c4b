"""Compiles a Python function with Numba to a C function, once, and keeps it on disk."""

import ctypes
import hashlib
import inspect
import os
import shutil
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numba
import numpy as np
from numba import types

from harpbayes.base import cache

DOUBLES, WHOLES = types.CPointer(types.double), types.CPointer(types.int64)
# Every kernel is called as kernel(sizes, fixed, inputs, outputs, d_inputs, d_outputs, backward).
# It fills `outputs` from `inputs` or, going backward, adds to `d_inputs` the gradient that
# `d_outputs` implies. `sizes` and `fixed` hold what has no gradient.
KERNEL = types.void(WHOLES, *[DOUBLES] * 5, types.int64)

# With fast maths the rounding, and so a seeded fit, would depend on where the arrays lie in memory.
_OPTIONS = {"fastmath": False, "error_model": "numpy"}
# A helper makes no arrays, so it needs neither reference counts nor a wrapper for Python. It must
# not hand a view back to a function that made the array, which would free that twice.
helper = numba.njit(
    **_OPTIONS, _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
)

_WAIT_SECONDS, _MOST_WAIT_SECONDS = 3, 600
_compiling = threading.RLock()


class Native:
    """A function that is compiled, or read from the cache, when it is first needed."""

    def __init__(self, what: str, signature: Any, function: Callable) -> None:
        self.what, self._signature, self._function = what, signature, function
        self._code: Any = None

    @property
    def folder(self) -> Path:
        """Named for all the source that it depends on. Numba itself would watch only one file."""
        modules = filter(inspect.ismodule, self._function.__globals__.values())
        ours = [each for each in modules if each.__name__.startswith("harpbayes.")]
        files = [Path(inspect.getfile(self._function)), *map(Path, map(inspect.getfile, ours))]
        files += sorted(Path(__file__).parent.glob("*.py"))
        key = hashlib.sha256(b"".join(file.read_bytes() for file in files))
        key.update(f"{files[0]} {numba.__version__} {np.__version__} {sys.version}".encode())
        root = Path(os.environ.get("NUMBA_CACHE_DIR") or cache.folder() / "numba")
        return root / f"{files[0].stem}{self._function.__name__}-{key.hexdigest()[:16]}"

    @property
    def ready(self) -> bool:
        """Whether it can be had without compiling."""
        return self._code is not None or any(self.folder.rglob("*.nbc"))

    @property
    def code(self) -> Any:
        with _compiling:
            if self._code is None:
                self._code = self._load()
        return self._code

    @property
    def address(self) -> int:
        return self.code.address

    def __call__(self, *arguments: np.ndarray | int) -> None:
        """Call it with each array passed by address. Nothing checks their lengths."""
        words = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(words))(self.address)(*words)

    def _load(self) -> Any:
        folder = self.folder
        folder.parent.mkdir(parents=True, exist_ok=True)
        # Two writers can cross the entries of Numba's index.
        lock = filelock.FileLock(f"{folder}.lock")
        try:
            try:
                lock.acquire(timeout=_WAIT_SECONDS)
            except filelock.Timeout:
                print(f"Waiting for another process to compile {self.what}", file=sys.stderr)
                lock.acquire(timeout=_MOST_WAIT_SECONDS)
        except OSError:  # which includes a time-out
            return self._compile(None)
        try:
            return self._compile(folder)
        except Exception:  # a damaged file fails in many ways
            shutil.rmtree(folder, ignore_errors=True)
            return self._compile(folder)
        finally:
            lock.release()

    def _compile(self, folder: Path | None) -> Any:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            compile_ = numba.cfunc(self._signature, cache=folder is not None, **_OPTIONS)
            return compile_(self._function)
        finally:
            numba.config.CACHE_DIR = usual


def native(what: str, signature: Any = KERNEL) -> Callable[[Callable], Native]:
    """Marks a function to be compiled. `what` names it to a user who is waiting."""
    return lambda function: Native(what, signature, function)
