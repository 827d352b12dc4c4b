"""The step against a plain loop, and the kernel against the scan."""

import functools
import math

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harpbayes.dynamics import kernel, ops, scan, step


def random_herd(seed, years, oldest, by_age, pressure=0.03, crowded=True):
    rng = np.random.default_rng(seed)
    first_age = int(rng.integers(1, oldest + 1))
    classes = int(rng.integers(1, oldest - first_age + 2))
    start = rng.uniform(0.2, 1, oldest + 1) * 10 ** rng.uniform(1, 6)
    usual = start if by_age else np.array([start[0], start[1:].sum()])
    kill = pressure * usual * rng.uniform(0, 1, (years, len(usual)))
    return step.Herd(
        start,
        rng.uniform(0.3, 0.95, (years, classes)),
        kill * (rng.random(kill.shape) > 0.1),
        *rng.uniform(0.7, 1, (2, years)),
        *rng.uniform(0.93, 1, (2, oldest)),
        np.array(crowded / (start.sum() * rng.uniform(0.9, 4))),
        np.array(rng.uniform(0.5, 4)),
        np.array(rng.uniform(0.6, 0.95) if crowded else -1.0),
        np.array(first_age),
    )


def plain_loop(h, by_age):
    """The 2014 paper's equations, a seal class at a time, with no floor."""

    def born(n, t, D):
        rates = list(h.pregnancy[t])
        if h.max_pregnancy > 0:
            logit = lambda p: math.log(p / (1 - p))  # noqa: E731
            effect = logit(rates[-1]) - logit(h.max_pregnancy)
            rates[-1] = 1 / (1 + math.exp(-logit(h.max_pregnancy * D) - effect))
        ages = range(h.first_age, len(n))
        return sum(n[a] * rates[min(a - h.first_age, len(rates) - 1)] for a in ages) / 2

    n, oldest = list(h.start), len(h.start) - 1
    n[0] = born(n, 0, 1 - (sum(n) * h.inverse_K) ** h.theta)
    rows = [n]
    for t in range(len(h.kill) - 1):
        D, new = 1 - (sum(n) * h.inverse_K) ** h.theta, [0.0] * len(n)
        new[1] = (n[0] * h.pup_before[t] - h.kill[t, 0]) * h.pup_after[t] * D
        exposed = [n[a] * h.before[a - 1] for a in range(1, oldest + 1)]
        for a, there in enumerate(exposed, start=1):
            caught = h.kill[t, a] if by_age else h.kill[t, 1] * there / sum(exposed)
            new[min(a + 1, oldest)] += (there - caught) * h.after[a - 1]
        new[0] = born(new, t + 1, D)
        rows.append(n := new)
    return np.array(rows)


@functools.cache
def compiled(by_age, engine):
    """Numbers, rates, and the gradient of a weighted sum of them with respect to each input."""
    herd = [kind() for kind in scan._years(by_age).input_types]
    weights = [pt.dmatrix(), pt.dmatrix()]
    outputs = (scan._years(by_age) if engine == "scan" else ops.Forward(by_age))(*herd)
    cost = sum((output * weight).sum() for output, weight in zip(outputs, weights, strict=True))
    # The scan runs uncompiled, so that it shares no compiler with the kernel that it judges.
    mode = pytensor.compile.mode.Mode("py", "fast_compile")
    return pytensor.function([*herd, *weights], [*outputs, *pt.grad(cost, herd[:-1])], mode=mode)


def weights_for(herd, seed=0):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=(len(herd.kill), len(herd.start))) / herd.start.sum()
    return numbers, rng.normal(size=herd.pregnancy.shape)


def healthy(by_age, crowded):
    herd = random_herd(3, 15, 12, by_age, 0.004, crowded)
    return herd._replace(inverse_K=herd.inverse_K / 3)


@pytest.mark.parametrize("by_age", [False, True])
@pytest.mark.parametrize("crowded", [False, True])
def test_scan_and_numpy_step_equal_a_plain_loop(by_age, crowded):
    herd = healthy(by_age, crowded)
    expected = plain_loop(herd, by_age)
    assert expected.min() > 0
    scanned = compiled(by_age, "scan")(*herd, *weights_for(herd))[0]
    np.testing.assert_allclose(scanned, expected, rtol=1e-8)
    np.testing.assert_allclose(step.trajectory(herd, by_age=by_age)[0], expected, rtol=1e-8)


