"""The kernel that finds the sampler's anchor: see geometry.py."""

from typing import Any

import numpy as np
from numba import carray

from harpbayes.dynamics import kernel
from harpbayes.dynamics.kernel import AGES, CLASSES, INPUTS, OUTPUTS, Floats, dot, table
from harpbayes.dynamics.native import helper, native

_MOST_STEPS = 60
# The secant rule's last step is this small, and leaves an error far smaller.
_LAST_STEP = 1e-5


@helper
def _solve(sizes: Any, fixed: Floats, given: Floats, gradient: Floats, scratch: Floats) -> float:
    ages, size = sizes[AGES], sizes[INPUTS]
    target, pull, x, rise, years = fixed[0], fixed[1], fixed[2], fixed[3], int(fixed[4])
    weights = fixed[5:]
    slope = given[size - ages :]
    for i in range(size):
        scratch[i], gradient[i] = given[i], 0.0
    herd, flat = kernel.unpack(sizes, scratch), scratch[size:]
    numbers, rest = table(flat, years, ages)
    rates, rest = table(rest, years, sizes[CLASSES])

    low, high, previous, previous_miss, scale = -np.inf, np.inf, x, 0.0, 0.0
    for step in range(_MOST_STEPS):
        scale = np.exp(x)
        for a in range(ages):
            herd.start[a] = given[a] + scale * slope[a]
        kernel.run_forward(sizes, herd, numbers, rates)
        miss = dot(weights, flat) + pull * x - target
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

    for i in range(len(rest)):
        rest[i] = weights[i] if i < len(weights) else 0.0
    d_numbers, rest = table(rest, years, ages)
    d_rates = table(rest, years, sizes[CLASSES])[0]
    kernel.run_backward(
        sizes, herd, numbers, rates, kernel.unpack(sizes, gradient), d_numbers, d_rates
    )
    # The implicit function theorem.
    rise = pull + scale * dot(slope, gradient)
    for a in range(ages):
        gradient[size - ages + a] = scale * gradient[a]
    for i in range(size):
        gradient[i] /= -rise
    return x


@native("the search for the starting size")
def solve(
    sizes: Any, fixed: Any, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, backward: int
) -> None:
    """The x at which a herd that starts from start + e^x slope has

        sum over t and a of weights[t, a] * n[a, t] + pull * x = target.

    The inputs are the herd and `slope`. `fixed` holds the target, the pull, a first guess, the
    left side's slope there, the number of years that count, and the weights. The outputs are x,
    then its gradient with respect to each input.
    """
    size, gradient = sizes[INPUTS], carray(outputs, sizes[OUTPUTS])[1:]
    if backward:
        for i in range(size):
            d_inputs[i] += d_outputs[0] * gradient[i]
    else:
        scratch = np.empty(size + 2 * int(fixed[4]) * (sizes[AGES] + sizes[CLASSES]))
        aim = carray(fixed, 5 + int(fixed[4]) * sizes[AGES])
        outputs[0] = _solve(sizes, aim, carray(inputs, size), gradient, scratch)
