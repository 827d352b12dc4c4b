"""The equation that the anchor solves: a weighted sum of the herd in some years meets a target."""

import numpy as np

from harpbayes.model.coordinates.protocol import Mode
from harpbayes.model.inputs import Inputs
from harpbayes.model.parameter import POSITIVE

_NUDGE = 1e-4
_PULL = 0.02
# Where the ridge is very thin, more would draw the anchor off it: at this, by one width for each
# 5% that the starting size moves.
_MOST_PULL = 20
# The anchor stops at the survey that brings this share of all that is known of the starting size.
# Later ones cost more years of solving than they save.
_INFORMATION = 0.8
# Roughly how well the data know a crowded herd's total in the year that it passed half of K.
_EARLY_CV = 0.1


def _rise(change: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A change between two starting sizes, as a slope in the log size that is never negative."""
    return np.maximum(change / np.log(sizes[1] / sizes[0]), 0)


class Target:
    """Gives that equation as `anchor_kernel.solve` reads it. `scale` names the starting size."""

    def __init__(self, inputs: Inputs, scale: str) -> None:
        self.inputs, self.scale, seen = inputs, scale, inputs.abundance
        self.prior = inputs.spec.priors[scale].distribution(POSITIVE)
        self.rows = (seen["year"] - inputs.years[0]).to_numpy()
        self.counted = (seen["kind"] == "count").to_numpy()
        # If no sample fixes rates that vary, more mothers and fewer births fit the surveys as well.
        spec = inputs.spec
        given = spec.structure.pregnancy == "ogive" and not spec.parts.density_dependence
        self.on_pups = given and spec.pregnancy_varies

    def from_data(self) -> np.ndarray:
        """Before there is a mode, the target is the surveys and counts themselves."""
        seen, se = (self.inputs.abundance[column].to_numpy() for column in ("observed", "se"))
        by_age = np.where(self.counted[:, None], 0.65, self.inputs.ages == 0)
        return self._equation(self.rows, seen / se**2, by_age, seen, seen, self.prior.median())

    def from_mode(self, mode: Mode, *, crowded: bool) -> np.ndarray:
        """The target is the mode's herd, in the years that say most of its starting size."""
        nudged = mode.values.copy()
        nudged[mode.layout.slices[self.scale]] += _NUDGE
        both = mode.derived(np.stack([mode.values, nudged]), "posterior")["posterior"]
        numbers, sizes = both["numbers"], both[self.scale]
        names = [each.name for each in self.inputs.abundance["observation"].unique()]
        expected, sd = (np.hstack([mode.groups["arguments"][n, i] for n in names]) for i in (0, 1))
        precision = np.hstack([mode.settings[f"weight of {name}"] for name in names]) / sd**2
        by_age = np.where(self.counted[:, None], 1.0, self._births(mode["pregnancy"]))
        seals = (numbers[:, self.rows] * by_age).sum(axis=-1)
        each = expected / np.maximum(seals[0], 1e-9)
        rise = _rise(each * (seals[1] - seals[0]), sizes)
        order = np.argsort(self.rows, kind="stable")
        information = np.cumsum((rise**2 * precision)[order])
        last = self.rows[order][np.searchsorted(information, _INFORMATION * information[-1])]
        if crowded and (early := np.argmax(mode["population"] > mode["K"] / 2)) < last:
            # By the surveys this herd has forgotten how it began, so its earlier total serves.
            older, rows = self.inputs.ages > 0, np.array([early])
            seals = numbers[:, rows] @ older
            rise = _rise(seals[1] - seals[0], sizes)
            weights = rise / (_EARLY_CV * seals[0]) ** 2
            return self._equation(rows, weights, older[None], seals[0], rise, sizes[0])
        weights = rise * precision * (self.rows <= last)
        return self._equation(self.rows, weights, by_age * each[:, None], expected, rise, sizes[0])

    def _births(self, pregnancy: np.ndarray) -> np.ndarray:
        """[survey, age]: weights that turn the herd into the pups on which it is anchored."""
        ages = self.inputs.ages
        if self.on_pups:
            return np.tile(ages == 0, (len(self.rows), 1))
        # Pregnancy is held at the mode's. Crowding would let two sizes of herd bear the same pups.
        classes = ages - self.inputs.first_age
        return pregnancy[self.rows][:, classes.clip(0, pregnancy.shape[1] - 1)] * (classes >= 0)

    def _equation(
        self,
        rows: np.ndarray,
        weights: np.ndarray,
        by_age: np.ndarray,
        expected: np.ndarray,
        rise: np.ndarray,
        size: float,
    ) -> np.ndarray:
        """For a weighted sum of what is seen in these years, which is `by_age` [row, age].

        The sum is the normal equation for the log starting size. The prior's precision and a
        slight pull enter it too, so it has a solution even if a crowded herd forgets how it began.
        """
        pull = (2 / np.diff(np.log(self.prior.ppf([0.16, 0.84]))).item()) ** 2
        pull += min(_PULL * weights @ rise, _MOST_PULL * np.sqrt(weights @ rise))
        target, used = weights @ expected + pull * np.log(size), weights > 0
        by_year = np.zeros((len(self.inputs.years), len(self.inputs.ages)))
        np.add.at(by_year, rows[used], (weights[:, None] * by_age)[used])
        years = rows[used].max(initial=0) + 1
        return np.r_[target, pull, np.log(size), weights @ rise + pull, years, by_year.ravel()]
