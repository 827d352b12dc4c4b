"""Slips that leave a table readable and its numbers wrong: units, codes and misplaced rows."""

import itertools
import json
import math
import re
import statistics
from collections.abc import Iterator, Mapping
from typing import Any

from harpbayes.stock.cells import hints
from harpbayes.stock.cells.grid import key
from harpbayes.stock.cells.log import Log, Row
from harpbayes.stock.cells.values import SIGNED
from harpbayes.stock.checking.rules import Rows, grouped
from harpbayes.stock.schema import ESTIMATES, TABLES

# A year's true pregnancy rate scatters about its neighbours' like a sample of this many.
_YEARLY_CONCENTRATION = 12
_ODD_TAIL = 1e-3
# From one row to the next. A hunt can all but stop, so a catch is allowed far more.
_ODD_SURVEY_RATIO, _ODD_CATCH_RATIO = 20, 300
# In SEs, between two surveys of one year; and in ranges of its series, for an index.
_ODD_GAP, _ODD_DISTANCE = 4, 30
_LOW_SHARE = 0.25
_NINES = re.compile(r"-?9{2,}(\.9+)?|-9(\.9+)?|9\.9{2,}|-(8{3,}|7{3,}|32768)")
_PLACE = re.compile(
    r"colon|area|site|patch|zone|region|locat|herd|haul|island|secteur|sector|strat|place|"
    r"rookery|beach|lieu|aire|stock"
)
# What other alphabets, and UTF-8 with a stray byte, look like when read as Windows-1252.
_GARBLED = re.compile(r"[\x80-\xff]{3}|[ãâ][\x80-\xbf]|[\x80-\x9f]")
_MULTIPLY = "Give all in seals, or put the unit in the headings, as in pups (thousands)."


def find_slips(tables: Mapping[str, Rows], log: Log) -> None:
    for name, column in ESTIMATES.items():
        _odd_estimates(tables[name], column, log)
        _parts_of_the_herd(name, tables[name], log)
    for name, rows in tables.items():
        _missing_codes(name, rows, log)
        _garbled(rows, log)
    whole = [row for row in tables["removals"] if None not in (row.get("pups"), row.get("older"))]
    _odd_catches(whole, log)
    _catches_against_surveys(whole, tables["surveys"], log)
    _counts_out_of_scale(tables, log)
    _losses_for_shares(tables["reporting"], tables["ice"], log)
    _odd_pregnancy(tables["pregnancy"], log)


def _out_of_scale(values: list[float], ratio: float) -> dict[int, float]:
    """The values that a jump cuts off from the longest run, each with its nearest in that run.

    A herd may grow a thousandfold over a series, but not from one value to the next.
    """
    jumps = [
        index + 1
        for index, (before, after) in enumerate(itertools.pairwise(values))
        if not 1 / ratio < after / before < ratio
    ]
    if not jumps:
        return {}
    runs = [range(*ends) for ends in itertools.pairwise([0, *jumps, len(values)])]
    usual = statistics.median_high(values)
    main = max(runs, key=lambda run: (usual in values[run.start : run.stop], len(run)))
    odd: dict[int, float] = {}
    for run in runs:
        own, near = (run[-1], main[0]) if run.start < main.start else (run[0], main[-1])
        if run is not main and not 1 / ratio < values[own] / values[near] < ratio:
            odd |= dict.fromkeys(run, values[near])
    return odd


def _odd_estimates(rows: Rows, column: str, log: Log) -> None:
    rows = sorted((row for row in rows if row[column]), key=lambda row: row["year"])
    odd = _out_of_scale([row[column] for row in rows], _ODD_SURVEY_RATIO)
    for index, row in enumerate(rows):
        if index in odd:
            log.warn(
                row.place,
                f"the {row['year']} survey reads {row[column]:,.10g} beside others near "
                f"{odd[index]:,.0f}. Is one of them in thousands? Give all in seals.",
            )
        elif not 0.005 < row["se"] / row[column] < 3:
            log.warn(
                row.place,
                f"the {row['year']} survey's se ({row['se']:,.10g}) is out of scale with its "
                "estimate. Check that it is in seals, and not a CV or a variance.",
            )
    varied = len({row[column] for row in rows}) > max(2, len(rows) - 2)
    for first, second in itertools.pairwise(sorted(rows, key=lambda r: (r[column], r["year"]))):
        same = _same_but_for_rounding(first[column], second[column])
        # An SE that equals its estimate is a stand-in, and says nothing of copying.
        copied = varied and first[column] == second[column] != first["se"] == second["se"]
        gap = abs(second["year"] - first["year"])
        if (same and gap == 0) or (copied and gap == 1):
            log.warn(
                second.place,
                f"the {second['year']} survey has the same estimate ({first[column]:,.10g}) as "
                f"{first.place.beside(second.place)}. If one survey is entered twice, keep one "
                "row: as it stands, it counts twice in the fit.",
            )


