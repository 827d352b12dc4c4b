"""Holds a user's own classes to the fit that they are said to have made.

A class may have been edited since, or may work otherwise on draws than it did in the fit. Either
would give projections and checks of another model than the fitted one.
"""

import numpy as np

from harpbayes.base.errors import InputError
from harpbayes.posterior.draws import PlainDraws
from harpbayes.posterior.herds import PosteriorYears, draws_last, fitted_herd
from harpbayes.posterior.observed import predicted
from harpbayes.posterior.posterior import Posterior, flat

_DRAWS = 11
# Stored draws have seven digits.
_TOLERANCE = 1e-3


def _parts_agree(some: PlainDraws) -> bool:
    years, core = PosteriorYears(some), some.model.core
    terms, herd = years.terms(), fitted_herd(some, some.years[0])
    pairs = [(core.pup_mortality(terms, years), draws_last(some, "pup_mortality"))]
    if terms.mortality is not None:
        pairs.append((terms.mortality, some.values("M")))
    if terms.ice_survival is not None:
        pairs.append((terms.ice_survival, draws_last(some, "ice_survival")))
    states = draws_last(some, "numbers")[:, None]
    for t in range(1, len(states)):
        older, _ = herd.during(t - 1).end_year(states[t - 1])
        following, _ = herd.during(t).begin_year(older, states[t - 1])
        pairs.append((following + 1, states[t] + 1))
    return all(np.allclose(ours, stored, rtol=_TOLERANCE) for ours, stored in pairs)


def disagreeing(fit: Posterior) -> list[str]:
    """The names of the user's classes that do not give the fit's own herd or likelihood."""
    rows = np.linspace(0, len(fit.values("population")) - 1, _DRAWS).astype(int)
    some = PlainDraws(fit.inputs, {name: each[rows] for name, each in fit.arrays.items()})
    own = {each.name: each for each in fit.model.extensions if each.at_hand}
    if others := [
        e.class_name for e in own.values() if set(e.component.parameters) != set(e.parameters)
    ]:
        return others
    parts = [each.class_name for each in own.values() if each.kind == "part"]
    names = parts if parts and not fit.model.lacking("part") and not _parts_agree(some) else []
    for observation, table in fit.inputs.observed.items():
        if observation.name in own:
            ours = predicted(some, observation, table).logp(observation.observed(table)[:, None])
            stored = flat(fit.group("log_likelihood")[observation.name])[rows].T
            if not np.allclose(ours, stored, rtol=_TOLERANCE, atol=_TOLERANCE):
                names.append(own[observation.name].class_name)
    return names


def check_own_code(fit: Posterior) -> None:
    """Refuse to go on with classes that disagree with the fit. It is looked at only once."""
    if not any(each.at_hand for each in fit.model.extensions):
        return
    if "_disagreeing" not in vars(fit):
        vars(fit)["_disagreeing"] = disagreeing(fit)
    if names := vars(fit)["_disagreeing"]:
        raise InputError(
            f"{' or '.join(names)} does not give the numbers of this fit. Use the class as it was "
            "when the fit was made, or fit again. If it is unchanged, pass each plain array in it "
            "through years.data or herd.column, so that it lines up with the draws."
        )
