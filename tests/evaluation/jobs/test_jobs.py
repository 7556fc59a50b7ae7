import os
import signal
import socket
import sys
from dataclasses import make_dataclass, replace
from functools import partial

import cloudpickle
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from shelftwin.core.errors import InputError
from shelftwin.evaluation.jobs import pools, runner
from shelftwin.evaluation.jobs.journal import digest
from shelftwin.evaluation.jobs.runner import Workers, run_jobs
from shelftwin.gmm.skill import BUNDLED, Skill
from tests.cluster import cluster  # noqa: F401

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import a test

ITEMS = {f"item {number}": number for number in range(12)}
SQUARES = {key: {"power": number**2} for key, number in ITEMS.items()}


def power(exponent, number):
    return {"power": np.int64(number) ** exponent}


def whereabouts(_):
    return {"process": os.getpid(), "threads": [pool["num_threads"] for pool in threadpool_info()]}


def square_or_die(victim, number):
    if os.getpid() == victim or victim == number:
        os.kill(os.getpid(), signal.SIGKILL)
    return power(2, number)


def noting(stored, stop_after=None):
    def store(key, result):
        if len(stored) == stop_after:
            raise KeyboardInterrupt
        stored.append(key)
        return result

    return store


@pytest.mark.parametrize("jobs", [1, 3])
def test_results_are_plain_values_in_the_order_of_the_items(jobs):
    results = run_jobs(partial(power, 2), ITEMS, Workers(jobs))
    assert list(results.items()) == list(SQUARES.items())
    assert type(results["item 3"]["power"]) is int


def test_workers_are_other_processes_with_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    for result in run_jobs(whereabouts, ITEMS, Workers(2)).values():
        assert result["process"] != os.getpid()
        assert set(result["threads"]) == {1}


def test_one_item_starts_no_process():
    assert run_jobs(whereabouts, {"only": 0}, Workers(8))["only"]["process"] == os.getpid()


def test_a_resumed_job_loses_nothing_and_repeats_nothing(tmp_path):
    job, stored = partial(run_jobs, partial(power, 2), ITEMS, journal=tmp_path / "journal"), []
    with pytest.raises(KeyboardInterrupt, match=r"5 of 12 are done.*--resume"):
        job(Workers(1), store=noting(stored, stop_after=5))
    with (tmp_path / "journal").open("a") as journal:
        journal.write('{"key": "item 5", "resu')  # as a kill would leave it
    assert job(Workers(1, resume=True), store=noting(stored)) == SQUARES
    assert job(Workers(1, resume=True), store=noting(stored)) == SQUARES
    assert stored == list(ITEMS)


@pytest.mark.parametrize("piped", ["stdout", "stderr", None])
def test_a_progress_bar_is_drawn_only_if_no_output_is_piped(piped, monkeypatch, capsys):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(getattr(sys, name), "isatty", partial(bool, name != piped))
    run_jobs(partial(power, 2), ITEMS, Workers(1))
    assert ("trials" in capsys.readouterr().err) == (piped is None)


def test_without_resume_a_job_starts_afresh(tmp_path):
    stored = []
    for _ in range(2):
        run_jobs(partial(power, 2), ITEMS, Workers(1), journal=tmp_path / "j", store=noting(stored))
    assert stored == [*ITEMS, *ITEMS]


@pytest.mark.parametrize(("exponent", "items"), [(3, ITEMS), (2, ITEMS | {"item 0": 7})])
def test_the_journal_of_another_job_is_not_resumed(tmp_path, exponent, items):
    run_jobs(partial(power, 2), ITEMS, Workers(1), journal=tmp_path / "j")
    with pytest.raises(InputError, match="other tasks, options"):
        run_jobs(partial(power, exponent), items, Workers(1, resume=True), journal=tmp_path / "j")


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"format": 9, "job": "x"}\n', "this version"), ("", "this version"), ("[1\n", "damaged")],
)
def test_an_unreadable_journal_is_named(tmp_path, text, cause):
    (tmp_path / "j").write_text(text)
    with pytest.raises(InputError, match=cause):
        run_jobs(partial(power, 2), ITEMS, Workers(1, resume=True), journal=tmp_path / "j")


def test_a_job_is_known_by_its_values_and_not_by_what_they_have_cached():
    skill, unused = Skill.load(BUNDLED), Skill.load(BUNDLED)
    assert skill.average is skill.average
    assert (
        digest(skill)
        == digest(unused)
        != digest(replace(skill, demonstrations=skill.demonstrations[1:]))
    )


def test_a_digest_outlives_a_moved_class_and_a_new_field_but_not_a_new_value():
    before = make_dataclass("Old", ["size"])
    after = make_dataclass("New", ["size", ("tag", int, 0)])
    assert digest(before(np.ones(2))) == digest(after(np.ones(2))) != digest(after(np.ones(2), 7))


def test_another_version_of_a_library_is_named(tmp_path, monkeypatch):
    run_jobs(partial(power, 2), ITEMS, Workers(1), journal=tmp_path / "j")
    upgraded = runner.versions() | {"mujoco": "99"}
    monkeypatch.setattr(runner, "versions", lambda: upgraded)
    with pytest.raises(InputError, match=r"begun with mujoco \d.*, and this is 99"):
        run_jobs(partial(power, 2), ITEMS, Workers(1, resume=True), journal=tmp_path / "j")


def test_work_that_is_defined_in_a_function_can_be_journalled(tmp_path):
    results = run_jobs(lambda n: {"power": n * n}, ITEMS, Workers(1), journal=tmp_path / "j")
    assert results == SQUARES


def test_the_death_of_a_worker_process_is_reported_with_the_way_on(tmp_path):
    with pytest.raises(pools.WorkerLost, match=r"(?s)worker process died.*--resume"):
        run_jobs(partial(square_or_die, 6), ITEMS, Workers(2), journal=tmp_path / "j")


def test_a_cluster_finishes_the_job_though_a_worker_is_killed_mid_run(cluster):  # noqa: F811
    victim, stored = cluster.workers[0], []
    work = partial(square_or_die, victim.pid)
    assert run_jobs(work, ITEMS, Workers(cluster=cluster.address), store=noting(stored)) == SQUARES
    assert victim.wait(timeout=60) == -signal.SIGKILL
    assert sorted(stored) == sorted(ITEMS)


def test_other_versions_on_a_cluster_and_the_loss_of_its_scheduler_are_reported(
    cluster,  # noqa: F811
    monkeypatch,
):
    with pytest.raises(InputError, match=r"lacks mujoco 0\.1 \(it has \d.* \(it has none\)"):
        pools.check_cluster(cluster.address, {"mujoco": "0.1", "absent": "1"})

    def kill_the_scheduler(_, result):
        cluster.scheduler.kill()
        return result

    monkeypatch.setattr(pools, "CONNECT_SECONDS", 2)
    with pytest.raises(pools.WorkerLost, match="the cluster at"):
        run_jobs(
            partial(power, 2), ITEMS, Workers(cluster=cluster.address), store=kill_the_scheduler
        )


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            Workers(cluster=f"tcp://127.0.0.1:{deaf.getsockname()[1]}").check()
