"""The kernel that finds the sampler's anchor: see anchor.py."""

from typing import Any

import numpy as np
from numba import carray

from harpbayes.dynamics.kernel import AGES, CLASSES, INPUTS, OUTPUTS, YEARS, Floats, cut, dot
from harpbayes.dynamics.native import helper, native
from harpbayes.model.coordinates import damping_kernel

_MOST_STEPS = 60
# The secant rule's last step is this small, and leaves an error far smaller.
_LAST_STEP = 1e-5


@helper
def _solve(sizes: Any, fixed: Floats, inputs: Floats, gradient: Floats, scratch: Floats) -> float:
    usual_D, equation = cut(fixed, sizes[YEARS])
    target, pull, x, rise = equation[0], equation[1], equation[2], equation[3]
    years, weights = int(equation[4]), equation[5:]
    ages, size = sizes[AGES], sizes[INPUTS] - sizes[AGES]
    given, scratch = cut(scratch, size)
    found, d_found = cut(scratch, len(scratch) // 2)
    for i in range(size):
        given[i], gradient[i] = inputs[i], 0.0
    slope, numbers = inputs[size:], found[years:]

    low, high, previous, previous_miss, scale = -np.inf, np.inf, x, 0.0, 0.0
    for step in range(_MOST_STEPS):
        scale = np.exp(x)
        for a in range(ages):
            given[a] = inputs[a] + scale * slope[a]
        damping_kernel.run_forward(sizes, years, usual_D, given, found)
        miss = dot(weights, numbers) + pull * x - target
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

    for i in range(len(d_found)):
        d_found[i] = weights[i - years] if 0 <= i - years < len(weights) else 0.0
    damping_kernel.run_backward(sizes, years, usual_D, given, found, gradient[:size], d_found)
    # The implicit function theorem.
    rise = pull + scale * dot(slope, gradient)
    for a in range(ages):
        gradient[size + a] = scale * gradient[a]
    for i in range(size + ages):
        gradient[i] /= -rise
    return x


@native("the search for the starting size")
def solve(
    sizes: Any, fixed: Any, inputs: Any, outputs: Any, d_inputs: Any, d_outputs: Any, backward: int
) -> None:
    """The x at which a herd that starts from start + e^x slope has

        sum over t and a of weights[t, a] * n[a, t] + pull * x = target.

    The inputs are what `damping_kernel.run_forward` is given, and `slope`. `fixed` holds each
    year's usual D, the target, the pull, a first guess, the left side's slope there, the number of
    years that count, and the weights. The outputs are x, then its gradient in each input.
    """
    size, gradient = sizes[INPUTS], carray(outputs, sizes[OUTPUTS])[1:]
    if backward:
        for i in range(size):
            d_inputs[i] += d_outputs[0] * gradient[i]
    else:
        years = int(fixed[sizes[YEARS] + 4])
        scratch = np.empty(3 * size + 2 * years * (1 + sizes[AGES] + sizes[CLASSES]))
        table = carray(fixed, sizes[YEARS] + 5 + years * sizes[AGES])
        outputs[0] = _solve(sizes, table, carray(inputs, size), gradient, scratch)
