"""A slip that leaves a file readable is read rightly, refused, or warned of in plain words."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import edit, refusal

import harpbayes as hb
from harpbayes.stock import named

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
YEARS = np.arange(2011, 2021)


def said(source):
    return "\n".join(hb.load_stock(source).warnings)


@pytest.fixture
def hunts(template):
    """Write removals from {source: pups by year}, with a tenth as many older seals."""
    for name in ("reporting.csv", "stock.toml"):
        (template / name).unlink()

    def write(sources, order=("year", "source", "pups", "older"), title=""):
        parts = [pd.DataFrame({"year": YEARS, "source": s, "pups": p}) for s, p in sources.items()]
        table = pd.concat(parts).eval("older = pups / 10")[list(order)]
        (template / "removals.csv").write_text(title + table.to_csv(index=False))
        return template

    return write


GULF, FRONT, ARCTIC = 30_000 + 1000 * np.arange(10), 70_000 - 500 * np.arange(10), np.full(10, 900)
PARTS = {"gulf": GULF, "front": FRONT, "arctic": ARCTIC}


@pytest.mark.parametrize(
    "totals",
    [
        {"Total": GULF + FRONT + ARCTIC},
        {"Итого": GULF + FRONT + ARCTIC},
        {"Canada": GULF + FRONT},
        {"Atlantic": GULF + FRONT, "Everywhere": GULF + FRONT + ARCTIC},
        {"rounded": (GULF + FRONT + ARCTIC) + 30},
        {"Arctic total": ARCTIC},
    ],
)
@pytest.mark.parametrize("first", ["year", "source"])
def test_a_subtotal_is_left_out_whatever_it_is_called(hunts, totals, first):
    order = dict.fromkeys([first, "year", "source", "pups", "older"])
    stock = hb.load_stock(hunts(totals | PARTS, order))
    assert stock.removals["killed_pups"].sum() == sum(PARTS.values()).sum()
    assert ["subtotal and left out" in text for text in stock.warnings] == [True] * len(totals)


@pytest.mark.parametrize("name", ["Total", "Canada"])
def test_a_subtotal_that_is_out_of_date_is_refused(hunts, name):
    folder = hunts(PARTS | {name: GULF + FRONT + ARCTIC + 5000 * (YEARS == 2014)})
    assert "not the sum of the others in 2014" in refusal(hb.load_stock, folder)


@pytest.mark.parametrize(
    "sources",
    [
        {"total": GULF},
        {"total": GULF * (YEARS < 2015), "gulf": GULF * (YEARS >= 2015)},
        {"greenland total": FRONT, "gulf": GULF},
        {"a": ARCTIC, "b": ARCTIC, "c": 2 * ARCTIC},
    ],
)
def test_a_hunt_of_its_own_is_kept_in_silence(hunts, sources):
    stock = hb.load_stock(hunts(sources))
    assert (stock.sources, stock.warnings) == (sorted(sources), ())


@pytest.mark.parametrize(
    "title",
    ["Catch in thousands", "# Units: '000 seals", "Prises (milliers)", "Catch (x 1000)", "(000s)"],
)
def test_a_title_that_gives_a_unit_is_warned_of(hunts, title):
    assert "1,000 times too few" in said(hunts({"gulf": GULF / 1000}, title=f"{title}\n"))


@pytest.mark.parametrize(
    "title", ["In seals, not thousands", "To the nearest thousand", "TAC 400 000", "TAC 1,000"]
)
def test_other_titles_are_not(hunts, title):
    assert said(hunts({"gulf": GULF}, title=f"# {title}\n")) == ""


@pytest.mark.parametrize("years", [[2011], [2016], [2020], [2018, 2019, 2020]])
@pytest.mark.parametrize("factor", [1000, 0.001])
def test_catches_out_of_scale_are_warned_of(hunts, years, factor):
    folder = hunts({"gulf": GULF * np.where(np.isin(YEARS, years), factor, 1)})
    assert re.search(f"catch of {years[0]} .* in thousands", said(folder))


def test_a_whole_table_in_thousands_is_warned_of(hunts, template):
    assert "kill is 1,000 times too small" in said(hunts({"gulf": GULF / 1000}))
    hunts(PARTS)
    (template / "surveys.csv").write_text("year,pups,se\n2012,520,45\n2016,560,50\n")
    assert "Are the surveys in thousands?" in said(template)


@pytest.mark.parametrize(
    ("table", "old", "new", "warning"),
    [
        ("removals", "95000,8000", "95000,8", "catch of 2013 reads 8 beside"),
        ("removals", "95000,8000", "95000,9999", "code for a missing value.*2013"),
        ("removals", "95000,8000", "999,8000", "code for a missing value.*2013"),
        ("pregnancy", "2013,7,11,5", "2013,7,999,999", "code for a missing value.*2013"),
        ("surveys", "2020,", "2016,560000,48000\n2020,", "counts twice in the fit"),
        ("surveys", "2020,", "2016,560400,48000\n2020,", "counts twice in the fit"),
        ("surveys", "2020,", "2017,560000,50000\n2020,", "counts twice in the fit"),
        ("surveys", "2020,", "2016,90000,9000\n2020,", "herd will come out too small"),
        ("reporting", "0.95,0.5", "0.05,0.5", "20 times the catch.*write 0.95"),
    ],
)
def test_an_odd_row_is_warned_of(template, table, old, new, warning):
    edit(template / f"{table}.csv", old, new)
    assert re.search(warning, said(template))


@pytest.mark.parametrize("code", [-999, -99.9, 9999, -9999.99, 999])
@pytest.mark.parametrize(
    ("table", "header", "label"),
    [("climate", "index", ""), ("covariates", "name,value", "nao,")],
)
def test_a_missing_value_code_in_an_index_is_refused(template, table, header, label, code):
    values = [0.3, -0.8, 1.2, code, 0.1, -0.4]
    rows = "".join(f"{2011 + index},{label}{value}\n" for index, value in enumerate(values))
    (template / f"{table}.csv").write_text(f"year,{header}\n{rows}")
    assert re.search("code for a missing value.*2014", refusal(hb.load_stock, template))


def test_codes_among_large_covariates_and_anomalies(template):
    (template / "covariates.csv").write_text("year,name,value\n2011,cod,4e6\n2012,cod,-999\n")
    assert "code for a missing value" in said(template)
    (template / "ice_anomalies.csv").write_text("year,area,anomaly\n2011,gulf,-1\n2012,gulf,-9\n")
    assert "row 3: the anomaly is -9, but -1 is no ice" in refusal(hb.load_stock, template)


@pytest.mark.parametrize(
    ("name", "title"),
    [("struck_and_lost", ""), ("Loss rates", ""), ("reporting", "Share struck and lost\n")],
)
def test_loss_rates_are_not_taken_for_reported_shares(template, name, title):
    (template / "reporting.csv").unlink()
    rows = "source,from_year,pups,older\ncommercial,2011,0.3,0.4\nsubsistence,2011,0.5,0.5\n"
    (template / f"{name}.csv").write_text(title + rows)
    assert "look like loss rates" in refusal(hb.load_stock, template)


def test_reported_shares_under_the_name_struck_and_lost_read_as_before(template):
    clean = hb.load_stock(template)
    (template / "reporting.csv").rename(template / "struck_and_lost.csv")
    assert hb.load_stock(template) == clean
    assert "shares of the kill that are reported" in said(template)


@pytest.mark.parametrize(
    ("heading", "labels", "refused"),
    [("colony", "NS", True), ("Site ID", "12", True), ("group", "AB", False), ("", "AB", False)],
)
def test_surveys_by_colony_are_not_taken_for_the_herd(template, heading, labels, refused):
    rows = f"2012,{labels[0]},260000,0.1\n2012,{labels[1]},240000,0.1\n"
    (template / "surveys.csv").write_text(f"year,{heading},pups,cv\n{rows}")
    found = refusal(hb.load_stock, template) if refused else said(template)
    assert "each row is taken as the whole herd" in found


def test_thousands_marked_by_commas_in_a_file_parted_by_commas(template):
    clean, path = hb.load_stock(template), template / "surveys.csv"
    path.write_text(re.sub(r"(\d{2,3})000\b", r'"\1,000"', path.read_text()))
    assert '"520,000","45,000"' in path.read_text()
    assert hb.load_stock(template) == clean


def test_the_cure_fits_the_cause(template):
    path = template / "surveys.csv"
    path.write_text("year,pups,cv\n2012,520000,45000\n")
    assert "It looks like an SE" in refusal(hb.load_stock, template)
    path.write_text("year,total,se\n2012,400000,40000\n")
    assert "Surveys count pups only" in refusal(hb.load_stock, template)
    path.write_text("Total abundance (all ages)\nyear,estimate,se\n2012,400000,40000\n")
    assert "Surveys count pups only" in said(template)
    (template / "pregnancy.csv").unlink()
    (template / "fecundity.csv").write_text("year,fecundity\n2011,0.9\n")
    assert "fecundity needs a maturity table" in refusal(hb.load_stock, template)


def test_years_may_run_across_and_messages_then_name_the_column(template):
    clean, path = hb.load_stock(template), template / "surveys.csv"
    path.write_text("Pups\nyear,2012,2016,2020\npups,520000,560000,610000\nse,45000,50000,55000\n")
    assert hb.load_stock(template) == clean
    edit(path, "560000", "many")
    assert re.search(r"column 3 \(C\): pups: 'many'.*2016", refusal(hb.load_stock, template))


def test_dfos_misplaced_standard_error_is_named_by_year_and_column(shared):
    found = refusal(hb.load_stock, shared / "data" / "dfo-2019-r")
    assert "column 59 (BG): 2010 has a standard error but no estimate" in found
    assert "column 66 (BN): the survey of 2017 has no standard error" in found


def test_real_stocks_raise_no_false_alarm(shared):
    for name in named.catalogue():
        assert all("outside the modelled years" in text for text in hb.load_stock(name).warnings)


@pytest.fixture
def book(template, tmp_path):
    """Save the template as a workbook, after changing its sheets and then their XML."""
    path = tmp_path / "book.xlsx"

    def save(change, *swaps):
        hb.load_stock(template).save(path)
        sheets = openpyxl.load_workbook(path)
        change(sheets)
        sheets.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        for old, new in swaps:
            assert any(re.search(old, text) for text in parts.values())
            parts = {name: re.sub(old, new, text) for name, text in parts.items()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, text)
        return path

    return save


FORMULA, CALCULATED = r'<c r="B7"><f>1-0.2</f>.*?</c>', (' fullCalcOnLoad="1"', "")


@pytest.mark.parametrize(
    ("cell", "calculated", "survival"),
    [
        ("><f>1-0.2</f><v>0</v>", False, None),
        (' t="str"><f>1-0.2</f>', True, None),
        (' t="str"><f>1-0.2</f><v></v>', False, None),
        ("><f>1-0.2</f><v>0.8</v>", False, 0.8),
        ("><f>1-1</f><v>0</v>", True, 0),
        (' t="str"><f>""</f><v></v>', True, 1),
    ],
)
def test_a_formula_counts_only_if_it_was_calculated(book, cell, calculated, survival):
    swaps = [(FORMULA, f'<c r="B7"{cell}</c>'), *[CALCULATED] * calculated]
    path = book(lambda sheets: sheets["ice"].cell(7, 2, "=1-0.2"), *swaps)
    if survival is None:
        assert "row 7: survival: 'a formula with no saved value'" in refusal(hb.load_stock, path)
    else:
        assert hb.load_stock(path).ice_survival[2016] == survival


@pytest.mark.parametrize(
    ("sheet", "span"), [("removals", "C2:C3"), ("removals", "C2:D2"), ("pregnancy", "C2:C4")]
)
def test_a_merged_number_of_seals_is_refused(book, sheet, span):
    path = book(lambda sheets: sheets[sheet].merge_cells(span))
    assert f"is merged over {span}" in refusal(hb.load_stock, path)


def test_a_merged_year_or_share_holds_for_each_cell(book, template):
    def merge(sheets):
        for sheet, span in (("removals", "A2:A3"), ("ice", "B2:B6"), ("reporting", "C3:D3")):
            sheets[sheet].merge_cells(span)

    assert hb.load_stock(book(merge)) == hb.load_stock(template)


def test_what_is_hidden_is_named(book):
    def hide(sheets):
        sheets["ice"].sheet_state = "hidden"
        sheets["surveys"].row_dimensions[3].hidden = True
        sheets["pregnancy"].column_dimensions["D"].hidden = True

    found = said(book(hide))
    for what in ("ice: this sheet", "surveys: row 3", "pregnancy: column D"):
        assert f"{what} is hidden" in found


def test_a_stray_format_far_below_costs_nothing(book, template):
    def stray(sheets):
        sheets["ice"]["XFD1048576"].number_format = "0.00"

    assert hb.load_stock(book(stray)) == hb.load_stock(template)


def test_a_source_spelt_two_ways_or_in_another_code_page(template, hunts):
    edit(hunts(PARTS) / "removals.csv", "2011,gulf", "2011,gulf.")
    assert "Is it the same as 'gulf'?" in refusal(hb.load_stock, template)
    path = hunts({"Белое": GULF}) / "removals.csv"
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1251"))
    assert "another code page" in said(template)


def test_a_subtotal_with_a_rounded_share_of_pups_is_left_out(hunts):
    path = hunts(PARTS) / "removals.csv"
    total = pd.DataFrame({"year": YEARS, "source": "Canada", "total": 1.1 * (GULF + FRONT)})
    pd.concat([pd.read_csv(path), total.assign(pup_share=0.9)]).to_csv(path, index=False)
    assert hb.load_stock(path.parent).sources == sorted(PARTS)


@pytest.mark.parametrize(
    ("name", "text", "warning"),
    [
        ("surveys", "year,unit,pups,se|2012,1,27e4,3e4|2012,2,25e4,2e4|2016,1,29e4,3e4|"
         "2016,2,27e4,2e4|2020,1,3e5,3e4", "differ in unit"),
        ("surveys", "year,pups,se|2012,27e4,3e4|2012,25e4,2e4|2016,29e4,3e4|2016,26e4,2e4",
         "come out too small"),
        ("surveys", "year,pups,se|2012,5e5,4e4|2016,560000,5e4|2016,557300,49500", "counts twice"),
        ("counts", "year,count,se|2012,520000,45000", "counts twice"),
        ("counts", "year,count,se|2012,2000,100", "Is it in thousands?"),
        ("reporting", "source,from_year,pups,older|gulf,2011,0.3,0.4", "write 0.7"),
        ("ice", "year,survival|2012,1|2013,0|2014,0.9", "kills every pup"),
        ("ice_anomalies", "year,area,anomaly|2012,a,0.1|2013,a,9.99|2014,a,-0.3", "missing value"),
    ],
)  # fmt: skip
def test_other_forms_of_those_slips(hunts, name, text, warning):
    folder = hunts({"gulf": GULF})
    (folder / f"{name}.csv").write_text(text.replace("|", "\n"))
    assert warning in said(folder)


def test_deaths_are_never_offered_or_taken_in_silence_for_survival(template):
    (template / "ice.csv").write_text("year,mortality\n2012,0.4\n")
    assert 'survival = "?"' in refusal(hb.load_stock, template)
    lines = "[tables.ice]\nfile = 'ice.csv'\ncolumns = { survival = 'mortality' }"
    (template / "stock.toml").write_text(lines)
    assert "'mortality' is read as the share of pups that survive" in said(template)
