"""The yearly step of DFO's 2023 model (Tinker, Stenson, Mosnier and Hammill), beside step.py.

There the hunt comes first and takes a number of seals. Here all causes of death compete through
the year, each with a hazard. With N the seals aged 1+:

    logit F[a]  = logit pregnancy[a] - (phi_pregnancy N)^theta_pregnancy
    pups        = pups_per_pregnancy * sum over a of F[a] n[a]
    D           = (phi_survival N)^theta_survival
    hazard[0]   = pup_hazard e^D + ice_hazard + hunting[0]
    hazard[a]   = natural[a] e^(D sensitivity[a]) + hunting[1]
    n[a+1, t+1] = n[a, t] e^(-hazard[a])

The herd is one group.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.herd import TINY, Herd, grow_older, with_births

# No seal survives crowding beyond this, and e^D would soon overflow.
MOST_CROWDING = 30.0
# A hunt that is asked for more seals than there are stops here, with over 99% of them dead.
MOST_HUNTING = 5.0
_HALVINGS = 45


def pressure(older: Array, phi: Scalar, theta: Scalar, xp: Any = np) -> Array:
    """(phi N)^theta, for N seals aged 1+."""
    return xp.minimum((phi * older + TINY**20) ** theta, MOST_CROWDING)


def hazard_of(survival: Scalar, xp: Any = np) -> Array:
    return -xp.log(survival + TINY**2)


def killed(numbers: Array, other: Array, hunting: Array, xp: Any = np) -> Array:
    """Baranov's catch equation: the hunt's share of the deaths at these ages."""
    hazard = other + hunting + TINY
    return (numbers * hunting / hazard * (1.0 - xp.exp(-hazard))).sum(axis=0)


def hunting_for(numbers: Array, other: Array, kill: Array) -> Array:
    """The hunt's hazard that kills so many seals at these ages, in NumPy."""
    hunting = np.zeros(numbers.shape[1:])
    for step in MOST_HUNTING / 2.0 ** np.arange(1, _HALVINGS + 1):
        hunting += step * (killed(numbers, other, hunting + step) < kill)
    return hunting


@dataclass(frozen=True, kw_only=True)
class CompetingHazards(Herd):
    """A herd in which the hunt is one hazard among others."""

    YEARLY = (*Herd.YEARLY, "pup_hazard", "ice_hazard")
    SETTINGS = (*Herd.SETTINGS, "in_seals")

    pup_hazard: Array  # [year], before crowding
    ice_hazard: Array  # [year]
    natural: Array  # [age - 1]: the hazard at ages 1+, before crowding
    sensitivity: Array  # [age - 1]: the share of D that each age feels
    phi_survival: Scalar  # per seal
    theta_survival: Scalar
    phi_pregnancy: Scalar = 0.0  # per seal; 0 if crowding leaves pregnancy alone
    theta_pregnancy: Scalar = 1.0
    # `kill` holds the hunt's hazards in a fit, and seals in projections.
    in_seals: bool = False

    @property
    def kill_is_given(self) -> bool:
        return self.in_seals

    def give_birth(self, older: Array, last: Array, xp: Any = np) -> tuple[Array, Array]:
        crowding = pressure(older[0].sum(axis=0), self.phi_pregnancy, self.theta_pregnancy, xp)
        odds_ratio = xp.exp(-crowding)
        rates = self.pregnancy * odds_ratio / (1.0 - self.pregnancy + self.pregnancy * odds_ratio)
        numbers = with_births(older[0], rates, self.first_age, self.pups_per_pregnancy, xp)
        return numbers[None], rates

    def _crowded(self, older: Array, xp: Any) -> tuple[Array, Array]:
        """D in a herd of so many seals aged 1+, and their natural hazards by age."""
        D = pressure(older, self.phi_survival, self.theta_survival, xp)
        return D, self.natural * xp.exp(D * self.sensitivity)

    def natural_hazards(self, numbers: Array, xp: Any = np) -> Array:
        D, older = self._crowded(numbers[0, 1:].sum(axis=0), xp)
        return xp.concatenate([(self.pup_hazard * xp.exp(D) + self.ice_hazard)[None], older])

    def survive(self, numbers: Array, xp: Any = np) -> tuple[Array, Array]:
        seals, other, hazards, kills = numbers[0], self.natural_hazards(numbers, xp), [], []
        for index, ages in enumerate((slice(1), slice(1, None))):
            hunting = self.kill[index]
            if self.in_seals:
                hunting = hunting_for(seals[ages], other[ages], hunting)
            hazards.append(other[ages] + hunting + TINY)
            kills.append(killed(seals[ages], other[ages], hunting, xp))
        return grow_older(seals * xp.exp(-xp.concatenate(hazards)), xp)[None], xp.stack(kills)

    def pup_deaths(self, numbers: Array, ice_survival: Array) -> dict[str, Array]:
        natural = self.natural_hazards(numbers)[0]
        hunting = hunting_for(numbers[0, :1], natural[None], self.kill[0])
        per_hazard = (1 - np.exp(-natural - hunting)) / (natural + hunting)
        return {
            "hunt": hunting * per_hazard,
            "ice": self.ice_hazard * per_hazard,
            "crowding": (natural - self.ice_hazard - self.pup_hazard) * per_hazard,
            "other": self.pup_hazard * per_hazard,
        }

    def harsher(self, ice_survival: Array, pup_survival: float, K: float) -> Self:
        spared = ice_survival * pup_survival
        return self.replace(
            ice_hazard=self.ice_hazard + np.where(spared < 1, hazard_of(spared), 0.0),
            phi_survival=self.phi_survival / K,
            phi_pregnancy=self.phi_pregnancy / K,
        )

    def stable_ages(self, older: Array, hunting: Array, xp: Any = np) -> Array:
        """The shares of ages 1+ in a herd of this size, if as many yearlings join it each year.

        A herd that had always shrunk as fast as its present crowding implies would be nearly all
        old seals, so the pups' rates play no part.
        """
        hazard = self._crowded(older, xp)[1] + hunting
        survivors = xp.exp(-xp.concatenate([np.zeros(1), xp.cumsum(hazard[:-1])]))
        numbers = xp.concatenate([survivors[:-1], survivors[-1:] / (1.0 - xp.exp(-hazard[-1:]))])
        return numbers / numbers.sum()