@pytest.mark.parametrize("by_age", [False, True])
def test_scan_gradient_equals_finite_differences(by_age):
    herd, rng = healthy(by_age, True), np.random.default_rng(1)
    weights = weights_for(herd)

    def cost(moved):
        outputs = step.trajectory(moved, by_age=by_age)
        return sum((o * w).sum() for o, w in zip(outputs, weights, strict=True))

    gradients = compiled(by_age, "scan")(*herd, *weights)[2:]
    for name, value, gradient in zip(herd._fields, herd, gradients, strict=False):
        move = 1e-5 * value * rng.normal(size=value.shape)
        up, down = (cost(herd._replace(**{name: value + sign * move})) for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx((gradient * move).sum(), rel=1e-4), name


@settings(max_examples=120)
@given(
    seed=st.integers(0, 2**32),
    years=st.integers(2, 25),
    oldest=st.integers(2, 40),
    by_age=st.booleans(),
    pressure=st.sampled_from([0.0, 0.02, 0.2, 0.6, 3.0]),
    crowded=st.booleans(),
)
def test_kernel_equals_scan_in_values_and_gradients(seed, years, oldest, by_age, pressure, crowded):
    herd = random_herd(seed, years, oldest, by_age, pressure, crowded)
    weights = weights_for(herd, seed)
    fused, scanned = (compiled(by_age, engine)(*herd, *weights) for engine in ("kernel", "scan"))
    for name, ours, theirs in zip(
        ("numbers", "rates", *herd._fields), fused, scanned, strict=False
    ):
        assert np.isfinite(theirs).all(), name
        if name == "inverse_K" and not crowded:
            continue  # a constant zero there
        floor = 1e-9 * max(np.abs(theirs).max(), 1e-3 / herd.start.sum())
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=floor, err_msg=name)


def test_a_herd_that_cannot_bear_its_catch_ends_at_zero():
    numbers, _ = step.trajectory(random_herd(5, 30, 10, False, pressure=3.0))
    assert numbers.min() >= 0
    assert numbers[-1].sum() < 1e-6


def test_the_floor_is_exact_away_from_zero_and_has_no_corner():
    x = np.linspace(-3, 3, 6001)
    y = step.soft_floor(x, 1.0)
    np.testing.assert_allclose(y[abs(x) >= 1], x[abs(x) >= 1].clip(0), atol=1e-15)
    assert np.abs(np.diff(y, 2)).max() < 1e-6


def test_solve_meets_its_aim_from_a_lost_herd():
    herd = random_herd(2, 30, 10, False, pressure=0.1, crowded=False)
    weights = np.zeros((30, 11))
    weights[-1] = 1
    target = step.trajectory(herd._replace(start=3 * herd.start))[0][-1].sum()
    packed = ops._packed(tuple(herd._replace(start=0 * herd.start)), False)
    x, _, _ = kernel.solve(packed, herd.start, weights, np.array([target, 1e-9, -2.0, target]))
    assert math.exp(x) == pytest.approx(3, rel=1e-7)


def test_the_kernel_rounds_alike_wherever_its_arrays_lie():
    herd = random_herd(0, 40, 20, False)._replace(
        pregnancy=np.full((40, 20), 0.37), first_age=np.array(1)
    )
    weights, held, seen = weights_for(herd), [], set()
    for size in range(1, 2000):
        held.append(np.empty(size % 80))
        packed = ops._packed(tuple(np.array(value) for value in herd), False)
        outputs = kernel.forward(packed)
        held.append(kernel.adjoint(packed, *outputs, *weights)[size % 7])
        seen.add(outputs[0].tobytes() + kernel.adjoint(packed, *outputs, *weights)[0].tobytes())
    assert len(seen) == 1


def test_pytensor_rewrites_the_first_year_without_a_traceback():
    herd = step.Herd(*(kind() for kind in scan._years(False).input_types))
    mode = pytensor.compile.mode.Mode("py", "fast_run")
    with pytensor.config.change_flags(on_opt_error="raise"):
        first = pytensor.function(
            list(herd), step.first_year(herd, pt)[0], mode=mode, on_unused_input="ignore"
        )
    given = healthy(False, True)
    np.testing.assert_allclose(first(*given), step.first_year(given)[0])


def test_the_kernel_adds_in_the_order_written():
    for a, b in np.random.default_rng(1).normal(size=(20, 2, 100)):
        assert kernel._sum(a) == a.cumsum()[-1]
        assert kernel._dot(a, b) == (a * b).cumsum()[-1]


def test_kernel_refuses_arrays_that_disagree():
    herd = random_herd(1, 10, 8, False)
    with pytest.raises(ValueError, match="do not agree"):
        kernel.forward(ops._packed(tuple(herd._replace(kill=herd.kill[:5])), False))
