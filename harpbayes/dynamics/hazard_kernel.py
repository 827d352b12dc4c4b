"""hazards.py fused in Numba, with its adjoint. It is laid out, and tested, as kernel.py is."""

from collections import namedtuple
from typing import Any

import numpy as np
from numba import carray

from harpbayes.dynamics.hazards import MOST_CROWDING, MOST_HUNTING
from harpbayes.dynamics.herd import TINY
from harpbayes.dynamics.kernel import (
    AGES,
    CLASSES,
    DRAWS,
    FIRST_AGE,
    INPUTS,
    KEEP_AGES,
    OUTPUTS,
    YEARS,
    Floats,
    Views,
    cut,
    table,
    total,
)
from harpbayes.dynamics.native import helper, native

_MOST_STEPS = 40
# Newton's last step is this small a share of the hazard, and leaves an error of about its square.
_LAST_STEP = 1e-5
Packed = namedtuple(
    "Packed",
    "start pregnancy kill pup_hazard ice_hazard natural sensitivity phi_survival theta_survival "
    "phi_pregnancy theta_pregnancy first_age pups_per_pregnancy",
)


@helper
def _herd(sizes: Any, flat: Floats) -> Views:
    years, ages = sizes[YEARS], sizes[AGES]
    start, flat = cut(flat, ages)
    pregnancy, flat = table(flat, years, sizes[CLASSES])
    hunting, flat = table(flat, years, 2)
    pup_hazard, flat = cut(flat, years)
    ice_hazard, flat = cut(flat, years)
    natural, flat = cut(flat, ages - 1)
    sensitivity, flat = cut(flat, ages - 1)
    return Packed(
        start, pregnancy, hunting, pup_hazard, ice_hazard, natural, sensitivity,
        flat[0:], flat[1:], flat[2:], flat[3:], flat[4:], flat[5:],
    )  # fmt: skip


@helper
def _pressure(older: float, phi: float, theta: float) -> tuple[float, float, float]:
    """(phi N)^theta, and its slopes in phi N and in theta."""
    ratio = phi * older + TINY**20
    log = np.log(ratio)
    power = np.exp(theta * log)
    if power > MOST_CROWDING:
        return MOST_CROWDING, 0.0, 0.0
    return power, power * theta / ratio, power * log


@helper
def _give_birth(sizes: Any, herd: Views, t: int, now: Floats, rates: Floats) -> None:
    first_age, last = sizes[FIRST_AGE], len(rates) - 1
    crowding = _pressure(total(now[1:]), herd.phi_pregnancy[0], herd.theta_pregnancy[0])[0]
    ratio, pregnant = np.exp(-crowding), 0.0
    for c in range(last + 1):
        rate = herd.pregnancy[t, c]
        rates[c] = rate * ratio / (1.0 - rate + rate * ratio)
        pregnant += rates[c] * (now[first_age + c] if c < last else total(now[first_age + c :]))
    now[0] = herd.pups_per_pregnancy[0] * pregnant


@helper
def _other_hazards(
    herd: Views, t: int, now: Floats, crowded: Floats, other: Floats, spared: Floats
) -> None:
    """Fill, by age, crowding's multiplier, the hazard without the hunt, and survival from it."""
    D = _pressure(total(now[1:]), herd.phi_survival[0], herd.theta_survival[0])[0]
    crowded[0] = np.exp(D)
    other[0] = herd.pup_hazard[t] * crowded[0] + herd.ice_hazard[t] + TINY
    for a in range(len(now) - 1):
        crowded[a + 1] = np.exp(D * herd.sensitivity[a])
        other[a + 1] = herd.natural[a] * crowded[a + 1] + TINY
    for a in range(len(now)):
        spared[a] = np.exp(-other[a])


@helper
def _killed(numbers: Floats, other: Floats, spared: Floats, hunting: float) -> tuple[float, float]:
    """The kill at these ages, and its slope in the hunt's hazard."""
    escape, at_risk, bend = np.exp(-hunting), 0.0, 0.0
    for a in range(len(numbers)):
        inverse, survival = 1.0 / (other[a] + hunting), spared[a] * escape
        exposure = (1.0 - survival) * inverse
        at_risk += numbers[a] * exposure
        bend += numbers[a] * (survival - exposure) * inverse
    return hunting * at_risk, at_risk + hunting * bend


