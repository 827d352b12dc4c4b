"""Folders as their owners keep them: stock.toml says where things are, and refusals say how."""

import shutil

import openpyxl
import pytest
from conftest import ROOT, edit, refusal

import harpbayes as hb
from harpbayes.base.files import bundled
from harpbayes.plans.plans import plans_for

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name.replace("__", ".")).write_text(text, encoding="utf-8")
    return folder


def obey(folder, message=None):
    """Add the lines that the refusal prints, and read the folder again."""
    message = message or refusal(hb.load_stock, folder)
    with (folder / "stock.toml").open("a", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in message.split("\n") if line.startswith("    "))
    return hb.load_stock(folder)


def copy(source, target):
    folder = shutil.copytree(source, target / "copy", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    return folder


def test_the_lines_of_a_refusal_read_a_folder_with_its_own_names(tmp_path):
    folder = write(
        tmp_path,
        harvest_final__csv="Season,YOY killed,Adult M,Adult F\n2011,10,2,3\n2012,20,4,5\n",
        pup_flights__csv="Yr,Est (thousands),SD\n2012,5.2,0.4\n",
        repro__csv="Year,Age,nSampled,nPreg\n2011,6,20,15\n",
        budget__csv="item,cost\nfuel,100\n",
    )
    stock = obey(folder)
    assert stock.table("removals").to_numpy().tolist() == [
        [2011, "all", 10, 5],
        [2012, "all", 20, 9],
    ]
    assert stock.surveys.to_numpy().tolist() == [[2012, 5200, 400]]
    (warning,) = stock.warnings
    stock = obey(folder, warning)
    assert (stock.pregnancy["rate"].item(), stock.warnings) == (0.75, ())


def test_sheets_rows_units_and_headings_in_any_script(template, tmp_path):
    book = openpyxl.Workbook()
    for title, rows in {
        "old": [["Год", "Щенки", "cv"], [2012, 1, 10]],
        "new": [["Стадо", "Год", "Щенки", "cv"], ["east", 2012, 520.5, 10], ["west", 2012, "?", 1]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "flights.xlsx")
    (template / "lost.csv").write_text("Ice\n2015,2016\n100,80\n")
    (template / "east.toml").write_text(
        "[tables.surveys]\nfile = '..\\flights.xlsx'\nsheet = 'new'\nwhere = { 'Стадо' = 'East' }\n"
        "columns = { year = 'Год', pups = 'Щенки' }\nmultiplier = { pups = 1000, cv = 0.01 }\n"
        "[tables.ice]\nfile = 'lost.csv'\nmultiplier = 0.01\n[tables]\npregnancy = []\n",
        encoding="utf-8",
    )
    stock = hb.load_stock(template / "east.toml")
    assert stock.surveys.to_numpy().tolist() == [[2012, 520_500, 52_050]]
    assert stock.table("ice").to_numpy().tolist() == [[2015, 1], [2016, 0.8]]
    assert (stock.pregnancy.empty, stock.warnings) == (True, ())


def test_colonies_are_added_up_with_their_variances(template):
    rows = "2012,north,3e5,3e4\n2012,south,2e5,4e4\n2016,north,6e5,5e4\n2016,south,0,\n"
    write(template, surveys__csv=f"year,colony,pups,se\n{rows}")
    assert obey(template).surveys.to_numpy().tolist() == [[2012, 5e5, 5e4], [2016, 6e5, 5e4]]
    edit(template / "surveys.csv", "2016,south,0,\n", "")
    assert "2016 needs one row for each colony" in refusal(hb.load_stock, template)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("[tables.survey]\nfile = 'a'", "Did you mean 'surveys'?"),
        ("[tables.surveys]\nfile = 'survey.csv'", "not there. Did you mean 'surveys.csv'?"),
        ("[tables.surveys]\nfile = 'surveys.csv'\nsheets = 'a'", "Did you mean 'sheet'?"),
        ("[tables.surveys]\nfile = 'surveys.csv'\ncolumns = { pup = 'a' }", "Did you mean 'pups'?"),
        ("[tables.surveys]\nfile = 'surveys.csv'\ncolumns = { pups = 'obs' }", "headed obs"),
        ("[tables.surveys]\nfile = 'surveys.csv'\nmultiplier\xa0= 0", "multiplier: 0 will not do"),
        ("[tables.surveys]\nfile = 'surveys.csv'\nwhere = { year = 1900 }", "no row has year"),
        ('[tables.surveys]\nfile = "C:\\Users\\a.csv"', "write / for a backslash"),
    ],
)
def test_a_slip_in_those_lines_is_explained(template, lines, message):
    assert message in refusal(hb.load_stock, write(template, stock__toml=lines))


