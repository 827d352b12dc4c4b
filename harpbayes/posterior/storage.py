"""A tree of draws as a small netCDF file, from which it comes back exactly."""

import contextlib
import io
import sys
import threading
from typing import Any

import numpy as np
import xarray as xr

# Smaller arrays gain less than their chunks cost.
_LARGE = 2_000
_CHUNK = 30_000
# Binary digits: of single precision, of the posterior (about 7 decimal ones), and of predictions.
_SINGLE, FINE, COARSE = 24, 23, 16
_writing = threading.Lock()


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """Draws cut to so many bits, to shrink their file. Their own error is far larger."""
    if values.dtype != "float64":
        return values
    with np.errstate(over="ignore"):
        short = np.array(values, "float32", order="C")
    if not np.isfinite(short).all():
        return values
    spare, digits = _SINGLE - bits, short.view("uint32")
    digits += 1 << spare >> 1
    digits &= np.uint32(2**32 - 2**spare)
    return short.astype("float64")


def _encoding(variable: xr.DataArray) -> dict[str, Any]:
    values = variable.values
    # A chunk holds all draws of a few quantities, whose leading bytes are alike.
    chunks, room = list[int](), _CHUNK
    for length in values.shape:
        chunks.append(length if len(chunks) < 2 else min(length, max(room, 1)))
        room //= chunks[-1]
    found = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": tuple(chunks)}
    with np.errstate(over="ignore"):
        exact = values.dtype == "float64" and (values.astype("float32") == values).all()
    return found | {"dtype": "float32"} if exact else found


def netcdf(tree: xr.DataTree) -> bytes:
    """A fit's file. HDF5 can crash the process when the disk fills, so it writes only to memory."""
    encoding = {
        node.path: {
            name: _encoding(variable)
            for name, variable in node.data_vars.items()
            if variable.size >= _LARGE and variable.dtype.kind in "fi"
        }
        for node in tree.subtree
    }
    buffer, dask = io.BytesIO(), sys.modules.get("dask")
    # Beside a Dask client, xarray would ask the cluster for a lock on this buffer, and fail.
    with _writing, dask.config.set(scheduler="synchronous") if dask else contextlib.nullcontext():
        tree.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    return buffer.getvalue()


def in_double_precision(tree: xr.DataTree) -> xr.DataTree:
    """A tree that was read from such a file, as it was before."""
    for node in tree.subtree:
        for name, variable in list(node.data_vars.items()):
            if variable.dtype == "float32":
                node[str(name)] = variable.astype("float64")
    return tree
