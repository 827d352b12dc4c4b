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
_YEARLY = ("pregnancy_change", "pup_change", "pup_mortality", "ice_survival")


def _close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return ours.shape[0] == theirs.shape[0] and np.allclose(ours, theirs, _TOLERANCE, _TOLERANCE)


def _some_rows(count: int) -> list[slice]:
    """Rows to try alone, as projections and the hindcast hand a class others than the fit did."""
    return [slice(row, row + 1) for row in (count // 3, count - 1)]


def _yearly(some: PlainDraws, rows: slice) -> dict[str, np.ndarray]:
    """All that the parts give by year."""
    years, core = PosteriorYears(some, rows), some.model.core
    terms = years.terms()
    given = {name: getattr(terms, name) for name in _YEARLY}
    return terms.events(years) | {
        n: core.by_year(v, years) for n, v in given.items() if v is not None
    }


def _years_agree(some: PlainDraws) -> bool:
    try:
        whole = _yearly(some, slice(None))
        pairs = [
            (alone, whole[name][rows])
            for rows in _some_rows(len(some.years))
            for name, alone in _yearly(some, rows).items()
        ]
    except InputError:
        raise
    except ValueError:  # a plain array that does not line up
        return False
    if "logit_pregnancy_change" in some.arrays:
        pairs.append((whole["pregnancy_change"], draws_last(some, "logit_pregnancy_change")))
    return all(_close(*pair) for pair in pairs)


def _parts_agree(some: PlainDraws) -> bool:
    if not _years_agree(some):
        return False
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
            seen = observation.observed(table)[:, None]
            stored = flat(fit.group("log_likelihood")[observation.name])[rows].T
            if not all(
                _close(predicted(some, observation, table[at]).logp(seen[at]), stored[at])
                for at in (slice(None), *_some_rows(len(table)))
            ):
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
            "through years.data or herd.column, so that it lines up with the draws. And work out "
            "each year or row by itself: count from a stated year or mean, as in years.years - "
            "1990, and not from the first, or the mean, of those at hand."
        )
