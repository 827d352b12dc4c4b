"""What each table must satisfy. Wrong rows are refused; odd ones get a warning."""

import difflib
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from harpbayes.base import limits
from harpbayes.base.settings import suggest
from harpbayes.presentation import display
from harpbayes.stock.cells.log import Log, Row
from harpbayes.stock.schema import ESTIMATES, SCHEDULES, TABLES, key_columns

type Rows = list[Row]


def grouped(rows: Iterable[Row], column: str) -> dict[Any, Rows]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return dict(groups)


def complete_removals(rows: Rows, log: Log) -> Rows:
    for row in rows:
        total, share = row.get("total"), row.get("pup_share")
        if row.get("pups") is not None and row.get("older") is not None:
            whole = row["pups"] + row["older"]
            if total is not None and not math.isclose(total, whole, rel_tol=1e-6, abs_tol=1):
                log.refuse(row.place, f"total is not pups + older ({whole:.10g}). Correct one.")
        elif total is not None and share is not None and row["pups"] is row["older"] is None:
            row.update(pups=total * share, older=total * (1 - share))
        else:
            log.refuse(
                row.place,
                "the catch is incomplete. Give pups and older, or total and pup_share; "
                "write 0 where none was taken.",
            )
    return rows


def complete_pregnancy(rows: Rows, effective_size: int | None, log: Log) -> Rows:
    kept = []
    for row in rows:
        examined, pregnant, rate = (row.get(name) for name in ("examined", "pregnant", "rate"))
        if not examined and not pregnant and rate is None:
            continue
        if examined is None and pregnant is None:
            examined = effective_size
        if examined is None:
            log.refuse(
                row.place,
                "examined is blank. Give the sample size, or for rates alone state "
                "effective_sample_size in stock.toml.",
            )
        elif pregnant is None and rate is None:
            log.refuse(row.place, f"{examined:g} examined, but pregnant is blank. Fill it in.")
        elif pregnant is not None and pregnant > examined:
            log.refuse(
                row.place,
                f"more pregnant ({pregnant:g}) than examined ({examined:g}). Correct the counts.",
            )
        elif row["age"] == 0:
            log.refuse(row.place, "pups (age 0) are never pregnant. Remove the row.")
        else:
            if pregnant is not None and examined:
                if rate is not None and abs(rate - pregnant / examined) > 0.0051:
                    log.warn(row.place, "rate is not pregnant / examined. The counts are used.")
                rate = None
            row.update(examined=examined, pregnant=pregnant if rate is None else None, rate=rate)
            kept.append(row)
    return kept


def one_plus_group(rows: Rows, log: Log) -> None:
    """A plus group below the oldest age would be taken for its first age alone."""
    oldest = max((row.get("age", 0) for row in rows), default=0)
    younger = [row for row in rows if row.get("plus") and row["age"] < oldest]
    for age, same in grouped(younger, "age").items():
        years = display.years(row["year"] for row in same if "year" in row)
        log.refuse(
            same[0].place,
            f"age {age}+ overlaps age {oldest} in other rows. Use one plus group: pool the ages "
            f"from {age} up in every year{years and f', as in {years}'}.",
        )


def complete_surveys(rows: Rows, column: str, log: Log) -> Rows:
    kept = []
    for row in rows:
        pups, se, cv = (row.get(name) for name in (column, "se", "cv"))
        if pups is None and se is None and cv is None:
            continue
        year = row["year"]
        if pups is None:
            what = "has a standard error but no estimate. Give the estimate, or remove both."
            log.unreadable(row.place, f"{year} {what}")
        elif not (pups or se):
            log.unreadable(
                row.place,
                f"the estimate of {year} is zero, so its error cannot be a CV or zero. If no seal "
                "was found, give an se in seals: about how many could have been missed. If there "
                "was no survey, leave the row blank.",
            )
        elif se is None and cv is None:
            log.unreadable(row.place, f"the survey of {year} has no standard error. Give se or cv.")
        elif not (cv if se is None else se):
            log.unreadable(row.place, "the standard error is zero. Give a positive se or cv.")
        elif pups and se is not None and cv is not None and abs(se / pups - cv) > 0.0051:
            log.unreadable(row.place, "se and cv disagree. Keep the right one.")
        else:
            row["as_cv"] = se is None or bool(row.get("as_cv"))
            row["se"] = float(f"{cv * pups:.12g}") if se is None else se
            kept.append(row)
    return kept


def complete_simple(name: str, rows: Rows, log: Log) -> Rows:
    """A blank value means no observation, except where one is needed in every row."""
    wanted = TABLES[name].kept
    whole = [row for row in rows if all(row.get(column) is not None for column in wanted)]
    if name in ("reporting", "initial", "catch_at_age", "maturity"):
        for row in rows:
            if blank := [column for column in wanted if row.get(column) is None]:
                log.unreadable(row.place, f"{', '.join(blank)} is blank. Fill it in.")
    return whole


def no_duplicates(name: str, rows: Rows, log: Log) -> None:
    columns = key_columns(name)
    first: dict[tuple[Any, ...], Row] = {}
    for row in rows:
        earlier = first.setdefault(tuple(row[column] for column in columns), row)
        if earlier is not row:
            what = ", ".join(f"{c} {display.number(row[c], 10)}" for c in columns)
            log.refuse(
                row.place,
                f"{what} is a duplicate of {earlier.place.beside(row.place)}. Keep one of them.",
            )


