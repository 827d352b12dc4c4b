"""The one result type of every check."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import plotting
from harpbayes.presentation.display import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Verdict = Literal["pass", "warn", "fail"]

FAIL_P, WARN_P = 0.005, 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Check(Shown):
    """A verdict, a sentence that says what to do, a table, and headline `numbers`."""

    name: str
    verdict: Verdict
    sentence: str
    table: pd.DataFrame
    caption: str
    _draw: Callable[["Figure | None"], "Figure"]
    numbers: Mapping[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """The name, as the report prints it."""
        words = self.name.replace("_", " ").capitalize()
        return words.replace("Loo pit", "LOO-PIT").replace("Loo", "Leave-one-out")

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the check.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return self._draw(figure)

    def to_dict(self) -> dict[str, Any]:
        """The verdict, sentence and headline numbers, as summary.json holds them.

        Returns
        -------
        dict
        """
        return {"verdict": self.verdict, "sentence": self.sentence, **self.numbers}

    def describe(self) -> list[str | pd.DataFrame]:
        return [f"{self.title}: {self.verdict}. {self.sentence}", self.table.head(25)]


def attempted(check: Callable[[Posterior], Check], fit: Posterior) -> Check:
    """The check's result, or else a warning in its name. It must not cost the other checks."""
    try:
        return check(fit)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"

    def draw(figure: "Figure | None") -> "Figure":
        return plotting.panels(1, figure=figure)[0]

    sentence = f"This check could not be made: {cause}"
    table = pd.DataFrame({"error": [cause]})
    return Check(
        check.__name__, "warn", sentence, table, "Nothing to show.", draw, {"error": cause}
    )


def verdict(*, fail: Any = False, warn: Any = False) -> Verdict:
    return "fail" if fail else "warn" if warn else "pass"


def p_value(share: float) -> str:
    """A share of the draws, which cannot show that something never happens."""
    return "under 0.001" if share < 0.001 else f"{share:.3f}"


def listed(names: Iterable[Any], most: int = 4) -> str:
    words = [str(name) for name in names]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ("; " if any("," in word for word in words) else ", ").join(words[:most]) + more


def need(fit: Posterior, group: str) -> None:
    if group not in fit.tree.children:
        raise InputError(
            f"This check needs a posterior with a {group} group, and these draws (by "
            f"{fit.run['method']}) have none. Run it on the result of fit."
        )
