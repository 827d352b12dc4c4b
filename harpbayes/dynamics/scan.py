"""The yearly step as a PyTensor scan: the model's definition."""

import functools
from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph

from harpbayes.dynamics.step import Array, Herd, first_year, next_year

_RANKS = Herd(1, 2, 2, 1, 1, 1, 1, 0, 0, 0, 0)


class Years(OpFromGraph):
    """The scan, wrapped so that the sampler can find it and put the fused kernel in its place."""

    by_age: bool


@functools.cache
def _years(by_age: bool) -> Years:
    herd = Herd(
        *(
            pt.tensor(
                name, shape=(None,) * rank, dtype="int64" if name == "first_age" else "float64"
            )
            for name, rank in _RANKS._asdict().items()
        )
    )
    constant = {name: getattr(herd, name) for name in Herd._fields[5:]}

    def year(kill: Any, w: Any, pup_after: Any, pregnancy: Any, numbers: Any, *rest: Any) -> Any:
        inner = herd._replace(**dict(zip(constant, rest, strict=True)))
        return next_year(numbers, kill, w, pup_after, pregnancy, inner, by_age=by_age, xp=pt)[:2]

    first = first_year(herd, pt)
    later = pytensor.scan(
        year,
        sequences=[herd.kill[:-1], herd.pup_before[:-1], herd.pup_after[:-1], herd.pregnancy[1:]],
        outputs_info=[first[0], None],
        non_sequences=list(constant.values()),
        strict=True,
        return_updates=False,
    )
    outputs = [pt.concatenate([one[None], rest]) for one, rest in zip(first, later, strict=True)]
    op = Years(list(herd), outputs, inline=True, name="years_by_age" if by_age else "years")
    op.by_age = by_age
    return op


def trajectory(herd: Herd, *, by_age: bool = False) -> tuple[Array, Array]:
    """Numbers [year, age] and pregnancy rates [year, class], as a PyTensor graph."""
    op = _years(by_age)
    inputs = [
        kind.filter_variable(pt.as_tensor(value).astype(kind.dtype))
        for kind, value in zip(op.input_types, herd, strict=True)
    ]
    numbers, rates = op(*inputs)
    return numbers, rates
