"""Turns the rows that any layout has read into a checked Stock."""

from dataclasses import dataclass, field

from harpbayes.base.settings import suggest
from harpbayes.stock.cells.grid import Grid
from harpbayes.stock.cells.log import Log, Place, Row
from harpbayes.stock.checking import rules
from harpbayes.stock.checking.slips import find_slips
from harpbayes.stock.checking.subtotals import without_subtotals
from harpbayes.stock.reading import own
from harpbayes.stock.schema import ESTIMATES, TABLES, StockSettings, frame
from harpbayes.stock.stock import Stock


@dataclass
class Draft:
    """What a layout has read: rows for some of the tidy tables, and where each table was.

    `cures` say how a table that is lacking might be read from a file that is there.
    """

    origin: str
    settings: StockSettings
    tables: dict[str, list[Row]] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    cures: dict[str, str] = field(default_factory=dict)
    own_tables: dict[str, Grid] = field(default_factory=dict)


def assemble(draft: Draft, log: Log) -> Stock:
    tables = {}
    for name in TABLES:
        rows = draft.tables.get(name, [])
        if name == "removals":
            rows = rules.complete_removals(rows, log)
            rows = without_subtotals(rows, "source", ("pups", "older"), log)
        elif name == "pregnancy":
            rows = rules.complete_pregnancy(rows, draft.settings.effective_sample_size, log)
        elif name in ESTIMATES:
            rows = rules.complete_surveys(rows, ESTIMATES[name], log)
        else:
            rows = rules.complete_simple(name, rows, log)
        if name == "whelping":
            rows = without_subtotals(rows, "area", ("births",), log)
        rules.one_plus_group(rows, log)
        rules.no_duplicates(name, rows, log)
        tables[name] = rows

    own_frames = {}
    for name in draft.settings.own_tables or ():
        if name in draft.own_tables:
            own_frames[name] = own.read(name, draft.own_tables[name], log)
        else:
            what = f"own_tables names {name}, but no table has that name. Add it, or take it out."
            log.refuse(draft.origin, what)
    _require(draft, tables, log)
    if not tables["removals"]:
        log.close()
    span = rules.catch_years(tables["removals"], log)
    sources = sorted(rules.grouped(tables["removals"], "source"))
    quota = draft.settings.quota_source
    if quota is not None and quota.casefold() not in sources:
        log.refuse(
            draft.origin, f"quota_source '{quota}' has no removals. {suggest(quota, sources)}"
        )
    rules.unused_years(tables, span, log)
    _cross_check(tables, span, sources, log)
    declared = draft.settings.cv_years or {}
    as_cv = {
        name: rules.cv_years(tables[name], column, declared.get(name, ()), log)
        for name, column in ESTIMATES.items()
    }
    log.close()

    return Stock(
        draft.settings.replace(cv_years={n: years for n, years in as_cv.items() if years} or None),
        {name: frame(name, rows) for name, rows in tables.items()} | own_frames,
        tuple(dict.fromkeys(log.warnings)),
        {(row["year"], row["source"]): str(row.place) for row in tables["removals"]},
    )


def _require(draft: Draft, tables: dict[str, list[Row]], log: Log) -> None:
    for names in [("removals",)] + ([] if draft.settings.own_tables else [tuple(ESTIMATES)]):
        places = [draft.places[name] for name in names if name in draft.places]
        if any(tables[name] for name in names) or log.incomplete.intersection(places):
            continue
        cures = (f"{name}, with the columns {', '.join(TABLES[name].kept)}" for name in names)
        other = f" Or name your own file and its columns under [tables.{names[0]}] in stock.toml."
        log.refuse(
            places[0] if places else draft.origin,
            f"there are no {names[0]} rows. Add a table named {'; or '.join(cures)}."
            + next(filter(None, map(draft.cures.get, names)), other * (log.source == "folder")),
        )
    for name, other in (("fecundity", "maturity"), ("maturity", "fecundity")):
        lacking = not (tables[other] or tables["pregnancy"])
        if tables[name] and lacking and draft.places.get(other) not in log.incomplete:
            log.refuse(
                tables[name][0].place.at(None),
                f"{name} needs a {other} table, with the columns {', '.join(TABLES[other].kept)}. "
                "Add one, or give the rates by age in a pregnancy table.",
            )


def _cross_check(tables: dict[str, list[Row]], span: range, sources: list[str], log: Log) -> None:
    if tables["reporting"]:
        rules.reporting_covers(tables["reporting"], sources, span[0], log)
    if tables["catch_at_age"]:
        rules.ages_match_removals(tables["catch_at_age"], tables["removals"], span, log)
    if initial := tables["initial"]:
        rules.no_gaps(initial, "age", range(max(r["age"] for r in initial) + 1), "initial", log)
    for year, rows in rules.grouped(tables["maturity"], "year").items():
        ages = range(1, max(row["age"] for row in tables["maturity"]) + 1)
        rules.no_gaps(rows, "age", ages, f"the maturity of {year}", log)
    rules.every_area(tables["whelping"], log)
    find_slips(tables, log)
