"""A herd's years as a PyTensor scan, which is the model's definition."""

import functools
from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph

from harpbayes.dynamics.arrays import Array
from harpbayes.dynamics.herd import Herd


class Years(OpFromGraph):
    """The scan, wrapped so that the tape can find it and put a kernel in its place."""

    like: Herd

    def herd(self, inputs: list[Any]) -> Any:
        """The op's inputs as the herd that they stand for."""
        return self.like.replace(**dict(zip(self.like.arrays, inputs, strict=True)))


@functools.cache
def _years(ranks: Herd) -> Years:
    """The op for herds like this one, in which each array is given by its number of axes."""
    inputs = {name: pt.tensor(name, shape=(None,) * rank) for name, rank in ranks.arrays.items()}
    yearly = [name for name in inputs if name in ranks.YEARLY]
    constant = [name for name in inputs if name not in (*yearly, "start")]

    def year(*given: Any) -> list[Any]:
        values = dict(zip([*yearly, "older", "last", *constant], given, strict=True))
        older, last = values.pop("older"), values.pop("last")
        herd = ranks.replace(**values)
        numbers, rates = herd.begin_year(older, last, pt)
        following, killed = herd.end_year(numbers, pt)
        # The reshaping only tells PyTensor that the state keeps its type.
        state = following.reshape(older.shape), numbers.reshape(last.shape)
        return [*state, rates, *([] if ranks.kill_is_given else [killed])]

    start = inputs["start"]
    _, *outputs = pytensor.scan(
        year,
        sequences=[inputs[name] for name in yearly],
        outputs_info=[start[:, 1:], start, None, *([] if ranks.kill_is_given else [None])],
        non_sequences=[inputs[name] for name in constant],
        strict=True,
        return_updates=False,
    )
    op = Years(list(inputs.values()), outputs, inline=True, name="years", on_unused_input="ignore")
    op.like = ranks
    return op


def trajectory(herd: Herd) -> list[Array]:
    """Numbers [year, group, age], pregnancy rates, and the seals killed unless they are given."""
    # PyTensor would hold a plain number in single precision.
    tensors = {
        name: pt.constant(value, dtype="float64")
        if isinstance(value, float)
        else pt.as_tensor(value)
        for name, value in herd.arrays.items()
    }
    op = _years(herd.replace(**{name: tensor.ndim for name, tensor in tensors.items()}))
    pairs = zip(op.input_types, tensors.values(), strict=True)
    return op(*(kind.filter_variable(tensor.astype("float64")) for kind, tensor in pairs))
