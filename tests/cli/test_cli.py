"""The command-line contract."""

import json
import re
import shlex
import signal
import subprocess
import sys

import pytest
from conftest import ROOT, edit

import harpbayes as hb
from harpbayes.cli.parser import build_parser


def summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def saved(bundled, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    bundled.save(path)
    return path


def test_assess_writes_what_the_contract_says(run, tmp_path, bundled, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    status, output, errors = run("assess", "--seed", 1, "--out", tmp_path)
    found = summary(tmp_path)
    assert status == 0
    assert {path.name for path in tmp_path.iterdir()} == {
        "fit.nc",
        "report.html",
        "summary.json",
        "tables",
    }
    assert found["parameters"]["M"]["mean"] == pytest.approx(float(bundled.posterior["M"].mean()))
    assert found["population"]["1990"]["sd"] > found["pups"]["1990"]["sd"] > 0
    assert {"divergences", "max_rhat", "min_ess_bulk", "seconds"} <= found["sampling"].keys()
    assert found["advice"]["n70"] == pytest.approx(0.7 * found["advice"]["n_max"])
    assert found["advice"]["tac"] == bundled.tac().catch
    assert found["checks"]["convergence"]["verdict"] == "pass"
    assert "say little about K" in output
    assert "nw-atlantic-2017" in output
    assert "Sampling" in errors
    assert "Sampling" not in output


def test_a_fit_that_has_not_converged_exits_3_and_spares_earlier_output(run, tmp_path):
    words = ("fit", "nw-atlantic-1990", "--draws", 20, "--tune", 20, "--out", tmp_path)
    status, _, errors = run(*words, "--seed", 1)
    assert (status, "HAS NOT CONVERGED" in errors) == (3, True)
    assert summary(tmp_path)["checks"]["convergence"]["verdict"] == "fail"
    assert "advice" not in summary(tmp_path)
    assert run(*words, "--seed", 2)[0] == 3
    assert (summary(tmp_path)["seed"], summary(tmp_path / "not-converged")["seed"]) == (1, 2)
    assert run("project", tmp_path, "--catch", 1, "--out", tmp_path / "p")[0] == 3


def test_project_repeats_its_last_catch(run, saved, bundled, tmp_path):
    assert run("project", saved, "--catch", "150000,50000", "--years", 4, "--out", tmp_path)[0] == 0
    found = summary(tmp_path)
    assert list(found["population"]) == list(found["pups"]) == ["1991", "1992", "1993", "1994"]
    assert [round(year["mean"]) for year in found["catch"].values()] == [
        150_000,
        50_000,
        50_000,
        50_000,
    ]
    expected = bundled.project([150_000, 50_000], years=4).table()["mean"].iloc[-1]
    assert found["population"]["1994"]["mean"] == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("assess nw-atlantik-2017", "Did you mean 'nw-atlantic-2017'?"),
        ("assess --model exponental", "Did you mean 'exponential'?"),
        ("assess --plans nowhere.toml", "no plans file has this name or path"),
        ("assess --plans ice-and-climate", "needs a fit whose model has the ice part"),
        ("assess --until 1900", "no surveys"),
        ("assess --seed -1", "seed"),
        ("assess --draws 99999999", "draws"),
        ("assess --out {fit}/under-a-file", "a folder that can be written"),
        ("project {fit} --catch 300,000", "Write 300000"),
        ("project {fit} --catch nan", "give seals a year"),
        ("project {fit} --catch 1 --years 0", "from 1 to the limit"),
        ("project {fit} --catch 1 --pup-share 95", "pup_share"),
        ("advise {fit} --year 1980", "from 1991 on"),
        ("classic sas {template}", "needs the tables catch_at_age"),
        ("classic refit nw-atlantic-1990 --preset dfo", "Did you mean 'dfo-r'?"),
        ("classic ices nw-atlantic-1990", "from the stock"),
        ("data template {template}", "something is there already"),
        ("simulate --truth Mm=1", "Did you mean 'M'?"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(
    run, saved, template, monkeypatch, words, message
):
    monkeypatch.chdir(template.parent)
    status, output, errors = run(*words.format(fit=saved, template=template).split())
    assert (status, output) == (2, "")
    assert message in errors
    assert "Sampling" not in errors
    assert not (template.parent / "out").exists()


def test_help_and_data_show_do_not_import_pymc():
    code = (
        "import sys, contextlib; from harpbayes.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "assert 'pandas' not in sys.modules\n"
        "main(['data', 'show']); assert not {'pymc', 'pytensor', 'numba'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_data_show_does_not_depend_on_the_path_and_a_year_is_added_by_rows(run, template, tmp_path):
    assert run("data", "export", template, tmp_path / "book.xlsx")[0] == 0
    first, second = (
        run("data", "show", path, "--json")[1] for path in (template, tmp_path / "book.xlsx")
    )
    assert first == second
    with (template / "removals.csv").open("a") as file:
        file.write("2021,commercial,1,2,,\n2021,subsistence,3,4,,\n")
    assert "2011 to 2021" in run("data", "show", template, "--plot", tmp_path / "stock.png")[1]
    assert (tmp_path / "stock.png").read_bytes().startswith(b"\x89PNG")


def test_text_cannot_steer_the_terminal(run, template):
    edit(template / "stock.toml", '"my-stock"', '"a\\u001b[2J[bold]b"')
    assert "Stock a\\x1b[2J[bold]b," in run("data", "show", template)[1]
    edit(template / "surveys.csv", "520000", "\x1b]0;x\x07")
    assert "\x1b" not in run("data", "show", template)[2]


def test_simulate_writes_a_stock_and_its_truth(run, tmp_path):
    assert run("simulate", "--truth", "M=0.05", "--seed", 1, "--out", tmp_path)[0] == 0
    truth, stock = json.loads((tmp_path / "truth.json").read_text()), hb.load_stock(tmp_path)
    assert truth["parameters"]["M"] == pytest.approx(0.05)
    assert all(
        abs(pups - truth["pups"][str(year)]) < 4 * se
        for year, pups, se in stock.surveys.itertuples(index=False)
    )
    assert "SIMULATED" in stock.assumptions[0]


def test_advise_from_a_saved_fit_with_a_schedule_and_newer_data(run, fit_2013, tmp_path):
    fit_2013.save(tmp_path / "fit.nc")
    words = (
        "--plans",
        "dfo-2014",
        "--schedule",
        "450000,300000,200000",
        "--newer",
        "nw-atlantic-2019",
    )
    status, output, _ = run("advise", tmp_path, *words, "--out", tmp_path / "advice")
    found = summary(tmp_path / "advice")
    assert (status, found["schedule"]["allowed"], found["reassess"]) == (0, False, True)
    assert found["new_surveys"][0]["year"] == 2017
    assert "Triggers for reassessment" in (tmp_path / "advice" / "report.html").read_text()
    assert "2014: 450,000 is over" in output


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("check {fit}", "checks"),
        ("classic warren nw-atlantic-1990 --replicates 50 --seed 1", "variance_shares"),
        ("classic pool nw-atlantic-1990", "blocks"),
        ("classic smooth nw-atlantic-1990", "bandwidths"),
        ("classic refit nw-atlantic-1990 --preset 2010 --replicates 40 --seed 1", "advice"),
        ("classic 1977", "table4"),
        ("classic sensitivity {fit} --catch 100000", "sensitivity"),
    ],
)
def test_the_other_commands_write_their_summaries(run, saved, tmp_path, words, key):
    assert run(*words.format(fit=saved).split(), "--out", tmp_path)[0] == 0
    assert summary(tmp_path)[key]


def test_ctrl_c_stops_the_sampler_and_saves_nothing(bundled, tmp_path):
    words = [
        sys.executable,
        "-m",
        "harpbayes",
        "fit",
        "--tune",
        "100000",
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        assert any("Sampling" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        errors = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert not (tmp_path / "out").exists()


def test_every_documented_command_parses():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), ROOT / "reports" / "README.md"]
    found = [
        m
        for page in pages
        for m in re.findall(r"^ +(?:\./run )?harpbayes ([^#>\n]+)", page.read_text(), re.M)
    ]
    assert len(found) > 30
    for command in found:
        assert build_parser().parse_args(shlex.split(command)).run


def test_every_public_name_exists():
    for module in (hb, hb.checks, hb.classic, hb.figures):
        assert all(hasattr(module, name) for name in module.__all__)
