"""Seeded fits that the tests share, and a cache that never reaches the network."""

import os
import socket
import tempfile
import warnings
from pathlib import Path

import filelock
import hypothesis
import matplotlib
import numpy as np
import pandas as pd
import platformdirs
import pytest

# Workers and subprocesses inherit the one cache that the first process makes.
if "HARPBAYES_TESTS" not in os.environ:
    _scratch = tempfile.TemporaryDirectory(prefix="harpbayes-tests-")
    # A port that is ours and never listens, so that every download is refused at once.
    _closed = socket.socket()
    _closed.bind(("127.0.0.1", 0))
    os.environ["HARPBAYES_TESTS"] = os.environ["HARPBAYES_CACHE"] = _scratch.name
    os.environ["HARPBAYES_MIRROR"] = f"http://127.0.0.1:{_closed.getsockname()[1]}"
# Compiled code outlasts the run, or every run would begin by compiling it.
os.environ.setdefault("NUMBA_CACHE_DIR", str(platformdirs.user_cache_path("harpbayes") / "numba"))
os.environ.setdefault("PYTENSOR_FLAGS", "base_compiledir=~/.pytensor")
os.environ["no_proxy"] = "127.0.0.1,localhost"

import harpbayes as hb
from harpbayes.cli import main
from harpbayes.stock import named

matplotlib.use("agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
SHARED = Path(os.environ.get("HARPBAYES_SHARED", ROOT.parent / "shared"))


@pytest.fixture(scope="session")
def shared():
    """Other people's data, which may not be kept in the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs DFO's and ICES's data files; see 'Tests' in docs/architecture.md")
    for name in named.catalogue():
        named.adopt(name, SHARED / "data")
    return SHARED


def kept(name, make):
    """A fit that is made once in a run, whichever worker asks first."""
    path = Path(os.environ["HARPBAYES_TESTS"], f"{name}.nc")
    with filelock.FileLock(f"{path}.lock"), warnings.catch_warnings(action="ignore"):
        if not path.exists():
            make().save(path)
    return hb.load_fit(path)


def fitted(name, stock, model=None, **settings):
    return kept(name, lambda: hb.fit(stock, model, **{"seed": 1, "progress": False} | settings))


def short_fit(name, stock, model=None, **settings):
    """Enough draws to tell a right number from a wrong one, and too few to converge."""
    short = {"draws": 150, "tune": 150, "chains": 2, "cores": 1, "retry": False}
    return fitted(name, stock, model, **short | settings)


@pytest.fixture(scope="session")
def prey():
    """A made-up herd whose pregnancy follows last year's prey, which failed in the last year."""
    return short_fit("prey", CASES / "prey")


@pytest.fixture(scope="session")
def bundled():
    return fitted("bundled", None)


@pytest.fixture(scope="session")
def dfo(shared):
    return hb.load_stock("nw-atlantic-2017")


@pytest.fixture(scope="session")
def fit_2013(dfo):
    return fitted("to-2013", dfo.until(2013))


@pytest.fixture(scope="session")
def exponential(dfo):
    return fitted("exponential", dfo.until(2008), "exponential")


@pytest.fixture(scope="session")
def hooded(shared):
    return fitted("hooded", "greenland-sea-hooded")


@pytest.fixture(scope="session")
def rich():
    """A made-up stock with every table that the shipped models use."""
    return hb.load_stock(ROOT / "tests" / "released" / "rich-stock")


@pytest.fixture(scope="session")
def dfo_2023(shared):
    return fitted("dfo-2023", "nw-atlantic", "dfo-2023")


@pytest.fixture(scope="session")
def state_space(shared):
    return fitted("state-space", "nw-atlantic", "state-space")


def prior_draw(stock, model, **given):
    """One draw from the priors, with some parameters given: its values, and its log likelihoods."""
    from harpbayes.inference.groups import dataset
    from harpbayes.tape.graphs import Derived, Layout

    layout = Layout(hb.build_model(stock, model))
    found = Derived(layout)(layout.prior_draws(2, np.random.default_rng(0), given)[0])
    return [dataset(layout.model, found[group], ()) for group in ("posterior", "log_likelihood")]


def unfitted(stock, model=None):
    """A stock and its model, where a fit is asked only for its data."""
    from harpbayes.model.inputs import Inputs
    from harpbayes.model.spec import model_for
    from harpbayes.posterior.draws import PlainDraws

    return PlainDraws(Inputs(stock, model_for(stock, model)), {})


def replay(fit, year):
    """Project the fitted years from `year` with their own inputs."""
    from harpbayes.dynamics.projection import project
    from harpbayes.posterior.herds import fitted_herd

    return project(fitted_herd(fit, year))


@pytest.fixture
def last_climate_set_aside(monkeypatch):
    """Undoes one correction, so that all else can be held to a release's projections.

    The releases resampled the first year's pregnancy even where its lagged covariate was known.
    """
    from harpbayes.future import pregnancy, years

    def series(self, name, values, table, lag=0, gap=0.0):
        shift = 0 if self.as_they_were else self.ahead.shift(table)
        return years.in_years(values, self.taken - lag, gap) + shift

    monkeypatch.setattr(pregnancy._Resampled, "series", series)
    monkeypatch.setattr(years.ProjectedYears, "foresee", lambda *_: None)


@pytest.fixture
def template(tmp_path):
    """A folder holding the small commented stock."""
    from harpbayes.stock.export import write_template

    write_template(tmp_path / "stock")
    return tmp_path / "stock"


@pytest.fixture
def run(capsys):
    """Run a command, and give its exit status, output and errors, with lines unwrapped."""

    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *(text.replace("\n  ", " ") for text in capsys.readouterr())

    return call


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def longer(stock, **rows):
    """The stock with further rows in some of its tables."""
    tables = {name: pd.concat([stock.table(name), pd.DataFrame(new)]) for name, new in rows.items()}
    return hb.load_stock(stock.tables | tables, **stock.settings.to_dict())


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def refusal(call, *arguments, **keywords):
    with pytest.raises(hb.InputError) as raised:
        call(*arguments, **keywords)
    return str(raised.value)
