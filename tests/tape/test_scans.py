"""Scans written on the tape, against PyTensor's own and against the kernels."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.scan.utils import until

import harpbayes as hb
from harpbayes.tape import machine
from harpbayes.tape.cells import Tape
from harpbayes.tape.graphs import Layout
from harpbayes.tape.tracing import UNCOMPILED, Tracer


def scan(step, **arguments):
    return pytensor.scan(step, return_updates=False, **arguments)


def two_states(x):
    def year(rate, age, numbers, stock, growth):
        born = (numbers[:, 1:].sum(axis=1) * rate)[:, None]
        older = pt.inc_subtensor(numbers[:, :-1][:, age], stock)
        return pt.concatenate([born, older * growth], axis=1), stock * rate + 1, numbers.sum()

    numbers, stock, totals = scan(
        year,
        sequences=[x[:4], pt.as_tensor([0, 1, 1, 0])],
        outputs_info=[x.reshape((2, 3)), pt.ones(()), None],
        non_sequences=[x[5]],
    )
    return pt.concatenate([numbers.ravel(), stock, totals])


def growing(x):
    return scan(lambda a, n: n * a + pt.sqrt(n), sequences=[x], outputs_info=[x[0]])


SCANS = {
    "two states and a plain output": two_states,
    "several taps": lambda x: scan(
        lambda a, b, c: a * c + pt.log1p(b),
        outputs_info=[{"initial": x[:3], "taps": [-3, -1]}],
        non_sequences=[x[4]],
        n_steps=5,
    ),
    "taps of a sequence": lambda x: scan(
        lambda a, b: a / b, sequences=[{"input": x, "taps": [-1, 1]}]
    ),
    "backwards": lambda x: scan(
        lambda a, n: n * a + 1, sequences=[x], outputs_info=[x[1]], go_backwards=True
    ),
    "only constants": lambda x: x * growing(pt.as_tensor(np.linspace(0.5, 1, 6))),
    "a counter as an index": lambda x: scan(
        lambda i, all: (i + 2, all[i] ** 2),
        outputs_info=[pt.constant(0, dtype="int64"), None],
        non_sequences=[x],
        n_steps=3,
    )[1],
    "nested": lambda x: scan(lambda row: growing(row)[-1], sequences=[x.reshape((2, 3))]),
    "stopped by a constant": lambda x: scan(
        lambda t, n: (n * n + 0.1, until(t > 1)), sequences=[pt.arange(9)], outputs_info=[x[0]]
    ),
    "the gradient of a scan": lambda x: pt.grad(growing(x).sum(), x),
    "repeated indices": lambda x: pt.inc_subtensor(x[[0, 2, 0, 0]], x[2:] ** 2),
}


@pytest.mark.parametrize("name", SCANS)
def test_a_scan_has_pytensors_value_and_gradient_and_calls_nothing_back(name):
    x, point = pt.tensor("x", shape=(6,)), np.random.default_rng(1).uniform(0.2, 1.5, 6)
    y = SCANS[name](x)
    cost = (y * pt.arange(1, y.size + 1)).sum()
    with pytensor.config.change_flags(cxx=""):
        theirs = pytensor.function([x], cost, mode=UNCOMPILED)
        value = theirs(point)
        gradient = [(theirs(point + h) - theirs(point - h)) / 2e-6 for h in 1e-6 * np.eye(6)]
    tape = Tape(6)
    played = tape.finish([Tracer(tape, {x: tape.point}, "kernel", point)(cost)], gradient=True)
    assert played(point, 6)[0] == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(played(point, 6)[1], gradient, rtol=1e-6, atol=1e-7)
    assert machine.CALL not in played._code[:, machine.OPERATION]


def density(model, engine):
    layout = Layout(model, engine)
    tape = Tape(layout.size)
    tracer = layout.tracer(tape, layout.usual)
    layout.give(tracer, layout.split(tape.point))
    terms = [layout.log_density(tracer, each) for each in model.basic_RVs]
    played = tape.finish([tape.join(terms).sum()], gradient=True)
    return played(layout.usual + 0.01, layout.size), played._code[:, machine.OPERATION]


@pytest.mark.parametrize("name", ["density-dependent", "generic"])
def test_the_scan_engine_unrolls_the_years(name):
    model = hb.build_model("nw-atlantic-1990", name)
    (ours, operations), (theirs, _) = density(model, "scan"), density(model, "kernel")
    assert machine.CALL not in operations
    assert ours[0] == pytest.approx(theirs[0], rel=1e-10)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-8, atol=1e-8)
