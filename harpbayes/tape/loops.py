"""Writes a PyTensor scan on a tape, one step after another."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.scan.op import Scan

from harpbayes.tape.cells import Cells


def unroll(op: Scan, inputs: Sequence[Any], step: Callable[[list], list]) -> list[Any] | None:
    """A scan's outputs, where `step` gives those of its inner graph.

    None if the point decides when the scan stops, as a tape has a fixed length.
    """
    if isinstance(inputs[0], Cells):
        return None
    info = op.info
    # Each state has a row for each of its starting values, and then one for each step.
    starts = [*op.outer_mitmot(inputs), *op.outer_mitsot(inputs), *op.outer_sitsot(inputs)]
    states = [[_row(start, t) for t in range(len(start))] for start in starts]
    written_taps = [*info.mit_mot_out_slices, *[(0,)] * (info.n_mit_sot + info.n_sit_sot)]
    leads = [-min(0, *taps) for taps in info.tap_array]
    plain: list[list[Any]] = [[] for _ in range(info.n_nit_sot)]
    carried = list(op.outer_untraced_sit_sot(inputs))

    for t in range(int(inputs[0])):
        earlier = [
            rows[lead + t + tap]
            for rows, lead, taps in zip(states, leads, info.tap_array, strict=True)
            for tap in taps
        ]
        sequences = [_row(sequence, t) for sequence in op.outer_seqs(inputs)]
        results = iter(step([*sequences, *earlier, *carried, *op.outer_non_seqs(inputs)]))
        for rows, lead, taps in zip(states, leads, written_taps, strict=True):
            for tap in taps:
                rows[lead + t + tap] = next(results)
        for rows in plain:
            rows.append(next(results))
        carried = [next(results) for _ in carried]
        stop = next(results, False)
        if isinstance(stop, Cells):
            return None
        if stop:
            states = [rows[: lead + t + 1] for rows, lead in zip(states, leads, strict=True)]
            break

    empty = [np.zeros((0,) * (1 + out.ndim)) for out in op.inner_nitsot_outs(op.inner_outputs)]
    stacked = [_stack(rows) if rows else none for rows, none in zip(plain, empty, strict=True)]
    return [*map(_stack, states), *stacked, *carried]


def _row(values: Any, t: int) -> Any:
    return values[t] if isinstance(values, Cells) else np.asarray(values[t])


def _stack(rows: list[Any]) -> Any:
    tape = next((row.tape for row in rows if isinstance(row, Cells)), None)
    return np.stack(rows) if tape is None else Cells(tape, np.stack(list(map(tape.places, rows))))
