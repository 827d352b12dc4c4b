"""What a fit's draws predict of its data, and of data that it has not seen."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.model.observations.families import Family
from harpbayes.model.observations.observation import HerdByRow, Observation
from harpbayes.model.spec import COURSE
from harpbayes.posterior.draws import Draws
from harpbayes.posterior.herds import PosteriorYears, draws_last
from harpbayes.posterior.posterior import Posterior, flat

# Past this many SDs, a value beyond all replicates is judged by the normal's tail.
_FAR = 4.0


def herd_by_row(
    fit: Draws, rows: pd.DataFrame, course: Mapping[str, np.ndarray] | None = None, first: int = 0
) -> HerdByRow:
    """The fitted herd at some rows. Another `course`, from the year `first`, may stand for it."""
    years = PosteriorYears(fit)
    if course is None:
        return HerdByRow(rows, years, {name: draws_last(fit, name) for name in COURSE})
    years.years = first + np.arange(len(next(iter(course.values()))))
    return HerdByRow(rows, years, course)


def predicted(fit: Draws, observation: Observation, rows: pd.DataFrame, *course: Any) -> Family:
    """The distribution of some rows in each draw. `course` is as for `herd_by_row`."""
    family = observation.family(herd_by_row(fit, rows, *course))
    return family.spread((len(rows), len(fit.values("population"))))


@dataclass(frozen=True)
class Replicated(Family):
    """Stands for a distribution that is known only by the values that the fit drew from it."""

    drawn: np.ndarray
    log_likelihood: np.ndarray

    def _score(self, values: np.ndarray) -> np.ndarray:
        mean, sd = (each(self.drawn, axis=-1, keepdims=True) for each in (np.nanmean, np.nanstd))
        return (values - mean) / np.maximum(sd, 1e-12 + (self.drawn % 1 == 0).all())

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.drawn, np.zeros_like(self.drawn)

    def logp(self, observed: np.ndarray) -> np.ndarray:
        return self.log_likelihood

    def at_most(self, values: np.ndarray) -> np.ndarray:
        return self.drawn <= values

    def tails(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from scipy.special import ndtr

        far = np.abs(self._score(observed))
        least = np.where(far > _FAR, ndtr(-far), 1 / (self.drawn.shape[-1] + 1))
        below, at_most = self.drawn < observed, self.at_most(observed)
        return np.clip(below, least, 1 - least), np.clip(at_most, least, 1 - least)

    def misfit(self, values: np.ndarray) -> np.ndarray:
        return self._score(values) ** 2

    def at_mean(self) -> "Replicated":
        return self


class Added(Observation):
    """An observed variable that a user added to the PyMC model."""

    column = "value"

    def __init__(self, name: str) -> None:
        self.name = name

    def labels(self, rows: pd.DataFrame) -> list[str]:
        return list(rows["label"])

    def plot(self, ax: Any, rows: pd.DataFrame, drawn: np.ndarray, label: str) -> None:
        dated = rows["year"].notna().all()
        super().plot(ax, rows if dated else rows.assign(year=rows.index), drawn, label)
        ax.set_xlabel("Year" if dated else "Its place in the data, from 0")


class Observed(NamedTuple):
    """One observation of a fit: its rows, and their distribution [row, draw]."""

    observation: Observation
    rows: pd.DataFrame
    family: Family
    # Whether the class is one that harpbayes ships, and whether each row has its own likelihood.
    shipped: bool
    pointwise: bool

    @property
    def values(self) -> np.ndarray:
        """As a family takes them."""
        return self.observation.observed(self.rows)[..., None]

    def drawn(self, fit: Posterior, group: str) -> np.ndarray:
        """[draw, row] from a group of the fit's tree."""
        values = flat(fit.group(group)[self.observation.name])
        return values.reshape(len(values), *self.values.shape[:-1])


def _rows_of(values: xr.DataArray) -> pd.DataFrame:
    """Each value of an added variable, with its year if its label begins with one."""
    places = zip(
        *(each.ravel() for each in np.meshgrid(*values.indexes.values(), indexing="ij")),
        strict=True,
    )
    labels = [", ".join(map(str, place)) for place in places] or [""]
    years = [int(text[:4]) if re.match(r"[12]\d{3}\b", text) else np.nan for text in labels]
    return pd.DataFrame({"year": years, "label": labels, "value": values.values.ravel()})


def _replicated(fit: Posterior, observation: Observation, rows: pd.DataFrame) -> Observed:
    groups = ("posterior_predictive", "log_likelihood")
    drawn, logs = (flat(fit.group(group)[observation.name]) for group in groups)
    pointwise = logs.size == drawn.size
    drawn = drawn.reshape(len(drawn), -1).T
    family = Replicated(drawn, logs.reshape(len(logs), -1).T if pointwise else np.nan * drawn)
    return Observed(observation, rows, family, False, pointwise)


def observed(fit: Posterior) -> list[Observed]:
    """All that was fitted. What has no class here is known by the values that the fit drew."""
    if "_observed" not in vars(fit):
        own = {each.name: each.at_hand for each in fit.model.extensions}
        every = [
            Observed(each, rows, predicted(fit, each, rows), each.name not in own, each.pointwise)
            if own.get(each.name, True)
            else _replicated(fit, each, rows)
            for each, rows in fit.inputs.observed.items()
        ]
        every += [
            _replicated(fit, Added(name), _rows_of(fit.group("observed_data")[name]))
            for name in added(fit)
            if name in fit.group("posterior_predictive")
        ]
        # A fit never changes, and this lasts just as long as it does.
        vars(fit)["_observed"] = every
    return vars(fit)["_observed"]


def added(fit: Posterior) -> list[str]:
    """The observed variables that were added through `pymc_model`."""
    if not fit.run.get("extended"):
        return []
    ours = {each.name for each in fit.inputs.observed}
    return [str(name) for name in fit.group("observed_data").data_vars if name not in ours]
