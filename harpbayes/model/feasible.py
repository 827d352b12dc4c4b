"""Holds the priors against the stock, before anything is compiled."""

import warnings

import numpy as np

from harpbayes.base.errors import DataWarning, InputError
from harpbayes.dynamics import start, step
from harpbayes.dynamics.herd import FEMALE_SHARE, TINY
from harpbayes.model import rough, vital
from harpbayes.model.cores.known_kill import SCALES
from harpbayes.model.inputs import Inputs
from harpbayes.model.keys import PARAMETERS, Structure
from harpbayes.model.observations.estimates import Estimate
from harpbayes.model.spec import shipped
from harpbayes.presentation import display

_TAIL = 1e-4
# A prior is out of scale if its middle 95% is all this many times too large or too small.
_OUT_OF_SCALE = 8
# The bias from the reading of a CV that is worth a warning.
_NOTABLE_BIAS = 0.02


def _extreme(inputs: Inputs, name: str, probability: float) -> float:
    prior = inputs.spec.priors[name]
    if prior.value is not None:
        return prior.value
    return float(prior.distribution(PARAMETERS[name].limits).ppf(probability))


def _mortality(inputs: Inputs, probability: float) -> float:
    if inputs.spec.parts.life_history:
        return -np.log(_extreme(inputs, "adult_survival", 1 - probability))
    return _extreme(inputs, "M", probability)


def idle_keys(inputs: Inputs) -> list[str]:
    """What the user has set in a model to no effect.

    Shipped models hold spare priors and settings for the parts that can be switched on or off.
    """
    spec, spare = inputs.spec, list(Structure())
    for each in shipped().values():
        if each.name == spec.name or each.parts == spec.parts:
            spare += [*each.structure, *each.parts]
    idle = [(key, getattr(spec.structure, key)) for key in spec.idle_settings()]
    dormant = [part for part in spec.parts_on if part.parameters and not part.needed(spec)]
    idle += [(part.switch, True) for part in dormant if part.switch]
    keys = [key for key, value in idle if (key, value) not in spare]
    unobserved = [each for each in spec.observations if each not in inputs.observed]
    used = set(spec.needed) - {name for each in unobserved for name in each.parameters}
    return keys + [
        name
        for name, prior in vars(spec.parameters).items()
        if prior is not None
        and name not in (*used, *(n for each in spec.extensions for n in each.replaces))
        and all(getattr(each.parameters, name) != prior for each in shipped().values())
    ]


def doubts(inputs: Inputs) -> list[str]:
    """What to hear before the fit: priors that are out of scale, unused, or all there is."""
    spec, stock, said = inputs.spec, inputs.stock, []
    sizes = rough.sizes(stock, spec.priors.get("seen_share")) if len(inputs.abundance) else {}
    seals = {
        "alpha": (inputs.start_vector.sum() if "alpha" in spec.needed else 0, "starting herd"),
        "N_start": (1, "starting herd"),
        "K": (1, "largest herd"),
    }
    for name in [name for name in seals if sizes and name in spec.needed]:
        (each, what), ends = seals[name], (0.025, 0.975)
        low, high = (each * _extreme(inputs, name, end) for end in ends)
        if low > _OUT_OF_SCALE * sizes[what] or high < sizes[what] / _OUT_OF_SCALE:
            said.append(
                f"{stock.name}: the {spec.name} model's prior for {name} is out of scale with this "
                f"stock. It means {display.number(low, 2)} to {display.number(high, 2)} seals, and "
                f"by the stock's counts its {what} is roughly {display.number(sizes[what], 2)}. "
                "The results will be largely that prior: use --model generic, or change the prior."
            )
    if unused := spec.unused_priors(stock):
        cure = 'To use one, write { prior = "stock" } for it in a copy of the model file'
        cure += "." if spec.parts.life_history else ", or use --model generic."
        if not set(unused) & set(spec.needed):
            cure = "The model has no such parameter."
        said.append(
            f"{stock.name}: the {spec.name} model does not use the stock's priors for "
            f"{', '.join(unused)}. {cure}"
        )
    if inputs.by_age and (last := stock.table("catch_at_age")["age"].max()) < inputs.oldest:
        said.append(
            f"{stock.name}: the catch at age ends at {last}, and the {spec.name} model takes all "
            f"of that at exactly that age. If it is a plus group, set oldest_age = {last}."
        )
    if idle := idle_keys(inputs):
        said.append(
            f"{stock.name}: in the {spec.name} model, {', '.join(idle)} would do nothing with this "
            "structure, these parts and these data. Add what uses it, or leave it out."
        )
    for each in inputs.observed if spec.structure.survey_cv_of is None else ():
        if isinstance(each, Estimate) and each.bias(inputs) > _NOTABLE_BIAS:
            said.append(
                f"{stock.name}: the {spec.name} model takes the CVs of the {each.title} as shares "
                f"of the estimates, which can put the herd about {each.bias(inputs):.0%} too low. "
                'Add survey_cv_of = "true number" to its [structure].'
            )
    seen = max(inputs.surveyed["year"], default=0)
    said += [
        f"{stock.name}: no survey or count comes after the die-off of {each.year}, so its share "
        f"cannot be estimated, and the advice takes it as {each.share}. Check its year and share."
        for each in spec.die_offs
        if each.year >= seen and not each.share.is_fixed
    ]
    if inputs.unsampled_ages and spec.structure.pregnancy == "estimated" and not spec.competing:
        said.append(
            f"{stock.name}: no female aged {display.years(inputs.unsampled_ages)} was sampled, so "
            f"the {spec.name} model gives those ages any pregnancy rate from 0 to 1. Add samples, "
            "or use --model generic, which has a curve by age."
        )
    return said


