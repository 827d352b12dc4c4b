"""`fit`, and the Fit from which all advice, checks and reports follow."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from harpbayes.advice import rule, tables, tac, triggers
from harpbayes.advice.plans import Plan, PlansLike, plans_for
from harpbayes.advice.projection import Forecast, Projection
from harpbayes.base.files import PathLike
from harpbayes.inference.feasible import check_catches
from harpbayes.inference.options import Engine, Options, check_size, new_seed
from harpbayes.inference.posterior import Posterior
from harpbayes.model import ModelLike, spec
from harpbayes.model.inputs import Inputs
from harpbayes.stock import StockLike, load_stock

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

    from harpbayes.checks import Check


class Fit(Posterior):
    """A posterior with its stock and model. Nothing here refits.

    Methods that give advice take `plans`: a name, a file, Plans or Assumptions. Further keywords
    change its assumptions or objective, as in `fit.tac("dfo-2014", pregnancy=5, years=20)`. Their
    `seed` is the fit's own unless given, so all of them share common random numbers.
    """

    def _forecast(self, plans: PlansLike | None, seed: int | None, changes: dict) -> Forecast:
        return Forecast.of(self, plans_for(self.stock, plans, **changes), seed)

    def project(
        self,
        plan: Plan | float | Sequence[float],
        plans: PlansLike | None = None,
        *,
        seed: int | None = None,
        **changes: Any,
    ) -> Projection:
        """Project a plan, a constant catch, or catches by year."""
        chosen = plan if isinstance(plan, Plan) else Plan(catch=plan)
        return self._forecast(plans, seed, changes).project(chosen)

    def tac(
        self, plans: PlansLike | None = None, *, seed: int | None = None, **changes: Any
    ) -> "tac.TAC":
        """The largest constant catch that keeps the herd above N70. `advise` has the whole rule."""
        return tac.staying_above(self._forecast(plans, seed, changes))

    def advise(
        self,
        plans: PlansLike | None = None,
        *,
        year: int | None = None,
        seed: int | None = None,
        **changes: Any,
    ) -> rule.Advice:
        """Apply the control rule for an advice year, by default the one after the data."""
        return rule.advise(self._forecast(plans, seed, changes), year)

    def reference_levels(self) -> pd.DataFrame:
        """N_max, N70, N50 and N30."""
        return rule.reference_levels(self._forecast(None, None, {}))

    def pbr(
        self, plans: PlansLike | None = None, *, seed: int | None = None, **changes: Any
    ) -> rule.PBR:
        return rule.pbr(self._forecast(plans, seed, changes))

    def catch_options(
        self, plans: PlansLike | None = None, *, seed: int | None = None, **changes: Any
    ) -> pd.DataFrame:
        """ICES's equilibrium, N70 and PBR catches."""
        return rule.catch_options(self._forecast(plans, seed, changes))

    def decision_table(
        self, plans: PlansLike | None = None, *, seed: int | None = None, **changes: Any
    ) -> pd.DataFrame:
        """Each of the listed plans under the assumptions and under each scenario."""
        forecast = self._forecast(plans, seed, changes)
        return tables.decision_table(forecast, forecast.plans.plans)

    def tac_table(
        self,
        plans: PlansLike | None = None,
        *,
        pup_shares: Sequence[float] = tables.PUP_SHARES,
        pregnancy: Sequence[int | str] = (10, 5),
        seed: int | None = None,
        **changes: Any,
    ) -> pd.DataFrame:
        """The TAC by the pup share of the catch and by productivity."""
        return tables.tac_table(self._forecast(plans, seed, changes), pup_shares, pregnancy)

    def check_schedule(
        self,
        catches: Sequence[float],
        plans: PlansLike | None = None,
        *,
        annual: float | None = None,
        seed: int | None = None,
        **changes: Any,
    ) -> tables.Schedule:
        """Check a multi-year schedule against an `annual` TAC, by default the advised one."""
        forecast = self._forecast(plans, seed, changes)
        annual = rule.advise(forecast).advised if annual is None else float(annual)
        return tables.check_schedule(forecast, catches, annual)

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
        """Whether data newer than the fit call for a reassessment."""
        forecast = self._forecast(plans, seed, changes)
        return triggers.review(forecast, load_stock(newer), year, unusual_deaths)

    def check(self, plans: PlansLike | None = None) -> "dict[str, Check]":
        """The quick checks. Those that refit are in `harpbayes.checks`."""
        from harpbayes import checks

        return checks.quick(self, plans)

    def report(
        self,
        path: PathLike,
        plans: PlansLike | None = None,
        *,
        checks: "Sequence[Check]" = (),
    ) -> None:
        """Write the HTML report, with the quick checks and any further `checks`."""
        from harpbayes.report import page

        found = self.check(plans) | {check.name: check for check in checks}
        page.write(page.Contents.of(self.advise(plans), found), path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The total by year, against the reference levels."""
        from harpbayes import figures

        return figures.trajectory(self, ax)


def fit(
    stock: StockLike | None = None,
    model: ModelLike | None = None,
    *,
    seed: int | None = None,
    engine: Engine = "kernel",
    pymc_model: "pm.Model | None" = None,
    progress: bool = True,
    **sampler: Any,
) -> Fit:
    """Sample a stock's posterior with NUTS.

    `model` is a name, a file or a ModelSpec; by default the stock's own choice, else
    density-dependent. `pymc_model` is that model from `build_model`, with your additions.
    `sampler` may set draws, tune, chains, cores, target_accept, max_depth and retry.
    A fit that has not converged is still returned, with a ConvergenceWarning.
    """
    stock = load_stock(stock)
    inputs = Inputs(stock, spec.model_for(stock, model))
    options = Options.parse({"seed": new_seed(seed), "engine": engine, **sampler}, "fit")
    check_size(options.draws * options.chains, len(inputs.years), len(inputs.ages))
    check_catches(inputs)

    from harpbayes.inference.sample import sample

    return sample(Fit, inputs, options, shown=progress, extended=pymc_model)


def load_fit(path: PathLike) -> Fit:
    """Read a saved fit whole, leaving the file free to be written again."""
    return Fit.load(path)
