"""The report: one HTML file that needs no network."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from harpbayes import figures
from harpbayes.advice import record, rule
from harpbayes.advice.chance import percent
from harpbayes.base.files import PathLike, atomic
from harpbayes.figures.herd import observed_figure
from harpbayes.posterior.observed import observed
from harpbayes.posterior.posterior import last_total
from harpbayes.presentation import display
from harpbayes.report import cells, known, pictures, trust
from harpbayes.report.checked import Checked
from harpbayes.report.contents import Contents

# Stands for a picture until all are drawn. No user's text can hold it, as that is escaped.
_GAP = "<picture>"


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: display.printable(value) if type(value) is str else value,
    )
    environment.filters |= {
        "number": display.number,
        "whole": "{:,.0f}".format,
        "percent": percent,
        "years": display.years,
        "cells": cells.cells,
        "risks": cells.risks,
        "by_pup_share": cells.risk_by_pup_share,
        "breaking_at_brackets": cells.breaking_at_brackets,
    }
    environment.globals |= {"observed": observed, "observed_figure": observed_figure}
    return environment


def _shown(picture: pictures.Picture, caption: str) -> str:
    if picture.error:
        return Markup('<p class="alarm">This figure could not be drawn ({}).</p>').format(
            picture.error
        )
    return Markup('<img src="{}" alt="{}">').format(Markup(picture.source), caption)


def filled(template: str, **values: Any) -> str:
    """A template's page, with each figure that it asks for through `picture` drawn in."""
    draws, captions = list[Callable[[], Any]](), list[str]()

    def picture(caption: str, draw: Callable[..., Any], *arguments: Any, **options: Any) -> Markup:
        """A numbered figure, which is drawn later with all the others."""
        draws.append(partial(draw, *arguments, **options))
        captions.append(display.printable(caption))
        frame = f"<figure>{_GAP}<figcaption><b>Figure {len(draws)}.</b> {{}}</figcaption></figure>"
        return Markup(frame).format(captions[-1])

    html = _environment().get_template(template).render(values, picture=picture)
    shown = map(str, map(_shown, pictures.drawn(draws), captions))
    return "".join(chain(*zip(html.split(_GAP), [*shown, ""], strict=True)))


def render(contents: Contents) -> str:
    advice = contents.advice
    fits = contents.fit.members if contents.fit.is_ensemble else {}
    missing = [name for name, fit in fits.items() if record.predicts(fit) is False]
    return filled(
        "report.html.jinja",
        contents=contents,
        advice=advice,
        checks=contents.checks,
        fit=contents.fit,
        members=fits,
        plans=advice.forecast.plans,
        departures=rule.departures(advice.forecast),
        decisions=cells.decisions(advice),
        cross_risk=None
        if advice.cross_risk is None
        else cells.cross_risk(advice.cross_risk, missing),
        anchor=trust.anchor,
        known=known.statements,
        figures=figures,
    )


def unprojected(checked: Checked) -> str | None:
    """The report of a fit that cannot be projected for want of a user's classes, or else None."""
    fit = checked.fit
    for member in fit.members.values():
        if needs := member.model.what_is_lacking("be projected", "part"):
            values = {"fit": fit, "checked": checked, "needs": needs, "total": last_total(fit)}
            return filled("unprojected.html.jinja", figures=figures, **values)
    return None


def write(html: str, path: PathLike) -> None:
    with atomic(path) as scratch:
        scratch.write_text(html, encoding="utf-8")
