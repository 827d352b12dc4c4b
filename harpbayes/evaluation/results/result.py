"""What an evaluation found, as tables, figures and a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike, atomic
from harpbayes.base.settings import suggest
from harpbayes.base.version import __version__
from harpbayes.evaluation.herds.sources import Source
from harpbayes.evaluation.results import figures, wording
from harpbayes.evaluation.running import measures
from harpbayes.evaluation.running.jobs import Outcome
from harpbayes.evaluation.running.search import Tuned
from harpbayes.evaluation.strategies import BASE, Strategies
from harpbayes.presentation import display

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from harpbayes.report.outputs import Outputs

_CASE = ["trial", "strategy"]


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation(display.Shown):
    """How each strategy did in each trial. Make one with `evaluate`.

    Every measure has its Monte Carlo error in a column whose name ends in `_mcse`.
    """

    strategies: Strategies
    _sources: Sequence[Source]
    _reference: np.ndarray
    _truths: np.ndarray
    _outcomes: Mapping[tuple[str, str], Outcome]
    _tuned: Tuned | None

    @property
    def years(self) -> np.ndarray:
        """The years that were simulated."""
        return self._sources[0].herds.future.years

    def _joined(self, tables: Mapping[tuple[str, str], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=_CASE).reset_index(_CASE).reset_index(drop=True)

    @cached_property
    def _scores(self) -> pd.DataFrame:
        return self._joined(
            {
                case: measures.scores(outcome.course, self._reference, self._truths)
                for case, outcome in self._outcomes.items()
            }
        )

    def replicates(self) -> pd.DataFrame:
        """A row for each trial, strategy and replicate, with the scores that `table` averages.

        Returns
        -------
        pandas.DataFrame
        """
        return self._scores.copy()

    def table(self, *, by_truth: bool = False) -> pd.DataFrame:
        """A row for each trial and strategy, with every measure.

        Parameters
        ----------
        by_truth : bool, default False
            Also keep apart the models that the true herds come from.

        Returns
        -------
        pandas.DataFrame
        """
        return (self._by_truth if by_truth else self._pooled).copy()

    def _grouped(self, keys: list[str]) -> pd.DataFrame:
        return pd.DataFrame(
            dict(zip(keys, names, strict=True)) | measures.summary(scored)
            for names, scored in self._scores.groupby(keys, sort=False)
        )

    @cached_property
    def _pooled(self) -> pd.DataFrame:
        return self._grouped(_CASE)

    @cached_property
    def _by_truth(self) -> pd.DataFrame:
        return self._grouped([*_CASE, "truth"])

    def trajectories(self, truth: str | None = None) -> pd.DataFrame:
        """A row for each trial, strategy and year: the herd, its risks, and the mean catch.

        Parameters
        ----------
        truth : str, optional
            Only the true herds of this model.

        Returns
        -------
        pandas.DataFrame
        """
        names = [source.name for source in self._sources]
        if truth not in (None, *names):
            raise InputError(f"No true herd is from '{truth}'. {suggest(str(truth), names)}")
        some = slice(None) if truth is None else self._truths == truth
        tables = {}
        for case, (course, _) in self._outcomes.items():
            part = type(course)(*(each[:, some] for each in course))
            tables[case] = measures.by_year(
                part, self._reference[some], self._truths[some], self.years
            )
        return self._joined(tables)

    @cached_property
    def draws(self) -> xr.Dataset:
        """Every replicate's true total, TAC and landed catch by year, and its reference."""
        coords: dict[str, Any] = {
            "trial": [trial.name for trial in self.strategies.every_trial],
            "strategy": [strategy.name for strategy in self.strategies.strategies],
            "year": self.years,
            "replicate": np.arange(len(self._truths)),
        }
        shape, courses = (
            tuple(map(len, coords.values())),
            [o.course for o in self._outcomes.values()],
        )
        variables: dict[str, tuple] = {
            name: (tuple(coords), np.reshape([getattr(c, name) for c in courses], shape))
            for name in ("population", "tac", "catch")
        }
        variables["reference"] = ("replicate", self._reference)
        return xr.Dataset(variables, coords | {"truth": ("replicate", self._truths)})

    @property
    def tuning(self) -> pd.DataFrame | None:
        """For each survey interval: the best setting, its catch, and the gain over the longest."""
        return None if self._tuned is None else self._tuned.best.copy()

    @property
    def verification(self) -> pd.DataFrame | None:
        """Quick refits beside full fits of the same data, if `verify` asked for any."""
        rows = [
            {"strategy": strategy, "truth": self._truths[row["replicate"]]} | row
            for (_, strategy), outcome in self._outcomes.items()
            for row in outcome.verified
        ]
        return pd.DataFrame(rows) if rows else None

    def _trial(self, trial: str) -> str:
        names = [each.name for each in self.strategies.every_trial]
        if trial not in names:
            raise InputError(f"There is no trial '{trial}'. {suggest(trial, names)}")
        return trial

    def plot(self, figure: "Figure | None" = None, *, trial: str = BASE) -> "Figure":
        """Each strategy's catch against its risks.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            By default a new one.
        trial : str, default "base"
            The trial to show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return figures.trade_offs(self._pooled[self._pooled["trial"] == self._trial(trial)], figure)

    def plot_trajectories(self, figure: "Figure | None" = None, *, trial: str = BASE) -> "Figure":
        """The true herds and their catches by year, under each strategy.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            By default a new one.
        trial : str, default "base"
            The trial to show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        chosen = self._trial(trial)
        courses = {s: o.course for (t, s), o in self._outcomes.items() if t == chosen}
        return figures.trajectories(courses, self._reference, self.years, figure)

    @cached_property
    def _words(self) -> wording.Words:
        changed = {
            trial
            for (trial, strategy), (course, _) in self._outcomes.items()
            if not np.array_equal(course, self._outcomes[BASE, strategy].course, equal_nan=True)
        }
        idle = [trial.name for trial in self.strategies.trials if trial.name not in changed]
        return wording.Words(self.strategies, self._sources, self._pooled, self.verification, idle)

    def _page(self, findings: Sequence[str]) -> str:
        from harpbayes.report.page import filled

        return filled(
            "evaluation.html.jinja",
            found=self,
            findings=findings or [self._words.headline],
            version=__version__,
            words=self._words,
            wording=wording,
            figures=figures,
            tuned=self._tuned,
        )

    def report(self, path: PathLike, *, findings: Sequence[str] = ()) -> None:
        """Write the report, as one HTML file.

        Parameters
        ----------
        path : str or path
            What was there stays whole unless the write succeeds.
        findings : list of str, optional
            Your own conclusions, as paragraphs to open the report with, in place of its headline.
        """
        html = self._page([findings] if isinstance(findings, str) else findings)
        with atomic(path) as scratch:
            scratch.write_text(html, encoding="utf-8")

    def summary(self) -> dict[str, Any]:
        """What summary.json holds. `strategies` has the base trial, and `trials` has each.

        Returns
        -------
        dict
        """
        first, words = self._sources[0], self._words

        def by_strategy(table: pd.DataFrame) -> dict[Any, Any]:
            return table.set_index("strategy").select_dtypes("number").to_dict("index")

        trials = {n: by_strategy(t) for n, t in self._pooled.groupby("trial", sort=False)}
        base = self._by_truth[self._by_truth["trial"] == BASE]
        found = {
            "stock": first.fit.stock.name,
            "seed": first.seed,
            "converged": all(source.fit.converged for source in self._sources),
            "replicates": len(self._truths),
            "years": len(self.years),
            "first_year": int(self.years[0]),
            "plans": first.plans.name,
            "strategies": trials[BASE],
            "trials": trials,
            "truths": {n: by_strategy(t) for n, t in base.groupby("truth", sort=False)},
            "settings": {each.name: each.to_dict() for each in words.as_run},
            "changes": {trial.name: trial.changes for trial in self.strategies.trials},
            "assumptions": words.method,
            "warnings": words.cautions,
        }
        if self._tuned is not None and self.strategies.tune is not None:
            best = self._tuned.best.set_index("survey_interval").to_dict("index")
            found["tuning"] = self.strategies.tune.to_dict() | {"by_survey_interval": best}
        if self.verification is not None:
            found["verification"] = self.verification.to_dict("records")
        return found

    def save(self, folder: PathLike) -> None:
        """Write summary.json, the tables and the report, as the command does.

        Parameters
        ----------
        folder : str or path
            Nothing in it changes unless every file is written.
        """
        self.outputs().write(folder)

    def outputs(self) -> "Outputs":
        """All that the command writes."""
        from harpbayes.report.outputs import Outputs

        tables = {
            "strategies": self._pooled,
            "strategies_by_truth": self._by_truth,
            "trajectories": self.trajectories(),
            "replicates": self._scores,
            "true_future": self._words.assumed,
        }
        if self._tuned is not None:
            tables |= {"tuning": self._tuned.best, "tuning_tried": self._tuned.tried}
        if self.verification is not None:
            tables["verification"] = self.verification
        return Outputs(self.summary(), tables, {"report.html": self.report})

    def describe(self) -> list[str | pd.DataFrame]:
        """The sentences and tables that are printed."""
        words, tune = self._words, self.strategies.tune
        keys = _CASE if self.strategies.trials else ["strategy"]
        parts: list[str | pd.DataFrame] = [
            f"{words.what_was_run} Risks are those of the last year; ± is the Monte Carlo error.",
            wording.shown(self._pooled, keys, wording.CHIEF),
        ]
        if self._tuned is not None and tune is not None:
            parts += [wording.tuned_for(tune), wording.worth(self._tuned.best, tune)]
        return [*parts, words.headline, *words.verified, *words.cautions]
