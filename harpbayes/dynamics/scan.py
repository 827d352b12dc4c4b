"""The yearly steps as PyTensor scans: the models' definitions."""

import functools
from itertools import zip_longest
from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph

from harpbayes.dynamics import hazards, step
from harpbayes.dynamics.arrays import Array

# How many axes each of a herd's first fields has. The rest are single numbers.
_RANKS = (1, 2, 2, 1, 1, 1, 1)
# The fields from here on are the same in every year.
_YEARLY = 5


class Years(OpFromGraph):
    """A scan, wrapped so that the sampler can find it and put the fused kernel in its place."""

    by_age = False
    crowded_pregnancy = False
    competing = False

    def herd(self, inputs: list[Any]) -> step.Herd | hazards.Herd:
        """The op's inputs under their names."""
        if self.competing:
            return hazards.Herd(*inputs)
        herd = step.Herd(*inputs)
        return herd if self.crowded_pregnancy else herd._replace(max_pregnancy=None)


def _symbolic[H: (step.Herd, hazards.Herd)](kind: type[H]) -> H:
    return kind(
        *(
            pt.tensor(
                name, shape=(None,) * rank, dtype="int64" if name == "first_age" else "float64"
            )
            for name, rank in zip_longest(kind._fields, _RANKS, fillvalue=0)
        )
    )


@functools.cache
def step_years(by_age: bool, crowded_pregnancy: bool) -> Years:
    """From a `step.Herd` to numbers [year, age] and pregnancy rates [year, class]."""
    inputs: Any = _symbolic(step.Herd)

    def herd_of(*constant: Any) -> step.Herd:
        herd = step.Herd(*inputs[:_YEARLY], *constant)
        return herd if crowded_pregnancy else herd._replace(max_pregnancy=None)

    def year(kill: Any, w: Any, pup_after: Any, pregnancy: Any, numbers: Any, *rest: Any) -> Any:
        yearly = kill, w, pup_after, pregnancy
        return step.next_year(numbers, *yearly, herd_of(*rest), by_age=by_age, xp=pt)[:2]

    herd = herd_of(*inputs[_YEARLY:])
    first = step.first_year(herd, pt)
    later = pytensor.scan(
        year,
        sequences=[herd.kill[:-1], herd.pup_before[:-1], herd.pup_after[:-1], herd.pregnancy[1:]],
        outputs_info=[first[0], None],
        non_sequences=list(inputs[_YEARLY:]),
        strict=True,
        return_updates=False,
    )
    outputs = [pt.concatenate([one[None], rest]) for one, rest in zip(first, later, strict=True)]
    op = Years(list(inputs), outputs, inline=True, name="years", on_unused_input="ignore")
    op.by_age, op.crowded_pregnancy = by_age, crowded_pregnancy
    return op


@functools.cache
def hazard_years() -> Years:
    """From a `hazards.Herd` to numbers, pregnancy rates and the kill [year, pups or older]."""
    inputs: Any = _symbolic(hazards.Herd)

    def year(pregnancy: Any, hunting: Any, pups: Any, ice: Any, older: Any, *rest: Any) -> Any:
        herd = hazards.Herd(*inputs[:_YEARLY], *rest)
        numbers, rates = hazards.births(older, pregnancy, herd, pt)
        following, kill = hazards.next_year(numbers, hunting, pups, ice, herd, pt)
        return following, numbers, rates, kill

    outputs = pytensor.scan(
        year,
        sequences=list(inputs[1:_YEARLY]),
        outputs_info=[inputs.start[1:], None, None, None],
        non_sequences=list(inputs[_YEARLY:]),
        strict=True,
        return_updates=False,
    )
    op = Years(list(inputs), outputs[1:], inline=True, name="hazard_years")
    op.competing = True
    return op


def trajectory(herd: step.Herd | hazards.Herd, *, by_age: bool = False) -> list[Array]:
    """A herd's course as a PyTensor graph; see `step_years` and `hazard_years`."""
    if isinstance(herd, hazards.Herd):
        op = hazard_years()
    else:
        op = step_years(by_age, herd.max_pregnancy is not None)
    values = (0.0 if value is None else value for value in herd)
    return op(
        *(
            kind.filter_variable(_tensor(value).astype(kind.dtype))
            for kind, value in zip(op.input_types, values, strict=True)
        )
    )


def _tensor(value: Any) -> Any:
    # PyTensor would hold a plain number in single precision.
    return pt.constant(value, dtype="float64") if isinstance(value, float) else pt.as_tensor(value)
