"""The way in to the fused kernels: checks a herd's shapes, and projects it."""

import math
from typing import Any, NamedTuple

import numpy as np

from harpbayes.dynamics import hazard_kernel, hazards, kernel, step

type Herd = step.Herd | hazards.Herd

# Draws are projected in batches of about this many input values, which stay in the cache.
_BATCH = 100_000


class Trajectory(NamedTuple):
    """A projected herd. The draw is the last axis, and the year the first."""

    numbers: np.ndarray  # [year, age, draw]; the pups alone, if the ages were not asked for
    asked: np.ndarray  # the kill, [year, pups or older, draw]
    taken: np.ndarray  # what of it there was to take
    totals: np.ndarray
    rates: np.ndarray  # of pregnancy, [year, class, draw]


def kernels(herd: Herd) -> Any:
    return hazard_kernel if isinstance(herd, hazards.Herd) else kernel


def shapes(herd: Herd, by_age: bool) -> list[tuple[int, ...]]:
    """The shape that each field must have, for one draw."""
    (years, classes), ages = np.shape(herd.pregnancy)[:2], len(herd.start)
    if not (years >= 1 and 1 <= int(herd.first_age) <= ages - classes < ages > 2):
        raise ValueError("The herd's arrays do not agree in their years or ages.")
    arrays = [(ages,), (years, classes), (years, ages if by_age else 2), (years,), (years,)]
    arrays += [(ages - 1,), (ages - 1,)]
    return [*arrays, *[()] * (len(herd) - len(arrays))]


def sizes(herd: Herd, by_age: bool, inputs: int, outputs: int) -> np.ndarray:
    """What a kernel needs to know to find its way in the flat arrays."""
    found = np.zeros(10, "int64")
    found[[kernel.YEARS, kernel.CLASSES]] = np.shape(herd.pregnancy)[:2]
    found[[kernel.AGES, kernel.FIRST_AGE]] = len(herd.start), herd.first_age
    found[[kernel.INPUTS, kernel.OUTPUTS, kernel.BY_AGE]] = inputs, outputs, by_age
    found[kernel.CROWDED] = isinstance(herd, step.Herd) and herd.max_pregnancy is not None
    return found


def project(
    herd: Herd, *, by_age: bool = False, ages: bool = True, make_up: np.ndarray | float = 0.0
) -> Trajectory:
    """Step on from `herd.start` [age, draw] as it stands. A herd of less than one seal is gone.

    `make_up` [year, draw] is the further kill of older seals if no pup could be taken; a part of
    the pup kill that is missed brings that part of it. Without `ages`, only the pups are kept.
    """
    draws, (years, classes) = herd.start.shape[1], herd.pregnancy.shape[:2]
    wanted = [*shapes(herd, by_age), (years,)]
    given = [0.0 if value is None else value for value in (*herd, make_up)]
    try:
        fields = [np.broadcast_to(v, (*s, draws)) for v, s in zip(given, wanted, strict=True)]
    except ValueError:
        raise ValueError("The herd's arrays do not agree in their years or ages.") from None
    inputs = sum(map(math.prod, wanted))
    # For each draw and year: the total, two kills, the made-up kill, the rates, and the numbers.
    found = np.empty((draws, years, 4 + classes + (len(herd.start) if ages else 1)))
    layout = sizes(herd, by_age, inputs, found.shape[2])
    layout[kernel.KEEP_AGES] = ages
    batch, scratch = max(8, _BATCH // inputs), np.empty(inputs + 5 * len(herd.start))
    for first in range(0, draws, batch):
        some = found[first : first + batch]
        packed = np.concatenate(
            [field[..., first : first + batch].reshape(-1, len(some)) for field in fields],
            out=np.empty((inputs, len(some))),
        )
        layout[kernel.DRAWS] = len(some)
        kernels(herd).project(layout, scratch, packed, some, 0, 0, 0)

    found, kill = np.moveaxis(found, 0, -1), fields[2]
    asked = np.stack([kill[:, 0], kill[:, 1:].sum(axis=1) + found[:, 3]], axis=1)
    taken, totals = found[:, 1:3].clip(0, asked), np.ascontiguousarray(found[:, 0])
    return Trajectory(found[:, 4 + classes :], asked, taken, totals, found[:, 4 : 4 + classes])


def take[H: Herd](herd: H, draws: np.ndarray) -> H:
    """Some of a herd's draws."""
    fields: list[Any] = list(herd)
    return type(herd)(*(v[..., draws] if np.shape(v)[-1:] > (1,) else v for v in fields))


def during[H: Herd](herd: H, rows: slice | list[int]) -> H:
    """The herd with these rows of its yearly arrays, and the same start."""
    fields: list[Any] = [herd.start, *(yearly[rows] for yearly in herd[1:5]), *herd[5:]]
    return type(herd)(*fields)