def no_gaps(rows: Rows, column: str, span: range, what: str, log: Log, aside: str = "") -> None:
    missing = sorted(set(span) - {row[column] for row in rows})
    if missing and rows[0].place.at(None) not in log.incomplete:
        beside = min(rows, key=lambda row: abs(row[column] - missing[0] - 0.5))
        log.refuse(
            beside.place.undated(),
            f"there is a gap: {what} has no row for {column} {display.years(missing)}. "
            f"Add a row for every {column}, with 0 where there was none.{aside}",
        )


def catch_years(removals: Rows, log: Log) -> range:
    span = range(min(r["year"] for r in removals), max(r["year"] for r in removals) + 1)
    if not 2 <= len(span) <= limits.YEARS:
        log.refuse(
            removals[-1].place,
            f"the catches run from {span[0]} to {span[-1]}, but the limit is 2 to "
            f"{limits.YEARS:,} years. Check the years.",
        )
        return span
    by_source = grouped(removals, "source")
    years = {source: {row["year"] for row in rows} for source, rows in by_source.items()}
    for source, rows in by_source.items():
        lacking = set(span) - years[source]
        # Another source that has every year that this lacks, and no other, may be the same one.
        rest = [other for other in by_source if years[other] == lacking]
        alike = difflib.get_close_matches(source, rest, n=1)
        aside = f" Is it the same as '{alike[0]}'? Then spell them alike." if alike else ""
        no_gaps(rows, "year", span, f"source '{source}'", log, aside)
    return span


def reporting_covers(reporting: Rows, sources: list[str], first_year: int, log: Log) -> None:
    by_source = grouped(reporting, "source")
    for row in reporting:
        if row["source"] not in sources:
            cure = suggest(row["source"], sources)
            log.refuse(row.place, f"the removals have no source '{row['source']}'. {cure}")
        if not (row["pups"] and row["older"]):
            log.refuse(row.place, "a reported share is 0. Write 1 where no seal is lost.")
    for source in sources:
        earliest = min((row["from_year"] for row in by_source.get(source, [])), default=math.inf)
        if earliest > first_year and reporting[0].place.at(None) not in log.incomplete:
            log.refuse(
                reporting[0].place.at(None),
                f"source '{source}' has no reported shares for {first_year}. Add a row from then.",
            )


def ages_match_removals(catch_at_age: Rows, removals: Rows, span: range, log: Log) -> None:
    no_gaps(catch_at_age, "year", span, "the catch at age", log)
    if log.problems:
        return
    by_year = grouped(removals, "year")
    for year, rows in grouped(catch_at_age, "year").items():
        aged = sum(row["catch"] for row in rows)
        landed = sum(row["pups"] + row["older"] for row in by_year.get(year, []))
        if year in span and not math.isclose(aged, landed, rel_tol=1e-3):
            log.warn(
                rows[0].place,
                f"the catch at age of {year} sums to {aged:,.0f}, and the removals to "
                f"{landed:,.0f}. Models that take the catch by age use the first.",
            )


def every_area(whelping: Rows, log: Log) -> None:
    """An area left out of a year would hand its share of the pups to the others."""
    areas = set(grouped(whelping, "area"))
    for year, rows in grouped(whelping, "year").items():
        missing = sorted(areas - {row["area"] for row in rows})
        if missing and rows[0].place.at(None) not in log.incomplete:
            log.refuse(
                rows[0].place,
                f"{year} has no births for {', '.join(missing)}. Give them, with 0 where there "
                "were none, or remove that year.",
            )


def cv_years(rows: Rows, column: str, declared: Collection[int], log: Log) -> tuple[int, ...]:
    """The years in which every estimate has its error as a CV, or is `declared` to have."""
    years = []
    for year, same in sorted(grouped(rows, "year").items()):
        # An estimate of zero has no CV.
        if all(row["as_cv"] or (year in declared and row[column]) for row in same):
            years.append(year)
        elif any(row["as_cv"] for row in same):
            log.warn(
                same[0].place,
                f"{year} has one error as an se and another as a cv. Both are taken as standard "
                "errors in seals. Give them in the same form.",
            )
    return tuple(years)


def unused_years(tables: Mapping[str, Rows], span: range, log: Log) -> None:
    """Warn of every tidy row that is never used. Of an own table, only the model can say."""
    surveyed_after = any(row["year"] == span.stop for n in ESTIMATES for row in tables[n])
    for name, rows in tables.items():
        if name in ("removals", "reporting", "initial", "covariates"):
            continue
        first, last, but = float(span[0]), float(span[-1]), ""
        if name in SCHEDULES:
            first, but = -math.inf, ", except to interpolate the years up to the last catch"
        elif name in ("ice", "ice_anomalies", "climate"):
            # Projections use later rows, and a year's pregnancy may follow last year's climate.
            first, last = first - (name == "climate"), math.inf
        elif name in (*ESTIMATES, "pregnancy"):
            last += surveyed_after
        outside = [row for row in rows if not first <= row["year"] <= last]
        if name == "surveys" and any(row["year"] == first - 1 for row in outside):
            but = f". Only dfo-2023 and its like start in {span[0] - 1}, and use that"
        if len(outside) == len(rows) > 0 and name in (*ESTIMATES, "pregnancy"):
            log.refuse(
                rows[0].place,
                f"no {name} row falls in the years with catches ({display.years(span)}). "
                "Check the years.",
            )
        elif outside:
            log.warn(
                outside[0].place,
                f"{name} for {display.years(row['year'] for row in outside)}: outside the modelled "
                f"years ({span[0]} to {span[-1]}, those with catches), so not used{but}.",
            )
