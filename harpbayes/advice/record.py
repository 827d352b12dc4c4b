"""Whether a fit predicts its surveys. It is stored with the fit, and shown beside every catch."""

from collections.abc import Mapping
from typing import Any

from harpbayes.posterior import results
from harpbayes.posterior.draws import Draws

_KEY = "predicts surveys"
# A model that fails either of these checks fails to predict its surveys.
PREDICTIVE = ("hindcast", "left_out_surveys")


def record(fit: Draws, checks: Mapping[str, Any]) -> None:
    """Store what these checks, by name, say of that. Passing counts only with a hindcast."""
    checks = {name: check for name, check in checks.items() if "error" not in check.numbers}
    failed = any(checks[name].verdict == "fail" for name in PREDICTIVE if name in checks)
    if failed or "hindcast" in checks:
        results.keep(fit, _KEY, not failed)


def predicts(fit: Draws) -> bool | None:
    """None if that has not been checked."""
    return results.kept(fit, _KEY)


def doubt(fit: Draws) -> str:
    """What must stand beside a catch or a probability from this fit, if anything."""
    members = {name: fit.members[name] for name in fit.sources}
    failed = [name for name, member in members.items() if predicts(member) is False]
    if failed and fit.is_ensemble:
        draws = {name: len(places) for name, (places, _) in fit.sources.items()}
        share = sum(draws[name] for name in failed) / sum(draws.values())
        verb = "fails to predict its" if len(failed) == 1 else "fail to predict their"
        return (
            f"But {', '.join(failed)} ({share:.0%} of the weight) {verb} surveys, so this is less "
            "sure than it looks."
        )
    if failed:
        return "But the model fails to predict its surveys, so this is less sure than it looks."
    if any(predicts(member) is None for member in members.values()):
        return "Whether the model predicts its surveys has not been checked."
    return ""
