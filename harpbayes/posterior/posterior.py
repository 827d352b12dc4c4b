"""Draws from a fit, with the stock and model that made them, and their one netCDF file."""

import io
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike, atomic, read_bytes
from harpbayes.base.version import __version__
from harpbayes.model import ModelSpec
from harpbayes.model.extensions import Extension
from harpbayes.model.inputs import Inputs
from harpbayes.model.setup import Setup
from harpbayes.posterior.convergence import Convergence
from harpbayes.posterior.draws import Draws
from harpbayes.posterior.storage import in_double_precision, netcdf
from harpbayes.presentation import display
from harpbayes.stock import Stock

FORMAT = 1
SAMPLE = ("chain", "draw")
# Of the refit loop's replicates.
MAX_FAILED_SHARE = 0.05
_PACKAGES = ("pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "xarray")
_ESSENTIAL = ("numbers", "pups", "population", "pregnancy", "kill", "mortality", "pup_mortality")


def flat(draws: xr.DataArray) -> np.ndarray:
    """The values with all draws along the first axis."""
    values = draws.transpose(*SAMPLE, ...).values
    return values.reshape(-1, *values.shape[2:])


def summarise(draws: np.ndarray) -> dict[str, Any]:
    """Mean, SD, median and 95% interval along the first axis."""
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    return {"mean": mean, "sd": sd, "lower": lower, "median": median, "upper": upper}


def by_year(draws: xr.DataArray) -> pd.DataFrame:
    return pd.DataFrame({"year": draws["year"].values, **summarise(flat(draws))})


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Draws, display.Shown):
    """`tree` is an ArviZ DataTree. Its root attributes hold the stock, model and settings."""

    tree: xr.DataTree

    @classmethod
    def assemble(cls, groups: Mapping[str, xr.Dataset], inputs: Inputs, run: Mapping) -> Self:
        versions = {"harpbayes": __version__} | {name: metadata.version(name) for name in _PACKAGES}
        stored = {
            "stock": inputs.stock.to_dict(),
            "stock_warnings": inputs.stock.warnings,
            "model": inputs.spec.to_dict(),
            "run": run,
            "versions": versions,
        }
        attrs = {key: json.dumps(value) for key, value in stored.items()}
        root = xr.Dataset(attrs={"harpbayes_format": FORMAT, "seed": run["seed"], **attrs})
        for group in groups.values():
            for variable in group.data_vars.values():
                variable.values.flags.writeable = False
        return cls(xr.DataTree.from_dict({"/": root, **groups})).with_classes(
            inputs.spec.extensions
        )

    def _stored(self, key: str) -> Any:
        return json.loads(self.tree.attrs[key])

    @cached_property
    def stock(self) -> Stock:
        """The data that were fitted."""
        return Stock.from_dict(self._stored("stock"), self._stored("stock_warnings"))

    @cached_property
    def model(self) -> ModelSpec:
        """The model that was fitted, with the priors that it had."""
        keys = self._stored("model")
        # Keys that the first releases lacked take the meaning that those gave them.
        for each in keys.get("covariates", ()):
            if not each["standardise"]:
                each.setdefault("gaps", "zero")
        model = ModelSpec.parse(keys, "the stored model")
        if Setup(self.stock, model).years[-1] > self.posterior["year"][-1]:
            return model.with_structure(spring_survey=False)
        return model

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.stock, self.model)

    def with_classes(self, extensions: Iterable[Extension]) -> Self:
        """The fit with the user's own classes that have these names, in place of none."""
        given = {each.name: each.component for each in extensions if each.at_hand}
        if any(each.name in given for each in self.model.extensions):
            held = [
                each.holding(given[each.name]) if each.name in given else each
                for each in self.model.extensions
            ]
            vars(self)["model"] = self.model.replace(extensions=held)
            vars(self).pop("inputs", None)
        return self

    @property
    def attrs(self) -> dict[Any, Any]:
        return self.tree.attrs

    @property
    def run(self) -> dict[str, Any]:
        """How the draws were made: the method, seed, settings, seconds and any notes."""
        return self._stored("run")

    @property
    def versions(self) -> dict[str, str]:
        """The versions of harpbayes and its libraries that made the fit."""
        return self._stored("versions")

    @property
    def seed(self) -> int:
        """The seed that repeats the fit."""
        return self.run["seed"]

    def group(self, name: str) -> xr.Dataset:
        """One of the tree's groups, such as "posterior" or "log_likelihood"."""
        return self.tree.children[name].to_dataset()

    @property
    def posterior(self) -> xr.Dataset:
        """The draws of every quantity, by chain and draw."""
        return self.group("posterior")

    @property
    def totals(self) -> np.ndarray:
        return self.posterior["population"].values

    @property
    def convergence(self) -> Convergence | None:
        """None if the draws are not Markov chains."""
        if "convergence" not in self.tree.children:
            return None
        diverging = self.group("sample_stats")["diverging"]
        table = self.group("convergence").to_dataframe().reset_index()
        return Convergence(table, int(diverging.sum()), diverging.size, self.run["bfmi"])

    @property
    def converged(self) -> bool:
        """False if the draws must not be used."""
        if self.convergence is None:
            return self.run["failed"] <= MAX_FAILED_SHARE * self.run["replicates"]
        return not self.convergence.failures

    @property
    def estimated(self) -> list[str]:
        """The estimated parameters that are single numbers."""
        known = self.group("posterior").data_vars
        return [name for name in self.model.free if name in known and known[name].ndim == 2]

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        return {str(name): flat(draws) for name, draws in self.posterior.data_vars.items()}

    def parameters(self) -> pd.DataFrame:
        """Each estimated parameter's mean, SD, median and 95% interval.

        What you added to the model is here too: each variable added through `pymc_model`, and
        each single number that a part of your own records.

        Returns
        -------
        pandas.DataFrame
        """
        rows = {name: self.values(name) for name in self.estimated}
        if self.model.extensions:
            rows |= {name: each for name, each in self.arrays.items() if each.ndim == 1}
        for name in self.run.get("added", ()):
            labels = itertools.product(
                *(self.posterior.indexes[dim] for dim in self.posterior[name].dims[2:])
            )
            columns = self.values(name).reshape(len(self.values(name)), -1).T
            for label, column in zip(labels, columns, strict=True):
                rows[f"{name}[{', '.join(map(str, label))}]" if label else name] = column
        return pd.DataFrame({"parameter": name, **summarise(each)} for name, each in rows.items())

    def population(self) -> pd.DataFrame:
        """The total, pups included, by year.

        Returns
        -------
        pandas.DataFrame
            A row a year, with the mean, sd, median and 95% limits (lower, upper).
        """
        return by_year(self.posterior["population"])

    def pups(self) -> pd.DataFrame:
        """The pups born, by year.

        Returns
        -------
        pandas.DataFrame
            A row a year, with the mean, sd, median and 95% limits (lower, upper).
        """
        return by_year(self.posterior["pups"])

    def as_file(self) -> bytes:
        """What `save` writes."""
        return netcdf(self.tree)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file. What was at `path` stays whole unless the write succeeds.

        Parameters
        ----------
        path : str or path
            Such as "fit.nc". A file of that name is replaced.
        """
        contents = self.as_file()
        with atomic(path) as scratch:
            scratch.write_bytes(contents)

    @classmethod
    def from_tree(cls, tree: xr.DataTree) -> Self:
        """The fit in a tree that was read. Any part that is missing raises now, and not later."""
        loaded = cls(in_double_precision(tree))
        loaded.posterior[list(_ESSENTIAL)], loaded.stock, loaded.model, loaded.run
        return loaded

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """The fit in a file, or in the fit.nc of a folder of results."""
        path = Path(path, "fit.nc") if Path(path).is_dir() else path
        if not Path(path).is_file():
            raise InputError(f"{path}: there is no such file. Give the fit.nc that a run wrote.")
        # Read first, so that a file that is locked or denied is not taken for a damaged one.
        contents = io.BytesIO(read_bytes(Path(path), limit=math.inf))
        try:
            with xr.open_datatree(contents, engine="h5netcdf") as opened:
                _check_format(path, opened.attrs.get("harpbayes_format"))
                loaded = cls.from_tree(opened.load())
        except InputError:
            raise
        except Exception as error:  # HDF5 reports damage in many ways
            raise InputError(
                f"{path}: this is not a whole harpbayes fit ({type(error).__name__}): it is cut "
                "short, damaged or of another kind. Copy it again, or run the fit again."
            ) from None
        return loaded

    def describe(self) -> list[str | pd.DataFrame]:
        """The sentences and tables that are printed."""
        sizes = self.posterior.sizes
        return [
            f"{self.stock.name}, {display.years(self.years)}, under the {self.model.name} model: "
            f"{sizes['chain'] * sizes['draw']:,} draws by {self.run['method']}, seed {self.seed}.",
            *self.run["notes"],
            self.parameters(),
            last_total(self),
        ]


def labelled(fit: Draws, member: str, text: str) -> str:
    """Text about a member, which begins with its name if the fit has others."""
    return f"{member}: {text}" if fit.is_ensemble else text


def last_total(fit: Posterior) -> str:
    """The herd in the last fitted year, in a sentence."""
    median, lower, upper = map(
        display.number, fit.population().iloc[-1][["median", "lower", "upper"]]
    )
    return f"Seals in {fit.years[-1]}: {median} (95% interval {lower} to {upper})."


def _check_format(path: PathLike, number: Any) -> None:
    if number is None:
        raise InputError(f"{path}: this netCDF file is not a harpbayes fit. Give a run's fit.nc.")
    if int(number) > FORMAT:
        raise InputError(
            f"{path}: a newer harpbayes wrote this fit (format {number}; this release reads up to "
            f"{FORMAT}). Upgrade harpbayes."
        )
