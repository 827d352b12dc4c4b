"""Several models' fits, advised from as one."""

import functools
import json
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.assessment.advising import Assessment
from harpbayes.assessment.single import Fit
from harpbayes.assessment.weights import WeightsLike, checked, weigh
from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike
from harpbayes.base.settings import suggest
from harpbayes.future.mixture import gather
from harpbayes.model.extensions import Extension, Own
from harpbayes.posterior.own_code import check_own_code
from harpbayes.posterior.posterior import SAMPLE, Posterior, flat, last_total
from harpbayes.posterior.storage import in_double_precision
from harpbayes.presentation import display
from harpbayes.stock import Stock


def _draws(fit: Fit) -> int:
    return fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]


def _mix(members: list[Fit], weights: np.ndarray, seed: int) -> dict[str, xr.Dataset]:
    """The mixture's totals and pups, and the member and draw that each comes from.

    A draw is taken from the same place in its member's chains, so that Monte Carlo errors hold.
    """
    used = [fit for fit, weight in zip(members, weights, strict=True) if weight > 0]
    chains = min(fit.posterior.sizes["chain"] for fit in used)
    count = min(map(_draws, used)) // chains * chains
    member = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    member = np.random.default_rng(seed).permutation(member)
    own = np.arange(count) * np.array([_draws(fit) for fit in members])[member] // count
    places = [np.flatnonzero(member == index) for index in range(len(members))]
    years = functools.reduce(np.intersect1d, (fit.years for fit in members))

    def mixed(name: str) -> tuple:
        parts = [
            flat(fit.posterior[name].sel(year=years))[own[at]].T
            for fit, at in zip(members, places, strict=True)
        ]
        return (*SAMPLE, "year"), gather(parts, places).T.reshape(chains, -1, len(years))

    coords = {"chain": np.arange(chains), "draw": np.arange(count // chains)}
    origin = {"member": member, "own_draw": own}
    return {
        "posterior": xr.Dataset(
            {name: mixed(name) for name in ("population", "pups")}, coords | {"year": years}
        ),
        "mixture": xr.Dataset(
            {name: (SAMPLE, each.reshape(chains, -1)) for name, each in origin.items()}, coords
        ),
    }


def _named_for(table: pd.DataFrame, member: str) -> pd.DataFrame:
    return table.assign(parameter=[f"{member}: {each}" for each in table.get("parameter", [])])


def _group_names(names: list[str]) -> list[str]:
    """The members' names as netCDF takes them."""
    plain = [re.sub(r"[^A-Za-z0-9_-]", "_", name) for name in names]
    return [n if plain.count(n) == 1 else f"{n}_{index}" for index, n in enumerate(plain)]


def check_member(stock: Stock, name: str, theirs: Stock) -> None:
    """Refuse a saved fit that could not be projected beside the others."""
    ours, own = ((s.years[-1], s.quota_source, s.sources) for s in (stock, theirs))
    if own != ours:
        raise InputError(
            f"{name}: this fit ends in {own[0]}, with the hunts {', '.join(own[2])} ('{own[1]}' "
            f"under quota), but {stock.name} ends in {ours[0]}, with {', '.join(ours[2])} "
            f"('{ours[1]}'). An ensemble's members must agree in these: fit it to the same data."
        )


def of_other_data(stock: Stock, fits: Mapping[str, Posterior]) -> list[str]:
    """The names of the fits whose data are not this stock's."""
    tables = stock.to_dict()["tables"]
    return [name for name, fit in fits.items() if fit.stock.to_dict()["tables"] != tables]


def _notes(stock: Stock, members: Mapping[str, Fit], table: pd.DataFrame) -> list[str]:
    notes = [
        f"{name} was fitted to other data ({members[name].stock.name}) than the ensemble's "
        f"({stock.name})."
        for name in of_other_data(stock, members)
    ]
    if table.query("weight > 0")["converged"].all():
        failed = table["model"][~table["converged"]]
        return notes + [f"{name} has not converged, and so gets no weight." for name in failed]
    return [*notes, "THE FIT HAS NOT CONVERGED: no member with any weight has. Do not use it."]


# Programs may test either kind of result with isinstance(result, Fit).
@Fit.register
class Ensemble(Assessment):
    """A weighted mixture of several models' fits, which projects and advises like a Fit.

    Make one by giving `fit` a list of models. Each draw keeps its own model's dynamics and
    reference levels. `posterior` holds the mixture's totals and pups, and `members` the whole fits.
    """

    @classmethod
    def of(cls, stock: Stock, members: Mapping[str, Fit], weights: WeightsLike, seed: int) -> Self:
        """Weigh and mix finished fits. `fit` calls this."""
        fits, names = list(members.values()), list(members)
        table, method = weigh(members, checked(weights, names))
        groups = dict(zip(names, _group_names(names), strict=True))
        run = {
            "method": "a mixture of models",
            "seed": seed,
            "seconds": sum(fit.run["seconds"] for fit in fits),
            "weighing": method,
            "notes": _notes(stock, members, table),
        }
        stored = {
            "stock": stock.to_dict(),
            "stock_warnings": stock.warnings,
            "run": run,
            "members": groups,
            "weights": table.to_dict("list"),
        }
        attrs = {key: fits[0].tree.attrs[key] for key in ("harpbayes_format", "versions")}
        attrs |= {"seed": seed} | {key: json.dumps(value) for key, value in stored.items()}
        tree = xr.DataTree.from_dict(
            {
                "/": xr.Dataset(attrs=attrs),
                **_mix(fits, table["weight"].to_numpy(), seed),
                **{f"members/{groups[name]}": fit.tree for name, fit in members.items()},
            }
        )
        made = cls(tree)
        # The very same fits, with all that has been worked out from them.
        vars(made)["members"] = dict(members)
        return made

    @classmethod
    def from_tree(cls, tree: xr.DataTree) -> Any:
        """The ensemble in a tree that was read, or the one fit if it has no members."""
        if "members" not in tree.children:
            return Fit.from_tree(tree)
        loaded = cls(in_double_precision(tree))
        _ = loaded.members, loaded.sources, loaded.weights, loaded.years, loaded.stock, loaded.run
        return loaded

    @cached_property
    def members(self) -> dict[str, Fit]:
        """Each member's whole fit, by name. ArviZ reads its `tree`."""
        groups, trees = json.loads(self.tree.attrs["members"]), self.tree.children["members"]
        return {name: Fit.from_tree(trees.children[group].copy()) for name, group in groups.items()}

    @cached_property
    def sources(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each member that has draws here: their places, and which of its own they are."""
        member, draw = (self.group("mixture")[n].values.ravel() for n in ("member", "own_draw"))
        return {
            name: (np.flatnonzero(member == index), draw[member == index])
            for index, name in enumerate(self.members)
            if (member == index).any()
        }

    @property
    def name(self) -> str:
        """It is "ensemble", whatever the members are called."""
        return "ensemble"

    @property
    def weights(self) -> pd.DataFrame:
        """A row for each member: its weight with a 95% interval, and its total log score."""
        return pd.DataFrame(json.loads(self.tree.attrs["weights"]))

    @property
    def years(self) -> np.ndarray:
        """The years that all members were fitted to."""
        return self.posterior["year"].values

    @property
    def converged(self) -> bool:
        """False if the draws must not be used."""
        return all(self.members[name].converged for name in self.sources)

    @property
    def model(self) -> NoReturn:
        """An ensemble has no one model, so this is refused. Ask a member."""
        raise InputError(
            f"This needs one model's fit, and the ensemble has {', '.join(self.members)}. Choose "
            "one with --member NAME, or in Python with fit.members[NAME]."
        )

    @property
    def estimated(self) -> list[str]:
        """None: a parameter means something only within its own model."""
        return []

    def parameters(self) -> pd.DataFrame:
        """Each member's parameters, named as in 'state-space: M'.

        Returns
        -------
        pandas.DataFrame
        """
        tables = [fit.parameters().pipe(_named_for, name) for name, fit in self.members.items()]
        return pd.concat(tables, ignore_index=True)

    def reweighted(self) -> "dict[str, Ensemble]":
        """The mixtures with equal weights, and with each member that has weight left out."""
        weights = self.weights.set_index("model")["weight"]
        others: dict[str, WeightsLike] = {"equal weights": "equal"}
        for name in self.sources if len(self.sources) > 1 else ():
            others[f"without {name}"] = weights.mask(weights.index == name, 0.0).tolist()
        return {n: self.of(self.stock, self.members, each, self.seed) for n, each in others.items()}

    def as_file(self) -> bytes:
        """Each member is a group under `members`, with what its checks have since found."""
        trees = self.tree.children["members"].children
        for name, group in json.loads(self.tree.attrs["members"]).items():
            trees[group].attrs.update(self.members[name].tree.attrs)
        return super().as_file()

    def describe(self) -> list[str | pd.DataFrame]:
        """The sentences and tables that are printed."""
        totals = (fit.population().set_index("year") for fit in self.members.values())
        seals = [each["median"][self.years[-1]] for each in totals]
        return [
            f"{self.stock.name}, {display.years(self.years)}, under an ensemble of "
            f"{len(self.members)} models, seed {self.seed}. {self.run['weighing']}",
            *self.run["notes"],
            self.weights.assign(**{f"seals in {self.years[-1]}": seals}),
            last_total(self),
        ]


def load_fit(path: PathLike, *, own: Sequence[Own | type[Own]] = ()) -> Fit:
    """Read a saved fit or ensemble whole, leaving the file free to be written again.

    Parameters
    ----------
    path : str or path
        A fit.nc, or the folder of results that holds one.
    own : list of extend.Part or extend.Observation, optional
        Your own classes, if the model has any. A file holds no code, so without them the fit opens
        and reports, but may not be projected or refitted.

    Returns
    -------
    Fit
        An Ensemble if that is what was saved.
    """
    saved, given = Ensemble.load(path), list(map(Extension.of, own))
    names = [each.name for fit in saved.members.values() for each in fit.model.extensions]
    if unknown := [each for each in given if each.name not in names]:
        cure = suggest(unknown[0].name, names) if names else "Leave out own."
        raise InputError(f"{path}: the fit has nothing of yours called '{unknown[0].name}'. {cure}")
    for member in saved.members.values():
        check_own_code(member.with_classes(given))
    return cast(Fit, saved)
