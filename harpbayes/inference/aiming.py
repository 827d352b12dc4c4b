"""Chooses what the sampler's anchor aims at: see geometry.py."""

from collections.abc import Mapping

import numpy as np

from harpbayes.inference.geometry import Geometry
from harpbayes.model.inputs import Inputs
from harpbayes.model.parameter import POSITIVE
from harpbayes.tape.graphs import Derived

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


class Aiming:
    """Sets a geometry's aim: first from the data alone, and then from each mode that is found."""

    def __init__(self, geometry: Geometry, derived: Derived, inputs: Inputs) -> None:
        self.geometry, self.derived, self.inputs = geometry, derived, inputs
        seen = inputs.abundance
        self.rows = (seen["year"] - inputs.years[0]).to_numpy()
        self.seen, self.se = seen["observed"].to_numpy(), seen["se"].to_numpy()
        self.counted = (seen["kind"] == "count").to_numpy()

    def at_data(self) -> None:
        """Aim at the surveys and counts themselves."""
        size = self.inputs.spec.priors[str(self.geometry.anchored)].distribution(POSITIVE).median()
        by_age = np.where(self.counted[:, None], 0.65, self.inputs.ages == 0)
        self._aim(self.rows, self.seen / self.se**2, by_age, self.seen, self.seen, size)

    def at_mode(self, values: np.ndarray) -> None:
        """Aim at the herd that these unconstrained values give."""
        name, settings = str(self.geometry.anchored), self.geometry.settings
        nudged = values.copy()
        nudged[self.geometry.layout.slices[name]] += _NUDGE
        every = self.derived(np.stack([values, nudged]), "posterior", "arguments")
        found = every["posterior"]
        kinds = [kind for kind in ("surveyed", "counted") if (kind, 0) in every["arguments"]]
        expected, sd = (np.hstack([every["arguments"][k, i][0] for k in kinds]) for i in (0, 1))
        precision = np.hstack([settings[f"weight of {kind}"] for kind in kinds]) / sd**2
        by_age = np.where(self.counted[:, None], 1.0, self._births(found["pregnancy"][0]))
        seals, sizes = (found["numbers"][:, self.rows] * by_age).sum(axis=-1), found[name]
        each = expected / np.maximum(seals[0], 1e-9)
        rise = _rise(each * (seals[1] - seals[0]), sizes)
        order = np.argsort(self.rows, kind="stable")
        information = np.cumsum((rise**2 * precision)[order])
        last = self.rows[order][np.searchsorted(information, _INFORMATION * information[-1])]
        if self.geometry.damped.any() and (early := self._half_full(found)) < last:
            # By the surveys this herd has forgotten how it began, so its earlier total serves.
            older, rows = self.inputs.ages > 0, np.array([early])
            seals = found["numbers"][:, rows] @ older
            rise = _rise(seals[1] - seals[0], sizes)
            weights = rise / (_EARLY_CV * seals[0]) ** 2
            self._aim(rows, weights, older[None], seals[0], rise, sizes[0])
        else:
            weights = rise * precision * (self.rows <= last)
            self._aim(self.rows, weights, by_age * each[:, None], expected, rise, sizes[0])

    def _half_full(self, found: Mapping[str, np.ndarray]) -> int:
        """The row of the first year in which the herd is over half of K."""
        K = np.asarray(found.get("K", self.inputs.spec.priors["K"].value)).flat[0]
        return int(np.argmax(found["population"][0] > K / 2))

    def _births(self, pregnancy: np.ndarray) -> np.ndarray:
        """[survey, age]: weights that turn the herd into the pups on which it is anchored."""
        spec, ages = self.inputs.spec, self.inputs.ages
        given = spec.structure.pregnancy == "ogive" and not spec.parts.density_dependence
        if given and spec.pregnancy_varies:
            # No sample fixes the rates, so more mothers and fewer births fit the surveys as well.
            return np.tile(ages == 0, (len(self.rows), 1))
        # Pregnancy is held at the mode's. Crowding would let two sizes of herd bear the same pups.
        classes = ages - self.inputs.first_age
        return pregnancy[self.rows][:, classes.clip(0, pregnancy.shape[1] - 1)] * (classes >= 0)

    def _aim(
        self,
        rows: np.ndarray,
        weights: np.ndarray,
        by_age: np.ndarray,
        expected: np.ndarray,
        rise: np.ndarray,
        size: float,
    ) -> None:
        """Anchor on a weighted sum of what is seen in these years, which is `by_age` [row, age].

        The sum is the normal equation for the log starting size. The prior's precision and a
        slight pull enter it too, so it has a solution even if a crowded herd forgets how it began.
        """
        prior = self.inputs.spec.priors[str(self.geometry.anchored)].distribution(POSITIVE)
        pull = (2 / np.diff(np.log(prior.ppf([0.16, 0.84]))).item()) ** 2
        pull += min(_PULL * weights @ rise, _MOST_PULL * np.sqrt(weights @ rise))
        aim = [weights @ expected + pull * np.log(size), pull, np.log(size), weights @ rise + pull]
        by_year = np.zeros((rows[weights > 0].max(initial=0) + 1, len(self.inputs.ages)))
        np.add.at(by_year, rows[weights > 0], (weights[:, None] * by_age)[weights > 0])
        self.geometry.set({"aim": np.r_[aim, len(by_year), by_year.ravel()]})