def check_priors(inputs: Inputs) -> None:
    """Warn of the `doubts`, and refuse catches that cannot have been taken."""
    for doubt in doubts(inputs):
        warnings.warn(doubt, DataWarning, stacklevel=3)
    check_catches(inputs)


def check_catches(inputs: Inputs) -> None:
    """Run a herd more fortunate than the priors allow, and see whether it lasts.

    It starts at the top of its prior, has the least mortality and every female pregnant, and is
    held back only by being cut to twice the largest K.
    """
    spec, years = inputs.spec, inputs.years
    # Competing hazards take the catches as observations, and a user's part may bring immigrants.
    if spec.competing or any(each.kind == "part" for each in spec.extensions):
        return
    size = _extreme(inputs, SCALES[spec.structure.start], 1 - _TAIL)
    M = np.asarray(_mortality(inputs, _TAIL))
    if spec.structure.start == "scaled":
        numbers = size * inputs.start_vector
    elif spec.structure.start == "stable":
        numbers = start.stable_ages(size, _mortality(inputs, 0.5), np.asarray(0.0), inputs.ages)
    else:
        numbers = np.full(len(inputs.ages), size * inputs.cohorts[0].sum() / inputs.oldest)
    most = 2 * _extreme(inputs, "K", 1 - _TAIL) if spec.parts.density_dependence else np.inf
    before, after = vital.split(np.full(inputs.oldest, M), spec.structure.older_hunt)
    females = (
        _extreme(inputs, "female_share", 1 - _TAIL) if spec.parts.life_history else FEMALE_SHARE
    )
    herd = step.KnownKill(
        start=numbers[None],
        pregnancy=np.ones(len(inputs.classes)),
        kill=inputs.kill[0],
        pup_before=np.ones(()),
        pup_after=np.ones(()),
        before=before,
        after=after,
        first_age=inputs.first_age,
        pups_per_pregnancy=females,
        by_age=inputs.by_age,
    )
    (numbers,), _ = herd.give_birth(herd.start[:, 1:], herd.start)
    for year, kill in zip(years, inputs.kill, strict=True):
        for ages, there, taken in (
            ("pups", numbers[0], kill[0]),
            ("older", numbers[1:].sum(), kill[1:].sum()),
        ):
            if taken > there:
                rows = inputs.stock.removals.query(f"year == {year}")
                source = rows.loc[rows[ages].idxmax(), "source"]
                raise InputError(
                    f"{inputs.stock.catch_rows.get((year, source), inputs.stock.name)}: no herd "
                    f"within the priors could bear the catches up to {year}. That year's kill is "
                    f"{taken:,.0f} {'pups' if ages == 'pups' else 'seals aged 1+'}, and the most "
                    f"fortunate herd has {there:,.0f}. Check the units of the catches, or widen "
                    f"the priors of {SCALES[spec.structure.start]}, M and K."
                )
        older, _ = herd.replace(kill=kill).survive(numbers[None])
        (numbers,), _ = herd.give_birth(older, numbers[None])
        numbers *= min(1.0, min(most, 1e100) / (numbers.sum() + TINY))
