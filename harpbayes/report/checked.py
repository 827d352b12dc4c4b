"""The checks of a fit's members, taken together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from harpbayes.checks import Check
from harpbayes.posterior.posterior import Posterior, labelled

_WORST_FIRST = ("fail", "warn", "pass")


def _worst(by_member: Mapping[str, Check]) -> Check:
    """One check of several members, with the worst of their verdicts and all their tables."""
    worst = min(by_member.values(), key=lambda check: _WORST_FIRST.index(check.verdict))
    alike = {name: check for name, check in by_member.items() if check.verdict == worst.verdict}
    tables = {name: check.table for name, check in by_member.items()}
    return replace(
        worst,
        sentence=" ".join(f"{name}: {check.sentence}" for name, check in alike.items()),
        table=pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True),
        caption=f"{next(iter(alike))}: {worst.caption}",
        numbers={"verdicts": {name: check.verdict for name, check in by_member.items()}},
    )


@dataclass(frozen=True)
class Checked:
    fit: Posterior
    by_member: Mapping[str, Mapping[str, Check]]
    # Those that a user ran on the fit as a whole.
    further: Mapping[str, Check] = field(default_factory=dict)
    # By member and check: why one that was asked for has no result.
    reasons: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @property
    def own(self) -> dict[str, Check]:
        """The checks of the fit itself, and not of an ensemble's members."""
        return {**self.by_member.get(self.fit.name, {}), **self.further}

    @property
    def of_members(self) -> dict[str, Mapping[str, Check]]:
        """The checks of an ensemble's members that have weight."""
        return {name: self.by_member[name] for name in self.fit.sources if name != self.fit.name}

    @cached_property
    def checks(self) -> dict[str, Check]:
        """Every check once, by name."""
        by_check: dict[str, dict[str, Check]] = {}
        for member, checks in self.of_members.items():
            for name, check in checks.items():
                by_check.setdefault(name, {})[member] = check
        return {name: _worst(each) for name, each in by_check.items()} | self.own

    @property
    def skipped(self) -> dict[str, str]:
        """By name, a sentence on each check that was asked for and has no result."""
        sentences: dict[str, list[str]] = {}
        for member, reasons in self.reasons.items():
            for name, reason in reasons.items():
                sentences.setdefault(name, []).append(labelled(self.fit, member, reason))
        return {name: " ".join(each) for name, each in sentences.items()}
