"""step.py fused in Numba, with its adjoint.

It is only a fast path, and property tests hold it to the scan. A herd comes as one flat array, in
the order of `Packed`. fused.py packs it and checks its shapes, as nothing here checks bounds.
"""

from collections import namedtuple
from typing import Any

import numpy as np
from numba import carray

from harpbayes.dynamics.herd import TINY
from harpbayes.dynamics.native import helper, native
from harpbayes.dynamics.step import CATCH_SOFTNESS, CROWDING_SOFTNESS

# The places in `sizes`.
YEARS, AGES, CLASSES, FIRST_AGE, INPUTS, OUTPUTS, BY_AGE, CROWDED, DRAWS, KEEP_AGES = range(10)

type Floats = np.ndarray
# A herd inside a kernel, where even a single number is an array of one, to be written to.
type Views = Any
Packed = namedtuple(
    "Packed",
    "start pregnancy kill pup_before pup_after before after inverse_K theta max_pregnancy "
    "first_age pups_per_pregnancy",
)


@helper
def total(values: Floats) -> float:
    found = 0.0
    for i in range(len(values)):
        found += values[i]
    return found


@helper
def dot(a: Floats, b: Floats) -> float:
    found = 0.0
    for i in range(len(a)):
        found += a[i] * b[i]
    return found


@helper
def cut(flat: Floats, length: int) -> tuple[Floats, Floats]:
    """The first values of an array, and the rest."""
    return flat[:length], flat[length:]


@helper
def table(flat: Floats, rows: int, columns: int) -> tuple[Floats, Floats]:
    return flat[: rows * columns].reshape((rows, columns)), flat[rows * columns :]


@helper
def unpack(sizes: Any, flat: Floats) -> Views:
    """The herd that a flat array holds."""
    years, ages = sizes[YEARS], sizes[AGES]
    start, flat = cut(flat, ages)
    pregnancy, flat = table(flat, years, sizes[CLASSES])
    kill, flat = table(flat, years, ages if sizes[BY_AGE] else 2)
    pup_before, flat = cut(flat, years)
    pup_after, flat = cut(flat, years)
    before, flat = cut(flat, ages - 1)
    after, flat = cut(flat, ages - 1)
    return Packed(
        start, pregnancy, kill, pup_before, pup_after, before, after,
        flat[0:], flat[1:], flat[2:], flat[3:], flat[4:],
    )  # fmt: skip


@helper
def _floor(x: float, width: float) -> tuple[float, float, float]:
    """The soft floor, and its slopes in x and in the width."""
    if x >= width:
        return x, 1.0, 0.0
    if x <= -width:
        return 0.0, 0.0, 0.0
    slope = (x + width) / (2 * width)
    return slope * slope * width, slope, slope * (1 - slope)


@helper
def _escape(exposed: float, catch: float) -> tuple[float, float, float]:
    left, slope, by_width = _floor(exposed - catch, CATCH_SOFTNESS * catch + TINY)
    return left, slope, CATCH_SOFTNESS * by_width - slope


@helper
def pressure_of(seals: float, herd: Views) -> tuple[float, float, float]:
    """N / K, its logarithm and its power."""
    ratio = (seals + TINY) * herd.inverse_K[0] + TINY**2
    log = np.log(ratio)
    return ratio, log, np.exp(herd.theta[0] * log)


@helper
def crowding(seals: float, herd: Views) -> float:
    return _floor(1.0 - pressure_of(seals, herd)[2], CROWDING_SOFTNESS)[0]


@helper
def survive(sizes: Any, herd: Views, t: int, D: float, past: Floats, now: Floats) -> float:
    """Fill ages 1+ of the year after t, and return the kill of older seals."""
    before, after, oldest = herd.before, herd.after, len(now) - 1
    now[1] = _escape(past[0] * herd.pup_before[t], herd.kill[t, 0])[0] * herd.pup_after[t] * D
    if sizes[BY_AGE]:
        taken = 0.0
        for a in range(2, oldest + 1):
            now[a] = 0.0
        for a in range(oldest):
            left = _escape(past[a + 1] * before[a], herd.kill[t, a + 1])[0]
            now[min(a + 2, oldest)] += left * after[a]
            taken += past[a + 1] * before[a] - left
        return taken
    exposed = dot(past[1:], before)
    left = _escape(exposed, herd.kill[t, 1])[0]
    share = left / (exposed + TINY)
    for a in range(oldest - 1):
        now[a + 2] = past[a + 1] * before[a] * after[a] * share
    now[oldest] += past[oldest] * before[oldest - 1] * after[oldest - 1] * share
    return exposed - left


