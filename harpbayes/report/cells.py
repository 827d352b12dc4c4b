"""Tables as the report prints them."""

from typing import Any

import pandas as pd

from harpbayes.advice.answer import Advice
from harpbayes.advice.chance import Chance, percent
from harpbayes.presentation import display

_FIGURE = r"(over\s|under\s|-)?[\d.,]+($|%|\smillion| \()|$"
_HEADS = {
    "model": "Model",
    "weights": "Weights",
    "weight": "Weight",
    "population": "Seals",
    "zone": "Zone",
    "advised": "Advice",
    "p_healthy": "Healthy",
    "p_cautious": "Cautious",
    "p_critical": "Critical",
    "p_miss_objective": "Misses the objective",
    "p_below_n30": "Falls below N30",
}


def _with_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Join each probability to its Monte Carlo error."""
    joined = table.copy()
    for name in [
        column for column in table if column.startswith("p_") and f"{column}_mcse" in table
    ]:
        joined[name] = [
            str(Chance(*pair)).replace("± ", "±\N{NO-BREAK SPACE}")
            for pair in zip(table[name], joined.pop(f"{name}_mcse"), strict=True)
        ]
    return joined


def cells(table: pd.DataFrame) -> dict[str, Any]:
    """A table's heads and rows as text, and which of its columns are numbers."""
    table = _with_errors(table)
    exact = [name for name in ("tac", "advised", "catch", "planned", "observed") if name in table]
    words = table.assign(
        **{n: table[n].map({True: "yes", False: "no"}) for n in table.select_dtypes(bool)}
    )
    text = display.readable(words, 3).assign(
        **{n: display.readable(table[[n]], 4 if n == "catch" else 7)[n] for n in exact}
    )
    if "share_of_herd" in table:
        text["share_of_herd"] = table["share_of_herd"].map("{:.1%}".format)
    if "r_hat" in table:
        text["r_hat"] = table["r_hat"].map("{:.3f}".format, na_action="ignore").fillna("")
    heads = [
        f"P(above {name[2:5]}){name[5:].replace('_', ' ')}"
        if str(name).startswith("p_N")
        else str(name).replace("_", " ")
        for name in table.columns
    ]
    numeric = [
        pd.api.types.is_numeric_dtype(table[name]) or bool(text[name].str.match(_FIGURE).all())
        for name in table
    ]
    return {"heads": heads, "numeric": numeric, "rows": text.to_numpy().tolist()}


def breaking_at_brackets(table: pd.DataFrame) -> pd.DataFrame:
    """On a narrow page, a figure's bracket goes whole to the next line."""

    def joined(cell: Any) -> Any:
        if not isinstance(cell, str) or " (" not in cell:
            return cell
        return " (".join(part.replace(" ", "\N{NO-BREAK SPACE}") for part in cell.split(" ("))

    return table.map(joined)


def decisions(advice: Advice) -> list[dict[str, Any]]:
    """The decision table, a scenario at a time, in few enough columns for a phone."""
    recovering = advice.tac is None or advice.tac.by_recovery
    staying = "p_N70" if advice.forecast.objective.reading == "throughout" else "p_N70_worst_year"
    chances = {"p_recovery": "Recovers"} if recovering else {}
    chances |= {staying: "Stays above N70", "p_N30": "Stays above N30"}
    found = []
    for scenario, rows in advice.decision_table.groupby("scenario", sort=False):
        table = pd.DataFrame(
            {"Plan": rows["plan"]}
            | {head: rows[name].map(percent) for name, head in chances.items()}
            | {"L20 at the end": rows["final_L20"], "Landed": rows["mean_catch"]}
        )
        found.append({"scenario": scenario, "advised": rows["advised"].iloc[0], **cells(table)})
    return found


def risks(table: pd.DataFrame) -> pd.DataFrame:
    """A table of risks, with its chances as percentages and its heads in words."""
    chances = {name: table[name].map(percent) for name in table if name.startswith("p_")}
    for name, form in (("weight", "{:.0%}"), ("advised", "{:,.0f}")):
        if name in table:
            chances[name] = table[name].map(form.format)
    return table.assign(**chances)[[n for n in _HEADS if n in table]].rename(columns=_HEADS)


def risk_by_pup_share(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each catch, and a column for each share of pups in it."""
    words = table.assign(risk=_both_risks(table), pups=table["pup_share"].map("{:.0%} pups".format))
    return words.pivot_table("risk", "catch", "pups", "first", sort=False).reset_index()


def _both_risks(table: pd.DataFrame) -> pd.Series:
    return table["p_miss_objective"].map(percent) + " (" + table["p_below_n30"].map(percent) + ")"


def cross_risk(table: pd.DataFrame, marked: list[str]) -> pd.DataFrame:
    """A row for each advice and a column for each truth. `marked` models miss their surveys."""
    words = table.assign(
        risk=_both_risks(table),
        advice_of=[f"{name} †" if name in marked else name for name in table["advice_of"]],
        true_model="If " + table["true_model"] + " is true",
    )
    wide = words.pivot_table("risk", ["advice_of", "catch"], "true_model", "first", sort=False)
    return wide.reset_index().rename(columns={"advice_of": "Advice of"})
