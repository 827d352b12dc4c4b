"""Ordinary forms of a table are read rightly, at once or with the lines that a message gives."""

import io

import openpyxl
import pandas as pd
import pytest
from conftest import refusal

import harpbayes as hb

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
BASE = {
    "removals": "year,source,pups,older|2000,hunt,2,4|2001,hunt,3,5",
    "surveys": "year,pups,se|2000,300,30",
    "fecundity": "year,fecundity|2000,0.9",
    "maturity": "year,age,mature|2000,1,1",
}


@pytest.fixture
def folder(tmp_path):
    """Write a small stock, with one table as given. | ends a line."""

    def write(name, text, settings="", file=None):
        tables = {f"{n}.csv": t for n, t in BASE.items() if n != name}
        for path, table in (tables | {file or f"{name}.csv": text}).items():
            (tmp_path / path).write_text(table.replace("|", "\n") + "\n", encoding="utf-8")
        (tmp_path / "stock.toml").write_text(f"effective_sample_size = 10\n{settings}\n")
        return tmp_path

    return write


def rows(stock, name):
    return [list(row.values()) for row in stock.to_dict()["tables"][name]]


def printed(message):
    return "".join(f"{line[4:]}\n" for line in message.split("\n") if line.startswith("    "))


def paste(folder, message=None):
    """Add a message's lines to stock.toml, and read the stock again."""
    lines = printed(message or refusal(hb.load_stock, folder))
    assert lines
    with (folder / "stock.toml").open("a", encoding="utf-8") as file:
        file.write(lines.replace("# set =", "set ="))
    return hb.load_stock(folder)


def turned(text):
    cells = [line.split(",") for line in text.split("|")]
    return "|".join(",".join(column) for column in zip(*cells, strict=True))


@pytest.mark.parametrize("plus", ["2+", "2 +", ">=2", "≥2", "2 and over", "2plus"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("age_samples", "year,age,count|2000,1,5|2000,{},9|2001,1,5|2001,2,4|2001,3+,5"),
        ("age_samples", "year,1,{},3+|2000,5,9,|2001,5,4,5"),
        ("age_samples", "age,2000,2001|1,5,5|{},9,|2,,4|3+,,5"),
        ("catch_at_age", "year,age,catch|2000,0,2|2000,{},4|2001,0,3|2001,3,5"),
        ("maturity", "year,age,mature|2000,1,0|2000,{},0.5|2000,3,1"),
        ("initial", "age,number|0,9|1,8|{},7|3,6"),
        ("pregnancy", "year,age,examined,pregnant|2000,{},9,5|2001,3,9,5"),
    ],
)
def test_a_plus_group_below_the_oldest_age_is_refused(folder, name, text, plus):
    message = refusal(hb.load_stock, folder(name, text.format(plus)))
    assert ("age 2+ overlaps age 3" in message, f"{name}.csv" in message) == (True, True)


def test_a_plus_group_as_r_heads_it_is_checked_too(folder):
    stock = folder("age_samples", "year,X1,X2.,X3|2000,5,9,|2001,5,4,5")
    assert "age 2+ overlaps age 3" in refusal(hb.load_stock, stock)


def test_minus_one_among_large_covariates_is_warned_of(folder):
    stock = folder("covariates", "year,prey|1999,-1|2000,300|2001,400")
    (warning,) = hb.load_stock(stock).warnings
    assert rows(paste(stock, warning), "covariates") == [[2000, "prey", 300], [2001, "prey", 400]]


def test_a_plus_group_that_stock_toml_sets_is_checked_too(folder):
    part = '[[tables.age_samples]]\nfile = "a.csv"\ncolumns = {{ count = "{}" }}\nset.age = "{}"\n'
    parts = part.format("young", "2+") + part.format("old", "3")
    stock = folder("age_samples", "year,young,old|2000,4,5", parts, "a.csv")
    assert "age 2+ overlaps age 3" in refusal(hb.load_stock, stock)


