"""What is raised when the input, not the program, is at fault."""

from collections.abc import Iterable

MOST_SHOWN = 40


class InputError(ValueError):
    """Bad input. Each of `problems` says where it is, what is wrong and what to do."""

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = (problems,) if isinstance(problems, str) else tuple(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = [f"- {problem}" for problem in self.problems[:MOST_SHOWN]]
        if len(self.problems) > MOST_SHOWN:
            lines.append(f"- and {len(self.problems) - MOST_SHOWN} more")
        return "\n".join([f"{len(self.problems)} problems:", *lines])

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback."""
        return [f"InputError: {self}"]


class DataWarning(UserWarning):
    """Input that was read, but looks wrong or is not all used."""


class ConvergenceWarning(UserWarning):
    """A fit whose draws cannot be trusted, or that needed stricter settings."""


def summary(error: BaseException) -> str:
    """An exception's kind and first line, to quote in a sentence."""
    line = str(error).strip().partition("\n")[0].rstrip(".")
    return type(error).__name__ + (f" ({line})" if line else "")
