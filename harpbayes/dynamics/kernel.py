"""The yearly step fused in Numba, with its adjoint.

This is the only second copy of step.py, and property tests hold the two equal. Arguments follow
`step.Herd`. Nothing here checks bounds, so shapes are checked on the way in.
"""

import numpy as np
from numba import njit

from harpbayes.dynamics.step import CATCH_SOFTNESS, CROWDING_SOFTNESS, FEMALE_SHARE, TINY, Array

# With fast maths the rounding, and so a seeded fit, would depend on where the arrays lie in memory
# and on which caller the code was compiled into.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "cache": True}
_MOST_STEPS = 60
# The secant rule's last step is this small, and leaves an error far smaller.
_LAST_STEP = 1e-5


@njit(**_OPTIONS)
def _sum(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@njit(**_OPTIONS)
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@njit(**_OPTIONS)
def _floor(x: float, width: float) -> tuple[float, float, float]:
    """The soft floor, and its slopes in x and in the width."""
    if x >= width:
        return x, 1.0, 0.0
    if x <= -width:
        return 0.0, 0.0, 0.0
    slope = (x + width) / (2 * width)
    return slope * slope * width, slope, slope * (1 - slope)


@njit(**_OPTIONS)
def _escape(exposed: float, catch: float) -> tuple[float, float, float]:
    left, slope, by_width = _floor(exposed - catch, CATCH_SOFTNESS * catch + TINY)
    return left, slope, CATCH_SOFTNESS * by_width - slope


@njit(**_OPTIONS)
def _pressure(total: float, inverse_K: float, theta: float) -> tuple[float, float, float]:
    """N / K, its logarithm and its power."""
    ratio = (total + TINY) * inverse_K + TINY**2
    log = np.log(ratio)
    return ratio, log, np.exp(theta * log)


@njit(**_OPTIONS)
def _check(herd: tuple) -> None:
    start, pregnancy, kill, pup_before, pup_after, before, after = herd[:7]
    years, ages, first_age, by_age = len(pregnancy), len(start), herd[10], herd[11]
    fits = len(kill) == len(pup_before) == len(pup_after) == years >= 1
    fits = fits and len(before) == len(after) == ages - 1 >= 1
    fits = fits and kill.shape[1] == (ages if by_age else 2)
    if not (fits and 1 <= first_age <= ages - pregnancy.shape[1] < ages):
        raise ValueError("The herd's arrays do not agree in their years or ages.")


@njit(**_OPTIONS)
def _run(herd: tuple, start: Array, numbers: Array, rates: Array) -> None:
    """Fill as many years as `numbers` has rows."""
    _, pregnancy, kill, pup_before, pup_after, before, after = herd[:7]
    inverse_K, theta, max_pregnancy, first_age, by_age = herd[7:]
    oldest, last = len(before), pregnancy.shape[1] - 1
    total = _sum(start)
    for a in range(oldest + 1):
        numbers[0, a] = start[a]
    for t in range(len(numbers)):
        D = _floor(1.0 - _pressure(total, inverse_K, theta)[2], CROWDING_SOFTNESS)[0]
        if t > 0:
            pups = _escape(numbers[t - 1, 0] * pup_before[t - 1], kill[t - 1, 0])[0]
            numbers[t, 1] = pups * pup_after[t - 1] * D
            if by_age:
                for a in range(2, oldest + 1):
                    numbers[t, a] = 0.0
                for a in range(oldest):
                    left = _escape(numbers[t - 1, a + 1] * before[a], kill[t - 1, a + 1])[0]
                    numbers[t, min(a + 2, oldest)] += left * after[a]
            else:
                exposed = _dot(numbers[t - 1, 1:], before)
                share = _escape(exposed, kill[t - 1, 1])[0] / (exposed + TINY)
                for a in range(oldest - 1):
                    numbers[t, a + 2] = numbers[t - 1, a + 1] * before[a] * after[a] * share
                plus = numbers[t - 1, oldest] * before[oldest - 1] * after[oldest - 1]
                numbers[t, oldest] += plus * share

        pregnant, young, mature = 0.0, 0.0, _sum(numbers[t, first_age + last :])
        for a in range(first_age - 1):
            young += numbers[t, a + 1]
        for c in range(last):
            rates[t, c] = pregnancy[t, c]
            young += numbers[t, first_age + c]
            pregnant += numbers[t, first_age + c] * pregnancy[t, c]
        rate = pregnancy[t, last]
        if max_pregnancy >= 0:
            ratio = D * (1.0 - max_pregnancy) / (1.0 - max_pregnancy * D)
            rate = rate * ratio / (1.0 - rate + rate * ratio + TINY**2)
        rates[t, last] = rate
        numbers[t, 0] = FEMALE_SHARE * (pregnant + mature * rate)
        total = numbers[t, 0] + young + mature


@njit(**_OPTIONS)
def forward(herd: tuple) -> tuple[Array, Array]:
    _check(herd)
    numbers, rates = np.empty((len(herd[1]), len(herd[0]))), np.empty(herd[1].shape)
    _run(herd, herd[0], numbers, rates)
    return numbers, rates


@njit(**_OPTIONS)
def adjoint(herd: tuple, numbers: Array, rates: Array, d_numbers: Array, d_rates: Array) -> tuple:
    """Carry a gradient with respect to numbers and rates back to each input, last year first."""
    start, pregnancy, kill, pup_before, pup_after, before, after = herd[:7]
    inverse_K, theta, max_pregnancy, first_age, by_age = herd[7:]
    oldest, last = len(before), pregnancy.shape[1] - 1
    d_pregnancy, d_kill = np.zeros(pregnancy.shape), np.zeros(kill.shape)
    d_pup_before, d_pup_after = np.zeros(len(kill)), np.zeros(len(kill))
    d_before, d_after = np.zeros(oldest), np.zeros(oldest)
    d_inverse_K = d_theta = d_max = 0.0
    # d_now has a spare cell, so that the plus group reads its successor like any other age.
    d_now, d_past = np.zeros(oldest + 2), np.zeros(oldest + 2)

    for t in range(len(numbers) - 1, -1, -1):
        past = numbers[t - 1] if t > 0 else start
        total = _sum(past)
        ratio, log, power = _pressure(total, inverse_K, theta)
        D, D_slope, _ = _floor(1.0 - power, CROWDING_SOFTNESS)

        for a in range(oldest + 1):
            d_now[a] += d_numbers[t, a]
        d_pregnant = FEMALE_SHARE * d_now[0]
        for c in range(last):
            d_pregnancy[t, c] = d_rates[t, c] + d_pregnant * numbers[t, first_age + c]
            d_now[first_age + c] += d_pregnant * rates[t, c]
        mature, d_each = _sum(numbers[t, first_age + last :]), d_pregnant * rates[t, last]
        d_older = d_now[first_age + last :]
        for a in range(len(d_older)):
            d_older[a] += d_each
        d_rate, d_D = d_rates[t, last] + d_pregnant * mature, 0.0
        if max_pregnancy >= 0:
            rate, room = pregnancy[t, last], 1.0 - max_pregnancy * D
            odds_ratio = D * (1.0 - max_pregnancy) / room
            d_share = d_rate / (1.0 - rate + rate * odds_ratio + TINY**2) ** 2
            d_ratio = d_share * rate * (1.0 - rate + TINY**2) / room**2
            d_D = d_ratio * (1.0 - max_pregnancy)
            d_max += d_ratio * D * (D - 1.0)
            d_rate = d_share * odds_ratio
        d_pregnancy[t, last] = d_rate

        if t == 0:
            d_past[0] = 0.0
            for a in range(1, oldest + 1):
                d_past[a] = d_now[a]
        else:
            d_now[oldest + 1] = d_now[oldest]
            left, by_exposed, by_catch = _escape(past[0] * pup_before[t - 1], kill[t - 1, 0])
            d_left = d_now[1] * pup_after[t - 1] * D
            d_D += d_now[1] * left * pup_after[t - 1]
            d_pup_after[t - 1] = d_now[1] * left * D
            d_kill[t - 1, 0] = d_left * by_catch
            d_pup_before[t - 1] = d_left * by_exposed * past[0]
            d_past[0] = d_left * by_exposed * pup_before[t - 1]
            if by_age:
                for a in range(oldest):
                    left, by_exposed, by_catch = _escape(
                        past[a + 1] * before[a], kill[t - 1, a + 1]
                    )
                    d_left = d_now[a + 2] * after[a]
                    d_after[a] += d_now[a + 2] * left
                    d_kill[t - 1, a + 1] = d_left * by_catch
                    d_before[a] += d_left * by_exposed * past[a + 1]
                    d_past[a + 1] = d_left * by_exposed * before[a]
            else:
                exposed, d_share = _dot(past[1:], before), 0.0
                for a in range(oldest):
                    d_share += d_now[a + 2] * past[a + 1] * before[a] * after[a]
                left, by_exposed, by_catch = _escape(exposed, kill[t - 1, 1])
                share, d_left = left / (exposed + TINY), d_share / (exposed + TINY)
                d_kill[t - 1, 1] = d_left * by_catch
                d_all = d_left * (by_exposed - share)
                for a in range(oldest):
                    d_exposed = d_now[a + 2] * after[a] * share + d_all
                    d_after[a] += d_now[a + 2] * past[a + 1] * before[a] * share
                    d_before[a] += d_exposed * past[a + 1]
                    d_past[a + 1] = d_exposed * before[a]

        d_log = -d_D * D_slope * power
        d_theta += d_log * log
        d_inverse_K += d_log * theta / ratio * (total + TINY)
        d_total = d_log * theta / ratio * inverse_K
        for a in range(oldest + 1):
            d_now[a] = d_past[a] + d_total

    by_arrays = d_now[:-1], d_pregnancy, d_kill, d_pup_before, d_pup_after, d_before, d_after
    return (*by_arrays, np.asarray(d_inverse_K), np.asarray(d_theta), np.asarray(d_max))


@njit(**_OPTIONS)
def solve(herd: tuple, slope: Array, weights: Array, aim: Array) -> tuple:
    """The x at which a herd starting from start + e^x slope has

        sum over t and a of weights[t, a] * n[a, t] + pull * x = target.

    `aim` is (target, pull, a first guess, the left side's slope there). Returns x, and the
    left side's gradient with respect to each input and to x.
    """
    _check(herd)
    target, pull, x, rise = aim[0], aim[1], aim[2], aim[3]
    years = len(weights)
    if not (1 <= years <= len(herd[1]) and weights.shape[1] == len(slope) == len(herd[0])):
        raise ValueError("The weights do not agree with the herd's years or ages.")
    numbers, rates = np.empty((years, len(slope))), np.empty((years, herd[1].shape[1]))
    low, high, previous, previous_miss = -np.inf, np.inf, x, 0.0
    start, size = np.empty(len(slope)), 0.0
    for step in range(_MOST_STEPS):
        size = np.exp(x)
        for a in range(len(start)):
            start[a] = herd[0][a] + size * slope[a]
        _run(herd, start, numbers, rates)
        miss = _dot(weights.ravel(), numbers.ravel()) + pull * x - target
        if step > 0 and (miss - previous_miss) / (x - previous) > 0:
            rise = (miss - previous_miss) / (x - previous)
        low, high = (low, x) if miss > 0 else (x, high)
        previous, previous_miss = x, miss
        # The secant rule, kept inside the bracket. A collapsed herd has no slope, and a long step
        # from it can land in a crowded one that bears as few pups, so steps start short.
        longest = min(0.05 * (step + 1), 0.5)
        x -= min(max(miss / rise, -longest), longest)
        if not abs(x - previous) > _LAST_STEP:
            break
        if not low < x < high:
            x = (low + high) / 2

    gradient = adjoint((start, *herd[1:]), numbers, rates, weights, np.zeros(rates.shape))
    return x, gradient, pull + size * _dot(gradient[0], slope)