@helper
def give_birth(sizes: Any, herd: Views, t: int, D: float, now: Floats, rates: Floats) -> float:
    """Fill year t's pregnancy rates and pups, and return its total."""
    first_age, last = sizes[FIRST_AGE], len(rates) - 1
    pregnant, mature = 0.0, total(now[first_age + last :])
    for c in range(last):
        rates[c] = herd.pregnancy[t, c]
        pregnant += now[first_age + c] * rates[c]
    rate = herd.pregnancy[t, last]
    if sizes[CROWDED]:
        ratio = D * (1.0 - herd.max_pregnancy[0]) / (1.0 - herd.max_pregnancy[0] * D)
        rate = rate * ratio / (1.0 - rate + rate * ratio + TINY**2)
    rates[last] = rate
    now[0] = herd.pups_per_pregnancy[0] * (pregnant + mature * rate)
    return total(now[: first_age + last]) + mature


@helper
def run_forward(sizes: Any, herd: Views, numbers: Floats, rates: Floats) -> None:
    """Fill as many years as `numbers` has rows."""
    seals = total(herd.start)
    for a in range(len(herd.start)):
        numbers[0, a] = herd.start[a]
    for t in range(len(numbers)):
        D = crowding(seals, herd)
        if t > 0:
            survive(sizes, herd, t - 1, D, numbers[t - 1], numbers[t])
        seals = give_birth(sizes, herd, t, D, numbers[t], rates[t])


@helper
def back_crowding(
    seals: float, pressure: tuple, herd: Views, d: Views, d_past: Floats, d_D: float
) -> None:
    ratio, log, power = pressure
    d_log = -d_D * _floor(1.0 - power, CROWDING_SOFTNESS)[1] * power
    d.theta[0] += d_log * log
    d.inverse_K[0] += d_log * herd.theta[0] / ratio * (seals + TINY)
    d_seals = d_log * herd.theta[0] / ratio * herd.inverse_K[0]
    for a in range(len(d_past)):
        d_past[a] += d_seals


@helper
def back_a_year(
    sizes: Any, herd: Views, t: int, numbers: Floats, rates: Floats,
    d: Views, d_numbers: Floats, d_rates: Floats,
) -> None:  # fmt: skip
    """Carry year t's gradient back to `d` and the year before. Its `d_numbers` are used up."""
    before, after, kill = herd.before, herd.after, herd.kill
    first_age, oldest, last = sizes[FIRST_AGE], len(before), rates.shape[1] - 1
    now, d_now = numbers[t], d_numbers[t]
    past, d_past = (numbers[t - 1], d_numbers[t - 1]) if t > 0 else (herd.start, d.start)
    seals = total(past)
    pressure = pressure_of(seals, herd)
    D = _floor(1.0 - pressure[2], CROWDING_SOFTNESS)[0]

    d_pregnant = herd.pups_per_pregnancy[0] * d_now[0]
    d.pups_per_pregnancy[0] += d_now[0] * now[0] / herd.pups_per_pregnancy[0]
    for c in range(last):
        d.pregnancy[t, c] += d_rates[t, c] + d_pregnant * now[first_age + c]
        d_now[first_age + c] += d_pregnant * rates[t, c]
    d_mature, d_each = d_now[first_age + last :], d_pregnant * rates[t, last]
    for a in range(len(d_mature)):
        d_mature[a] += d_each
    d_rate, d_D = d_rates[t, last] + d_pregnant * total(now[first_age + last :]), 0.0
    if sizes[CROWDED]:
        most, rate = herd.max_pregnancy[0], herd.pregnancy[t, last]
        room = 1.0 - most * D
        odds_ratio = D * (1.0 - most) / room
        d_share = d_rate / (1.0 - rate + rate * odds_ratio + TINY**2) ** 2
        d_ratio = d_share * rate * (1.0 - rate + TINY**2) / room**2
        d_D = d_ratio * (1.0 - most)
        d.max_pregnancy[0] += d_ratio * D * (D - 1.0)
        d_rate = d_share * odds_ratio
    d.pregnancy[t, last] += d_rate

    if t == 0:
        for a in range(1, oldest + 1):
            d_past[a] += d_now[a]
    else:
        left, by_exposed, by_catch = _escape(past[0] * herd.pup_before[t - 1], kill[t - 1, 0])
        d_left = d_now[1] * herd.pup_after[t - 1] * D
        d_D += d_now[1] * left * herd.pup_after[t - 1]
        d.pup_after[t - 1] += d_now[1] * left * D
        d.kill[t - 1, 0] += d_left * by_catch
        d.pup_before[t - 1] += d_left * by_exposed * past[0]
        d_past[0] += d_left * by_exposed * herd.pup_before[t - 1]
        # Moved down an age, so that each age finds its successor; the plus group is its own.
        d_next = d_now[1:]
        for a in range(oldest - 1):
            d_next[a] = d_next[a + 1]
        older, d_older = past[1:], d_past[1:]
        if sizes[BY_AGE]:
            for a in range(oldest):
                left, by_exposed, by_catch = _escape(older[a] * before[a], kill[t - 1, a + 1])
                d_left = d_next[a] * after[a]
                d.after[a] += d_next[a] * left
                d.kill[t - 1, a + 1] += d_left * by_catch
                d.before[a] += d_left * by_exposed * older[a]
                d_older[a] += d_left * by_exposed * before[a]
        else:
            exposed, d_share = 0.0, 0.0
            for a in range(oldest):
                exposed += older[a] * before[a]
                d_share += d_next[a] * older[a] * before[a] * after[a]
            left, by_exposed, by_catch = _escape(exposed, kill[t - 1, 1])
            share, d_left = left / (exposed + TINY), d_share / (exposed + TINY)
            d.kill[t - 1, 1] += d_left * by_catch
            d_all = d_left * (by_exposed - share)
            for a in range(oldest):
                d_exposed = d_next[a] * after[a] * share + d_all
                d.after[a] += d_next[a] * older[a] * before[a] * share
                d.before[a] += d_exposed * older[a]
                d_older[a] += d_exposed * before[a]

    back_crowding(seals, pressure, herd, d, d_past, d_D)


