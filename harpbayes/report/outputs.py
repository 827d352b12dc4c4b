"""What goes into --out. Nothing there changes until every file has been written."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.advice.answer import Advice
from harpbayes.advice.triggers import Triggers
from harpbayes.base.files import PathLike, staged, write_csv
from harpbayes.base.version import __version__
from harpbayes.checks import Check
from harpbayes.model.tables import fold
from harpbayes.posterior import vital_rates
from harpbayes.posterior.posterior import Posterior
from harpbayes.report.checked import Checked

# How an ensemble's sampling is summed up from its members'.
_WORST: dict[str, Callable] = {
    "divergences": sum,
    "max_rhat": max,
    "min_ess_bulk": min,
    "min_ess_tail": min,
}


def plain(value: Any) -> Any:
    """A value as strict JSON, with null for what is not a number."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def keyed(table: pd.DataFrame) -> dict[Any, Any]:
    """Rows by their first column."""
    return table.set_index(table.columns[0]).to_dict("index")


def _numbers_at_age(fit: Posterior) -> pd.DataFrame:
    """The mean by year and age. Members' ages are folded to the youngest of their plus groups."""
    means = [
        fit.members[name].values("numbers").mean(axis=0, dtype=float)[-len(fit.years) :]
        for name in fit.sources
    ]
    oldest, draws = min(each.shape[1] for each in means) - 1, fit.sources.values()
    mixed = np.average([fold(each, oldest) for each in means], 0, [len(own) for _, own in draws])
    table = pd.DataFrame(mixed, fit.years).stack()
    return table.rename_axis(["year", "age"]).reset_index(name="mean")


def _sampling(fit: Posterior) -> dict[str, Any]:
    return (fit.convergence.numbers if fit.convergence else {}) | fit.run


@dataclass
class Outputs:
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, Callable[[Path], Any]] = field(default_factory=dict)

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        """To tables/, and to the summary by its first column."""
        self.tables[name], self.summary[name] = table, keyed(table)

    def add_records(self, name: str, table: pd.DataFrame) -> None:
        """To tables/, and to the summary as a list of rows."""
        self.tables[name], self.summary[name] = table, table.to_dict("records")

    def add_origin(self, fit: Posterior) -> None:
        self.summary |= {"stock": fit.stock.name, "model": fit.name, "seed": fit.seed}
        self.summary["converged"] = fit.converged

    def member(self, name: str) -> dict[str, Any]:
        """A member's part of an ensemble's summary."""
        return self.summary.setdefault("members", {}).setdefault(name, {})

    def add_fit(self, fit: Posterior) -> None:
        self.add_origin(fit)
        self.add_table("parameters", fit.parameters())
        self.add_table("population", fit.population())
        self.add_table("pups", fit.pups())
        self.summary["warnings"] = fit.stock.warnings
        self.tables["numbers_at_age"] = _numbers_at_age(fit)
        if fit.is_ensemble:
            self._add_members(fit)
            return
        if not fit.model.lacking("part"):
            self.tables["first_year_deaths"] = vital_rates.first_year_deaths(fit)
        self.summary["findings"] = vital_rates.findings(fit)
        self.summary["sampling"] = _sampling(fit)
        self.summary["assumptions"] = [*fit.stock.assumptions, *fit.inputs.assumptions()]

    def _add_members(self, fit: Any) -> None:
        self.tables["weights"] = fit.weights
        for name, row in keyed(fit.weights).items():
            member = fit.members[name]
            self.member(name).update(
                weight=row["weight"],
                weight_interval=[row["lower"], row["upper"]],
                log_score=row["log_score"],
                converged=row["converged"],
                population=keyed(member.population()),
                pups=keyed(member.pups()),
                parameters=keyed(member.parameters()),
                findings=vital_rates.findings(member),
                sampling=_sampling(member),
                assumptions=member.inputs.assumptions(),
            )
        health = pd.DataFrame(self.member(name)["sampling"] for name in fit.sources)
        worst = {key: how(health[key].dropna()) for key, how in _WORST.items() if key in health}
        self.summary["sampling"] = worst | fit.run
        self.summary["assumptions"] = list(fit.stock.assumptions)

    def add_checks(self, checks: Mapping[str, Check]) -> None:
        self.summary["checks"] = {name: check.to_dict() for name, check in checks.items()}
        self.tables |= {f"check_{name}": check.table for name, check in checks.items()}

    def add_checked(self, checked: Checked) -> None:
        self.add_checks(checked.checks)
        self.summary["skipped_checks"] = checked.skipped
        for member, own in checked.by_member.items() if checked.fit.is_ensemble else ():
            self.member(member)["checks"] = {name: check.to_dict() for name, check in own.items()}

    def add_advice(self, advice: Advice) -> None:
        self.summary["advice"] = advice.to_dict()
        by_plan = {each.plan.label: each.table() for each in advice.projections}
        self.tables |= {
            "reference_levels": advice.levels,
            "projections": pd.concat(by_plan, names=["plan"]).reset_index("plan"),
            "decision_table": advice.decision_table,
            "assumptions": advice.assumptions,
            "choices": advice.choices,
            "risk_by_catch": advice.risk,
            "hunts": advice.hunts,
        }
        if advice.catch_options is not None:
            self.tables["catch_options"] = advice.catch_options
        if advice.cross_risk is not None:
            self.add_records("cross_risk", advice.cross_risk)
            self.add_records("risk_by_member", advice.risk_by_member)
        for name, own in advice.members.items():
            self.member(name)["advice"] = own.numbers()

    def add_triggers(self, triggers: Triggers) -> None:
        self.add_table("triggers", triggers.table)
        self.summary["reassess"] = triggers.reassess
        self.summary["new_surveys"] = triggers.surveys.to_dict("records")

    def write(self, folder: PathLike) -> list[str]:
        """Write it all, and return the results in the folder that are left from another run."""
        with staged(folder) as stage:
            for name, writer in self.files.items():
                writer(stage / name)
            for name, table in self.tables.items():
                write_csv(table, stage / "tables" / f"{name}.csv")
            summary = plain({"harpbayes": __version__, **self.summary})
            (stage / "summary.json").write_text(
                json.dumps(summary, indent=1) + "\n", encoding="utf-8"
            )
            written = {path.relative_to(stage) for path in stage.rglob("*")}
        found = (
            p
            for pattern in ("fit.nc", "report.html", "tables/*.csv")
            for p in Path(folder).glob(pattern)
        )
        return sorted(
            str(p.relative_to(folder)) for p in found if p.relative_to(folder) not in written
        )
