"""The Guelph and Lett-Benjaminsen models, as the 1977 comparison describes them.

Each field is a parameter of its Tables 2 and 3, in their order. A field may be an array, with an
element for each run.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.files import bundled
from harpbayes.dynamics import step
from harpbayes.dynamics.arrays import Scalar
from harpbayes.dynamics.herd import FEMALE_SHARE, grow_older, with_births
from harpbayes.inference.options import new_seed


@cache
def printed(number: int) -> pd.DataFrame:
    """One of the paper's tables."""
    return pd.read_csv(bundled("data", "sensitivity-1977", f"table{number}.csv"), index_col=0)


def starting_herd(oldest: int) -> np.ndarray:
    return printed(1)["population"].to_numpy(float)[:oldest, None]


def _check_finite(model: object) -> None:
    for name, values in vars(model).items():
        for value in np.ravel(() if values is None else values):
            limits.check_number(name, value)


def _check_run(years: int, runs: int) -> None:
    limits.check_whole("years", years, 1, limits.YEARS)
    limits.check_whole("runs", runs, 1, limits.DRAWS)


def _shared(catch: Scalar, numbers: np.ndarray) -> np.ndarray:
    return catch * numbers / numbers.sum(axis=0)


def _next(numbers: np.ndarray, kill: list[np.ndarray], survival: Scalar) -> np.ndarray:
    """Next year's ages 1+: the hunt, then mortality. The oldest age dies."""
    runs = np.broadcast_shapes(*(part.shape[1:] for part in kill))
    whole = np.vstack([np.broadcast_to(part, (len(part), *runs)) for part in kill])
    survivors = step.hunt(numbers, whole, by_age=True, left=step.unlimited) * survival
    survivors[-1] = 0
    return grow_older(survivors)


@dataclass(frozen=True)
class Guelph:
    """Maturity follows a normal ogive that moves with the herd, or fixed `rates` by age."""

    bedlamer_harvest: Scalar = 18_700
    adult_harvest: Scalar = 9_402
    pup_harvest: Scalar = 120_000
    maturity_constant: Scalar = 3.9967
    maturity_per_seal: Scalar = 0.845e-6
    max_fecundity: Scalar = 0.9
    survival: Scalar = float(np.exp(-0.114))
    fecundity: Scalar = 1.0
    maturity_sd: Scalar = 1.118
    rates: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        _check_finite(self)

    def pregnancy(self, older: np.ndarray) -> np.ndarray:
        """The pregnancy rates of equations 1 and 2.

        Parameters
        ----------
        older : numpy.ndarray
            Seals aged 1 and over: [age - 1, run].

        Returns
        -------
        numpy.ndarray
            [age - 1, run].
        """
        from scipy.special import ndtr

        ages = np.arange(1, 31)[:, None]
        if self.rates is not None:
            return np.array(self.rates)[ages.clip(max=len(self.rates)) - 1] * self.fecundity
        middle = self.maturity_constant + self.maturity_per_seal * older[:29].sum(axis=0)
        ogive = np.minimum(self.max_fecundity, ndtr((ages - middle) / self.maturity_sd))
        return ogive * self.fecundity * (ages >= 3)

    def pups_by_age(self) -> np.ndarray:
        """Table 1's column.

        Returns
        -------
        numpy.ndarray
        """
        return (FEMALE_SHARE * starting_herd(30) * self.pregnancy(starting_herd(30)))[:, 0]

    def run(self, years: int, runs: int = 1) -> dict[str, np.ndarray]:
        """The `total` in year `years`, the first being Table 1's.

        Parameters
        ----------
        years : int
            The last year.
        runs : int, default 1
            How many paths to follow.

        Returns
        -------
        dict of numpy.ndarray
        """
        _check_run(years, runs)
        older = np.repeat(starting_herd(30), runs, axis=1)
        numbers = with_births(older, self.pregnancy(older), 1, FEMALE_SHARE)
        for _ in range(years - 1):
            hunted = [
                _shared(self.bedlamer_harvest, numbers[1:6]),
                _shared(self.adult_harvest, numbers[6:]),
            ]
            # The paper's cycle sets the whelping rate from the herd that the hunt has left.
            rates = self.pregnancy(numbers[1:] - np.vstack(hunted))
            older = _next(numbers, [np.atleast_2d(self.pup_harvest), *hunted], self.survival)
            numbers = with_births(older, rates, 1, FEMALE_SHARE)
        return {"total": numbers.sum(axis=0)}