@helper
def run_backward(
    sizes: Any, herd: Views, numbers: Floats, rates: Floats,
    d: Views, d_numbers: Floats, d_rates: Floats,
) -> None:  # fmt: skip
    for t in range(len(numbers) - 1, -1, -1):
        back_a_year(sizes, herd, t, numbers, rates, d, d_numbers, d_rates)


@native("the yearly step")
def course(
    sizes: Any, fixed: Any, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, backward: int
) -> None:
    """From a herd to its numbers and pregnancy rates."""
    herd, years = unpack(sizes, carray(inputs, sizes[INPUTS])), sizes[YEARS]
    numbers, rest = table(carray(outputs, sizes[OUTPUTS]), years, sizes[AGES])
    rates = table(rest, years, sizes[CLASSES])[0]
    if backward:
        d_numbers, rest = table(carray(d_outputs, sizes[OUTPUTS]), years, sizes[AGES])
        d_rates = table(rest, years, sizes[CLASSES])[0]
        d = unpack(sizes, carray(d_inputs, sizes[INPUTS]))
        run_backward(sizes, herd, numbers, rates, d, d_numbers, d_rates)
    else:
        run_forward(sizes, herd, numbers, rates)


@native("projections")
def project(
    sizes: Any, fixed: Any, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, backward: int
) -> None:
    """Step each draw on from its start as it stands; `fused.project` gives the arrays' layout."""
    years, ages, classes, size = sizes[YEARS], sizes[AGES], sizes[CLASSES], sizes[INPUTS]
    every, found = (
        carray(inputs, (size, sizes[DRAWS])),
        carray(outputs, (sizes[DRAWS], years, sizes[OUTPUTS])),
    )
    scratch = carray(fixed, size + 2 * ages)
    herd, make_up = unpack(sizes, scratch), scratch[size - years :]
    now, following = cut(scratch[size:], ages)
    for draw in range(sizes[DRAWS]):
        for i in range(size):
            scratch[i] = every[i, draw]
        for a in range(ages):
            now[a] = herd.start[a]
        seals = total(now)
        give_birth(sizes, herd, 0, crowding(seals, herd), now, found[draw, 0][4 : 4 + classes])
        now[0] = herd.start[0]
        for t in range(years):
            row = found[draw, t]
            alive = 1.0 if seals >= 1 else 0.0
            row[0] = seals * alive
            for a in range(ages):
                now[a] *= alive
            for a in range(ages if sizes[KEEP_AGES] else 1):
                row[4 + classes + a] = now[a]
            pups, asked = now[0] * herd.pup_before[t], herd.kill[t, 0]
            row[1] = min(max(pups - _escape(pups, asked)[0], 0.0), asked)
            row[3] = make_up[t] * (1 - row[1] / asked) if asked > 0 else 0.0
            herd.kill[t, 1] += row[3]
            D = crowding(row[0], herd)
            row[2] = survive(sizes, herd, t, D, now, following)
            if t + 1 < years:
                rates = found[draw, t + 1][4 : 4 + classes]
                seals = give_birth(sizes, herd, t + 1, D, following, rates)
            now, following = following, now
