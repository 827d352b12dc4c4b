"""Many fits: the same results anywhere, resumed, and surviving a lost worker."""

import multiprocessing
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import distributed
import pandas as pd
import pytest
import threadpoolctl
from conftest import refusal

import harpbayes as hb
from harpbayes import checks
from harpbayes.base import cores, studies


def dying_once():
    """A task that kills its worker the first time that it meets 3. Local, so it is sent whole."""

    def task(x, flag):
        if x == 3 and not Path(flag).exists():
            Path(flag).touch()
            os._exit(1)
        return x * x

    return task


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
    ) as running:
        yield running.scheduler_address


@pytest.mark.slow
def test_results_are_the_same_here_on_processes_and_on_a_cluster(hooded, cluster):
    # With three fits on two workers, two share a process.
    here, *others = (
        checks.retrospective(hooded, study, peels=3).table
        for study in (checks.Study(0), checks.Study(2), checks.Study(scheduler=cluster))
    )
    for other in others:
        pd.testing.assert_frame_equal(here, other, check_exact=True)


def test_the_thread_limit_outlasts_the_first_of_two_overlapping_fits():
    def threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    first, second = cores.one_thread(), cores.one_thread()
    with threadpoolctl.threadpool_limits(2):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == {2}


@pytest.mark.parametrize("remote", [False, True])
def test_a_study_survives_a_lost_worker(request, tmp_path, remote):
    study = (
        checks.Study(scheduler=request.getfixturevalue("cluster")) if remote else checks.Study(2)
    )
    jobs = [{"x": x, "flag": str(tmp_path / "died")} for x in range(6)]
    assert study.map("Squares", dying_once(), jobs) == [0, 1, 4, 9, 16, 25]
    assert (tmp_path / "died").exists()


def test_a_cluster_with_another_harpbayes_is_refused(cluster, monkeypatch):
    theirs = studies.cache.source_key()
    monkeypatch.setattr(studies.cache, "source_key", lambda: "edited")
    message = refusal(checks.Study(scheduler=cluster).map, "Nothing", dict, [{}])
    assert f"(source edited), and has {hb.__version__} (source {theirs})" in message


def test_a_study_whose_workers_always_die_gives_up():
    assert "keep dying" in refusal(checks.Study(1).map, "Doomed", lambda: os._exit(1), [{}])


def test_an_interrupted_study_resumes(tmp_path, capsys):
    seen = []

    def task(x):
        seen.append(x)
        if len(seen) == 3:
            raise KeyboardInterrupt
        return x

    study, jobs = checks.Study(0, folder=tmp_path), [{"x": x} for x in range(4)]
    with pytest.raises(KeyboardInterrupt):
        study.map("Counting", task, jobs)
    assert study.map("Counting", task, jobs) == [0, 1, 2, 3]
    assert seen == [0, 1, 2, 2, 3]
    assert "resuming, 2 of 4 done" in capsys.readouterr().err


@pytest.mark.slow  # it compiles from nothing
def test_a_script_needs_no_main_guard_no_c_compiler_and_no_writable_home(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import shutil\n"
        "import harpbayes as hb\n"
        "assert shutil.which('g++') is None\n"
        "print('started')\n"
        "fit = hb.fit(model='cadigan-shelton', seed=1)\n"
        "fit.plot()\n"
        "print(hb.checks.retrospective(fit, hb.checks.Study(1), peels=1).name, fit.converged)\n"
    )
    # Not even root can write under a file.
    environment = {"HOME": str(script / "home"), "PATH": str(tmp_path), "TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert done.stdout == "started\nretrospective True\n", done.stderr


@pytest.mark.slow  # it compiles from nothing
def test_the_process_that_compiles_gets_the_same_fit_as_a_later_one(tmp_path):
    script = "import harpbayes as hb; print(hb.fit(seed=1).population().to_csv())"
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    first, later = (
        subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2)
    )
    assert first == later


@pytest.fixture
def three_cores(monkeypatch):
    monkeypatch.setattr(cores, "count", lambda: 3)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_short_jobs_are_shared_and_keep_their_order(three_cores):
    together = multiprocessing.get_context("fork").Barrier(3, timeout=60)

    def job(number):
        if number < 3:
            together.wait()
        return number, os.getpid()

    numbers, processes = zip(*cores.shared([lambda n=n: job(n) for n in range(7)]), strict=True)
    assert numbers == tuple(range(7))
    assert len(set(processes)) == 3
    assert cores.shared([]) == []


@pytest.mark.parametrize("mishap", [lambda: os._exit(1), lambda: time.sleep(600)])
def test_the_caller_does_what_a_dead_or_stuck_helper_did_not(three_cores, monkeypatch, mishap):
    monkeypatch.setattr(cores, "_PATIENCE", 0.2)
    caller = os.getpid()
    assert cores.shared([lambda: os.getpid() == caller or mishap()] * 3) == [True] * 3
    assert not [p for p in multiprocessing.active_children() if p.name.startswith("Fork")]


def test_a_helpers_errors_and_warnings_reach_the_caller(three_cores):
    with pytest.raises(ZeroDivisionError):
        cores.shared([int, lambda: 1 / 0])
    with pytest.warns(UserWarning, match="mind"):
        cores.shared([int, lambda: warnings.warn("mind this", stacklevel=1)])
