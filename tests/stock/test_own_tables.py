"""Users' own tables, errors given as CVs, and rows after the last catch."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import harpbayes as hb

REMOVALS = pd.DataFrame({"year": range(2000, 2006), "source": "hunt", "pups": 10, "older": 5})
SURVEYS = pd.DataFrame({"year": [2001, 2004], "pups": [500, 600], "se": [50, 70]})
TIDY = {"removals": REMOVALS, "surveys": SURVEYS}
OWN = pd.DataFrame(
    {
        "year": [2004, 2002, 2002, 2003],
        "Site": ["Vlieland", "Texel", "Texel", "=Griend"],
        "day": [12, 40, -3, 7],
        "count": [3.0, 0.0, 12.0, 5.0],
        "se": [4.25, 3.375, 1 / 8, 2.0],
    }
)


def reread(stock, folder):
    """The stock after each way of storing it."""
    yield hb.Stock.from_dict(json.loads(json.dumps(stock.to_dict(), sort_keys=True)))
    yield hb.load_stock(stock.tables, **stock.settings.to_dict())
    for name in ("copy", "copy.xlsx"):
        stock.save(folder / name)
        yield hb.load_stock(folder / name)


def write(folder, settings="", **tables):
    for name, table in tables.items():
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (folder / f"{name}.csv").write_text(text)
    (folder / "stock.toml").write_text(f'name = "made up"\n{settings}')
    return folder


def test_an_own_table_is_kept_as_it_stands(tmp_path):
    die_offs = [{"year": 2002, "share": 0.5, "ages": [1, 30]}]
    tables = {"removals": REMOVALS, "seen": OWN}
    stock = hb.load_stock(tables, own_tables=["seen"], die_offs=die_offs)
    for index, again in enumerate([stock, *reread(stock, tmp_path)]):
        # A workbook does not tell 3.0 from 3.
        pd.testing.assert_frame_equal(again.table("seen"), OWN, check_dtype=index < 4)
        assert (again, list(again.settings.die_offs)) == (stock, die_offs)
    assert stock.until(2003).table("seen")["day"].tolist() == [40, -3, 7]
    assert len(stock.plot().axes) == 1
    with pytest.raises(hb.InputError, match="The stock has none"):
        stock.without_survey(2002)


def test_an_empty_own_table_keeps_its_columns(tmp_path):
    stock = hb.load_stock(TIDY).with_table("seen", OWN).until(2001)
    for index, again in enumerate(reread(stock, tmp_path)):
        pd.testing.assert_frame_equal(again.table("seen"), OWN[:0], check_dtype=index < 2)
    assert "seen" in str(stock)


def test_a_stock_without_them_is_stored_as_before():
    assert set(hb.load_stock(TIDY).to_dict()) == {
        *("format", "name", "credit", "status", "assumptions", "when_uninformative"),
        *("priors", "tables"),
    }


def test_an_own_table_may_be_named_by_keyword_or_lie_elsewhere(tmp_path):
    write(tmp_path, removals=REMOVALS, seen=OWN)
    stock = hb.load_stock(tmp_path, own_tables=["seen"])
    assert (stock.table("seen").equals(OWN), stock.counts.empty) == (True, True)
    write(tmp_path, 'own_tables = ["haul"]\n[tables.haul]\nfile = "seen.csv"')
    assert hb.load_stock(tmp_path).table("haul").equals(OWN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,n,site\n2001,3,a\n2002,,b\n", r"seen.csv, row 3: n is blank. Fill it in"),
        ("year,n,site\n2001,3,a\n2002,4,\n", r"seen.csv, row 3: site is blank. Fill it in"),
        ("year,n\n2001,3\n2002,inf\n", r"seen.csv, row 3: n: 'inf' is not a number. Write"),
        ("year,n\n2001.5,3\n", r"seen.csv, row 2: year: 2001.5 is not a whole number"),
        ("season,n\n2001,3\n", r"seen.csv: no column is headed year"),
        ("year,n,n\n2001,3,4\n", r"two columns hold n"),
    ],
)
def test_a_faulty_own_table_is_refused(tmp_path, text, message):
    with pytest.raises(hb.InputError, match=message):
        hb.load_stock(write(tmp_path, 'own_tables = ["seen"]', removals=REMOVALS, seen=text))


def test_with_table_checks_what_it_is_given():
    stock = hb.load_stock(TIDY).with_table("seen", OWN)
    assert stock.with_table("seen", OWN[:1]).table("seen").equals(OWN[:1])
    for name, table, message in [
        ("seen", OWN.assign(se=[1, np.inf, 1, 1]), "the seen table, row 2: se: 'inf'"),
        ("seen", OWN.assign(se=[1, 1, np.nan, 1]), "the seen table, row 3: se is blank"),
        ("catch", OWN, "a name for the stock's removals"),
        ("../seen", OWN, "will not do"),
    ]:
        with pytest.raises(hb.InputError, match=message):
            stock.with_table(name, table)
    later = stock.with_table("seen", OWN.assign(year=[2003, 2004, 2005, 2006]))
    assert later.warnings == ()  # Only a model knows whether it uses the row of 2006.
    assert (len(later.table("seen")), len(later.table("seen", every_year=True))) == (3, 4)
    with pytest.raises(hb.InputError, match="own_tables names seen, but no table"):
        hb.load_stock(TIDY, own_tables=["seen"])


def test_errors_given_as_cvs_are_remembered(tmp_path):
    settings = '[tables.counts]\nfile = "moult.csv"\nset = { cv = 0.2 }'
    surveys, moult = "year,pups,se,cv\n2001,500,50,\n2004,600,,0.1\n", "year,count\n2002,2000\n"
    stock = hb.load_stock(
        write(tmp_path, settings, removals=REMOVALS, surveys=surveys, moult=moult)
    )
    assert (stock.surveys["se"].tolist(), stock.counts["se"].tolist()) == ([50, 60], [400])
    for again in (stock, *reread(stock, tmp_path)):
        assert (again.stated_as_cv("surveys"), again.stated_as_cv("counts")) == ({2004}, {2002})
    assert stock.until(2003).stated_as_cv("surveys") == set()
    plain = hb.load_stock(stock.tables, name=stock.name)
    assert (plain == stock, plain.stated_as_cv("counts")) == (True, set())


def later_rows(year):
    return {
        "reporting": {"source": "hunt", "from_year": [2000, year], "pups": 0.9, "older": 0.8},
        "ice": {"year": [year], "survival": 0.9},
        "ice_anomalies": {"year": [year], "area": "gulf", "anomaly": 0.1},
        "climate": {"year": [year], "index": 0.1},
        "covariates": {"year": [year], "name": "prey", "value": 1.0},
        "surveys": {"year": [2001, year], "pups": [500, 600], "se": 50},
        "counts": {"year": [2001, year], "count": [2500, 2600], "se": 200},
        "pregnancy": {"year": [2001, year], "age": 5, "examined": 9, "pregnant": 7},
        "whelping": {"year": [year], "area": "gulf", "births": 500},
        "fecundity": {"year": [year], "fecundity": 0.8},
        "maturity": {"year": [year], "age": 1, "mature": 0.8},
        "age_samples": {"year": [year], "age": 1, "count": 8},
        "catch_at_age": {"year": [*range(2000, 2006), year], "age": 0, "catch": 15},
        "seen": {"year": [year], "n": 1},
    }


@pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
@pytest.mark.parametrize("year", [2006, 2007])
def test_a_row_after_the_last_catch_is_used_or_named(year):
    tables = {name: pd.DataFrame(columns) for name, columns in later_rows(year).items()}
    stock = hb.load_stock(TIDY | tables, own_tables=["seen"])
    used = {"reporting", "ice", "ice_anomalies", "climate", "covariates", "seen"}
    used |= {"surveys", "counts", "pregnancy"} if year == 2006 else set()
    named = {name for name in tables if f" {name} for {year}: outside" in " ".join(stock.warnings)}
    assert (named, len(stock.warnings)) == (set(tables) - used, len(named))
    assert stock.until(2005).table("reporting")["from_year"].tolist() == [2000]
    alone = hb.load_stock(TIDY | {"pregnancy": tables["pregnancy"]})
    assert f"pregnancy for {year}: outside" in alone.warnings[0]


def test_the_survey_of_the_year_after_counts_as_one():
    stock = hb.load_stock(TIDY | {"surveys": SURVEYS.assign(year=[2001, 2006])})
    left = stock.without_survey(2001)
    assert left.table("surveys", every_year=True)["year"].tolist() == [2006]
    panel = left.plot().axes[1]
    assert (panel.lines[0].get_xdata().tolist(), panel.get_xlim()[1]) == ([2006], 2007)
    assert stock.without_survey(2006).tables["surveys"]["year"].tolist() == [2001]


@pytest.mark.filterwarnings("ignore:survey.dat")
def test_an_own_table_may_lie_beside_another_programs_files_or_a_workbook(tmp_path):
    sas = shutil.copytree(ROOT / "data" / "cadigan-1993" / "example1", tmp_path / "sas")
    hb.load_stock(TIDY).save(tmp_path / "book" / "stock.xlsx")
    for folder, year in ((sas, 1980), (tmp_path / "book", 2003)):
        write(folder, 'own_tables = ["seen"]', seen=OWN.assign(year=year))
        assert hb.load_stock(folder).table("seen").equals(OWN.assign(year=year))


def test_an_export_never_replaces_a_file_that_has_an_own_tables_name(tmp_path, run):
    hb.load_stock(TIDY).with_table("seen", OWN).save(tmp_path / "stock")
    (tmp_path / "seen.csv").write_text("field notes")
    status, _, errors = run("data", "export", tmp_path / "stock", tmp_path)
    assert (status, "seen.csv: not written by harpbayes" in errors) == (2, True)
    assert "Vlieland" in run("data", "show", tmp_path / "stock")[1]


def test_a_simulation_never_replaces_a_file_that_has_an_own_tables_name(tmp_path, run):
    hb.load_stock(TIDY).with_table("seen", OWN).save(tmp_path / "stock")
    (tmp_path / "seen.csv").write_text("field notes")
    status, _, errors = run("simulate", tmp_path / "stock", "--out", tmp_path)
    assert (status, "seen.csv: not written by harpbayes" in errors) == (2, True)
    assert (tmp_path / "seen.csv").read_text() == "field notes"