def test_the_grey_seal_folder_says_how_to_read_each_herd(shared, tmp_path):
    folder = copy(shared / "data" / "grey-seal", tmp_path)
    blocks = refusal(hb.load_stock, folder).split("Or for")
    for name, block in zip(("grey-shelf", "grey-gulf"), blocks, strict=True):
        (folder / "stock.toml").unlink(missing_ok=True)
        assert obey(folder, block).to_dict()["tables"] == hb.load_stock(name).to_dict()["tables"]


@pytest.mark.parametrize(
    ("source", "file", "rival"),
    [
        ("dfo-2017", "temppr_2017.csv", "temppr_2018.csv"),
        ("dfo-2017", "raw-removal-1952.csv", "raw-removal-new.csv"),
        ("dfo-2017", "pup-prod-est-se-1952.csv", "pup-prod-est-se-new.csv"),
        ("dfo-2019", "PupProd_v1.xlsx", "PupProd_v2.xlsx"),
        ("dfo-2019", "Reprodat_v1.xlsx", "Reprodat_v2.xlsx"),
    ],
)
def test_rival_versions_are_settled_by_the_printed_lines(shared, tmp_path, source, file, rival):
    folder = copy(shared / "data" / source, tmp_path)
    clean = hb.load_stock(folder)
    shutil.copyfile(folder / file, folder / rival)
    assert obey(folder) == clean


def test_spare_files_in_other_programs_folders(shared, tmp_path):
    ices = copy(shared / "data" / "ices" / "harpeast", tmp_path / "a")
    clean = hb.load_stock(ices)
    write(ices, other__ogi="1 0.5\n", covariates__csv="year,name,value\n1990,cod,1\n")
    stock = hb.load_stock(ices)
    assert (stock == clean, "other.ogi: this is not used" in stock.warnings[0]) == (True, True)
    write(ices, stock__toml="name = 'ours'\n")
    stock = obey(ices, stock.warnings[1])
    assert (stock.name, stock.settings.model, len(stock.table("covariates"))) == ("ours", "ices", 1)

    books = copy(shared / "data" / "dfo-2019", tmp_path / "b")
    clean, stable = hb.load_stock(books), openpyxl.Workbook()
    for row in (["Age", "Share"], [1, 0.2]):
        stable.active.append(row)
    stable.save(books / "stable.xlsx")
    assert hb.load_stock(books) == clean


def test_spare_files_in_a_tidy_folder(template):
    clean = hb.load_stock(template)
    write(
        template,
        priors__dat="1 2",
        notes__xlsx="damaged",
        surveys_old__csv="year,pups,se\n2012,1,1",
    )
    stock = hb.load_stock(template)
    assert (stock == clean, len(stock.warnings)) == (True, 2)


@pytest.mark.parametrize("target", ["copy", "book.xlsx"])
def test_files_named_in_stock_toml_are_beside_it_and_travel_with_it(template, tmp_path, target):
    shutil.copyfile(ROOT / "tests/format-1/model.toml", template / "ours.toml")
    (template / "plans").mkdir()
    shutil.copyfile(bundled("data", "plans", "dfo-2014.toml"), template / "plans" / "ours.toml")
    write(template, stock__toml="model = 'ours.toml'\nplans = 'plans/ours.toml'\n")
    stock = hb.load_stock(template)
    stock.save(tmp_path / target)
    shutil.rmtree(template)
    for moved in (hb.Stock.from_dict(stock.to_dict()), hb.load_stock(tmp_path / target)):
        assert hb.load_model(*moved.default_models) == hb.load_model(
            ROOT / "tests/format-1/model.toml"
        )
        assert plans_for(moved, None) == hb.load_plans("dfo-2014")
        assert moved.warnings == ()


def test_a_model_that_is_not_there_is_traced_to_stock_toml(template):
    (warning,) = hb.load_stock(write(template, stock__toml="model = 'grey.toml'")).warnings
    assert warning.startswith("stock.toml: the model 'grey.toml' is neither shipped nor beside")


def test_counts_without_errors_take_a_stated_cv(template):
    (template / "counts.csv").write_text("year,count\n2012,2000000\n")
    assert "set = { cv = 0.15 }" in refusal(hb.load_stock, template)
    lines = "[tables.counts]\nfile = 'counts.csv'\nset = { cv = 0.15 }"
    (template / "stock.toml").write_text(lines)
    assert hb.load_stock(template).counts["se"].tolist() == [300_000]


def test_the_lines_never_take_a_column_of_names_for_the_numbers(template):
    (template / "counts.csv").write_text("Yr,Observer,Seals seen\n2012,Ann,2000000\n")
    assert 'columns = { count = "Seals seen" }' in refusal(hb.load_stock, template)
