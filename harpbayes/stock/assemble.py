"""Turns the rows that any layout has read into a checked Stock."""

from dataclasses import dataclass, field

from harpbayes.base.settings import suggest
from harpbayes.presentation import display
from harpbayes.stock import rules
from harpbayes.stock.log import Log, Place, Row
from harpbayes.stock.schema import TABLES, StockSettings
from harpbayes.stock.stock import Stock, frame


@dataclass
class Draft:
    """What a layout has read: rows for some of the tidy tables, and where each table was."""

    origin: str
    settings: StockSettings
    tables: dict[str, list[Row]] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)


def assemble(draft: Draft, log: Log) -> Stock:
    tables = {}
    for name in TABLES:
        rows = draft.tables.get(name, [])
        if name == "removals":
            rows = rules.complete_removals(rows, log)
        elif name == "pregnancy":
            rows = rules.complete_pregnancy(rows, draft.settings.effective_sample_size, log)
        elif name == "surveys":
            rows = rules.complete_surveys(rows, log)
        else:
            rows = rules.complete_simple(name, rows, log)
        rules.no_duplicates(name, rows, log)
        tables[name] = rows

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
    _cross_check(tables, span, sources, log)
    log.close()

    return Stock(
        draft.settings,
        {name: frame(name, rows) for name, rows in tables.items()},
        tuple(dict.fromkeys(log.warnings)),
        {(row["year"], row["source"]): str(row.place) for row in tables["removals"]},
    )


def _require(draft: Draft, tables: dict[str, list[Row]], log: Log) -> None:
    by_ogive = tables["fecundity"] and tables["maturity"]
    for name in ("removals", "surveys", "pregnancy"):
        place = draft.places.get(name)
        if tables[name] or (name == "pregnancy" and by_ogive):
            continue
        if place not in log.incomplete and not (name == "pregnancy" and draft.tables.get(name)):
            log.refuse(
                place or draft.origin,
                f"there are no {name} rows. Add them in a table named {name}, with the columns "
                f"{', '.join(TABLES[name].kept)}.",
            )


def _cross_check(tables: dict[str, list[Row]], span: range, sources: list[str], log: Log) -> None:
    for name in ("surveys", "pregnancy", "ice", "age_samples", "ice_anomalies", "climate"):
        rows = tables[name]
        rules.outside_years(name, rows, span, log)
        needed = name in ("surveys", "pregnancy")
        if needed and rows and not any(row["year"] in span for row in rows):
            log.refuse(
                rows[0].place,
                f"no {name} row falls in the years with catches ({display.years(span)}). "
                "Check the years.",
            )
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
    if tables["surveys"]:
        rules.odd_surveys(tables["surveys"], log)
    rules.odd_pregnancy(tables["pregnancy"], log)
