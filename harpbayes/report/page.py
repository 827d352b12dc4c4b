"""The report: one HTML file that needs no network."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from harpbayes import figures
from harpbayes.advice import tables
from harpbayes.advice.answer import Advice
from harpbayes.advice.chance import Chance
from harpbayes.advice.schedule import Schedule, check_schedule
from harpbayes.advice.triggers import Triggers
from harpbayes.base import cores
from harpbayes.base.files import PathLike, atomic
from harpbayes.checks import Check
from harpbayes.figures import chains
from harpbayes.presentation import display

_DPI = 110
# Stands for a picture until all are drawn. No user's text can hold it, as that is escaped.
_GAP = "<picture>"
_WINDOWLESS = ("agg", "inline", "module://matplotlib_inline.backend_inline")
_SCHEDULE_YEARS = 3


@dataclass(frozen=True)
class Contents:
    advice: Advice
    checks: Mapping[str, Check]
    tac_table: pd.DataFrame | None
    schedule: Schedule | None
    triggers: Triggers | None = None

    @classmethod
    def of(
        cls,
        advice: Advice,
        checks: Mapping[str, Check],
        schedule: Schedule | None = None,
        triggers: Triggers | None = None,
    ) -> "Contents":
        """Adds the TAC by age mix and, unless one is given, the most front-loaded schedule."""
        forecast, by_share = advice.forecast, None
        aim = forecast.plans.objective
        if advice.zone == "above N70":
            sampled = forecast.fit.model.structure.pregnancy != "ogive"
            shares = (0.5, 0.8, 0.9, 1.0) if sampled else (0.0, 0.5, 0.9)
            by_share = tables.tac_table(forecast, shares, (10, 5) if sampled else ("model",))
        if schedule is None and advice.advised > 0 and aim.years > _SCHEDULE_YEARS:
            catches = [advice.advised * (1 + sign * aim.transfer_limit) for sign in (1, 0, -1)]
            schedule = check_schedule(forecast, catches, advice.advised)
        return cls(advice, checks, by_share, schedule, triggers)


def _picture(draw: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    import matplotlib.pyplot as plt

    made = draw(*arguments, **options)
    figure, png = made.get_figure(root=True), io.BytesIO()
    # Left to savefig, the layout would cost a whole extra drawing.
    figure.set_dpi(_DPI)
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(
        png, format="png", dpi=_DPI, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def _with_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Join each probability to its Monte Carlo error."""
    joined = table.copy()
    for name in [
        column for column in table if column.startswith("p_") and f"{column}_mcse" in table
    ]:
        joined[name] = [
            str(Chance(*pair)).replace("± ", "±\N{NO-BREAK SPACE}")
            for pair in zip(table[name], joined.pop(f"{name}_mcse"), strict=True)
        ]
    return joined


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    table = _with_errors(table)
    exact = [name for name in ("tac", "catch", "planned", "observed") if name in table]
    words = table.assign(
        **{n: table[n].map({True: "yes", False: "no"}) for n in table.select_dtypes(bool)}
    )
    text = display.readable(words, 3).assign(
        **{n: display.readable(table[[n]], 4 if n == "catch" else 7)[n] for n in exact}
    )
    if "r_hat" in table:
        text["r_hat"] = table["r_hat"].map("{:.3f}".format)
    heads = [
        f"P(above {name[2:5]}){name[5:].replace('_', ' ')}"
        if name.startswith("p_N")
        else name.replace("_", " ")
        for name in table.columns
    ]
    numeric = [
        pd.api.types.is_numeric_dtype(table[name]) or name.startswith("p_N") for name in table
    ]
    return {"heads": heads, "numeric": numeric, "rows": text.to_numpy().tolist()}


def write(contents: Contents, path: PathLike) -> None:
    import matplotlib.pyplot as plt

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: display.printable(value) if type(value) is str else value,
    )
    environment.filters |= {"number": display.number, "years": display.years, "cells": _cells}
    forecast, pictures = contents.advice.forecast, list[Callable[[], str]]()

    def later(*arguments: Any, **options: Any) -> str:
        pictures.append(partial(_picture, *arguments, **options))
        return _GAP

    with plt.ioff(), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, and printed whole in the text.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        html = environment.get_template("report.html.jinja").render(
            **vars(contents),
            fit=forecast.fit,
            plans=forecast.plans,
            seed=forecast.seed,
            model_assumptions=forecast.fit.inputs.assumptions(),
            model_text=[part for part in forecast.fit.model.describe() if isinstance(part, str)],
            figures=figures,
            chains=chains,
            picture=later,
        )
        # A backend with windows does not survive a fork.
        windowless = plt.get_backend().lower() in _WINDOWLESS
        drawn = cores.shared(pictures) if windowless else [draw() for draw in pictures]
    html = "".join(chain(*zip(html.split(_GAP), [*drawn, ""], strict=True)))
    with atomic(path) as scratch:
        scratch.write_text(html, encoding="utf-8")
