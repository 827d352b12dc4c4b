"""The projections and advice that one model's fit and an ensemble both give."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from harpbayes.advice import answer, data_poor, record, rule, schedule, tables, tac, triggers
from harpbayes.advice.forecast import Forecast
from harpbayes.advice.projection import Projection, project
from harpbayes.assessment.options import plans_options
from harpbayes.base import limits
from harpbayes.base.files import PathLike
from harpbayes.plans.plans import Plan, PlansLike, plans_for
from harpbayes.posterior.posterior import Posterior
from harpbayes.stock import StockLike, load_stock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from harpbayes.checks import Check


class Assessment(Posterior):
    """What Fit and Ensemble share. All the advice from one of them has common random numbers."""

    def _forecast(self, plans: PlansLike | None, seed: int | None, changes: dict) -> Forecast:
        return Forecast.of(self, plans_for(self.stock, plans, **changes), seed)

    @plans_options
    def project(
        self,
        plan: Plan | float | Sequence[float],
        plans: PlansLike | None = None,
        *,
        seed: int | None = None,
        **changes: Any,
    ) -> Projection:
        """Project the herd under a catch.

        Parameters
        ----------
        plan : float, list, mapping or Plan
            A constant landed catch, or catches by year. The last one repeats.
        {plans}

        Returns
        -------
        Projection
            With `table()`, `probability()`, `plot()` and the `draws`.

        Examples
        --------
        >>> import harpbayes as hb
        >>> fit = hb.fit(seed=1, progress=False)
        >>> fit.project(100_000, years=3).table()["year"].tolist()
        [1991, 1992, 1993]
        """
        chosen = plan if isinstance(plan, Plan) else Plan(catch=plan)
        return project(self._forecast(plans, seed, changes), chosen)

    @plans_options
    def tac(
        self, plans: PlansLike | None = None, *, seed: int | None = None, **changes: Any
    ) -> "tac.TAC":
        """The largest constant catch that keeps the herd above N70.

        That is the Healthy Zone's objective alone. `advise` applies the whole rule.

        Parameters
        ----------
        {plans}

        Returns
        -------
        TAC
            With its `catch`, its Monte Carlo error `mcse`, and the mean catch `landed`.

        Examples
        --------
        >>> import harpbayes as hb
        >>> fit = hb.fit(seed=1, progress=False)
        >>> fit.tac(probability=0.95).catch < fit.tac(probability=0.8).catch
        True
        """
        return tac.staying_above(self._forecast(plans, seed, changes))

    @plans_options
    def advise(
        self,
        plans: PlansLike | None = None,
        *,
        year: int | None = None,
        seed: int | None = None,
        **changes: Any,
    ) -> answer.Advice:
        """Apply the control rule.

        Parameters
        ----------
        year : int, optional
            The advice year, in which the data are judged rich or poor. By default the one after
            the data.
        {plans}

        Returns
        -------
        Advice
            With the catch `advised`, the `zones`, the `decision_table` and the `risk` by catch.

        Examples
        --------
        >>> import harpbayes as hb
        >>> advice = hb.fit(seed=1, progress=False).advise("dfo-2025")
        >>> advice.year, advice.zone_name
        (1991, 'Healthy')
        """
        return answer.advise(self._forecast(plans, seed, changes), year)

    @plans_options
    def reference_levels(
        self, plans: PlansLike | None = None, *, seed: int | None = None, **changes: Any
    ) -> pd.DataFrame:
        """N_max, N70, N50 and N30, and the unhunted equilibrium if it is the reference.

        Parameters
        ----------
        {plans}

        Returns
        -------
        pandas.DataFrame
            A row for each level, with its mean, SD, median and 95% interval.
        """
        return rule.reference_levels(self._forecast(plans, seed, changes))

    @plans_options
    def pbr(
        self, plans: PlansLike | None = None, *, seed: int | None = None, **changes: Any
    ) -> data_poor.PBR:
        """The potential biological removal (Wade 1998).

        Parameters
        ----------
        {plans}

        Returns
        -------
        PBR
            With all `removals`, and the catch `landed` that they leave for the hunt under quota.
        """
        return data_poor.pbr(self._forecast(plans, seed, changes))

    @plans_options
    def catch_options(
        self, plans: PlansLike | None = None, *, seed: int | None = None, **changes: Any
    ) -> pd.DataFrame:
        """ICES's equilibrium, N70 and PBR catches.

        Parameters
        ----------
        {plans}

        Returns
        -------
        pandas.DataFrame
            A row for each option.
        """
        return rule.catch_options(self._forecast(plans, seed, changes))

    @plans_options
    def decision_table(
        self, plans: PlansLike | None = None, *, seed: int | None = None, **changes: Any
    ) -> pd.DataFrame:
        """Each catch that the plans list, under the assumptions and under each scenario.

        Parameters
        ----------
        {plans}

        Returns
        -------
        pandas.DataFrame
            A row for each scenario and catch, with its probabilities and the scenario's advice.
        """
        forecast = self._forecast(plans, seed, changes)
        return tables.decision_table(forecast, forecast.plans.plans)

    @plans_options
    def tac_table(
        self,
        plans: PlansLike | None = None,
        *,
        pup_shares: Sequence[float] = tables.PUP_SHARES,
        pregnancy: Sequence[int | str] = (10, 5),
        seed: int | None = None,
        **changes: Any,
    ) -> pd.DataFrame:
        """The model's catch under the rule, by the pup share of the catch and by productivity.

        Parameters
        ----------
        pup_shares : list of float
            The shares of pups in the catch.
        pregnancy : list of int or str, default (10, 5)
            Each is a number of recent years to draw pregnancy from, "period" or "model".
        {plans}

        Returns
        -------
        pandas.DataFrame
            A row for each pair, which `figures.tac_by_pup_share` draws. If every TAC is 0, further
            columns give the risks of some fixed catches, as in `p_below_n30_at_50000`.
        """
        return tables.tac_table(self._forecast(plans, seed, changes), pup_shares, pregnancy)

    @plans_options
    def check_schedule(
        self,
        catches: Sequence[float],
        plans: PlansLike | None = None,
        *,
        annual: float | None = None,
        seed: int | None = None,
        **changes: Any,
    ) -> schedule.Schedule:
        """Check a multi-year TAC against its total and the limit on transfers.

        Parameters
        ----------
        catches : list of float
            The catch of each year, from the first projected one.
        annual : float, optional
            The annual TAC that they stand for; by default the advised one.
        {plans}

        Returns
        -------
        Schedule
            Whether it is `allowed`, and what it costs against the constant catch.
        """
        forecast = self._forecast(plans, seed, changes)
        annual = rule.ruling(forecast).advised if annual is None else float(annual)
        return schedule.check_schedule(forecast, catches, annual)

    @plans_options
    def triggers(
        self,
        newer: StockLike,
        plans: PlansLike | None = None,
        *,
        year: int | None = None,
        unusual_deaths: float | None = None,
        seed: int | None = None,
        **changes: Any,
    ) -> triggers.Triggers:
        """Whether newer or revised data call for a reassessment.

        Parameters
        ----------
        newer : str, path or Stock
            The stock as it is now known.
        year : int, optional
            The year in which the last survey's age is judged; by default the one after the data.
        unusual_deaths : float, optional
            Seals lost to an unusual event.
        {plans}

        Returns
        -------
        Triggers
            Whether to `reassess`, and a `table` of what each trigger found.
        """
        limits.check_number("year", year or 0)
        limits.check_number("unusual_deaths", unusual_deaths or 0)
        forecast = self._forecast(plans, seed, changes)
        return triggers.review(forecast, load_stock(newer), year, unusual_deaths)

    def _checks_by_member(self, plans: PlansLike | None) -> "dict[str, dict[str, Check]]":
        from harpbayes import checks

        chosen, by_member = plans_for(self.stock, plans), {}
        for name, member in self.members.items():
            run = partial(checks.quick, member, chosen)
            if member.model.lacking("part"):
                by_member[name] = run()
            else:
                by_member[name] = Forecast.of(member, chosen, None).remembered("checks", run)
            record.record(member, by_member[name])
        return by_member

    def check(self, plans: PlansLike | None = None) -> "dict[str, Check]":
        """Run the checks that every assessment gets. Slower ones are in `harpbayes.checks`.

        In an ensemble, each check has the worst verdict among the members that have weight, and
        its table has a `model` column.

        Parameters
        ----------
        plans : str, path or Plans, optional
            Those whose TAC is tested for its sensitivity to the priors.

        Returns
        -------
        dict of Check
            By name. Each has a `verdict`, a `sentence`, a `table` and a `plot()`.
        """
        from harpbayes.report.checked import Checked

        return Checked(self, self._checks_by_member(plans)).checks

    def report(
        self,
        path: PathLike,
        plans: PlansLike | None = None,
        *,
        checks: "Sequence[Check]" = (),
    ) -> None:
        """Write the report, as one HTML file that needs no network.

        Parameters
        ----------
        path : str or path
            The file to write.
        plans : str, path or Plans, optional
            By default the stock's own, else "recent".
        checks : list of Check, optional
            Checks to show beside the usual ones.
        """
        from harpbayes.report import page
        from harpbayes.report.checked import Checked
        from harpbayes.report.contents import Contents

        further = {check.name: check for check in checks}
        checked = Checked(self, self._checks_by_member(plans), further)
        record.record(self, checked.own)
        html = page.unprojected(checked) or page.render(Contents(self.advise(plans), checked))
        page.write(html, path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the total by year, against the reference levels of the stock's own plans.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from harpbayes import figures

        if any(each.model.lacking("part") for each in self.members.values()):
            return figures.trajectory(self, ax)
        reference = self._forecast(None, None, {}).reference.used
        return figures.trajectory(self, ax, n_max=float(reference.mean()))
