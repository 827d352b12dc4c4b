"""The models and saved fits that an assessment names, and the fitting of several at once."""

import base64
import contextlib
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from harpbayes.advice import record
from harpbayes.assessment.ensemble import check_member, load_fit
from harpbayes.assessment.single import Fit
from harpbayes.assessment.weights import scores
from harpbayes.base.errors import InputError
from harpbayes.base.studies import Study
from harpbayes.inference.options import Options
from harpbayes.model import ModelLike, ModelSpec, spec
from harpbayes.model.inputs import Inputs
from harpbayes.stock import Stock, StockLike, load_stock

type Member = ModelLike | Fit
type Models = Member | Sequence[Member] | Mapping[str, Member]


def saved_fit(member: Any) -> Fit | None:
    """The fit that a member is or names, or None if it is a model."""
    if isinstance(member, Fit):
        return member
    if isinstance(member, ModelSpec):
        return None
    if str(member).endswith(".nc"):
        return load_fit(member)
    if not Path(member, "fit.nc").is_file():
        return None
    try:
        spec.load_model(member)  # A shipped model wins over a folder of results with its name.
    except InputError:
        return load_fit(member)
    return None


def _listed(models: Models) -> list[tuple[str | None, Member]]:
    """Each member with the name that it was given, saved fits loaded and ensembles opened."""
    pairs: list[tuple[str | None, Any]]
    if isinstance(models, Mapping):
        pairs = [(str(name), member) for name, member in models.items()]
    elif isinstance(models, list | tuple):
        pairs = [(None, member) for member in models]
    else:
        pairs = [(None, models)]
    if not pairs:
        raise InputError("model: the list is empty. Name at least one model or saved fit.")
    listed: list[tuple[str | None, Member]] = []
    for name, member in pairs:
        if (saved := saved_fit(member)) is None:
            listed.append((name, member))
        else:
            given = None if saved.is_ensemble else name
            listed += [(given or own_name, fit) for own_name, fit in saved.members.items()]
    return listed


def choose(
    stock: StockLike | None, models: Models | None
) -> tuple[Stock, dict[str, ModelSpec | Fit]]:
    """The stock, and by name each model to fit to it or finished fit."""
    listed = [] if models is None else _listed(models)
    finished = [member for _, member in listed if isinstance(member, Fit)]
    stock = finished[0].stock if stock is None and finished else load_stock(stock)
    chosen: dict[str, ModelSpec | Fit] = {}
    for given, member in listed or _listed(stock.default_models or spec.DEFAULT):
        found = member if isinstance(member, Fit) else spec.model_for(stock, member)
        name = base = given or found.name
        if isinstance(found, Fit):
            check_member(stock, name, found.stock)
        elif any(found == other for other in chosen.values()):
            raise InputError(f"The {name} model is named twice. Name it once, or give weights.")
        copies = 1
        while name in chosen or name == "ensemble":
            copies += 1
            name = f"{base} ({copies})"
        chosen[name] = found
    return stock, chosen


def _refit_quickly(fit: Fit) -> None:
    """Make the quick refits that the weights and the checks need. They are kept with the fit."""
    from harpbayes import checks
    from harpbayes.checks import first_age, hindcasts, predictions

    if not (fit.converged and predictions.can_refit(fit)):
        return
    found = [checks.left_out_surveys(fit)]
    if hindcasts.predictable_years(fit):
        scores(fit)
        found.append(checks.hindcast(fit))
    record.record(fit, {check.name: check for check in found})
    if first_age.can_compare(fit):
        checks.first_sampled_age(fit)


def _sample(stock: dict, warnings: list[str], model: dict, options: dict) -> str:
    """A member's whole fit as text, so that a cluster needs no disk in common with us."""
    from harpbayes.inference.sample import sample

    inputs = Inputs(Stock.from_dict(stock, warnings), ModelSpec.unpacked(model))
    made = sample(Fit, inputs, Options(**options))
    # Whatever fails here is tried again when the ensemble is checked, and is reported then.
    with contextlib.suppress(Exception):
        _refit_quickly(made)
    return base64.b64encode(made.as_file()).decode()


def _received(text: str) -> Fit:
    with xr.open_datatree(io.BytesIO(base64.b64decode(text)), engine="h5netcdf") as opened:
        return Fit.from_tree(opened.load())


def sample_all(
    stock: Stock, models: Mapping[str, ModelSpec], options: Options, study: Study
) -> dict[str, Fit]:
    """Each model's fit, just as it would be alone with the same seed."""
    common = {"stock": stock.to_dict(), "warnings": stock.warnings, "options": options.to_dict()}
    jobs = [common | {"model": model.packed()} for model in models.values()]
    texts = study.map(f"Fitting {', '.join(models)}", _sample, jobs) if jobs else []
    fits = zip(models.items(), map(_received, texts), strict=True)
    return {name: fit.with_classes(model.extensions) for (name, model), fit in fits}
