"""The sampler's settings, which a user should never need to touch."""

import secrets
from typing import Annotated

import pydantic
from pydantic import Field

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.settings import Number, Settings, Whole
from harpbayes.model.inputs import Inputs
from harpbayes.tape import Engine

Seed = Annotated[Whole, Field(ge=0, le=limits.SEED)]


def new_seed(seed: int | None) -> int:
    """The seed given, or a fresh one, which is stored so that the run can be repeated."""
    if seed is None:
        return secrets.randbelow(2**31)
    if isinstance(seed, bool) or not hasattr(seed, "__index__") or not 0 <= seed <= limits.SEED:
        raise InputError(f"seed: {seed!r} will not do. Give a whole number, zero or more.")
    return int(seed)


class Options(Settings):
    seed: Seed
    engine: Engine = "kernel"
    draws: Whole = Field(1000, ge=10, le=limits.DRAWS)
    tune: Whole = Field(300, ge=10, le=limits.DRAWS)
    chains: Whole = Field(4, ge=2, le=64)
    cores: Whole | None = Field(None, ge=1)
    target_accept: Number = Field(0.95, gt=0, lt=1)
    max_depth: Whole = Field(10, ge=1, le=15)
    retry: pydantic.StrictBool = True


def check_size(draws: int, years: int, ages: int, what: str = "draws") -> None:
    if draws > limits.DRAWS or draws * years * ages > limits.CELLS:
        most = min(limits.DRAWS, limits.CELLS // (years * ages))
        raise InputError(
            f"{draws:,} {what} of {years} years and {ages} ages are over the limit. "
            f"Ask for at most {most:,} in all, or fewer years."
        )


def check_fit_size(options: Options, inputs: Inputs) -> None:
    check_size(options.draws * options.chains, len(inputs.years), len(inputs.ages))
