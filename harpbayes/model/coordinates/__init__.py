"""The sampler's coordinates that depend on what a model's parameters mean.

Each straightens a ridge that the herd's own dynamics make. docs/performance.md has what each buys.
"""

import pymc as pm

from harpbayes.dynamics.native import Native
from harpbayes.model.coordinates import levels
from harpbayes.model.coordinates.anchor import Anchor
from harpbayes.model.coordinates.damping import Damping
from harpbayes.model.coordinates.hazards import ByCohort, FirstHunt
from harpbayes.model.coordinates.herd import ModelHerd
from harpbayes.model.coordinates.loading import Loading
from harpbayes.model.coordinates.protocol import Coordinate
from harpbayes.model.cores.known_kill import SCALES
from harpbayes.model.inputs import Inputs


def coordinates_of(inputs: Inputs, model: pm.Model) -> list[Coordinate]:
    """Those that apply to this model, in the order in which they are recorded."""
    spec, herd, free = inputs.spec, ModelHerd(model), {rv.name for rv in model.free_RVs}
    surveyed, varies = len(inputs.abundance) > 0, {"epsilon", "sigma"} <= free
    chosen: list[Coordinate] = []
    if varies and "lambda" in free and "pregnant" in model.named_vars:
        chosen.append(Loading(inputs))
    if spec.competing:
        # Hazards scale with the herd, so the starting size makes no ridge and needs no anchor.
        if surveyed and levels.moved(spec):
            chosen.append(levels.Levels(inputs))
        if herd.kernel and {"pup_effect", "pup_sigma"} <= free:
            chosen.append(ByCohort(herd))
        if "N_start" in free and inputs.hunted[0, 1] and not inputs.kill[0, 1] > 0:
            chosen.append(FirstHunt())
    elif herd.kernel and surveyed:
        damping = Damping(inputs, herd)
        if (scale := SCALES[spec.structure.start]) in free:
            chosen.append(Anchor(inputs, herd, scale, damping))
        if varies and spec.crowded_pregnancy:
            chosen.append(damping)
    return chosen


def kernels_of(inputs: Inputs, model: pm.Model) -> list[Native]:
    """The compiled code that every fit of this model needs."""
    own = [kernel for each in coordinates_of(inputs, model) for kernel in each.kernels]
    return [kernel for kernel in (ModelHerd(model).kernel, *own) if kernel]
