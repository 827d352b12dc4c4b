"""What a run leaves behind: no process of its own, and every file of the user's."""

import contextlib
import signal
import subprocess
import sys

import psutil
import pytest
from conftest import ROOT

from harpbayes.base import studies

WAITING = """
import os, sys, time
from harpbayes.base import cores, studies

def wait():
    os.write(1, b"working\\n")
    time.sleep(120)

cores.count = lambda: 2
if sys.argv[1] == "study":
    studies.Study(2, progress=False).map("Waiting", wait, [{}, {}])
else:
    cores.shared([wait, wait])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGTERM"])
@pytest.mark.parametrize("kind", ["study", "fork"])
def test_workers_and_their_trackers_end_with_their_parent(kind, ending):
    command = [sys.executable, "-c", WAITING, kind]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == [b"working\n"] * 2
        family = psutil.Process(parent.pid).children(recursive=True)
        assert len(family) >= (3 if kind == "study" else 1)
        parent.send_signal(getattr(signal, ending))
        try:
            # Each of them holds this pipe open for as long as it lives.
            parent.communicate(timeout=60)
        finally:
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()


def test_a_finished_study_takes_away_only_its_own_files(tmp_path):
    study = studies.Study(0, folder=tmp_path / "studies" / "members", progress=False)
    study.map("Copying", dict, [{"a": 1}, {"a": 2}])
    studies.discard(study)
    assert not list(tmp_path.iterdir())

    study.map("Copying", dict, [{"a": 1}, {"a": 2}])
    theirs = {study.folder / name for name in ("notes.txt", "seed", "results.json")}
    for path in theirs:
        path.write_text("mine")
    studies.discard(study)
    assert set(study.folder.iterdir()) == theirs
