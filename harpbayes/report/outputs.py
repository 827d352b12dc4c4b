"""What goes into --out. Nothing there changes until every file has been written."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harpbayes import __version__
from harpbayes.advice.answer import Advice
from harpbayes.advice.triggers import Triggers
from harpbayes.base.files import PathLike, staged, write_csv
from harpbayes.checks import Check
from harpbayes.inference.posterior import Posterior, flat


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


@dataclass
class Outputs:
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, Callable[[Path], Any]] = field(default_factory=dict)

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        """To tables/, and to the summary by its first column."""
        self.tables[name], self.summary[name] = table, keyed(table)

    def add_origin(self, fit: Posterior) -> None:
        self.summary |= {"stock": fit.stock.name, "model": fit.model.name, "seed": fit.seed}
        self.summary["converged"] = fit.converged

    def add_fit(self, fit: Posterior) -> None:
        self.add_origin(fit)
        self.add_table("parameters", fit.parameters())
        self.add_table("population", fit.population())
        self.add_table("pups", fit.pups())
        means = pd.DataFrame(flat(fit.posterior["numbers"]).mean(axis=0), fit.years)
        self.tables["numbers_at_age"] = (
            means.stack().rename_axis(["year", "age"]).reset_index(name="mean")
        )
        health = fit.convergence.numbers if fit.convergence else {}
        self.summary["sampling"] = health | fit.run
        self.summary["assumptions"] = [*fit.stock.assumptions, *fit.inputs.assumptions()]
        self.summary["warnings"] = fit.stock.warnings

    def add_checks(self, checks: Mapping[str, Check]) -> None:
        self.summary["checks"] = {name: check.to_dict() for name, check in checks.items()}
        self.tables |= {f"check_{name}": check.table for name, check in checks.items()}

    def add_advice(self, advice: Advice) -> None:
        self.summary["advice"] = advice.to_dict()
        by_plan = {each.plan.label: each.table() for each in advice.projections}
        self.tables |= {
            "reference_levels": advice.levels,
            "projections": pd.concat(by_plan, names=["plan"]).reset_index("plan"),
            "decision_table": advice.decision_table,
            "assumptions": advice.assumptions,
            "choices": advice.choices,
        }
        if advice.catch_options is not None:
            self.tables["catch_options"] = advice.catch_options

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
