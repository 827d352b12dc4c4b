"""The step against a plain loop, and the kernel against the scan."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harpbayes.dynamics import fused, hazards, projection, scan, step
from harpbayes.dynamics.herd import Herd
from harpbayes.model.coordinates import anchor_kernel
from harpbayes.tape.cells import Tape
from harpbayes.tape.tracing import Tracer


def random_herd(seed, years, oldest, by_age, pressure=0.03, crowded=True):
    rng = np.random.default_rng(seed)
    first_age = int(rng.integers(1, oldest + 1))
    classes = int(rng.integers(1, oldest - first_age + 2))
    start = rng.uniform(0.2, 1, oldest + 1) * 10 ** rng.uniform(1, 6)
    usual = start if by_age else np.array([start[0], start[1:].sum()])
    kill = pressure * usual * rng.uniform(0, 1, (years, len(usual)))
    pregnancy, kill = (
        rng.uniform(0.3, 0.95, (years, classes)),
        kill * (rng.random(kill.shape) > 0.1),
    )
    (pup_before, pup_after), (before, after) = (
        rng.uniform(0.7, 1, (2, years)),
        rng.uniform(0.93, 1, (2, oldest)),
    )
    return step.KnownKill(
        start=start[None],
        pregnancy=pregnancy,
        kill=kill,
        pup_before=pup_before,
        pup_after=pup_after,
        before=before,
        after=after,
        inverse_K=np.array(crowded / (start.sum() * rng.uniform(0.9, 4))),
        theta=np.array(rng.uniform(0.5, 4)),
        max_pregnancy=np.array(rng.uniform(0.6, 0.95)) if crowded else None,
        first_age=first_age,
        pups_per_pregnancy=np.array(rng.uniform(0.4, 0.6)),
        by_age=by_age,
    )


def plain_loop(h):
    """The 2014 paper's equations, a seal class at a time, with no floor."""

    def born(n, t, D):
        rates = list(h.pregnancy[t])
        if h.max_pregnancy is not None:
            logit = lambda p: math.log(p / (1 - p))  # noqa: E731
            effect = logit(rates[-1]) - logit(h.max_pregnancy)
            rates[-1] = 1 / (1 + math.exp(-logit(h.max_pregnancy * D) - effect))
        ages = range(h.first_age, len(n))
        pregnant = sum(n[a] * rates[min(a - h.first_age, len(rates) - 1)] for a in ages)
        return pregnant * h.pups_per_pregnancy

    n, oldest = list(h.start[0]), h.start.size - 1
    D = 1 - (sum(n) * h.inverse_K) ** h.theta
    if h.arrivals is not None:
        n[1:] += h.arrivals[0, 0]
    n[0] = born(n, 0, D)
    rows = [n]
    for t in range(len(h.kill) - 1):
        counted = 1 - (sum(n) * h.inverse_K) ** h.theta
        if h.die_off is not None:
            n = [there * (1 - dead) for there, dead in zip(n, h.die_off[t, 0], strict=True)]
        D, new = 1 - (sum(n) * h.inverse_K) ** h.theta, [0.0] * len(n)
        new[1] = (n[0] * h.pup_before[t] - h.kill[t, 0]) * h.pup_after[t] * D
        exposed = [n[a] * h.before[a - 1] for a in range(1, oldest + 1)]
        for a, there in enumerate(exposed, start=1):
            caught = h.kill[t, a] if h.by_age else h.kill[t, 1] * there / sum(exposed)
            new[min(a + 1, oldest)] += (there - caught) * h.after[a - 1]
        if h.arrivals is not None:
            new[1:] += h.arrivals[t + 1, 0]
        new[0] = born(new, t + 1, counted)
        rows.append(n := new)
    return np.array(rows)


def real(herd):
    """The names of the fields that have a gradient."""
    return list(herd.arrays)


@functools.cache
def with_any_first_age(kind):
    """The same dynamics with first_age as an input, so that one scan serves every age."""

    class AnyFirstAge(kind):
        SETTINGS = tuple(name for name in kind.SETTINGS if name != "first_age")

        def give_birth(self, *arguments):
            return kind.give_birth(
                self.replace(first_age=self.first_age.astype("int64")), *arguments
            )

    return AnyFirstAge