COUNTS = [[2000, 800, 96], [2001, 1000, 150]]
UNITS = [
    *(
        ("counts", f"year,count,{heading}|2000,800,12|2001,1000,15", COUNTS)
        for heading in ("SE (%)", "se%", "%SE", "SE in percent", "se_pct", "CV (%)", "cv [%]")
    ),
    ("counts", "year,count,SE (%)|2000,800,12%|2001,1000,15%", COUNTS),
    ("counts", "year,count,SE (%)|2000,800,0.12|2001,1000,0.15", COUNTS),
    ("counts", "year,count,se,SE (%)|2000,800,96,12|2001,1000,150,15", COUNTS),
    ("counts", "year,Count (thousands),CV (%)|2000,0.8,12|2001,1,15", COUNTS),
    ("counts", "year,count ('000),se (x1000)|2000,0.8,0.096|2001,1,0.15", COUNTS),
    ("counts", "year,count_k,se (thous.)|2000,0.8,0.096|2001,1,0.15", COUNTS),
    ("counts", "year,count (x10),se (×10²)|2000,80,0.96|2001,100,1.5", COUNTS),
    ("counts", "year,count (10^6),se (x 10 000)|2000,8e-4,0.0096|2001,1e-3,0.015", COUNTS),
    ("counts", "year,count in hundreds,cv|2000,8,0.12|2001,10,0.15", COUNTS),
    ("ice", "year,Survival (%)|2000,100|2001,0.5", [[2000, 1], [2001, 0.005]]),
    ("fecundity", "year,fecundity %|2000,85", [[2000, 0.85]]),
    ("pregnancy", "year,age,n,% pregnant|2000,6,20,85", [[2000, 6, 20, None, 0.85]]),
    ("reporting", "source,from_year,pups %,older %|hunt,2000,95,50", [["hunt", 2000, 0.95, 0.5]]),
    ("ice_anomalies", "year,area,anomaly (%)|2000,gulf,-40", [[2000, "gulf", -0.4]]),
    (
        "removals",
        "year,source,total (000s),pups (%)|2000,a,2,75|2001,a,1,50",
        [[2000, "a", 1500, 500], [2001, "a", 500, 500]],
    ),
]  # fmt: skip


@pytest.mark.parametrize("form", [str, turned])
@pytest.mark.parametrize(("name", "text", "expected"), UNITS)
def test_the_unit_in_a_heading_is_applied(folder, name, text, expected, form):
    assert rows(hb.load_stock(folder(name, form(text))), name) == expected


@pytest.mark.parametrize(
    "lines",
    [
        'columns = { se = "SE (%)" }',
        'columns = { cv = "SE (%)" }',
        'columns = { cv = "SE (%)" }\nmultiplier = { cv = 0.01 }',
    ],
)
def test_a_heading_in_per_cent_holds_when_stock_toml_names_it(folder, lines):
    text = "year,count,SE (%)|2000,800,12|2001,1000,15"
    stock = hb.load_stock(folder("counts", text, f'[tables.counts]\nfile = "counts.csv"\n{lines}'))
    assert (rows(stock, "counts"), stock.stated_as_cv("counts")) == (COUNTS, {2000, 2001})


def test_seals_in_per_cent_are_refused(folder):
    lines = '[tables.counts]\nfile = "counts.csv"\ncolumns = { count = "Seen (%)" }'
    stock = folder("counts", "year,Seen (%),se|2000,80,5", lines)
    assert "'Seen (%)' is in per cent, but must hold" in refusal(hb.load_stock, stock)


HINTED = [
    ("counts", "Season,Seals seen,Std. error (%)|2000,800,12|2001,1000,15", COUNTS),
    ("counts", "Season,Seals seen,RSE|2000,800,0.12|2001,1000,0.15", COUNTS),
    ("counts", "Season,Seen (x1000),SD (%)|2000,0.8,12|2001,1,15", COUNTS),
    ("counts", "year,count (thousands),se|2000,0.8,0.096|2001,1,0.15", COUNTS),
    ("counts", "year,count (thousands),se|2000,0.8,96|2001,1,150", COUNTS),
    ("counts", "year,count,se (thousands)|2000,800,0.096|2001,1000,0.15", COUNTS),
    ("counts", "Yr,Lower count,Est,Error (95%),SD|2000,1,800,9,96|2001,1,1000,9,150", COUNTS),
    ("counts", "year,count,se|1999,-1,-1|2000,800,96|2001,1000,150|2002,?,?", COUNTS),
    ("counts", "Season,Seen,SD|1999,-99,-99|2000,800,96|2001,1000,150", COUNTS),
    ("counts", "year,North,West,North SE,West SE|2000,500,300,30,40", [[2000, 800, 50]]),
    ("surveys", "year,Pup production (in thousands),SE|2000,0.8,0.096|2001,1,0.15", COUNTS),
    ("ice", "Season,Surviving (%)|2000,90", [[2000, 0.9]]),
    ("ice", "year,survival|2000,-9|2001,0.5", [[2001, 0.5]]),
    ("pregnancy", "Yr,Age,Sampled,Pregnant females (%)|2000,6,20,85", [[2000, 6, 20, None, 0.85]]),
    ("climate", "year,index|2000,-1|2001,-999|2002,0.5|2003,-9999", [[2000, -1], [2002, 0.5]]),
    (
        "removals",
        "Season,YOY (thousands),Adult M,Adult F|2000,0.2,1,2|2001,0.1,3,4",
        [[2000, "all", 200, 3], [2001, "all", 100, 7]],
    ),
]


