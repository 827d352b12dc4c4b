"""The input folder of the ICES assessment program, rSPAMM."""

import itertools

from harpbayes.stock.assemble import Draft
from harpbayes.stock.cells import columns
from harpbayes.stock.cells.grid import read_spaced
from harpbayes.stock.cells.log import Log, Place, Row
from harpbayes.stock.cells.values import Column
from harpbayes.stock.layouts.common import conventions
from harpbayes.stock.layouts.folder import Folder
from harpbayes.stock.schema import AGE, YEAR

EXPECTS = "the ICES files (catch_data.dat, pup_production.dat, priors.dat, ...)"
ROLES = {
    "removals": "catch_data.dat",
    "surveys": "pup_production.dat",
    "fecundity": "fecundity.dat",
    "maturity": "*.ogi",
    "periods": "*.ogp",
    "priors": "priors.dat",
}
_PRIORS = ("N_start", "M", "M0")


def evidence(folder: Folder) -> int:
    return folder.count(ROLES)


def _pair_ogives(folder: Folder, log: Log) -> None:
    """Of several ogives and periods, take the one pair that share a name, as rSPAMM does."""
    candidates = {role: folder.files_for(role, ROLES[role]) for role in ("maturity", "periods")}
    pairs = [
        p for p in itertools.product(*candidates.values()) if p[0].stem.lower() == p[1].stem.lower()
    ]
    if len(pairs) != 1:
        return
    for (role, paths), path in zip(candidates.items(), pairs[0], strict=True):
        folder.chosen[role] = Place(str(path))
        for spare in (other for other in paths if other != path):
            used = " and ".join(each.name for each in pairs[0])
            log.warn(Place(str(spare)), f"this is not used: {used} are, as they share a name.")


def read(folder: Folder, log: Log) -> Draft:
    if "maturity" in folder.taken:
        folder.taken.add("periods")
    else:
        _pair_ogives(folder, log)
    paths = folder.pick(ROLES)
    draft = conventions("ices", folder.path, paths, log)

    def table(role: str, *layout: Column) -> list[Row]:
        if role not in paths:
            return []
        headed = role in ("maturity", "periods")
        rows = columns.read_plain(read_spaced(paths[role]), layout, log, headed=headed)
        if not rows and draft.places[role] not in log.incomplete:
            log.unreadable(draft.places[role], "the file has no rows. Add them.")
        return rows

    catches = table("removals", YEAR, Column("pups", "seals"), Column("older", "seals"))
    draft.tables["removals"] = [Row(row.place, source="all", **row) for row in catches]
    draft.tables["surveys"] = table("surveys", YEAR, Column("pups", "seals"), Column("cv", "cv"))
    draft.tables["fecundity"] = table(
        "fecundity", YEAR, Column("fecundity", "share"), Column("sd", "share")
    )

    periods = table("periods", Column("first", "year"), Column("last", "year"))
    ogives = table("maturity", AGE, *(Column(f"P{i + 1}", "share") for i in range(len(periods))))
    # An ogive holds at both ends of its period, and so throughout it.
    draft.tables["maturity"] = [
        Row(row.place, year=year, age=row["age"], plus=row.get("plus"), mature=row[f"P{index + 1}"])
        for index, period in enumerate(periods)
        for year in {period["first"], period["last"]}
        for row in ogives
    ]
    for earlier, period in zip([None, *periods], periods, strict=False):
        if period["last"] < period["first"] or (earlier and period["first"] <= earlier["last"]):
            log.refuse(period.place, "the periods overlap or run backward. Put them in order.")

    priors = table("priors", Column("mean", "seals"), Column("sd", "seals"))
    if len(priors) < len(_PRIORS) and draft.places["priors"] not in log.incomplete:
        log.refuse(
            draft.places["priors"],
            "expected three rows. Give the mean and SD of the starting 1+ abundance, M and M0.",
        )
    for row in priors[len(_PRIORS) :]:
        log.warn(row.place, "only the first three priors are used.")
    for row in priors[: len(_PRIORS)]:
        if not (row["mean"] and row["sd"]):
            log.refuse(row.place, "a prior needs a mean and an SD above zero. Give both.")
    normals = {
        name: {"prior": "normal", **row, "source": "the stock's priors.dat"}
        for name, row in zip(_PRIORS, priors, strict=False)
    }
    draft.settings = draft.settings.replace(priors=normals)
    return draft