@functools.cache
def compiled(ranks):
    inputs = {name: pt.tensor(shape=(None,) * rank) for name, rank in ranks.arrays.items()}
    outputs = scan.trajectory(ranks.replace(**inputs))
    weights = [pt.tensor(shape=(None,) * output.ndim) for output in outputs]
    cost = sum((output * weight).sum() for output, weight in zip(outputs, weights, strict=True))
    # The scan runs uncompiled, so that it shares no compiler with the kernel that it judges.
    mode = pytensor.compile.mode.Mode("py", "fast_compile")
    gradients = pt.grad(cost, [each for name, each in inputs.items() if name != "first_age"])
    given = [*inputs.values(), *weights]
    return pytensor.function(given, [*outputs, *gradients], mode=mode, on_unused_input="ignore")


def by_scan(herd, weights):
    """The course, and the gradient of a weighted sum of it with respect to each input."""
    herd = with_any_first_age(type(herd))(**vars(herd) | {"first_age": float(herd.first_age)})
    ranks = herd.replace(**{name: np.ndim(value) for name, value in herd.arrays.items()})
    return compiled(ranks)(*herd.arrays.values(), *weights)


def trajectory(herd):
    return [np.stack(each) for each in zip(*herd.each_year(), strict=True)]


def on_tape(herd):
    """A tape whose point is the herd, and the herd as its cells."""
    values = [getattr(herd, name) for name in real(herd)]
    point = np.concatenate([np.ravel(value) for value in values])
    tape, ends = Tape(len(point)), np.cumsum([0, *map(np.size, values)])
    cells = [
        tape.point[a:b].reshape(v.shape) for a, b, v in zip(ends, ends[1:], values, strict=False)
    ]
    return Tracer(tape, {}, "kernel", point), herd.replace(
        **dict(zip(real(herd), cells, strict=True))
    )


def by_kernel(herd, weights):
    tracer, cells = on_tape(herd)
    outputs, size = tracer.course(cells), len(tracer.probe)
    cost = sum((output * weight).sum() for output, weight in zip(outputs, weights, strict=True))
    gradient = tracer.tape.finish([cost], gradient=True)(tracer.probe, size)[1]
    course = [tracer.tape.finish([0, o])(tracer.probe, o.size)[1].reshape(o.shape) for o in outputs]
    return [*course, *(gradient[getattr(cells, name).places] for name in real(herd))]


def weights_for(herd, seed=0):
    rng, years = np.random.default_rng(seed), len(herd.kill)
    numbers, kill = (
        rng.normal(size=(years, *n)) / herd.start.sum() for n in (herd.start.shape, [2])
    )
    weights = numbers, rng.normal(size=herd.pregnancy.shape), kill
    return weights[:2] if herd.kill_is_given else weights


def assert_kernel_equals_scan(herd, seed):
    weights = weights_for(herd, seed)
    names = [*("numbers", "rates", "killed")[: len(weights)], *real(herd)]
    both = (engine(herd, weights) for engine in (by_kernel, by_scan))
    for name, ours, theirs in zip(names, *both, strict=True):
        assert np.isfinite(theirs).all(), name
        if name == "inverse_K" and not herd.inverse_K:
            continue  # a constant zero there
        floor = 1e-9 * max(np.abs(theirs).max(), 1e-3 / herd.start.sum())
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=floor, err_msg=name)


def with_draws(herd):
    """The herd as one draw."""
    return herd.replace(**{n: v[..., None] for n, v in herd.arrays.items() if np.ndim(v)})


def in_seals(herd):
    return herd if herd.kill_is_given else herd.replace(in_seals=True)


def healthy(by_age, crowded):
    herd = random_herd(3, 15, 12, by_age, 0.004, crowded)
    return herd.replace(inverse_K=herd.inverse_K / 3)


@pytest.mark.parametrize("by_age", [False, True])
@pytest.mark.parametrize("crowded", [False, True])
def test_scan_and_numpy_step_equal_a_plain_loop(by_age, crowded):
    herd = healthy(by_age, crowded)
    expected = plain_loop(herd)[:, None]
    assert expected.min() > 0
    scanned = by_scan(herd, weights_for(herd))[0]
    np.testing.assert_allclose(scanned, expected, rtol=1e-8)
    np.testing.assert_allclose(trajectory(herd)[0], expected, rtol=1e-8)