@dataclass(frozen=True)
class LettBenjaminsen:
    """Maturity and pregnancy both fall as the herd grows.

    In the stochastic mode, mortality and the harvests are drawn each year. The paper does not
    print their SDs, so the mode is off until you give them.
    """

    adult_harvest: Scalar = 28_102
    pup_harvest: Scalar = 160_733
    mortality: Scalar = 0.114
    maturity_per_age: Scalar = 15.5223
    maturity_per_seal: Scalar = 2.245e-5
    maturity_constant: Scalar = 16.01743
    pregnancy_constant: Scalar = 1.048
    pregnancy_per_seal: Scalar = 9.7454e-8
    mortality_sd: float = 0.0
    harvest_cv: float = 0.0
    seed: int = 0

    # Stands for the pups of seals over 25.
    OLD_SEALS = 1.06
    # Below this herd, the ogive moves no further.
    SMALLEST_HERD = 1.002e6

    def __post_init__(self) -> None:
        if not (0 <= self.mortality_sd <= 1 and 0 <= self.harvest_cv <= 1):
            raise InputError("mortality_sd and harvest_cv must lie between 0 and 1. Correct them.")
        _check_finite(self)

    def breeding(self, older: np.ndarray) -> np.ndarray:
        """The share of each age that is a mature female: equation 3.

        The sex ratio is not printed. It is inferred from Table 1, and taken as even where that
        shows no pups.

        Parameters
        ----------
        older : numpy.ndarray
            Seals aged 1 and over: [age - 1, run].

        Returns
        -------
        numpy.ndarray
        """
        female = printed(1)["lb_female_fraction_inferred"].fillna(0.5).to_numpy()[:25, None]
        herd = np.maximum(older.sum(axis=0), self.SMALLEST_HERD)
        ages = np.arange(1, 26)[:, None]
        angle = (
            self.maturity_per_age * ages - self.maturity_per_seal * herd - self.maturity_constant
        )
        return female * np.sin(np.radians(angle.clip(0, 90)))

    def pregnancy(self, older: np.ndarray) -> np.ndarray:
        """The pregnancy rate of equation 4.

        Parameters
        ----------
        older : numpy.ndarray
            Seals aged 1 and over: [age - 1, run].

        Returns
        -------
        numpy.ndarray
        """
        return self.pregnancy_constant - self.pregnancy_per_seal * older[1:].sum(axis=0)

    def pups_by_age(self, pregnancy: float | None = None) -> np.ndarray:
        """Table 1's column, before the 6% for old seals.

        Parameters
        ----------
        pregnancy : float, optional
            By default, that of equation 4.

        Returns
        -------
        numpy.ndarray
        """
        limits.check_number("pregnancy", pregnancy or 0)
        older = starting_herd(25)
        return (older * self.breeding(older) * (pregnancy or self.pregnancy(older)))[:, 0]

    def run(self, years: int, runs: int = 1) -> dict[str, np.ndarray]:
        """The `total` aged 1+ and the `breeding` females in year `years`.

        The seed fixes the draws, so a perturbed model follows the same path, as in the paper.

        Parameters
        ----------
        years : int
            The last year.
        runs : int, default 1
            How many paths to follow.

        Returns
        -------
        dict of numpy.ndarray
        """
        _check_run(years, runs)
        rng = np.random.default_rng(new_seed(self.seed))
        older = np.repeat(starting_herd(25), runs, axis=1)
        for _ in range(years - 1):
            rates = self.OLD_SEALS * self.breeding(older) * self.pregnancy(older)
            numbers = with_births(older, rates, 1, 1.0)
            pups, adults = (1 + self.harvest_cv * rng.normal(size=(2, 1, runs))).clip(0)
            kill = [self.pup_harvest * pups, _shared(self.adult_harvest * adults, older)]
            mortality = (self.mortality + self.mortality_sd * rng.normal(size=runs)).clip(0)
            older = _next(numbers, kill, np.exp(-mortality))
        return {"total": older.sum(axis=0), "breeding": (older * self.breeding(older)).sum(axis=0)}