def _same_but_for_rounding(first: float, second: float) -> bool:
    rounded = first == float(f"{second:.2g}") or second == float(f"{first:.2g}")
    return math.isclose(first, second, rel_tol=1e-2 if rounded else 2e-3)


def _parts_of_the_herd(name: str, rows: Rows, log: Log) -> None:
    """Rows by colony or area, each of which would be fitted as if it were the whole herd."""
    column, what = ESTIMATES[name], "each row is taken as the whole herd"
    repeats = [same for same in grouped(rows, "year").values() if len(same) > 1]
    for heading in dict.fromkeys(heading for row in rows for heading in row.unused):

        def labels(some: Rows, heading: str = heading) -> list[str]:
            return list(dict.fromkeys(row.unused.get(heading, "blank") for row in some))

        is_place = _PLACE.search(key(heading))
        split = next((same for same in repeats if len(labels(same)) > 1), None)
        if split and is_place:
            log.refuse(
                split[1].place,
                f"{split[0]['year']} has a row for each {heading} ({', '.join(labels(split))}), "
                f"but {what}. Add them up, with the root of the summed squares as their se."
                + _offer("To have that done", name, split[0], log, add_up=heading),
            )
            return
        worded = split and any(re.search(r"[^\W\d]", label) for label in labels(split))
        recurring = split and sum(labels(same) == labels(split) for same in repeats) > 1
        if worded or recurring or (is_place and len(labels(rows)) > 1):
            log.warn(
                (split or rows)[1].place,
                f"the rows differ in {heading} ({', '.join(labels(split or rows)[:4])}), but "
                f"{what}. If they are parts of it, add them up, or it will come out too small.",
            )
            return
    everywhere = len(repeats) >= 2 and sum(map(len, repeats)) == len(rows)
    for same in repeats:
        low, *_, high = sorted(same, key=lambda row: row[column])
        apart = high[column] - low[column] > _ODD_GAP * math.hypot(low["se"], high["se"])
        rest = sum(row[column] for row in same) - high[column]
        summed = len(same) > 2 and math.isclose(rest, high[column], rel_tol=2e-3)
        if apart or everywhere or summed:
            log.warn(
                same[1].place,
                f"{low['year']} has {len(same)} rows, from {low[column]:,.10g} to "
                f"{high[column]:,.10g}, and {what}. If they are parts of it, such as colonies, "
                "give their total alone, or the herd will come out too small.",
            )
            return


def _missing_codes(name: str, rows: Rows, log: Log) -> None:
    """-999, 9999 and the like, and any index far from the rest of its series."""
    table = TABLES[name]
    label = next((column.name for column in table.columns if column.kind == "text"), None)
    problems, suspect = len(log.problems), list[tuple[Row, float]]()
    for series in grouped(rows, label).values() if label else [rows]:
        for column in (c for c in table.columns if c.name in table.kept):
            given = [row for row in series if row.get(column.name) is not None]
            if column.kind in SIGNED:
                suspect += _odd_index(given, column.name, log)
            elif column.kind in ("seals", "count", "age") and name != "initial":
                suspect += _nines(given, column.name, log)
    if codes := [json.loads(f"{code:.12g}") for code in dict.fromkeys(c for _, c in suspect)]:
        messages = log.problems if len(log.problems) > problems else log.warnings
        messages[-1] += _offer("Or, for every such cell", name, suspect[0][0], log, missing=codes)


def _offer(lead: str, name: str, row: Row, log: Log, **keys: Any) -> str:
    """Another program's files take no keys in stock.toml."""
    tidy = row.place.at(None) in log.tables
    return hints.offer(lead, row.place, log, name, **keys) if tidy else ""


def _garbled(rows: Rows, log: Log) -> None:
    for row in rows:
        if text := next((v for v in row.values() if isinstance(v, str) and _GARBLED.search(v)), ""):
            what = f"'{text}' seems to be in another code page. Save the file as UTF-8."
            log.warn(row.place.undated(), what)
            return