@helper
def _hunting_for(
    numbers: Floats, other: Floats, spared: Floats, kill: float
) -> tuple[float, float]:
    """The hazard that kills so many, by Newton's rule from below, and the seals that it kills."""
    if kill <= 0:
        return 0.0, 0.0
    # It is at least the hazard that would do it with no other cause of death.
    hunting = -np.log1p(-min(kill / (total(numbers) + TINY), 0.99))
    for _ in range(_MOST_STEPS):
        found, slope = _killed(numbers, other, spared, hunting)
        step = (kill - found) / (slope + TINY)
        hunting += step
        if hunting >= MOST_HUNTING:
            return MOST_HUNTING, _killed(numbers, other, spared, MOST_HUNTING)[0]
        if abs(step) < _LAST_STEP * hunting:
            break
    return hunting, kill


@helper
def _survive(now: Floats, spared: Floats, pups: float, older: float, following: Floats) -> None:
    escape, oldest = np.exp(-older), len(now) - 1
    following[1] = now[0] * spared[0] * np.exp(-pups)
    for a in range(1, oldest):
        following[a + 1] = now[a] * spared[a] * escape
    following[oldest] += now[oldest] * spared[oldest] * escape


@helper
def _outputs(sizes: Any, flat: Floats) -> tuple:
    """Numbers, rates and the kill; then, for the way back, what `_other_hazards` found."""
    years, ages = sizes[YEARS], sizes[AGES]
    numbers, flat = table(flat, years, ages)
    rates, flat = table(flat, years, sizes[CLASSES])
    kill, flat = table(flat, years, 2)
    crowded, flat = table(flat, years, ages)
    other, flat = table(flat, years, ages)
    return numbers, rates, kill, crowded, other, table(flat, years, ages)[0]


@helper
def _forward(sizes: Any, herd: Views, outputs: tuple) -> None:
    numbers, rates, kill, crowded, other, spared = outputs
    for a in range(len(herd.start)):
        numbers[0, a] = herd.start[a]
    for t in range(len(numbers)):
        now, pups, older = numbers[t], herd.kill[t, 0], herd.kill[t, 1]
        _give_birth(sizes, herd, t, now, rates[t])
        _other_hazards(herd, t, now, crowded[t], other[t], spared[t])
        kill[t, 0] = _killed(now[:1], other[t], spared[t], pups)[0]
        kill[t, 1] = _killed(now[1:], other[t][1:], spared[t][1:], older)[0]
        if t + 1 < len(numbers):
            _survive(now, spared[t], pups, older, numbers[t + 1])


