"""Many fits, on local processes or a Dask cluster, resumable after an interruption."""

import contextlib
import hashlib
import importlib
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harpbayes.base import cache, cores, limits, progress
from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike, atomic, remove
from harpbayes.base.version import __version__

# How often the pool may break, with no task finished in between, before the study gives up.
_LOSSES = 3
# How the name of each file that is kept for a study begins.
KEPT = "harpbayes-"


@dataclass(frozen=True)
class Study:
    """Where and how a study's fits run. None of it changes the results.

    `scheduler` is a Dask address; without one, `workers` local processes run (one a core by
    default, and 0 for this process). Finished fits are kept in `folder`, so that a study resumes.
    """

    workers: int | None = None
    scheduler: str | None = None
    folder: PathLike | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None:
            limits.check_whole("workers", self.workers, 0, limits.WORKERS)

    def map(
        self,
        what: str,
        task: Callable[..., Any],
        jobs: Sequence[Mapping],
        keys: Sequence[Any] | None = None,
    ) -> list[Any]:
        """task(**job) for each job. Jobs and results are plain JSON values.

        Jobs that hold other things need `keys`: a JSON value for each, which settles its result.
        """
        texts = [
            json.dumps([cache.source_key(), task.__qualname__, key], sort_keys=True)
            for key in (jobs if keys is None else keys)
        ]
        names = [f"{KEPT}{hashlib.sha256(text.encode()).hexdigest()[:32]}.json" for text in texts]
        results = {}
        for index, name in enumerate(names if self.folder is not None else []):
            with contextlib.suppress(OSError, ValueError):
                results[index] = json.loads(Path(self.folder or "", name).read_bytes())
        if results:
            progress.say(f"{what}: resuming, {len(results)} of {len(jobs)} done", self.progress)

        with progress.bar(what, len(jobs), self.progress) as advance:
            left = {index: job for index, job in enumerate(jobs) if index not in results}
            for index, text in self._finish(task, left):
                results[index] = json.loads(text)
                if self.folder is not None:
                    with atomic(Path(self.folder, names[index])) as scratch:
                        scratch.write_text(text, encoding="utf-8")
                advance(len(results))
        return [results[index] for index in range(len(jobs))]

    def _finish(self, task: Callable, jobs: dict[int, Mapping]) -> Iterator[tuple[int, str]]:
        if self.scheduler is not None:
            return _on_cluster(self.scheduler, task, jobs, self.progress)
        if self.workers == 0:
            return ((index, _run(task, job)) for index, job in jobs.items())
        return _on_processes(self.workers, task, jobs)


def discard(study: Study) -> None:
    """Remove what was kept so that a study could resume, and nothing else."""
    if study.folder is not None:
        folder = Path(study.folder)
        kept = [*folder.glob(f"{KEPT}{'[0-9a-f]' * 32}.json"), *folder.glob(f"{KEPT}seed")]
        with contextlib.suppress(OSError):
            remove(kept, folder.parent.parent)


def _run(task: Callable, job: Mapping) -> str:
    # What a fit would warn of is in its result, and the study reports it there.
    with warnings.catch_warnings(action="ignore"):
        return json.dumps(task(**job))


def _on_processes(workers: int | None, task: Callable, jobs: dict) -> Iterator[tuple[int, str]]:
    losses = 0
    while jobs:
        try:
            with cores.pool(min(workers or cores.count(), len(jobs))) as pool:
                running = {pool.submit(_run, task, job): index for index, job in jobs.items()}
                for future in futures.as_completed(running):
                    yield running[future], future.result()
                    del jobs[running[future]]
                    losses = 0
        except futures.BrokenExecutor:
            losses += 1
            if losses >= _LOSSES:
                raise InputError(
                    "The study's workers keep dying, most likely for want of memory. Run it again "
                    "with fewer workers."
                ) from None


def _check_versions(client: Any, address: str) -> None:
    def version() -> str:  # local, so that it is sent whole and runs without harpbayes
        try:
            harpbayes = importlib.import_module("harpbayes")
        except ImportError:
            return "none"
        source_key = getattr(harpbayes.base.cache, "source_key", lambda: "unknown")
        return f"{harpbayes.__version__} (source {source_key()})"

    found = {"the scheduler": client.run_on_scheduler(version)}
    found |= {f"worker {name}": theirs for name, theirs in client.run(version).items()}
    ours = f"{__version__} (source {cache.source_key()})"
    for name, theirs in found.items():
        if theirs != ours:
            raise InputError(
                f"{address}: {name} needs harpbayes {ours}, and has {theirs}. Install the same "
                "code there, with the same NumPy, PyMC and other libraries, and restart it."
            )


def _on_cluster(address: str, task: Callable, jobs: dict, shown: bool) -> Iterator[tuple[int, str]]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A Dask scheduler needs the 'distributed' package. Install harpbayes with "
            "its dask extra."
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers ({error}). Check it.") from None
    with client:
        _check_versions(client, address)
        if not client.nthreads():
            progress.say(f"Waiting for a worker to join {address}", shown)
        # The scheduler itself hands a lost worker's tasks to another.
        running = {client.submit(_run, task, job, pure=False): i for i, job in jobs.items()}
        for future in distributed.as_completed(running, loop=client.loop):
            yield running[future], future.result()
