"""harpbayes evaluate."""

from argparse import Namespace
from pathlib import Path

from harpbayes import evaluation
from harpbayes.base import studies
from harpbayes.base.errors import InputError
from harpbayes.cli.checking import study_of
from harpbayes.cli.common import check_writable, finish, fit_at, given, say


def evaluate(arguments: Namespace) -> int:
    check_writable(arguments.out)
    if Path(arguments.out, "fit.nc").exists():
        raise InputError(
            f"{arguments.out}: this holds a fit, whose summary and report would be replaced. Give "
            "--out another folder."
        )
    fits = [fit_at(path, arguments.member) for path in arguments.fits]
    study = study_of(arguments, "loop")
    flags = ("strategies", "replicates", "years", "seed", "plans", "verify")
    found = evaluation.evaluate(fits, study=study, **given(arguments, flags))
    say(found)
    failed = next((fit for fit in fits if not fit.converged), None)
    status = finish(found.outputs(), arguments.out, failed)
    # The finished jobs were kept only so that an interrupted run could resume.
    studies.discard(study)
    return status