def _is_code(value: float) -> bool:
    return bool(_NINES.fullmatch(f"{value:.12g}"))


def _nines(rows: Rows, column: str, log: Log) -> Iterator[tuple[Row, float]]:
    rest = [row[column] for row in rows if not _is_code(row[column])]
    for row in (row for row in rows if _is_code(row[column])):
        value = row[column]
        apart = rest and (value > 2 * max(rest) or (value >= 999 and value < min(rest) / 2))
        if apart or value >= 9999:
            yield row, value
            log.warn(
                row.place,
                f"{column} reads {value:.10g}, which looks like a code for a missing value. It is "
                "used as a real number. If it is a code, give the true value or leave it out.",
            )


def _odd_index(rows: Rows, column: str, log: Log) -> Iterator[tuple[Row, float]]:
    real = sorted(row[column] for row in rows if not _is_code(row[column]))
    # Without its ends, so that a wild value does not set the scale that it is judged by.
    trim = max(1, len(real) // 10) if len(real) > 4 else 0
    core = real[trim : len(real) - trim] or [0.0]
    middle = statistics.median(core)
    scale = max(core[-1] - core[0], abs(middle)) or 1
    large = min((value for value in real if value != -1), default=0) >= 10
    for row in rows:
        value = row[column]
        distance = abs(value - middle) / scale
        beside = f"{column} reads {value:.10g} beside others near {middle:,.4g}"
        if column == "anomaly" and value < -1:
            log.refuse(
                row.place,
                f"the anomaly is {value:.10g}, but -1 is no ice at all. Leave a missing value "
                "blank, and give the others as (cover - usual cover) / usual cover."
                * _is_code(value),
            )
        elif _is_code(value) and distance > _ODD_DISTANCE:
            what = f"{beside}: a code for a missing value. Leave the cell blank."
            log.refuse(row.place, what)
        elif (
            distance > _ODD_DISTANCE
            or (value in (-1, -9) and large)
            or (_is_code(value) and (distance > 4 or value <= -99 < core[0]))
        ):
            log.warn(
                row.place,
                f"{beside}. If it is a code for a missing value, leave the cell blank: as it "
                "stands, it is used, and outweighs every other year.",
            )
        else:
            continue
        if _is_code(value) or value == -1:
            yield row, value


def _odd_catches(removals: Rows, log: Log) -> None:
    for source, rows in grouped(removals, "source").items():
        taken = sorted((r for r in rows if r["pups"] + r["older"]), key=lambda row: row["year"])
        totals = [row["pups"] + row["older"] for row in taken]
        runs = _out_of_scale(totals, _ODD_CATCH_RATIO)
        # A change of unit keeps the share of pups, as a hunt that has all but stopped need not.
        mix = [row["pups"] / total for row, total in zip(taken, totals, strict=True)]
        odd = {
            index: (totals[index], near)
            for index, near in runs.items()
            if index - 1 not in runs and abs(mix[index] - mix[totals.index(near)]) < 0.4
        }
        for column in ("pups", "older"):
            odd = _thousandfold([row[column] for row in taken]) | odd
        for index, (value, near) in odd.items():
            if max(value, near) >= 1000:
                log.warn(
                    taken[index].place,
                    f"the {source} catch of {taken[index]['year']} reads {value:,.10g} beside "
                    f"others near {near:,.10g}. Is one of them in thousands? It is used as it "
                    "stands. Give all in seals.",
                )


def _thousandfold(values: list[float]) -> dict[int, tuple[float, float]]:
    """The values that are about 1,000 times, or a thousandth of, both their neighbours."""
    odd = {}
    for index, value in enumerate(values):
        first = max(0, min(index - 1, len(values) - 3))
        near = [other for other in range(len(values))[first : first + 3] if other != index]
        for factor in (1000, 0.001) if value and len(near) == 2 else ():
            if all(0.4 < values[i] / value / factor < 2.5 for i in near):
                odd[index] = value, values[near[0]]
    return odd


def _catches_against_surveys(removals: Rows, surveys: Rows, log: Log) -> None:
    """A whole table in thousands has no odd row, but is out of scale with the other."""
    if not (removals and surveys):
        return
    born = statistics.median(row["pups"] for row in surveys)
    for source, rows in grouped(removals, "source").items():
        taken = [total for row in rows if (total := row["pups"] + row["older"])]
        broken = sum(abs(total - round(total)) > 0.02 for total in taken)
        if taken and broken >= len(taken) / 2 and max(taken) < min(1000, born / 500):
            log.warn(
                rows[0].place.at(None),
                f"the {source} catches have decimals and reach only {max(taken):.4g}, beside "
                f"{born:,.0f} pups born. If they are in thousands, the kill is 1,000 times too "
                f"small. {_MULTIPLY}",
            )
    by_year = grouped(removals, "year")
    caught = {year: sum(r["pups"] for r in rows) for year, rows in by_year.items()}
    over = [row for row in surveys if caught.get(row["year"], 0) > 2 * row["pups"] > 0]
    if len(over) > len(surveys) / 2:
        log.warn(
            over[0].place,
            f"the {over[0]['year']} survey reads {over[0]['pups']:,.10g} pups, but "
            f"{caught[over[0]['year']]:,.0f} were caught. Are the surveys in thousands? "
            + _MULTIPLY,
        )


def _counts_out_of_scale(tables: Mapping[str, Rows], log: Log) -> None:
    """A count sees only some of the herd, but not a twentieth of its pups or of its catch."""
    for row in (row for row in tables["counts"] if row["count"]):
        born = [each["pups"] for each in tables["surveys"] if abs(each["year"] - row["year"]) <= 5]
        year = [each for each in tables["removals"] if each["year"] == row["year"]]
        caught = sum((each.get("pups") or 0) + (each.get("older") or 0) for each in year)
        if row["count"] in born:
            what = "as does a survey of pups. If it is that survey, remove it: it counts twice."
        elif born and min(born) > _ODD_SURVEY_RATIO * row["count"]:
            what = f"beside {min(born):,.0f} pups born. Is it in thousands? {_MULTIPLY}"
        elif caught > _ODD_SURVEY_RATIO * row["count"]:
            what = f"but {caught:,.0f} were caught. Is it in thousands? {_MULTIPLY}"
        else:
            continue
        log.warn(row.place, f"the count of {row['year']} reads {row['count']:,.10g}, {what}")
        return


def _losses_for_shares(reporting: Rows, ice: Rows, log: Log) -> None:
    for row in reporting:
        share, larger = sorted((row["pups"], row["older"]))
        if share > 0 and (share <= _LOW_SHARE or larger < 0.5):
            log.warn(
                row.place,
                f"a reported share of {share:g} makes the kill {1 / share:.3g} times the catch. If "
                f"{share:g} is the share struck and lost, write {1 - share:g}.",
            )
    if len(ice) > 2 and statistics.median(row["survival"] for row in ice) <= _LOW_SHARE:
        log.warn(
            ice[0].place.at(None),
            "as it stands, poor ice kills three pups in four or more in most of these years. If "
            "these are the shares that die, give the shares that survive.",
        )
    elif none := [row for row in ice if row["survival"] == 0]:
        log.warn(
            none[0].place,
            "a survival of 0 kills every pup of that year. If it means no loss, write 1; if it "
            "means no data, leave the cell blank.",
        )


def _beta_binomial_tail(pregnant: int, examined: int, mean: float) -> float:
    a, b = mean * _YEARLY_CONCENTRATION, (1 - mean) * _YEARLY_CONCENTRATION
    g = math.lgamma
    shared = g(examined + 1) + g(a + b) - g(a) - g(b) - g(examined + a + b)
    mass = [
        math.exp(shared + g(k + a) + g(examined - k + b) - g(k + 1) - g(examined - k + 1))
        for k in range(examined + 1)
    ]
    return min(sum(mass[: pregnant + 1]), sum(mass[pregnant:]))


def _odd_pregnancy(rows: Rows, log: Log) -> None:
    counted = (row for row in rows if row["pregnant"] is not None)
    for age, samples in grouped(counted, "age").items():
        for row in samples:
            near = [o for o in samples if o is not row and abs(o["year"] - row["year"]) <= 5]
            examined = sum(other["examined"] for other in near)
            if examined < 30 or row["examined"] > 5000:
                continue
            mean = (sum(other["pregnant"] for other in near) + 0.5) / (examined + 1)
            if _beta_binomial_tail(int(row["pregnant"]), int(row["examined"]), mean) < _ODD_TAIL:
                log.warn(
                    row.place,
                    f"{row['year']}, age {age} reads {row['pregnant']:g} pregnant of "
                    f"{row['examined']:g}, where nearby years have {mean:.0%}. "
                    "Check it for a typing error; it is used as it stands.",
                )