@pytest.mark.parametrize("form", [str, turned])
@pytest.mark.parametrize(("name", "text", "expected"), HINTED)
def test_the_lines_of_a_refusal_give_the_right_table(folder, name, text, expected, form):
    assert rows(paste(folder(name, form(text))), name) == expected


def frames(name, text):
    tables = BASE | {name: text}
    return {n: pd.read_csv(io.StringIO(t.replace("|", "\n"))) for n, t in tables.items()}


@pytest.mark.parametrize(("name", "text", "expected"), HINTED)
def test_the_lines_for_dataframes_are_python(name, text, expected):
    tables = frames(name, text)
    message = refusal(hb.load_stock, tables)
    assert "stock.toml" not in message
    exec(printed(message), {"tables": tables})
    assert rows(hb.load_stock(tables), name) == expected


def test_the_lines_add_to_those_that_are_there(folder):
    lines = '[tables.counts]\nfile = "counts.csv"\ncolumns = { count = "Seen" }'
    stock = folder("counts", "year,Seen,se|1999,-1,-1|2000,800,96|2001,1000,150", lines)
    assert rows(paste(stock), "counts") == COUNTS


def test_the_lines_for_a_workbook_go_beside_it(tmp_path):
    book = openpyxl.Workbook()
    for name, table in frames("counts", "year,count,se|2000,800,96|2001,-1,-1").items():
        sheet = book.create_sheet(name)
        for row in [list(table), *table.to_numpy().tolist()]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    message = refusal(hb.load_stock, tmp_path / "book.xlsx")
    assert "beside the workbook, and give their folder" in message
    assert rows(paste(tmp_path, message), "counts") == COUNTS[:1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Counts in thousands|year,count,se|2000,0.8,0.096|2001,1,0.15", COUNTS),
        ("year,count,se|2000,800,96|2001,1000,150|2002,9999,9999", COUNTS),
    ],
)
def test_the_lines_of_a_warning_give_the_right_table(folder, text, expected):
    stock = folder("counts", text)
    warnings = "\n".join(hb.load_stock(stock).warnings)
    assert rows(paste(stock, warnings), "counts") == expected


@pytest.mark.parametrize(("name", "column"), [("counts", "count"), ("surveys", "pups")])
def test_a_survey_that_found_no_seals_is_used(folder, name, column):
    stock = hb.load_stock(folder(name, f"year,{column},se|2000,200,20|2001,0,5"))
    assert (rows(stock, name), stock.warnings) == ([[2000, 200, 20], [2001, 0, 5]], ())
    stated = hb.load_stock(stock, cv_years={name: [2000, 2001]})
    assert stated.stated_as_cv(name) == {2000}
    for text in (f"year,{column},cv|2001,0,0.1", f"year,{column},se|2001,0,0"):
        assert "If no seal was found, give an se in seals" in refusal(
            hb.load_stock, folder(name, text)
        )


