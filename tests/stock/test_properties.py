"""Any valid stock reads back the same from any accepted form; damage never gives a traceback."""

import contextlib
import faulthandler
import io
import shutil
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import harpbayes as hb
from harpbayes.base.files import bundled

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
SHARES = st.integers(1, 100).map(lambda percent: percent / 100)


@st.composite
def stocks(draw):
    """Tables as lists of rows under a header, in the order in which a stock keeps them."""
    first = draw(st.integers(1900, 2020))
    years = range(first, first + draw(st.integers(2, 6)))
    some = st.lists(st.sampled_from(years), min_size=1, unique=True).map(sorted)
    seals = st.integers(1, 10**7)
    sources = sorted(
        draw(st.sets(st.sampled_from(["côte nord", "gulf", "a-1"]), min_size=1, max_size=2))
    )
    tables = {
        "removals": [
            ["year", "source", "pups", "older"],
            *([y, s, draw(seals | st.just(0)), draw(seals)] for y in years for s in sources),
        ]
    }
    for name, column in draw(
        st.sets(st.sampled_from([("surveys", "pups"), ("counts", "count")]), min_size=1)
    ):
        tables[name] = [
            ["year", column, "se"],
            *([y, draw(seals), draw(seals)] for y in draw(some)),
        ]
    if draw(st.booleans()):
        rows = (
            [y, 8, (n := draw(st.integers(1, 90))), draw(st.integers(0, n))] for y in draw(some)
        )
        tables["pregnancy"] = [["year", "age", "examined", "pregnant"], *rows]
    if draw(st.booleans()):
        tables["ice"] = [["year", "survival"], *([y, draw(SHARES)] for y in draw(some))]
    if draw(st.booleans()):
        rows = ([y, "nao", draw(SHARES) * draw(st.sampled_from([-1, 1]))] for y in draw(some))
        tables["covariates"] = [["year", "name", "value"], *rows]
    return tables


@st.composite
def arranged(draw, table):
    order = draw(st.permutations(range(len(table[0]))))
    header = [draw(st.sampled_from([str, str.upper, str.title]))(name) for name in table[0]]
    rows = [[row[index] for index in order] for row in (header, *draw(st.permutations(table[1:])))]
    if draw(st.booleans()):
        rows = [list(column) for column in zip(*rows, strict=True)]
    return [["Seals of the bay"], []] * draw(st.booleans()) + rows


@st.composite
def typed(draw, rows):
    forms = [(",", ".", ""), (",", ".", ","), (";", ",", "\xa0"), ("\t", ".", " "), (";", ".", "'")]
    delimiter, decimal, thousands = draw(st.sampled_from(forms))
    quoted = draw(st.booleans())

    def spelt(cell):
        text = (
            f"{cell:_}".replace(".", decimal).replace("_", thousands) if cell != str(cell) else cell
        )
        text = str(cell) if cell in range(1900, 2030) else text
        return f'"{text}"' if quoted or delimiter in text else text

    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(
        delimiter.join(map(spelt, r)) for r in rows
    )
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@settings(max_examples=60)
@given(stocks(), st.sampled_from(["text", "text", "workbook", "frames", "export"]), st.data())
def test_a_valid_stock_reads_back_from_any_form(tmp_path_factory, tables, form, data):
    source = folder = tmp_path_factory.mktemp("stock")
    frames = {name: pd.DataFrame(table[1:], columns=table[0]) for name, table in tables.items()}
    if form == "text":
        for name, table in tables.items():
            (folder / f"{name}.csv").write_bytes(data.draw(arranged(table).flatmap(typed)))
    elif form == "workbook":
        book = openpyxl.Workbook()
        for name, table in tables.items():
            sheet = book.create_sheet(name)
            for row in data.draw(arranged(table)):
                sheet.append(row)
        book.save(source := folder / "book.xlsx")
    elif form == "frames":
        source = {n: f.set_index("year", drop=data.draw(st.booleans())) for n, f in frames.items()}
    else:
        hb.load_stock(frames).save(source := folder / data.draw(st.sampled_from(["a", "a.xlsx"])))
    read = hb.load_stock(source).tables
    assert read.keys() == tables.keys()
    for name, (header, *rows) in tables.items():
        assert read[name][header].to_numpy().tolist() == rows


JUNK = [
    b"",
    b"\0",
    b'"',
    b",",
    b";",
    b"\n",
    b"#",
    b"-",
    b"9" * 30,
    b"1e999",
    b"NA",
    b"\xff\xfe",
    b"0",
]
JUNK += [b"8+", b"[", b"=", b"year", b"total", b" ", b".", b"%", b"<", "²".encode(), b"9999"]


@st.composite
def damaged(draw, raw):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(raw)))
        end = start + draw(st.sampled_from([0, 1, 2, 5, 40, len(raw)]))
        raw = raw[:start] + draw(st.sampled_from([*JUNK, raw[start:end] * 2])) + raw[end:]
    return raw


@st.composite
def damaged_inside(draw, raw):
    """A workbook that still unpacks."""
    whole, buffer = zipfile.ZipFile(io.BytesIO(raw)), io.BytesIO()
    hit = draw(st.sampled_from([name for name in whole.namelist() if "theme" not in name]))
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in whole.namelist():
            archive.writestr(
                name, draw(damaged(whole.read(name))) if name == hit else whole.read(name)
            )
    return buffer.getvalue()


DECLARED = """name = "a"
model = ["ices", "x.toml"]
[tables.surveys]
file = "surveys.csv"
columns = { pups = ["pups"], se = "se" }
multiplier = { pups = 2 }
[[tables.removals]]
file = "removals.csv"
where = { source = "commercial" }
set = { source = "commercial" }
[tables]
reporting = []
"""


@pytest.mark.parametrize(
    "layout", ["tidy", "declared", "workbook", "sas", "ices/hooded", "dfo-2017", "dfo-2019"]
)
def test_a_damaged_file_gives_a_refusal_or_a_stock(request, tmp_path, layout):
    origins = {"sas": ROOT / "data/cadigan-1993/example1"}
    origins |= dict.fromkeys(("tidy", "declared", "workbook"), bundled("data", "template"))
    origin = origins.get(layout) or request.getfixturevalue("shared") / "data" / layout
    folder = tmp_path / "stock"
    if layout == "workbook":
        hb.load_stock(origin).save(folder / "book.xlsx")
    else:
        shutil.copytree(origin, folder, copy_function=shutil.copyfile).chmod(0o755)
    if layout == "declared":
        (folder / "stock.toml").write_text(DECLARED)
    hb.load_stock(folder)
    files = {path: path.read_bytes() for path in sorted(folder.iterdir())}

    @settings(max_examples=12 if layout.startswith("dfo") else 40)
    @given(st.sampled_from(list(files)), st.data())
    def check(path, data):
        inside = path.suffix == ".xlsx" and data.draw(st.booleans())
        path.write_bytes(data.draw((damaged_inside if inside else damaged)(files[path])))
        faulthandler.dump_traceback_later(120, exit=True, file=sys.__stderr__)  # a hang
        try:
            with contextlib.suppress(hb.InputError):
                assert "Stock" in repr(hb.load_stock(folder))
        finally:
            faulthandler.cancel_dump_traceback_later()
            path.write_bytes(files[path])

    check()
