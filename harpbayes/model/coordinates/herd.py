"""The herd inside a PyMC model, for the coordinates that hand it to a kernel."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import applys_between

from harpbayes.dynamics import fused
from harpbayes.dynamics.native import Native
from harpbayes.dynamics.scan import Years
from harpbayes.tape.cells import Cells
from harpbayes.tape.tracing import Tracer


class ModelHerd:
    """`kernel` runs the herd through the years. It is None if the model has no such fast path."""

    def __init__(self, model: pm.Model) -> None:
        nodes = applys_between([], [model["numbers"]])
        self._node: Any = next((node for node in nodes if isinstance(node.op, Years)), None)
        self.kernel: Native | None = None
        if self._node is not None and (kernels := fused.kernel_for(self._node.op.like)):
            self.kernel = kernels.course

    def traced(self, tracer: Tracer) -> Any:
        """The herd's start and yearly rates, on the tracer's tape."""
        return self._node.op.herd(list(map(tracer, self._node.inputs)))

    def call(
        self, kernel: Native, tracer: Tracer, more: list[Any], further: int, fixed: np.ndarray
    ) -> Cells:
        """Run a kernel on the herd and `more`. It has `further` more outputs than inputs."""
        herd = self.traced(tracer)
        packed = tracer.tape.join([tracer.pack(herd), *more])
        sizes = fused.sizes(herd, packed.size, packed.size + further)
        return tracer.tape.call(kernel, packed, packed.size + further, sizes, fixed)
