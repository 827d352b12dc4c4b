"""The kernel that keeps crowding out of well-observed years' pregnancy: see damping.py.

With c[t] what crowding adds to logit mature pregnancy, year t's effect is moved by

    shift[t] = weight[t] (usual c[t] - c[t])

Each shift depends only on earlier years, so the change of coordinates has a Jacobian of 1.
"""

from typing import Any

import numpy as np
from numba import carray

from harpbayes.dynamics import kernel
from harpbayes.dynamics.kernel import AGES, CLASSES, INPUTS, OUTPUTS, YEARS, Floats, cut, table
from harpbayes.dynamics.native import helper, native

# Keeps the shift finite in a herd that has passed K.
_FLOOR = 2e-3


@helper
def _crowded(D: float, most: float) -> tuple[float, float, float]:
    """c, and its slopes in D and in the highest pregnancy rate."""
    room = 1.0 - most * D
    odds_ratio = D * (1.0 - most) / room + _FLOOR
    slope = 1.0 / (odds_ratio * room**2)
    return np.log(odds_ratio), slope * (1.0 - most), slope * D * (D - 1.0)


@helper
def parts(sizes: Any, years: int, flat: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The shifts; then the numbers, the rates and the shifted herd, for the way back."""
    shift, flat = cut(flat, years)
    numbers, flat = table(flat, years, sizes[AGES])
    rates, flat = table(flat, years, sizes[CLASSES])
    return shift, numbers, rates, flat


@helper
def run_forward(sizes: Any, years: int, usual: Floats, given: Floats, found: Floats) -> None:
    """Fill the first `years`. `given` is a herd, each year's weight, and lambda."""
    shift, numbers, rates, copy = parts(sizes, years, found)
    weight, last = given[len(given) - sizes[YEARS] - 1 :], sizes[CLASSES] - 1
    for i in range(len(given) - len(weight)):
        copy[i] = given[i]
    herd = kernel.unpack(sizes, copy)
    most, seals = herd.max_pregnancy[0], kernel.total(herd.start)
    for a in range(sizes[AGES]):
        numbers[0, a] = herd.start[a]
    for t in range(years):
        D, shift[t] = kernel.crowding(seals, herd), 0.0
        if weight[t] != 0:
            shift[t] = weight[t] * (_crowded(usual[t], most)[0] - _crowded(D, most)[0])
            young, mature = np.exp(given[-1] * shift[t]), np.exp(shift[t])
            for c in range(last + 1):
                rate, times = herd.pregnancy[t, c], mature if c == last else young
                herd.pregnancy[t, c] = rate * times / (1.0 - rate + rate * times)
        if t > 0:
            kernel.survive(sizes, herd, t - 1, D, numbers[t - 1], numbers[t])
        seals = kernel.give_birth(sizes, herd, t, D, numbers[t], rates[t])


@helper
def run_backward(
    sizes: Any, years: int, usual: Floats, given: Floats, found: Floats,
    d_given: Floats, d_found: Floats,
) -> None:  # fmt: skip
    shift, numbers, rates, copy = parts(sizes, years, found)
    d_shift, d_numbers, d_rates, _ = parts(sizes, years, d_found)
    herd, d = kernel.unpack(sizes, copy), kernel.unpack(sizes, d_given)
    first, last = len(given) - sizes[YEARS] - 1, sizes[CLASSES] - 1
    weight, d_weight = given[first:], d_given[first:]
    unshifted, most = kernel.unpack(sizes, given).pregnancy, herd.max_pregnancy[0]
    for t in range(years - 1, -1, -1):
        kernel.back_a_year(sizes, herd, t, numbers, rates, d, d_numbers, d_rates)
        if weight[t] == 0:
            continue
        young, mature = np.exp(given[-1] * shift[t]), np.exp(shift[t])
        for c in range(last + 1):
            rate, times = unshifted[t, c], mature if c == last else young
            d_logit = d.pregnancy[t, c] * herd.pregnancy[t, c] * (1.0 - herd.pregnancy[t, c])
            d_shift[t] += d_logit if c == last else d_logit * given[-1]
            d_given[-1] += 0.0 if c == last else d_logit * shift[t]
            d.pregnancy[t, c] *= times / (1.0 - rate + rate * times) ** 2
        past, d_past = (numbers[t - 1], d_numbers[t - 1]) if t > 0 else (herd.start, d.start)
        seals = kernel.total(past)
        now, by_D, by_most = _crowded(kernel.crowding(seals, herd), most)
        then, _, then_by_most = _crowded(usual[t], most)
        d_weight[t] += d_shift[t] * (then - now)
        d_gap = d_shift[t] * weight[t]
        d.max_pregnancy[0] += d_gap * (then_by_most - by_most)
        kernel.back_crowding(seals, kernel.pressure_of(seals, herd), herd, d, d_past, -d_gap * by_D)


@native("the coordinates for a crowded herd")
def shifts(
    sizes: Any, fixed: Any, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, backward: int
) -> None:
    """From what `run_forward` is given to its `parts`. `fixed` is each year's usual D."""
    given, found = carray(inputs, sizes[INPUTS]), carray(outputs, sizes[OUTPUTS])
    usual = carray(fixed, sizes[YEARS])
    if backward:
        d_given, d_found = carray(d_inputs, sizes[INPUTS]), carray(d_outputs, sizes[OUTPUTS])
        run_backward(sizes, sizes[YEARS], usual, given, found, d_given, d_found)
    else:
        run_forward(sizes, sizes[YEARS], usual, given, found)