@pytest.mark.parametrize("by_age", [False, True])
def test_scan_gradient_equals_finite_differences(by_age):
    herd, rng = healthy(by_age, True), np.random.default_rng(1)
    weights = weights_for(herd)

    def cost(moved):
        outputs = trajectory(moved)
        return sum((o * w).sum() for o, w in zip(outputs, weights, strict=True))

    gradients = by_scan(herd, weights)[2:]
    for name, gradient in zip(real(herd), gradients, strict=True):
        value = getattr(herd, name)
        move = 1e-5 * value * rng.normal(size=value.shape)
        up, down = (cost(herd.replace(**{name: value + sign * move})) for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx((gradient * move).sum(), rel=1e-4), name


@settings(max_examples=60)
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
    assert_kernel_equals_scan(herd, seed)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0.0, 0.02, 0.6]), st.booleans())
def test_projections_equal_the_step(seed, by_age, pressure, crowded):
    herd = random_herd(seed, 12, 9, by_age, pressure, crowded)
    numbers, rates = trajectory(herd)
    found = projection.project(with_draws(herd.replace(start=numbers[0])))
    alive = np.minimum.accumulate(numbers.sum(axis=(1, 2)) >= 1)
    np.testing.assert_allclose(
        found.states[..., 0], numbers * alive[:, None, None], rtol=1e-9, atol=1e-9
    )
    np.testing.assert_allclose(found.rates[1:, :, 0][alive[1:]], rates[1:][alive[1:]], rtol=1e-9)
    assert found.taken[0, :, 0] == pytest.approx(herd.during(0).survive(numbers[0])[1], abs=1e-6)


def hazard_herd(seed, years, oldest, hunting=0.3):
    like, rng = random_herd(seed, years, oldest, False), np.random.default_rng(seed)
    phi, theta = rng.uniform(0.2, 3, 2) / like.start.sum(), rng.uniform(0.3, 2.5, 2)
    return hazards.CompetingHazards(
        start=like.start,
        pregnancy=like.pregnancy,
        kill=hunting * rng.uniform(0, 1, (years, 2)) * [1, 0.1] * (rng.random((years, 2)) > 0.1),
        pup_hazard=rng.uniform(0.01, 0.3, years),
        ice_hazard=rng.uniform(0.01, 0.3, years),
        natural=rng.uniform(0.003, 0.1, oldest),
        sensitivity=rng.uniform(0, 1, oldest),
        phi_survival=np.array(phi[0]),
        theta_survival=np.array(theta[0]),
        phi_pregnancy=np.array(phi[1]),
        theta_pregnancy=np.array(theta[1]),
        first_age=like.first_age,
        pups_per_pregnancy=like.pups_per_pregnancy,
    )


def hazard_loop(h):
    """DFO's published equations, a seal class at a time: numbers, and the kill."""
    n, oldest, rows, kills = list(h.start[0]), h.start.size - 1, [], []
    for t in range(len(h.kill)):
        N, n[0] = sum(n[1:]), 0.0
        for a in range(h.first_age, oldest + 1):
            p = h.pregnancy[t, min(a - h.first_age, h.pregnancy.shape[1] - 1)]
            logit = math.log(p / (1 - p)) - (h.phi_pregnancy * N) ** h.theta_pregnancy
            n[0] += h.pups_per_pregnancy * n[a] / (1 + math.exp(-logit))
        D, new, kill = (h.phi_survival * N) ** h.theta_survival, [0.0] * len(n), [0.0, 0.0]
        for a, there in enumerate(n):
            hunt = h.kill[t, min(a, 1)]
            if a == 0:
                hazard = h.pup_hazard[t] * math.exp(D) + h.ice_hazard[t] + hunt
            else:
                hazard = h.natural[a - 1] * math.exp(D * h.sensitivity[a - 1]) + hunt
            new[min(a + 1, oldest)] += there * math.exp(-hazard)
            kill[min(a, 1)] += there * (1 - math.exp(-hazard)) * hunt / hazard
        rows.append(n), kills.append(kill)
        n = new
    return np.array(rows), np.array(kills)


