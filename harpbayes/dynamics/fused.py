"""The one way in to the fused kernels: which herds have one, and how they are handed over."""

import math
from typing import Any

import numpy as np

from harpbayes.dynamics import hazard_kernel, kernel, step
from harpbayes.dynamics.hazards import CompetingHazards
from harpbayes.dynamics.herd import Herd

# Draws are projected in batches of about this many input values, which stay in the cache.
_BATCH = 100_000
_KERNELS: dict[type, Any] = {step.KnownKill: kernel, CompetingHazards: hazard_kernel}
_DISAGREE = "The herd's arrays do not agree in their years or ages."


def kernel_for(herd: Herd) -> Any:
    """The module whose kernels run this herd, or None if only its own step can."""
    plain = herd.arrivals is None and herd.die_off is None
    limited = getattr(herd, "left", step.escape) is step.escape
    return _KERNELS.get(type(herd)) if plain and limited else None


def _fields(herd: Herd) -> list[tuple[Any, tuple[int, ...]]]:
    """Each field in the kernel's order, with the shape that it must have for one draw."""
    (years, classes), ages = herd.pregnancy.shape[:2], herd.start.shape[1]
    if not (years >= 1 and 1 <= herd.first_age <= ages - classes < ages > 2):
        raise ValueError(_DISAGREE)
    kill = (years, ages if getattr(herd, "by_age", False) else 2)
    shapes = [(1, ages), (years, classes), kill, (years,), (years,), (ages - 1,), (ages - 1,)]
    values = [getattr(herd, name) for name in kernel_for(herd).Packed._fields]
    shapes += [()] * (len(values) - len(shapes))
    return [(0.0 if v is None else v, shape) for v, shape in zip(values, shapes, strict=True)]


def packed(herd: Herd) -> list[Any]:
    """The fields of one draw, as a kernel takes them."""
    fields = _fields(herd)
    if any(getattr(value, "shape", ()) != shape for value, shape in fields):
        raise ValueError(_DISAGREE)
    return [value for value, _ in fields]


def sizes(herd: Herd, inputs: int, outputs: int) -> np.ndarray:
    """What a kernel needs to know to find its way in the flat arrays."""
    table = np.zeros(10, "int64")
    table[[kernel.YEARS, kernel.CLASSES]] = herd.pregnancy.shape[:2]
    table[[kernel.AGES, kernel.FIRST_AGE]] = herd.start.shape[1], herd.first_age
    table[[kernel.INPUTS, kernel.OUTPUTS]] = inputs, outputs
    table[kernel.BY_AGE] = getattr(herd, "by_age", False)
    table[kernel.CROWDED] = getattr(herd, "max_pregnancy", None) is not None
    return table


def course_shapes(herd: Herd) -> tuple[list[tuple[int, ...]], int]:
    """The shapes of what a kernel's `course` gives, as the scan's, and the room that it needs."""
    (years, classes), ages = herd.pregnancy.shape, herd.start.shape[1]
    shapes: list[tuple[int, ...]] = [(years, 1, ages), (years, classes)]
    if herd.kill_is_given:
        return shapes, years * (ages + classes)
    # The kernel with competing hazards also keeps three tables by age for the way back.
    return [*shapes, (years, 2)], years * (4 * ages + classes + 2)


def project(herd: Herd, make_up: np.ndarray | float, ages: bool) -> tuple[np.ndarray, ...]:
    """As `projection.by_step`."""
    draws, (years, classes) = herd.start.shape[-1], herd.pregnancy.shape[:2]
    wanted = [*_fields(herd), (make_up, (years,))]
    try:
        fields = [np.broadcast_to(value, (*shape, draws)) for value, shape in wanted]
    except ValueError:
        raise ValueError(_DISAGREE) from None
    inputs, every_age = sum(math.prod(shape) for _, shape in wanted), herd.start.shape[1]
    # For each draw and year: the total, two kills, the made-up kill, the rates, and the numbers.
    rows = np.empty((draws, years, 4 + classes + (every_age if ages else 1)))
    layout = sizes(herd, inputs, rows.shape[2])
    layout[kernel.KEEP_AGES] = ages
    batch, scratch = max(8, _BATCH // inputs), np.empty(inputs + 5 * every_age)
    for first in range(0, draws, batch):
        some = rows[first : first + batch]
        flat = np.concatenate(
            [field[..., first : first + batch].reshape(-1, len(some)) for field in fields],
            out=np.empty((inputs, len(some))),
        )
        layout[kernel.DRAWS] = len(some)
        kernel_for(herd).project(layout, scratch, flat, some, 0, 0, 0)
    rows = np.moveaxis(rows, 0, -1)
    totals, rates = np.ascontiguousarray(rows[:, 0]), rows[:, 4 : 4 + classes]
    return rows[:, None, 4 + classes :], totals, rates, rows[:, 1:3], rows[:, 3]