@helper
def _backward(sizes: Any, herd: Views, outputs: tuple, d: Views, d_outputs: tuple) -> None:
    """Carry the gradient back to `d`, last year first. `d_outputs` is used up."""
    numbers, rates, _, crowded, other, spared = outputs
    d_numbers, d_rates, d_kill, _, d_other, d_survivors = d_outputs
    first_age, oldest, last = sizes[FIRST_AGE], sizes[AGES] - 1, sizes[CLASSES] - 1
    for t in range(len(numbers) - 1, -1, -1):
        now, d_now, d_next, d_hazard = numbers[t], d_numbers[t], d_survivors[t], d_other[t]
        if t + 1 < len(numbers):
            for a in range(oldest):
                d_next[a] = d_numbers[t + 1, a + 1]
            d_next[oldest] = d_numbers[t + 1, oldest]
        for group in range(2):
            hunting, d_killed = herd.kill[t, group], d_kill[t, group]
            escape, d_hunting = np.exp(-hunting), 0.0
            for a in range(group, oldest + 1 if group else 1):
                inverse, survival = 1.0 / (other[t, a] + hunting), spared[t, a] * escape
                exposure = (1.0 - survival) * inverse
                d_now[a] += d_next[a] * survival + d_killed * hunting * exposure
                by_kill = d_killed * hunting * (survival - exposure) * inverse
                d_hazard[a] = now[a] * (by_kill - d_next[a] * survival)
                d_hunting += d_hazard[a] + d_killed * now[a] * exposure
            d.kill[t, group] += d_hunting

        older, phi = total(now[1:]), herd.phi_survival[0]
        D, by_ratio, by_theta = _pressure(older, phi, herd.theta_survival[0])
        d.ice_hazard[t] += d_hazard[0]
        d.pup_hazard[t] += d_hazard[0] * crowded[t, 0]
        d_D = d_hazard[0] * herd.pup_hazard[t] * crowded[t, 0]
        for a in range(oldest):
            d_natural = d_hazard[a + 1] * crowded[t, a + 1]
            d.natural[a] += d_natural
            d.sensitivity[a] += d_natural * herd.natural[a] * D
            d_D += d_natural * herd.natural[a] * herd.sensitivity[a]
        d.phi_survival[0] += d_D * by_ratio * older
        d.theta_survival[0] += d_D * by_theta
        d_older = d_D * by_ratio * phi

        phi = herd.phi_pregnancy[0]
        crowding, by_ratio, by_theta = _pressure(older, phi, herd.theta_pregnancy[0])
        ratio, d_crowding = np.exp(-crowding), 0.0
        d_pregnant = herd.pups_per_pregnancy[0] * d_now[0]
        d.pups_per_pregnancy[0] += d_now[0] * now[0] / herd.pups_per_pregnancy[0]
        for c in range(last + 1):
            mothers = now[first_age + c] if c < last else total(now[first_age + c :])
            d_rate, rate = d_rates[t, c] + d_pregnant * mothers, herd.pregnancy[t, c]
            d.pregnancy[t, c] += d_rate * ratio / (1.0 - rate + rate * ratio) ** 2
            d_crowding -= d_rate * rates[t, c] * (1.0 - rates[t, c])
        d.phi_pregnancy[0] += d_crowding * by_ratio * older
        d.theta_pregnancy[0] += d_crowding * by_theta
        d_older += d_crowding * by_ratio * phi
        for a in range(1, oldest + 1):
            births = d_pregnant * rates[t, min(a - first_age, last)] if a >= first_age else 0.0
            d_now[a] += d_older + births
    for a in range(1, oldest + 1):
        d.start[a] += d_numbers[0, a]


@native("the step with competing hazards")
def course(
    sizes: Any, fixed: Any, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, backward: int
) -> None:
    """From a herd to its numbers, pregnancy rates and kill."""
    herd = _herd(sizes, carray(inputs, sizes[INPUTS]))
    found = _outputs(sizes, carray(outputs, sizes[OUTPUTS]))
    if backward:
        d = _herd(sizes, carray(d_inputs, sizes[INPUTS]))
        _backward(sizes, herd, found, d, _outputs(sizes, carray(d_outputs, sizes[OUTPUTS])))
    else:
        _forward(sizes, herd, found)


@native("projections with competing hazards")
def project(
    sizes: Any, fixed: Any, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, backward: int
) -> None:
    """As `kernel.project`. The kill is in seals, and each year's hazards are solved from it."""
    years, ages, classes, size = sizes[YEARS], sizes[AGES], sizes[CLASSES], sizes[INPUTS]
    every = carray(inputs, (size, sizes[DRAWS]))
    found = carray(outputs, (sizes[DRAWS], years, sizes[OUTPUTS]))
    scratch = carray(fixed, size + 5 * ages)
    herd, make_up = _herd(sizes, scratch), scratch[size - years :]
    now, rest = cut(scratch[size:], ages)
    following, rest = cut(rest, ages)
    crowded, rest = cut(rest, ages)
    other, spared = cut(rest, ages)
    for draw in range(sizes[DRAWS]):
        for i in range(size):
            scratch[i] = every[i, draw]
        for a in range(ages):
            now[a] = herd.start[a]
        for t in range(years):
            row = found[draw, t]
            _give_birth(sizes, herd, t, now, row[4 : 4 + classes])
            if t == 0:
                now[0] = herd.start[0]
            seals = total(now)
            alive = 1.0 if seals >= 1 else 0.0
            row[0] = seals * alive
            for a in range(ages):
                now[a] *= alive
            for a in range(ages if sizes[KEEP_AGES] else 1):
                row[4 + classes + a] = now[a]
            _other_hazards(herd, t, now, crowded, other, spared)
            asked = herd.kill[t, 0]
            pups, row[1] = _hunting_for(now[:1], other, spared, asked)
            row[3] = make_up[t] * (1 - row[1] / asked) if asked > 0 else 0.0
            older, row[2] = _hunting_for(now[1:], other[1:], spared[1:], herd.kill[t, 1] + row[3])
            _survive(now, spared, pups, older, following)
            now, following = following, now
