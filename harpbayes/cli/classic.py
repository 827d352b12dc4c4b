"""harpbayes classic and validate."""

from argparse import Namespace
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

from harpbayes import assessment, classic
from harpbayes.classic.cadigan import SasResult
from harpbayes.classic.refitting import preset_named
from harpbayes.cli.checking import check_advisable, plans_of
from harpbayes.cli.common import check_writable, figure_file, finish, fit_at, given, say, stock_of
from harpbayes.presentation import display
from harpbayes.report.outputs import Outputs

MISSED = 1


def _tables(**tables: pd.DataFrame) -> Outputs:
    """Each table as a file, and in the summary too."""
    return Outputs({name: table.to_dict("records") for name, table in tables.items()}, tables)


def _least_squares(result: SasResult) -> Outputs:
    outputs = Outputs({"weighted_ss": result.weighted_ss, "correlation": result.correlation})
    outputs.add_table("parameters", result.parameters())
    for name in ("population", "pups"):
        outputs.add_table(name, result.trajectory[["year", name]].rename(columns={name: "mean"}))
    outputs.tables |= {"grid_search": result.grid, "surveys": result.surveys}
    outputs.files = {"pup.dat": result.write, "pop.dat": result.write}
    return outputs


def sas(arguments: Namespace) -> int:
    result = classic.sas(arguments.stock, start=arguments.start)
    say("Grid search, the best three:", result.grid.head(3), result, digits=8)
    return finish(_least_squares(result), arguments.out)


def warren(arguments: Namespace) -> int:
    result = classic.warren(arguments.stock, **given(arguments, ("blocks", "replicates", "seed")))
    outputs = _least_squares(result.estimate)
    outputs.tables |= {
        "uncertainty": result.uncertainty(),
        "blocks": result.blocks,
        "draws": result.draws,
    }
    outputs.add_table("variance_shares", result.variance_shares())
    outputs.add_table("normality", result.normality)
    outputs.summary |= {"shortcut": result.shortcut, "failed": result.failed, "seed": result.seed}
    outputs.summary["uncertainty"] = result.uncertainty().to_dict("records")
    say(result)
    return finish(outputs, arguments.out)


def pool(arguments: Namespace) -> int:
    blocks = classic.pool(stock_of(arguments), test=arguments.test, direction=arguments.direction)
    say(blocks)
    return finish(_tables(blocks=blocks), arguments.out)


def smooth(arguments: Namespace) -> int:
    table = classic.smooth(stock_of(arguments))
    chosen = table.groupby("age")["bandwidth"].first()
    say("Bandwidths with the lowest AIC:", chosen.reset_index())
    return finish(Outputs({"bandwidths": chosen.to_dict()}, {"smoothed": table}), arguments.out)


def _model(arguments: Namespace) -> str:
    """The model as assess would fit it, without the preset's departures from it."""
    return arguments.model or preset_named(arguments.preset)["model"]


def _refits(arguments: Namespace) -> assessment.Fit:
    stock = stock_of(arguments)
    plans = plans_of(arguments, stock, _model(arguments))
    check_advisable(plans, stock, [_model(arguments)], arguments.replicates or 0)
    check_writable(arguments.out)
    settings = given(arguments, ("model", "seed", "replicates"))
    return classic.refit(stock, arguments.preset, progress=not arguments.quiet, **settings)


def refit(arguments: Namespace) -> int:
    fit = _refits(arguments)
    advice = fit.advise(plans_of(arguments, fit.stock, fit.model))
    outputs = Outputs(files={"fit.nc": fit.save})
    outputs.add_fit(fit)
    outputs.add_advice(advice)
    say(fit, "", advice)
    return finish(outputs, arguments.out, fit)


def compare(arguments: Namespace) -> int:
    refits, model = _refits(arguments), _model(arguments)
    posterior = assessment.fit(refits.stock, model, seed=refits.seed, progress=not arguments.quiet)
    comparison = classic.side_by_side(posterior, refits, plans_of(arguments, refits.stock, model))
    outputs = Outputs(files={"comparison.png": figure_file(comparison.plot)})
    outputs.add_origin(posterior)
    outputs.add_table("comparison", comparison.table)
    say(comparison.sentence, comparison.table)
    return finish(outputs, arguments.out, posterior if refits.converged else refits)


def ices(arguments: Namespace) -> int:
    stock, outputs, fit = stock_of(arguments), Outputs(), None
    result = classic.ices(stock)
    for name in ("parameters", "population", "pups"):
        outputs.add_table(name, getattr(result, name))
    say(result)
    if arguments.posterior:
        fit = assessment.fit(stock, "ices", seed=arguments.seed, progress=not arguments.quiet)
        table = result.beside(fit)
        outputs.add_table("beside_posterior", table)
        outputs.files["beside_posterior.png"] = figure_file(partial(result.plot, fit))
        say("", table.drop(columns=["mode", "se", "posterior_mean", "posterior_sd"]))
    return finish(outputs, arguments.out, fit)


def paper_1977(arguments: Namespace) -> int:
    result = classic.sensitivity_1977(**given(arguments, ("mortality-sd", "harvest-cv", "seed")))
    say(result)
    return finish(_tables(**vars(result)), arguments.out)


def sensitivity(arguments: Namespace) -> int:
    fit = fit_at(arguments.fit)
    table = classic.sensitivity(fit, arguments.catch, arguments.plans, seed=arguments.seed)
    catch, raised = table["catch"][0], table.query("change == 1")
    say(f"Per cent change in the total for 1% more of each, at a catch of {catch:,.0f}:")
    say(raised.filter(["parameter", "years", "mean", "lower", "upper"]), digits=3)
    return finish(_tables(sensitivity=table), arguments.out, fit)


def validate(arguments: Namespace) -> int:
    table = classic.validate(arguments.sources, progress=not arguments.quiet)
    digits = np.where(table["source"] == "1993", 10, 6)
    shown = {n: list(map(display.number, table[n], digits)) for n in ("published", "ours")}
    say(table.assign(**shown).drop(columns="note"), "")
    unjudged = table.query("verdict in ('gap', 'skipped')")
    for (verdict, note), rows in unjudged.groupby(["verdict", "note"], sort=False):
        say(f"{verdict} ({', '.join(rows['source'].unique())}): {note}")
    counts = Counter(table["verdict"])
    say("Rows: {pass} pass, {MISS} miss, {gap} known gaps, {skipped} skipped.".format_map(counts))
    if arguments.out:
        finish(_tables(validation=table), arguments.out)
    return MISSED if counts["MISS"] else 0
