"""However a table was saved or typed, it reads the same, or is refused with the cause."""

import re

import openpyxl
import pandas as pd
import pytest
from conftest import edit, refusal
from hypothesis import given
from hypothesis import strategies as st

import harpbayes as hb
from harpbayes.stock.cells import numerals

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
TABLES = ("removals", "reporting", "pregnancy", "surveys", "ice")


def rows(change):
    """Apply a change to the cells of a table, header first."""

    def apply(text):
        cells = [line.split(",") for line in text.splitlines() if not line.startswith("#")]
        return "\n".join(",".join(row) for row in change(cells)) + "\n"

    return apply


def semicolons(text):
    return text.replace(",", ";")


def french(text, space=" "):
    text = re.sub(r"(\d)\.(\d)", r"\1,\2", semicolons(text))
    return re.sub(r"\b(\d{2,3})(\d{3})\b", rf"\1{space}\2", text)


VARIANTS = {
    "utf-8 mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-le"),
    "utf-16 big-endian": lambda t: t.encode("utf-16-be"),
    "windows code page": lambda t: french(t, "\xa0").replace("\nyear", "\nAnnée").encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "bare cr": lambda t: t.replace("\n", "\r"),
    "doubled cr": lambda t: t.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "semicolons": semicolons,
    "tabs": lambda t: t.replace(",", "\t"),
    "decimal commas and spaced thousands": french,
    "narrow spaces": lambda t: french(t, "\u202f"),
    "upper case": str.upper,
    "padded": rows(lambda r: [[f"  {cell} " for cell in row] for row in r]),
    "spaced headers": rows(lambda r: [[c.replace("_", " ").title() for c in r[0]], *r[1:]]),
    "quoted": rows(lambda r: [[f'"{cell}"' for cell in row] for row in r]),
    "title": lambda t: "Harp seals, as of 2020\n\n" + t,
    "sep line": lambda t: "sep=;\n" + semicolons(t),
    "footnote": lambda t: t + "\nSource: field notes\n",
    "row of totals": lambda t: t + "Total,1\n",
    "empty rows": lambda t: t.replace("\n", "\n,,\n\n"),
    "stray columns": rows(lambda r: [["", *r[0], "notes"], *[["", *row, "ok"] for row in r[1:]]]),
    "index column": rows(lambda r: [["", *r[0]], *[[str(i), *row] for i, row in enumerate(r[1:])]]),
    "columns reversed": rows(lambda r: [row[::-1] for row in r]),
    "rows reversed": rows(lambda r: [r[0], *r[:0:-1]]),
    "header repeated": rows(lambda r: [*r[:2], r[0], *r[2:]]),
    "NA for blank": rows(lambda r: [[cell or "NA" for cell in row] for row in r]),
    "8 for 8+": lambda t: t.replace("8+", "8"),
    "trailing zeros": rows(lambda r: [[c + ".0" * c.isdigit() for c in row] for row in r]),
    "per cent signs": lambda t: t.replace("0.95", "95%").replace("0.8\n", "80 %\n"),
    "full-width digits": lambda t: t.replace("0.95", "０．９５"),
    "exponents": lambda t: t.replace("520000", "5.2E+05"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_ordinary_variation_reads_as_the_clean_file(template, name):
    clean = hb.load_stock(template)
    for table in TABLES:
        path = template / f"{table}.csv"
        varied = VARIANTS[name](path.read_text())
        path.write_bytes(varied if isinstance(varied, bytes) else varied.encode())
    assert hb.load_stock(template) == clean


def test_a_cv_stands_for_an_se_and_a_year_may_have_two_surveys(template):
    (template / "surveys.csv").write_text("Year,Estimate,CV\n2012,500000,0.1\n2012,400000,0.2\n")
    assert hb.load_stock(template).surveys.to_numpy().tolist() == [
        [2012, 4e5, 8e4],
        [2012, 5e5, 5e4],
    ]


@pytest.mark.parametrize("cell", ["497,000", "497.000"])
def test_an_ambiguous_number_is_refused_with_its_cause(template, cell):
    (template / "surveys.csv").write_text(f"year;pups;se\n2012;{cell};34000\n")
    assert re.search(
        r"surveys.csv, row 2: pups.*ambiguous.*Write 497000", refusal(hb.load_stock, template)
    )


@pytest.mark.parametrize(
    ("other", "expected"), [("1,630,000", 497_000), ("600000.5", 497_000), ("600,5", 497)]
)
def test_another_cell_settles_an_ambiguous_one(template, other, expected):
    (template / "surveys.csv").write_text(f"year;pups;se\n2012;497,000;34\n2016;{other};35\n")
    assert hb.load_stock(template).surveys["pups"][0] == expected


def test_a_number_split_by_its_comma_is_refused(template):
    edit(template / "surveys.csv", "520000", "520,000")
    assert "row 3: the row has 4 cells for 3 columns" in refusal(hb.load_stock, template)


@given(
    st.integers(0, 10**10), st.integers(0, 99), st.sampled_from([",.", ".,", " ,", "'.", "\xa0."])
)
def test_any_grouped_number_reads_back(whole, cents, marks):
    text = f"{whole:,}".replace(",", marks[0]) + f"{marks[1]}{cents:02}"
    assert numerals.parse(text, None) == float(f"{whole}.{cents:02}")


@pytest.mark.parametrize("text", ["1,2,3", "12 34", "1.2.3", "inf", "1e999", "0x10", "1_000", "5k"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match=r"not a number|too large"):
        numerals.parse(text, None)


def test_folder_workbook_and_frames_agree(tmp_path):
    stock = hb.load_stock()
    stock.save(tmp_path / "tidy")
    stock.save(tmp_path / "book.xlsx")
    assert hb.load_stock(tmp_path / "tidy") == stock
    assert hb.load_stock(tmp_path / "book.xlsx") == stock
    frames = {name: table.set_index(table.columns[0]) for name, table in stock.tables.items()}
    assert hb.load_stock(frames, **stock.settings.to_dict()) == stock


def test_an_untidy_workbook_reads_as_the_clean_one(template, tmp_path):
    stock, path = hb.load_stock(template), tmp_path / "book.xlsx"
    stock.save(path)
    book = openpyxl.load_workbook(path)
    book["surveys"]["B2"] = "520 000"
    book["pregnancy"].merge_cells("A2:A4")
    for name in ("removals", "surveys"):
        book[name].insert_rows(1, 2)
        book[name].insert_cols(1)
        book[name]["A1"] = "Table 1"
    book["removals"].title, book["surveys"].title = " Prélèvements", "Sheet7"
    book["stock"].move_range("A1:A9", cols=2)
    book.create_sheet("Notes", 0)["A1"] = "Checked in May"
    book.save(path)
    assert hb.load_stock(path) == stock


def test_a_formula_without_a_value_and_a_damaged_workbook_are_refused(template, tmp_path):
    path = tmp_path / "book.xlsx"
    hb.load_stock(template).save(path)
    book = openpyxl.load_workbook(path)
    book["ice"]["B2"] = "=1-0.2"
    book.save(path)
    assert "sheet ice, row 2: survival: 'a formula with no saved value'" in refusal(
        hb.load_stock, path
    )
    path.write_bytes(path.read_bytes()[:2000])
    assert "not a readable workbook" in refusal(hb.load_stock, path)


WRONG = [
    ("pregnancy", "2011,6,13,4", "2011,6,13,14", "row 4: more pregnant (14) than examined (13)"),
    ("pregnancy", "2013,7,11,5", "2013,7,11,", "row 8: 11 examined, but pregnant is blank"),
    ("pregnancy", "2015,7,", "2015,7+,", "row 11: age 7+ overlaps age 8"),
    ("removals", "2011,commercial,105000", "2011,commercial,-5", "row 4: pups: -5 is negative"),
    ("removals", "2012,subsistence,,,20000,0.15", "2012,subsistence,,,20000,15", "per cent"),
    ("removals", "2015,commercial,105000,10000,,\n", "", "'commercial' has no row for year 2015"),
    ("removals", "2016,commercial", "2017,commercial", "is a duplicate of row 14"),
    ("removals", "2013,commercial,95000,8000", "2013,commercial,95000,", "catch is incomplete"),
    ("surveys", "520000,45000", "520000,0", "row 3: the standard error is zero"),
    ("surveys", "2016,", "16,", "row 4: year: 16 is not a year"),
    ("surveys", "year,pups", "year,pupz", "no column is headed pups"),
    ("ice", "2016,0.8", "#REF!,0.8", "row 8: year: '#REF!' is not a year"),
    ("ice", "2016,0.8", "2016,80", "row 8: survival: 80 is too large"),
    ("reporting", "subsistence", "subsistance", "Did you mean 'subsistence'?"),
    ("reporting", "commercial,2011", "commercial,2015", "no reported shares for 2011"),
]


@pytest.mark.parametrize(("table", "old", "new", "message"), WRONG)
def test_wrong_data_are_refused_with_file_and_row(template, table, old, new, message):
    edit(template / f"{table}.csv", old, new)
    found = refusal(hb.load_stock, template)
    assert message in found
    assert f"{table}.csv" in found


def test_all_problems_come_at_once(template):
    for table, old, new, _ in (WRONG[0], WRONG[3], WRONG[8], WRONG[12]):
        edit(template / f"{table}.csv", old, new)
    edit(template / "stock.toml", "quota_source", "quota_sorce")
    found = refusal(hb.load_stock, template)
    assert found.startswith("5 problems")
    assert (
        "stock.toml, line 8: quota_sorce: there is no such key. Did you mean 'quota_source'?"
        in found
    )


def test_a_stock_needs_surveys(template):
    (template / "surveys.csv").write_text("year,pups,se\n")
    assert "there are no surveys rows" in refusal(hb.load_stock, template)


def test_an_emptied_table_is_never_passed_over(template):
    (template / "reporting.csv").write_text("source,from_year,pups,older\n")
    with pytest.warns(hb.DataWarning, match="reporting.csv: this table has no rows"):
        hb.load_stock(template)
    (template / "reporting.csv").write_text("")
    assert "reporting.csv: this is empty" in refusal(hb.load_stock, template)


def test_a_settings_file_in_a_code_page_is_read_with_a_warning(template):
    (template / "stock.toml").write_bytes('name = "Côte-Nord"\r\n'.encode("cp1252"))
    with pytest.warns(hb.DataWarning, match="read as Windows-1252"):
        assert hb.load_stock(template).name == "Côte-Nord"


def test_a_rate_needs_a_stated_sample_size(template):
    (template / "pregnancy.csv").write_text("year,age,rate\n2012,8,0.85\n")
    assert "effective_sample_size" in refusal(hb.load_stock, template)
    edit(template / "stock.toml", "# effective_sample_size", "effective_sample_size")
    stock = hb.load_stock(template)
    assert stock.pregnancy[["examined", "pregnant"]].to_numpy().tolist() == [[10, 8.5]]
    assert any("effective sample size (10)" in text for text in stock.assumptions)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("560000,50000", "560,50", "row 4: the 2016 survey reads 560 .* in thousands"),
        ("2020,", "2022,", "row 5: surveys for 2022: outside the modelled years"),
        ("520000,45000", "520000,0.09", "out of scale"),
    ],
)
def test_suspicious_rows_get_a_warning(template, old, new, message):
    edit(template / "surveys.csv", old, new)
    with pytest.warns(hb.DataWarning, match=message):
        hb.load_stock(template)


def test_limits_are_refused(template):
    years = range(1000, 2021)
    long = pd.DataFrame({"year": years, "source": "a", "pups": 1, "older": 1})
    tables = {name: hb.load_stock(template).tables[name] for name in ("surveys", "pregnancy")}
    assert "limit is 2 to 1,000 years" in refusal(hb.load_stock, tables | {"removals": long})
    with (template / "ice.csv").open("r+") as file:
        file.truncate(21_000_000)
    assert "over the limit of 20 MB" in refusal(hb.load_stock, template)


def test_an_area_without_births_is_refused_not_given_a_share_of_zero(template):
    path = template / "whelping.csv"
    path.write_text("year,area,births\n2012,gulf,2e5\n2012,front,6e5\n2016,gulf,1e5\n2016,front,\n")
    assert "whelping.csv, row 4: 2016 has no births for front" in refusal(hb.load_stock, template)
    edit(path, "front,\n", "front,0\n")
    assert hb.load_stock(template).table("whelping")["births"].tolist() == [6e5, 2e5, 0, 1e5]