AGES = [[2000, 1, 10], [2000, 2, 20], [2001, 1, 11], [2001, 2, 22]]
SHARES = [[year, age, count / 100] for year, age, count in AGES]
AREAS = [[2000, "front", 20], [2000, "gulf", 10], [2001, "front", 22], [2001, "gulf", 11]]
HUNTS = [[2000, "a", 1, 2], [2000, "b b", 3, 4], [2001, "a", 5, 6], [2001, "b b", 7, 8]]
SAMPLES = [[2000, 5, 9, 4, None], [2000, 6, 8, 7, None]]
WIDE = [
    *(
        ("age_samples", f"{header}|2000,10,20|2001,11,22", AGES)
        for header in ("year,1,2+", "age,1,2+", ",1,2", "Year,Age 1,Age 2+", "year,X1,X2.")
    ),
    ("age_samples", "year,1,2+,Total|2000,10,20,30|2001,11,22,33", AGES),
    ("age_samples", ",Age,|year,1,2+|2000,10,20|2001,11,22", AGES),
    ("catch_at_age", "year,age_1,age_2|2000,10,20|2001,11,22", AGES),
    ("maturity", "year,1,2|2000,0.1,0.2|2001,0.11,0.22", SHARES),
    ("maturity", "year,1 (%),2 (%)|2000,10,20|2001,11,22", SHARES),
    ("whelping", "area,Gulf,Front|2000,10,20|2001,11,22", AREAS),
    ("whelping", "year,Gulf births,Front births,Total|2000,10,20,30|2001,11,22,33", AREAS),
    ("ice_anomalies", "year,gulf,front|2000,10,20|2001,11,22", AREAS),
    ("covariates", "name,gulf,front|2000,10,20|2001,11,22", AREAS),
    ("covariates", "year,gulf,front,notes|2000,10,20,ok|2001,11,22,", AREAS),
    ("covariates", "year,cod,nao|2000,1500,|2001,2000,-1",
     [[2000, "cod", 1500], [2001, "cod", 2000], [2001, "nao", -1]]),
    ("covariates", "gulf,year,front|10,2000,20|11,2001,22", AREAS),
    ("covariates", "year,cod|2000,1999", [[2000, "cod", 1999]]),
    ("pregnancy", "year,5,6+|2000,0.4,0.9", [[2000, 5, 10, None, 0.4], [2000, 6, 10, None, 0.9]]),
    ("pregnancy", "year,n5,n6,preg5,preg6|2000,9,8,4,7", SAMPLES),
    ("age_samples", "year,1 yr,2+ yrs|2000,10,20|2001,11,22", AGES),
    ("pregnancy", "year,n_5,preg_5,6+ examined,6+ pregnant|2000,9,4,8,7", SAMPLES),
    ("pregnancy", "age,5,5,6+,6+|year,examined,pregnant,examined,pregnant|2000,9,4,8,7", SAMPLES),
    ("removals", "year,a pups,a older,pups_b b,older_b b|2000,1,2,3,4|2001,5,6,7,8", HUNTS),
    ("removals", "year,a,,b b,|,pups,older,pups,older|2000,1,2,3,4|2001,5,6,7,8", HUNTS),
]  # fmt: skip


@pytest.mark.parametrize("form", [str, turned, lambda text: f"Table 1|{turned(text)}|See notes"])
@pytest.mark.parametrize(("name", "text", "expected"), WIDE)
def test_a_wide_table_is_read_with_years_down_or_across(folder, name, text, expected, form):
    assert rows(hb.load_stock(folder(name, form(text))), name) == expected


@pytest.mark.parametrize(
    "text",
    [
        "2001,2000,age|11,10,1|22,20,2+",
        "age,2000,2001,remarks|1,10,11,few|2+,20,22,checked",
        ",Year,|age,2000,2001|1,10,11|2+,20,22",
        ",age,2000,2001|0,1,10,11|1,2+,20,22",
    ],
)
def test_years_across_may_have_other_columns_around_them(folder, text):
    assert rows(hb.load_stock(folder("age_samples", text)), "age_samples") == AGES


def test_years_across_a_spaced_file_need_no_heading(folder):
    stock = folder("age_samples", "2000 2001|1 10 11|2+ 20 22")
    assert rows(hb.load_stock(stock), "age_samples") == AGES


def test_a_pivoted_dataframe_is_read():
    long = pd.DataFrame(AGES, columns=["year", "age", "count"])
    down = long.pivot(index="year", columns="age", values="count")
    for table in (down, down.T, down.rename_axis(None)):
        tables = frames("surveys", BASE["surveys"]) | {"age_samples": table}
        assert rows(hb.load_stock(tables), "age_samples") == AGES
    hunts = pd.DataFrame(HUNTS, columns=["year", "source", "pups", "older"])
    stock = hb.load_stock(tables | {"removals": hunts.pivot(index="year", columns="source")})
    assert rows(stock, "removals") == HUNTS


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("age_samples", "year,1,2-4,5+|2000,1,2,3", "age: '2-4' is not an age"),
        ("age_samples", "year,1,2|2000,1,two|2001,1,2", "row 2: 2: 'two' is not a number"),
        ("age_samples", "year,1,age 1|2000,1,2", "'1' and 'age 1' head the same column"),
        ("covariates", "year,series,amount|2000,cod,5", 'name = "series", value = "amount"'),
        ("covariates", "year,value|2000,5", "no column is headed name"),
    ],
)
def test_what_only_looks_wide_is_refused(folder, name, text, message):
    assert message in refusal(hb.load_stock, folder(name, text))


