"""The tape against PyTensor, and the compiled code's cache."""

import shutil
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from harpbayes.tape.cells import Tape
from harpbayes.tape.tracing import UNCOMPILED, Tracer

# Each takes six positive numbers to six others.
STEPS = {
    "arithmetic": lambda x: (x + 2) * x[::-1] / (1 + x[0]) + abs(x - 1),
    "powers": lambda x: pt.sqrt(x) + x ** x[1].clip(0, 2) + pt.sqr(x) / 9,
    "logs": lambda x: pt.log1p(x) + pt.exp(-x) + pt.expm1(x.clip(0, 2)) + pt.log(x + 1),
    "logistic": lambda x: pt.sigmoid(x - 1) + pt.softplus(1 - x),
    "gamma": lambda x: pt.gammaln(x + 2.5),
    "branches": lambda x: pt.switch(x > 1, pt.log(x), 0.5) + pt.maximum(x, x[2] * 1.01) + 0.1,
    "sums": lambda x: pt.cumsum(x) / x.sum() + x.reshape((2, 3)).sum(axis=0)[[0, 1, 2, 2, 1, 0]],
    "matrices": lambda x: (pt.dot(x.reshape((3, 2)), x.reshape((2, 3)))[:2] / 9).ravel(),
    "joins": lambda x: pt.concatenate([x[4:], pt.stack([x[0], x[3]]), pt.ones(2) * x[1]]),
    "not on the tape": lambda x: pt.erf(x) + pt.arctan(x) + pt.sort(x),
}


@settings(max_examples=30)
@given(st.lists(st.sampled_from(sorted(STEPS)), min_size=1, max_size=3), st.integers(0, 2**32))
def test_any_graph_has_pytensors_value_and_gradient(steps, seed):
    x = y = pt.tensor("x", shape=(6,))
    for name in steps:
        y = STEPS[name](y)
    point, cost = np.random.default_rng(seed).uniform(0.2, 2, 6), (y * np.arange(1, 7)).sum()
    value, gradient = pytensor.function([x], [cost, pt.grad(cost, x)], mode=UNCOMPILED)(point)
    tape = Tape(6)
    played = tape.finish([Tracer(tape, {x: tape.point}, "kernel", point)(cost)], gradient=True)
    assert played(point, 6)[0] == pytest.approx(value, rel=1e-10)
    np.testing.assert_allclose(played(point, 6)[1], gradient, rtol=1e-7, atol=1e-10)


def test_a_parameter_out_of_its_range_makes_the_point_impossible():
    sd, tape = pt.dscalar(), Tape(1)
    logp = pm.logp(pm.Normal.dist(0, sd), 1.0)
    played = tape.finish([Tracer(tape, {sd: tape.point[0]}, "kernel", np.ones(1))(logp)])
    assert played(np.ones(1), 0)[0] == pytest.approx(-0.5 - np.log(2 * np.pi) / 2)
    assert played(-np.ones(1), 0)[0] == -np.inf


def test_a_constant_edited_in_another_file_is_compiled_afresh(tmp_path):
    shutil.copytree(ROOT / "harpbayes", tmp_path / "harpbayes")
    script = (
        "from harpbayes.model.coordinates import anchor_kernel, damping_kernel\n"
        "from harpbayes.dynamics import kernel\n"
        "for each in kernel.course, anchor_kernel.solve, damping_kernel.shifts:\n"
        "    print(each.folder.name)"
    )

    def folders(file=None, old="", new=""):
        if file:
            path = tmp_path / "harpbayes" / file
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new))
        run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
        assert not run.returncode, run.stderr
        return np.array(run.stdout.split())

    first = folders()
    second = folders("dynamics/step.py", "CATCH_SOFTNESS = 0.05", "CATCH_SOFTNESS = 0.06")
    third = folders("model/coordinates/damping_kernel.py", "_FLOOR = 2e-3", "_FLOOR = 3e-3")
    assert (first != second).all()
    assert (second != third).tolist() == [False, True, True]