def test_the_scan_with_competing_hazards_equals_a_plain_loop():
    herd = hazard_herd(4, 15, 12)
    numbers, _, kill = by_scan(herd, weights_for(herd))[:3]
    for ours, expected in zip((numbers[:, 0], kill), hazard_loop(herd), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-7)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(2, 25), st.integers(2, 40), st.sampled_from([0, 0.3, 9]))
def test_the_kernel_with_competing_hazards_equals_its_scan(seed, years, oldest, hunting):
    assert_kernel_equals_scan(hazard_herd(seed, years, oldest, hunting), seed)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.3, 2.0]))
def test_a_kill_in_seals_gives_back_the_herd_that_its_hazards_gave(seed, hunting):
    herd = hazard_herd(seed, 10, 12, hunting)
    numbers, _, kill = by_kernel(herd, weights_for(herd))[:3]
    found = projection.project(in_seals(with_draws(herd.replace(start=numbers[0], kill=kill))))
    alive = np.minimum.accumulate(numbers.sum(axis=(1, 2)) >= 1)
    np.testing.assert_allclose(found.states[alive, ..., 0], numbers[alive], rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(found.taken[alive, :, 0], kill[alive], rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("make", [hazard_herd, lambda *a: random_herd(*a, False)])
def test_a_kill_of_more_pups_than_there_are_can_be_made_up_with_older_seals(make):
    herd = make(7, 3, 12)
    herd = in_seals(with_draws(herd.replace(kill=np.tile([4 * herd.start[0, 0], 0.0], (3, 1)))))
    plain, made_up = (projection.project(herd, make_up=extra) for extra in (0.0, herd.start[0, 0]))
    met = plain.taken[0, 0] / plain.asked[0, 0]
    assert 0.1 < met < 0.25
    assert not plain.taken[:, 1].any()
    assert made_up.taken[0, 1] == pytest.approx(herd.start[0, 0] * (1 - met))
    assert made_up.totals[1] < plain.totals[1]


def test_the_stable_ages_are_where_steady_recruitment_leads():
    herd, older = hazard_herd(3, 2, 12), 50_000.0
    D = (herd.phi_survival * older) ** herd.theta_survival
    survival = np.exp(-herd.natural * np.exp(min(D, 30) * herd.sensitivity) - 0.05)
    numbers = np.zeros(12)
    for _ in range(600):
        left = numbers * survival
        numbers = np.r_[1, left[:-2], left[-2] + left[-1]]
    shares = herd.stable_ages(np.array(older), np.array(0.05))
    np.testing.assert_allclose(shares, numbers / numbers.sum(), rtol=1e-8)


def test_a_herd_that_cannot_bear_its_catch_ends_at_zero():
    numbers, _ = trajectory(random_herd(5, 30, 10, False, pressure=3.0))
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
    target = trajectory(herd.replace(start=3 * herd.start))[0][-1].sum()
    tracer, cells = on_tape(herd)
    packed = tracer.tape.join(
        [tracer.pack(herd.replace(start=0 * herd.start)), np.zeros(31), cells.start]
    )
    sizes = fused.sizes(herd, packed.size, packed.size + 1)
    aim = np.r_[np.ones(30), target, 1e-9, -2.0, target, 30, weights.ravel()]
    solved = tracer.tape.call(anchor_kernel.solve, packed, packed.size + 1, sizes, aim)
    assert math.exp(tracer.tape.finish([solved[0]])(tracer.probe, 0)[0]) == pytest.approx(
        3, rel=1e-7
    )


def test_the_kernel_rounds_alike_wherever_its_arrays_lie():
    herd = random_herd(0, 40, 20, False).replace(pregnancy=np.full((40, 20), 0.37), first_age=1)
    weights, held, seen = weights_for(herd), [], set()
    for size in range(1, 200):
        held.append(np.empty(size % 80))
        held.append((found := by_kernel(herd, weights))[size % 7])
        seen.add(b"".join(each.tobytes() for each in found))
    assert len(seen) == 1


def test_pytensor_rewrites_the_births_without_a_traceback():
    given = healthy(False, True).during(0)
    inputs = {n: pt.tensor(shape=(None,) * np.ndim(v)) for n, v in given.arrays.items()}
    herd, mode = given.replace(**inputs), pytensor.compile.mode.Mode("py", "fast_run")
    born = herd.give_birth(herd.start[:, 1:], herd.start, pt)[0]
    with pytensor.config.change_flags(on_opt_error="raise"):
        first = pytensor.function(list(inputs.values()), born, mode=mode, on_unused_input="ignore")
    expected = given.give_birth(given.start[:, 1:], given.start)[0]
    np.testing.assert_allclose(first(*given.arrays.values()), expected)


def test_kernel_refuses_arrays_that_disagree():
    herd = random_herd(1, 10, 8, False)
    short = herd.replace(kill=herd.kill[:5])
    with pytest.raises(ValueError, match="do not agree"):
        by_kernel(short, weights_for(herd))
    with pytest.raises(ValueError, match="do not agree"):
        projection.project(with_draws(short))


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0.0, 0.02, 0.6]), st.booleans())
def test_the_kernels_project_as_the_step_does(seed, competing, pressure, make_up):
    herd = hazard_herd(seed, 8, 9) if competing else random_herd(seed, 8, 9, False)
    pups, older = herd.start[0, 0], herd.start[0, 1:].sum()
    herd = in_seals(with_draws(herd.replace(kill=np.tile([3 * pups, older], (8, 1)) * pressure)))
    fast, plain = (run(herd, make_up * pups, True) for run in (fused.project, projection.by_step))
    alive = plain[1][:, 0] > 1
    for ours, theirs in zip(fast, plain, strict=True):
        np.testing.assert_allclose(ours[alive], theirs[alive], rtol=1e-6, atol=1e-4)


