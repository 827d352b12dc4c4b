"""The layouts, the named stocks."""

import shutil

import openpyxl
import pytest
from conftest import ROOT, edit, refusal

import harpbayes as hb
from harpbayes.stock import named

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
EXAMPLES = ROOT / "data" / "cadigan-1993"


def copy(source, target):
    folder = shutil.copytree(source, target / "copy", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    return folder


def test_the_bundled_stock_is_example_2_without_its_interpolated_years():
    stock, printed = hb.load_stock(), hb.load_stock(EXAMPLES / "example2")
    for name in ("removals", "surveys", "catch_at_age"):
        assert stock.table(name).equals(printed.table(name))
    assert stock.table("pregnancy")["rate"].equals(printed.table("pregnancy")["rate"])
    assert set(range(1965, 1991)) - set(stock.pregnancy["year"]) == {*range(1971, 1978), 1983, 1984}


def test_a_stock_cannot_be_changed_through_its_tables():
    stock = hb.load_stock()
    for table in (stock.surveys, stock.tables["surveys"]):
        table["pups"] = 0
    assert stock.surveys["pups"].min() == 318_000


def test_until_keeps_nothing_later():
    stock = hb.load_stock().until(1980)
    assert max(table["year"].max() for table in stock.tables.values() if "year" in table) == 1980
    assert "no surveys" in refusal(stock.until, 1970)
    assert "catches end in 1980" in refusal(stock.until, 1990)


def test_dfo_removals_are_raised_for_struck_and_lost_by_period(dfo):
    kill = dfo.removals.groupby("year")[["killed_pups", "killed_older"]].sum()
    assert kill.loc[1952, "killed_pups"] == pytest.approx(
        198063 / 0.99 + (16400 * 0.59 + 1784 * 0.034) / 0.5
    )
    older = 141 / 0.5 + (59769 * (1 - 0.142720893) + 1000 * 0.966) / 0.5 + 3883
    assert kill.loc[2012, "killed_older"] == pytest.approx(older)


def test_the_folder_keeps_the_typing_error_and_the_name_corrects_it(shared, dfo):
    with pytest.warns(
        hb.DataWarning, match="temppr_2017.csv, row 202: 1989, age 8 reads 2 pregnant of 25"
    ):
        folder = hb.load_stock(shared / "data" / "dfo-2017")
    assert len(folder.warnings) == 1
    row = "year == 1989 and age == 8"
    assert [stock.pregnancy.query(row)["pregnant"].item() for stock in (folder, dfo)] == [2, 21]
    assert any("Corrected: 1989" in text for text in dfo.assumptions)


def test_dfo_files_may_have_other_years_in_their_names(shared, tmp_path):
    folder = copy(shared / "data" / "dfo-2017", tmp_path)
    for path in list(folder.iterdir()):
        path.rename(folder / path.name.replace("2017", "2022").replace("1952", "1960"))
    assert hb.load_stock(folder) == hb.load_stock(shared / "data" / "dfo-2017")
    shutil.copyfile(folder / "temppr_2022.csv", folder / "temppr_2023.csv")
    assert "could each be the pregnancy file" in refusal(hb.load_stock, folder)


def test_a_file_of_one_value_a_line_never_shifts_unseen(shared, tmp_path):
    folder = copy(shared / "data" / "dfo-2017", tmp_path)
    clean, path = hb.load_stock(folder), folder / "prop-green-pup-1952.csv"
    edit(path, "0.528\n", "0.528,\n\n")
    with pytest.warns(hb.DataWarning, match="row 20: this empty line is not counted"):
        assert hb.load_stock(folder) == clean
    for old, new in (("0.528,", "NA"), ("NA", "#DIV/0!")):
        edit(path, old, new)
        assert "prop-green-pup-1952.csv, row 19" in refusal(hb.load_stock, folder)
    for first in ("#DIV/0!", '""', "about 0.59", "Infinity"):
        path.write_text("\n".join([first, *["0.5"] * 70]))
        assert "row 1: the value is missing or spoilt" in refusal(hb.load_stock, folder)


def test_dfo_workbooks(shared):
    with pytest.warns(hb.DataWarning) as caught:
        stock = hb.load_stock("nw-atlantic-2019")
    assert any("1951: outside the modelled years" in str(w.message) for w in caught)
    assert stock.surveys.iloc[-1].tolist() == [2017, 746_500, 89_800]
    assert stock.table("whelping").query("year == 2017")["births"].tolist() == [714_600, 31_900]
    assert stock.table("age_samples").query("year == 1980 and age == 2")["count"].item() == 138
    assert any("w = 1" in text for text in stock.assumptions)


def test_nw_atlantic_is_the_workbooks_with_ice_survival(shared):
    stock, books = hb.load_stock("nw-atlantic"), hb.load_stock("nw-atlantic-2019")
    assert all(table.equals(stock.tables[name]) for name, table in books.tables.items())
    assert stock.ice_survival[[1952, 2011, 2019]].tolist() == [1, 0.204066093, 0.887343732]


def test_grey_seals_are_read_from_their_owners_files(shared):
    shelf, gulf = hb.load_stock("grey-shelf"), hb.load_stock("grey-gulf")
    assert shelf.surveys.iloc[-1].tolist() == [2016, 88_415, 10177.66795]
    assert shelf.removals.query("year == 1970")[["pups", "older"]].sum().tolist() == [450, 170]
    assert gulf.removals.query("year == 2013")[["pups", "older"]].sum().tolist() == [220, 81]
    assert (shelf.ice_survival[2006], gulf.ice_survival[2006]) == (1, 0.1)
    assert shelf.pregnancy.equals(gulf.pregnancy)
    assert all("pregnancy for 2017" in text for text in shelf.warnings + gulf.warnings)


def test_prey_are_covariates_of_the_greenland_sea_harp_seal(shared):
    stock = hb.load_stock("greenland-sea-harp").since(1960).until(1994)
    prey = stock.table("covariates").set_index(["name", "year"])["value"]
    assert (prey["capelin", 1994], prey["cod", 1946], len(prey)) == (200_000, 4_196_789, 98)


@pytest.mark.parametrize("target", ["tidy", "book.xlsx"])
def test_a_stock_may_have_counts_alone(template, tmp_path, target):
    for name in ("surveys", "pregnancy"):
        (template / f"{name}.csv").unlink()
    (template / "counts.csv").write_text("year,count,cv\n2012,900,0.1\n2016,1000,0.2\n")
    stock = hb.load_stock(template, model=["a", "b"], weights=[1, 3])
    assert stock.counts.to_numpy().tolist() == [[2012, 900, 90], [2016, 1000, 200]]
    assert stock.until(2015).counts["year"].tolist() == [2012]
    assert stock.without_survey(2012).counts["year"].tolist() == [2016]
    assert "no surveys or counts" in refusal(stock.since, 2017)
    assert "Counted (seals)" in [ax.get_ylabel() for ax in stock.plot().axes]
    stock.save(tmp_path / target)
    assert hb.load_stock(tmp_path / target) == stock


@pytest.mark.parametrize("name", named.catalogue())
@pytest.mark.parametrize("target", ["tidy", "book.xlsx"])
def test_every_layout_exports_to_the_tidy_form_whole(shared, tmp_path, name, target):
    stock = hb.load_stock(name)
    stock.save(tmp_path / target)
    assert hb.load_stock(tmp_path / target) == stock


def test_the_ices_layout_brings_its_priors_and_model(shared):
    stock = hb.load_stock(shared / "data" / "ices" / "harpeast")
    assert (stock.settings.model, stock.settings.priors["M"]["mean"]) == ("ices", 0.09)
    assert stock.surveys.query("year == 2000")["se"].tolist() == pytest.approx(
        [322474 * 0.098, 339710 * 0.105]
    )


def test_sas_rows_may_be_wrapped_as_the_paper_prints_them(tmp_path):
    folder = copy(EXAMPLES / "example2", tmp_path)
    rows = [line.split() for line in (folder / "catch.dat").read_text().splitlines()]
    lines = ["\t".join(row[i : i + 9]) for row in rows for i in (0, 9, 18)]
    (folder / "catch.dat").write_text("\r\n".join(lines))
    assert hb.load_stock(folder) == hb.load_stock(EXAMPLES / "example2")
    edit(folder / "catch.dat", "\t7939", "")
    assert "catch.dat, row 1: 25 values follow the year" in refusal(hb.load_stock, folder)


def test_example_1_as_printed_gets_a_clear_error(tmp_path):
    folder = copy(EXAMPLES / "example1", tmp_path)
    (folder / "preg_as_printed.dat").replace(folder / "preg.dat")
    found = refusal(hb.load_stock, folder)
    assert "preg.dat, row 1: 7 values follow the year, but info.dat calls for 6" in found
    assert "problems" not in found


def test_text_stays_text_in_spreadsheets(template, tmp_path):
    tables = hb.load_stock(template).tables
    for name in ("removals", "reporting"):
        tables[name] = tables[name].replace("subsistence", "=1+1")
    stock = hb.load_stock(tables, name="=cmd()")
    stock.save(tmp_path / "tidy")
    stock.save(tmp_path / "book.xlsx")
    assert "2011,'=1+1," in (tmp_path / "tidy" / "removals.csv").read_text()
    cells = [
        c for sheet in openpyxl.load_workbook(tmp_path / "book.xlsx") for row in sheet for c in row
    ]
    assert {cell.data_type for cell in cells if str(cell.value).startswith("=")} == {"s"}
    assert hb.load_stock(tmp_path / "tidy") == hb.load_stock(tmp_path / "book.xlsx") == stock


@pytest.mark.parametrize("name", ["white-sea", "greenland-sea-hooded"])
def test_stocks_without_an_accepted_assessment_say_so(shared, name):
    assert "found no viable assessment" in hb.load_stock(name).settings.status
