"""The data of one seal stock."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd

from harpbayes.base import limits
from harpbayes.base.errors import DataWarning, InputError
from harpbayes.base.files import PathLike
from harpbayes.base.settings import Attached, suggest
from harpbayes.presentation import display
from harpbayes.stock import export
from harpbayes.stock.cells.grid import from_frame
from harpbayes.stock.cells.log import Log
from harpbayes.stock.figure import draw
from harpbayes.stock.reading import own
from harpbayes.stock.schema import (
    ESTIMATES,
    SCHEDULES,
    TABLES,
    StockSettings,
    frame,
    pregnancy_samples,
    typed,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Stock(display.Shown):
    """Removals, pregnancy samples, pup surveys, ice survival and what else is known of a herd.

    Make one with `load_stock`. It never changes: tables come out as copies, and methods return
    a new stock.

    Attributes
    ----------
    settings : StockSettings
        The keys of stock.toml.
    warnings : tuple of str
        What looked wrong, or was passed over, when the stock was read.
    catch_rows : mapping
        The file and row of each catch, by year and source.

    Examples
    --------
    >>> import harpbayes as hb
    >>> hb.load_stock("nw-atlantic-1990").until(1980).surveys["year"].tolist()
    [1977, 1978, 1979, 1980]
    """

    settings: StockSettings
    _tables: Mapping[str, pd.DataFrame]
    warnings: tuple[str, ...] = ()
    catch_rows: Mapping[tuple[int, str], str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The name that reports give it."""
        return self.settings.name

    @property
    def years(self) -> np.ndarray:
        """The modelled years: those with catches."""
        return np.unique(self._tables["removals"]["year"])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that has rows, as it was read, and every table of the user's own."""
        return {n: t.copy() for n, t in self._tables.items() if len(t) or n not in TABLES}

    def table(self, name: str, *, every_year: bool = False) -> pd.DataFrame:
        """A table's rows that bear on the modelled years.

        Parameters
        ----------
        name : str
            A tidy table, such as "ice" or "covariates", or one of your own.
        every_year : bool, default False
            Whether to keep the rows outside the years with catches too.

        Returns
        -------
        pandas.DataFrame
            With no rows if the stock lacks the table.
        """
        if name not in self._tables:
            raise InputError(f"A stock has no table '{name}'. {suggest(name, self._tables)}")
        table = self._tables[name]
        if every_year or "year" not in table or name in SCHEDULES:
            return table.copy()
        if name == "covariates":  # a lag reaches back before the first catch
            return table[table["year"] <= self.years[-1]].reset_index(drop=True)
        first = self.years[0] - 1 if name == "climate" else self.years[0]
        return table[table["year"].between(first, self.years[-1])].reset_index(drop=True)

    def stated_as_cv(self, name: str) -> set[int]:
        """The years whose error was given as a CV, so that their se is CV times estimate.

        Parameters
        ----------
        name : str
            "surveys" or "counts". No other table has such years.

        Returns
        -------
        set of int
        """
        years = (self.settings.cv_years or {}).get(name, ())
        return set(years) & set(self.table(name, every_year=True).get("year", ()))

    @property
    def removals(self) -> pd.DataFrame:
        """Reported catch by year and source, the shares reported, and the kill that they imply."""
        table = self.table("removals")
        shares = self._tables["reporting"].rename(
            columns={"from_year": "year", "pups": "reported_pups", "older": "reported_older"}
        )
        table = pd.merge_asof(table, shares.sort_values("year"), on="year", by="source")
        for ages in ("pups", "older"):
            table[f"reported_{ages}"] = table[f"reported_{ages}"].fillna(1.0)
            table[f"killed_{ages}"] = table[ages] / table[f"reported_{ages}"]
        return table

    @property
    def pregnancy(self) -> pd.DataFrame:
        """The samples. Where only a rate was given, pregnant is that share of those examined."""
        return pregnancy_samples(self.table("pregnancy"))

    @property
    def surveys(self) -> pd.DataFrame:
        """Surveys of the pups born: year, pups and se."""
        return self.table("surveys")

    @property
    def counts(self) -> pd.DataFrame:
        """Counts of the herd, of all ages: year, count and se."""
        return self.table("counts")

    @property
    def default_models(self) -> tuple[str, ...]:
        """The models or saved fits that the stock names, each ready for `load_model`."""
        named = self.settings.model or ()
        return tuple(map(self._attached, [named] if isinstance(named, str) else named))

    @property
    def default_plans(self) -> str | None:
        """The plans that the stock names, ready for `load_plans`."""
        return self.settings.plans and self._attached(self.settings.plans)

    def _attached(self, name: str) -> str:
        texts = self.settings.attached or {}
        return Attached(name, texts[name]) if name in texts else name

    @property
    def ice_survival(self) -> pd.Series:
        """The share of pups that survive poor ice (w) by year; 1 where none is given."""
        given = self.table("ice").set_index("year")["survival"]
        return given.reindex(self.years, fill_value=1.0)

    @property
    def sources(self) -> list[str]:
        """The hunts and other sources of removals."""
        return sorted(self._tables["removals"]["source"].unique())

    @property
    def quota_source(self) -> str:
        """The hunt that a TAC applies to."""
        if self.settings.quota_source is not None:
            return self.settings.quota_source.casefold()
        totals = self._tables["removals"].groupby("source")[["pups", "older"]].sum()
        return str(totals.sum(axis=1).idxmax())

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Those that the stock states, and those that stand in for what it lacks."""
        notes = list(self.settings.assumptions)
        if self._tables["reporting"].empty:
            notes.append("There is no reporting table, so no seal is counted as struck and lost.")
        if missing := set(self.years) - set(self._tables["ice"]["year"]):
            notes.append(
                f"No ice survival is given for {display.years(missing)}: w = 1 (no pups lost to "
                "poor ice) is used, unless the model estimates it."
            )
        rates = self.table("pregnancy").query("rate.notna() and examined > 0")
        if len(rates):
            sizes = ", ".join(f"{size:g}" for size in sorted(rates["examined"].unique())[:8])
            notes.append(
                f"{len(rates)} pregnancy rates enter the binomial likelihood with an effective "
                f"sample size ({sizes}) in place of counts."
            )
        if self.settings.quota_source is None and len(self.sources) > 1:
            notes.append(
                f"No quota_source is stated: the TAC applies to the largest, '{self.quota_source}'."
            )
        return tuple(notes)

    def until(self, year: int) -> "Stock":
        """The stock as it was known at the end of `year`.

        Parameters
        ----------
        year : int
            The last year to keep.

        Returns
        -------
        Stock
        """
        if year > self.years[-1]:
            raise InputError(
                f"{self.name}: the catches end in {self.years[-1]}, before {year}. "
                f"Choose {self.years[-1]} or earlier, or add the missing years."
            )
        kept = {n: t[t["year"] <= year] for n, t in self._tables.items() if "year" in t}
        reporting = self._tables["reporting"]
        kept["reporting"] = reporting[reporting["from_year"] <= year]
        later = [n for n in SCHEDULES if kept[n].empty and len(self._tables[n])]
        stock = self.with_tables({n: t for n, t in kept.items() if n not in later}, f"up to {year}")
        stock = stock._without_die_offs(range(year + 1, 10_000))
        if later:
            return stock.with_assumption(
                f"Rows after {year} are kept for {', '.join(later)}: none is earlier."
            )
        return stock

    def since(self, year: int) -> "Stock":
        """The stock with its modelled years starting in `year`.

        Parameters
        ----------
        year : int
            The first year of catches to keep.

        Returns
        -------
        Stock
        """
        limits.check_number("year", year)
        removals = self._tables["removals"]
        stock = self.with_tables({"removals": removals[removals["year"] >= year]}, f"from {year}")
        return stock._without_die_offs(range(self.years[0], stock.years[0]))

    def _without_die_offs(self, years: range) -> "Stock":
        kept = [each for each in self.settings.die_offs or () if each.get("year") not in years]
        return replace(self, settings=self.settings.replace(die_offs=kept or None))

    def without_survey(self, year: int) -> "Stock":
        """The stock without the pup surveys and the counts of `year`.

        Parameters
        ----------
        year : int
            A year that has one.

        Returns
        -------
        Stock
        """
        seen = {name: self._tables[name] for name in ESTIMATES}
        years = {year for table in seen.values() for year in table["year"]}
        if year not in years:
            cure = f"Choose from {display.years(years)}." if years else "The stock has none."
            raise InputError(f"{self.name}: there is no survey in {year}. {cure}")
        kept = {name: table[table["year"] != year] for name, table in seen.items()}
        stock = self.with_tables(kept, f"without {year}")
        return stock.with_assumption(f"The {year} survey is left out.")

    def with_assumption(self, assumption: str) -> "Stock":
        """The stock with one more assumption for the report to print.

        Parameters
        ----------
        assumption : str
            A sentence.

        Returns
        -------
        Stock
        """
        assumptions = (*self.settings.assumptions, assumption)
        return replace(self, settings=self.settings.replace(assumptions=assumptions))

    def with_table(self, name: str, frame: pd.DataFrame) -> "Stock":
        """The stock with a table of your own added or replaced, for a part or an observation.

        Parameters
        ----------
        name : str
            Any but that of a tidy table, which goes through `load_stock`.
        frame : pandas.DataFrame
            With a column year of whole numbers, any others of numbers or text, and no blanks.

        Returns
        -------
        Stock
        """
        names = dict.fromkeys((*(self.settings.own_tables or ()), name))
        settings = self.settings.replace(own_tables=tuple(names))
        log, grid = Log(source="frames"), from_frame(name, frame)
        table = own.read(name, grid, log)
        log.close()
        for warning in log.warnings:
            warn(warning, DataWarning, stacklevel=2)
        others = (text for text in self.warnings if not text.startswith(str(grid.place)))
        tables = {**self._tables, name: table}
        return replace(self, settings=settings, _tables=tables, warnings=(*others, *log.warnings))

    def with_tables(self, tables: Mapping[str, pd.DataFrame], how: str) -> "Stock":
        """Swap in tables that need no checking, being made from checked ones.

        Parameters
        ----------
        tables : dict of pandas.DataFrame
            By name, with the columns that `tables` gives. New data go through `load_stock`.
        how : str
            What was done, such as "up to 2010", for the message if too little is left.

        Returns
        -------
        Stock
        """
        changed = {name: table.reset_index(drop=True) for name, table in tables.items()}
        stock = replace(self, _tables={**self._tables, **changed})
        if len(stock.years) < 2 or not (self.settings.own_tables or stock._surveyed()):
            keep = display.years(self._surveyed())
            raise InputError(
                f"{self.name}: the data {how} have no surveys or counts, or under two years of "
                f"catches. Keep {f'one of the surveys of {keep}' if keep else 'more years'}."
            )
        return stock

    def _surveyed(self) -> set[int]:
        """The years with a survey or count that a model can fit."""
        years = {year for name in ESTIMATES for year in self._tables[name]["year"]}
        return years & {*self.years, *(self.years + 1)}

    def to_dict(self) -> dict[str, Any]:
        """Settings and tables as plain values, with nothing that depends on the files.

        Returns
        -------
        dict
            The keys of stock.toml, and under "tables" the rows of each table. If there are own
            tables, "own_columns" has the name and type of each one's columns.
        """
        tables = {
            name: table.astype(object).where(table.notna(), None).to_dict("records")
            for name, table in self.tables.items()
        }
        own_columns = {
            name: [[column, str(kind)] for column, kind in self._tables[name].dtypes.items()]
            for name in self.settings.own_tables or ()
        }
        stored = {**self.settings.to_dict(), "tables": tables}
        return stored | {"own_columns": own_columns} if own_columns else stored

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], warnings: Iterable[str] = ()) -> "Stock":
        """The stock that `to_dict` described. It is not checked again.

        Parameters
        ----------
        stored : dict
            What `to_dict` gave.
        warnings : iterable of str, optional
            Those of its first reading.

        Returns
        -------
        Stock
        """
        settings = {
            key: value for key, value in stored.items() if key not in ("tables", "own_columns")
        }
        tables = {name: frame(name, stored["tables"].get(name, [])) for name in TABLES}
        for name, types in stored.get("own_columns", {}).items():
            tables[name] = typed(stored["tables"][name], dict(types))
        return cls(StockSettings.parse(settings, "the stored stock"), tables, tuple(warnings))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stock) and self._compared() == other._compared()

    def _compared(self) -> dict[str, Any]:
        # News of the stock, the text of its model file and how it was written are not its data.
        return self.to_dict() | dict.fromkeys(("status", "attached", "cv_years", "own_columns"))

    def save(self, path: PathLike) -> None:
        """Write the tidy form: a workbook if the path ends in .xlsx, and otherwise a folder.

        Parameters
        ----------
        path : str or path
            Files of the same names there are replaced, whoever wrote them.
        """
        export.write(self.settings, self.tables, path)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Removals, surveys, counts, pregnancy, ice and covariates by year.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure
        """
        tables = {name: self.table(name) for name in TABLES}
        for name in ESTIMATES:
            tables[name] = self._tables[name][self._tables[name]["year"].isin(self._surveyed())]
        tables |= {"removals": self.removals, "pregnancy": self.pregnancy}
        return draw(tables, self.ice_survival, figure)

    def describe(self) -> list[str | pd.DataFrame]:
        """What printing the stock shows.

        Returns
        -------
        list of str and pandas.DataFrame
        """
        contents = pd.DataFrame(
            {
                "table": name,
                "rows": len(table),
                "years": f"{table['year'].min()} to {table['year'].max()}"
                if "year" in table and len(table)
                else "",
            }
            for name, table in self.tables.items()
        )
        return [
            f"Stock {self.name}, {display.years(self.years)}. {self.settings.credit}".strip(),
            *filter(None, [self.settings.status]),
            contents,
            *(f"Assumed: {assumption}" for assumption in self.assumptions),
        ]