def test_immigrants_and_a_die_off_equal_a_plain_loop():
    herd, rng = healthy(False, True), np.random.default_rng(0)
    herd = herd.replace(
        arrivals=rng.uniform(0, 0.01, (15, 1, 12)) * herd.start.mean(),
        die_off=rng.uniform(0, 0.6, (15, 1, 13)) * (np.arange(15) == 6)[:, None, None],
    )
    expected = plain_loop(herd)
    assert fused.kernel_for(herd) is None
    np.testing.assert_allclose(by_scan(herd, weights_for(herd))[0][:, 0], expected, rtol=1e-8)
    projected = projection.project(with_draws(herd.replace(start=expected[:1])))
    np.testing.assert_allclose(projected.numbers[..., 0], expected, rtol=1e-8)


@dataclass(frozen=True, kw_only=True)
class TwoSexes(Herd):
    """New dynamics, with no kernel: females and males, each with its own survival."""

    survival: np.ndarray  # [sex, 1]

    def give_birth(self, older, last, xp=np):
        each = self.pups_per_pregnancy * self.pregnancy[0] * older[0, -1]
        return xp.concatenate([xp.stack([each, each])[:, None], older], axis=1), self.pregnancy

    def survive(self, numbers, xp=np):
        left = numbers * self.survival
        older = xp.concatenate([left[:, :1], left[:, 1:2] + left[:, 2:]], axis=1)
        return older, self.kill


def test_new_dynamics_with_two_groups_need_only_their_step():
    herd = TwoSexes(
        start=np.array([[0.0, 30, 100], [0.0, 20, 50]]),
        pregnancy=np.full((6, 1), 0.8),
        kill=np.zeros((6, 2)),
        first_age=2,
        pups_per_pregnancy=np.array(0.5),
        survival=np.array([[0.9], [0.7]]),
    )
    # The Leslie matrix of yearling and adult females, and yearling and adult males.
    leslie = np.array([[0, 0.36, 0, 0], [0.9, 0.9, 0, 0], [0, 0.28, 0, 0], [0, 0, 0.7, 0.7]])
    expected = np.linalg.matrix_power(leslie, 5) @ [30, 100, 20, 50]
    herd = herd.replace(survival=np.tile(herd.survival, 3))
    tracer, cells = on_tape(herd)
    symbols = {n: pt.tensor(shape=(None,) * v.ndim) for n, v in herd.arrays.items()}
    traced = tracer.given({symbols[name]: value for name, value in cells.arrays.items()})
    fitted = traced.number(scan.trajectory(herd.replace(**symbols))[0])
    projected = projection.project(with_draws(herd.replace(start=fitted[0]))).states[..., 0]
    np.testing.assert_allclose(fitted[-1, :, 1:].ravel(), expected)
    np.testing.assert_allclose(projected, fitted)
