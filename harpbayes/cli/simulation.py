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
from harpbayes.stock import export


def simulate(arguments: Namespace) -> int:
    if arguments.like and (arguments.stock or given(arguments, ("until", "since"))):
        raise InputError(
            "--like takes the stock from the fit. Leave out STOCK, --until and --since."
        )
    like = fit_at(arguments.like) if arguments.like else stock_of(arguments)
    check_writable(arguments.out)
    guard.stock_target(arguments, Path(arguments.out), arguments.stock)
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
    return 0


def calibrate(arguments: Namespace) -> int:
    stock = stock_of(arguments)
    check_writable(arguments.out)
    # A fixed default, or an interrupted study could not find its finished fits.
    settings: dict = {"seed": 1} | given(arguments, ("fits", "seed", "draws", "chains"))
    found = checks.calibration(stock, arguments.model, study_of(arguments), **settings)
    outputs = Outputs({"stock": stock.name}, {"ranks": pd.DataFrame(found.numbers["ranks"])})
    outputs.add_checks({found.name: found})
    outputs.files["ranks.png"] = figure_file(found.plot)
    say(found)
    return finish(outputs, arguments.out)
