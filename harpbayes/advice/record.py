"""Whether a fit predicts its surveys. It is stored with the fit, and shown beside every catch."""

from harpbayes.advice.mixture import Mixture
from harpbayes.inference.posterior import Posterior

_KEY = "predicts_surveys"


def record(fit: Posterior, predicts: bool) -> None:
    fit.tree.attrs[_KEY] = int(predicts)


def predicts(fit: Posterior) -> bool | None:
    """None if that has not been checked."""
    stored = fit.tree.attrs.get(_KEY)
    return None if stored is None else bool(stored)


def doubt(fit: Posterior) -> str:
    """What must stand beside a catch or a probability from this fit, if anything."""
    members = {n: fit.members[n] for n in fit.sources} if isinstance(fit, Mixture) else {"": fit}
    failed = [name for name, member in members.items() if predicts(member) is False]
    if failed and isinstance(fit, Mixture):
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
