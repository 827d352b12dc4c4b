"""harpbayes simulate and calibrate."""

import json
from argparse import Namespace
from pathlib import Path

import pandas as pd

from harpbayes import checks
from harpbayes.base.errors import InputError
from harpbayes.base.files import staged
from harpbayes.cli import guard
from harpbayes.cli.common import check_writable, figure_file, finish, fit_at, given, say, stock_of
from harpbayes.cli.fits import study_of
from harpbayes.report.outputs import Outputs
from harpbayes.stock import Stock, export


def simulate(arguments: Namespace) -> None:
    if arguments.like and (arguments.stock or given(arguments, ("until", "since"))):
        raise InputError(
            "--like takes the stock from the fit. Leave out STOCK, --until and --since."
        )
    like = fit_at(arguments.like) if arguments.like else stock_of(arguments)
    check_writable(arguments.out)
    stock = like if isinstance(like, Stock) else like.stock
    guard.stock_target(arguments, Path(arguments.out), stock.settings.own_tables)
    guard.simulated_truth(arguments, Path(arguments.out, "truth.json"))

    from harpbayes.inference import simulate as simulator

    made = simulator.simulate(
        like, arguments.model, truth=dict(arguments.truth or ()), seed=arguments.seed
    )
    yearly = {name: made.truth[name].to_series().to_dict() for name in ("population", "pups")}
    export.refuse_other_tables(made.stock.tables, arguments.out)
    with staged(arguments.out) as stage:
        made.stock.save(stage)
        truth = json.dumps({"parameters": made.parameters, **yearly}, indent=1)
        (stage / "truth.json").write_text(truth + "\n", encoding="utf-8")
    say(made, "", f"Wrote the stock, and truth.json, in {arguments.out}")


def calibrate(arguments: Namespace) -> int:
    stock = stock_of(arguments)
    check_writable(arguments.out)
    # A fixed default, or an interrupted study could not find its finished fits.
    settings: dict = {"seed": 1} | given(arguments, ("fits", "seed", "draws", "chains"))
    check = checks.calibration(stock, arguments.model, study_of(arguments), **settings)
    outputs = Outputs({"stock": stock.name}, {"ranks": pd.DataFrame(check.numbers["ranks"])})
    outputs.add_checks({check.name: check})
    outputs.files["ranks.png"] = figure_file(check.plot)
    say(check)
    return finish(outputs, arguments.out)