TEMPERATURES = [[2000, "temp", 4.25], [2001, "temp", 3.375]]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("covariates", "year,name,value|2000,temp,4.250|2001,temp,3.375", TEMPERATURES),
        ("covariates", "year,temp|2000,4.250|2001,3.375", TEMPERATURES),
        ("covariates", "name,2000,2001|temp,4.250,3.375", TEMPERATURES),
        ("covariates", "year;name;value|2000;temp;4,250|2001;temp;3,375", TEMPERATURES),
        ("covariates", "year\ttemp|2000\t4.250|2001\t3.375", TEMPERATURES),
        ("counts", "year,count,se|2000,1200,96.125", [[2000, 1200, 96.125]]),
        ("counts", "year,count (thousands),cv|2000,1.250,0.100", [[2000, 1250, 125]]),
    ],
)
def test_three_decimals_are_read(folder, name, text, expected):
    assert rows(hb.load_stock(folder(name, text)), name) == expected


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("counts", "year,count,se|2000,520.000,45.000", [[2000, 520_000, 45_000]]),
        ("counts", "year,count,se|2000,520,45.125", [[2000, 520, 45.125]]),
        ("covariates", "year;cod|2000;950|2001;1.200", [[2000, "cod", 950], [2001, "cod", 1200]]),
    ],
)
def test_a_doubtful_mark_is_settled_by_the_printed_lines(folder, name, text, expected):
    assert rows(paste(folder(name, text)), name) == expected


def test_a_source_may_be_named_none(folder, tmp_path):
    stock = hb.load_stock(folder("removals", "year,source,pups,older|2000,None,0,0|2001,none,0,0"))
    assert stock.sources == ["none"]
    stock = hb.load_stock(stock, quota_source="none")
    stock.save(tmp_path / "copy" / "book.xlsx")
    assert hb.load_stock(tmp_path / "copy" / "book.xlsx") == stock
    counts = folder("counts", "year,count,se|2000,800,96|2001,None,None")
    assert rows(hb.load_stock(counts), "counts") == COUNTS[:1]


@pytest.mark.parametrize(
    "text",
    [
        "year count se|2000 800 96|2001 1000 150",
        "  year  count   se |  2000    800   96|  2001   1000  150|  2002 NA NA",
        "Moult counts, as of 2020|year count se|2000 800 96|2001 1000 150|From our field notes",
        '"year" "count" "se"|"1" 2000 800 96|"2" 2001 1000 150',
        "year count cv|2000 800 0,12|2001 1000 0,15",
        "# a comment|year count SE (%)|2000 800 12|2001 1000 15",
        "year  count\tse|2000 800\t96|2001\t1000 150",
        "year 2000 2001|count 800 1000|se 96 150",
    ],
)
def test_a_file_parted_by_spaces_is_read(folder, text):
    assert rows(hb.load_stock(folder("counts", text, file="counts.txt")), "counts") == COUNTS


@pytest.mark.parametrize(
    "text",
    [
        "year count se cv|2000 800 96 NA|2001 1000 0.15",
        "year count se|2000 800 96|2001 1 000 150",
        "year 2000 2001 2002|count 800 1000|se 96 150",
    ],
)
def test_a_gap_in_a_file_parted_by_spaces_never_shifts_a_row(folder, text):
    assert "NA for" in refusal(hb.load_stock, folder("counts", text))


def test_regions_in_a_spaced_file_with_codes_are_read_by_the_printed_lines(folder):
    text = "Year North.Sea Inner.Hebrides Orkney|2000 100 200 700|2001 -1 -1 -1"
    stock = paste(folder("surveys", text, file="PupData_2000_2001.txt"))
    assert (rows(stock, "surveys"), stock.warnings) == ([[2000, 1000, 150]], ())
