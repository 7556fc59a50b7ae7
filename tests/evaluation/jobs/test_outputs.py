import json

import pytest

from shelftwin.core.errors import InputError
from shelftwin.evaluation.jobs.outputs import EARLIER, KEPT_JOBS, LISTING, Outputs


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name[0] != ".")
    texts = {path.relative_to(folder).as_posix(): path.read_text() for path in files}
    return {name: text for name, text in texts.items() if not name.startswith(EARLIER)}


def earlier(folder):
    return {int(job.name): contents(job) for job in (folder / EARLIER).iterdir()}


def job(folder, files, command="run", inputs=(), names=None):
    outputs = Outputs(folder, command, inputs)
    outputs.begin(files if names is None else names)
    for name, text in files.items():
        outputs.write(name, text.encode())


def test_a_new_job_sets_the_last_one_aside_and_says_where(tmp_path, caplog):
    first = {"1/trace.npz": "first", "2/bag/data": "first", "report.json": "first"}
    job(tmp_path, first)
    (tmp_path / "journal.jsonl").write_text(journal := '{"format": 2, "job": "a"}\n{}\n')
    job(tmp_path, {"1/scene.xml": "second"})
    assert contents(tmp_path) == {"1/scene.xml": "second"}
    assert not (tmp_path / "2").exists()
    assert earlier(tmp_path) == {1: first | {"journal.jsonl": journal}}
    assert str(tmp_path / EARLIER / "1") in caplog.text


def test_a_plan_takes_a_runs_report_and_its_trials_aside_together(tmp_path):
    job(tmp_path, ran := {"1/trace.npz": "trace", "report.json": "of run"})
    job(tmp_path, {"1.csv": "path"}, command="plan")
    assert (contents(tmp_path), earlier(tmp_path)) == ({"1.csv": "path"}, {1: ran})


def test_only_the_last_jobs_are_kept_but_no_file_of_the_users_goes(tmp_path, caplog):
    for number in range(1, KEPT_JOBS + 4):
        job(tmp_path, {"1/trace.npz": f"job {number}", "report.json": "ours"})
        if number == 2:
            (tmp_path / EARLIER / "1/report.json").write_text("edited")
    kept = earlier(tmp_path)
    assert kept.pop(1) == {"report.json": "edited"}
    assert [files["1/trace.npz"] for _, files in sorted(kept.items())] == [
        f"job {number}" for number in range(3, KEPT_JOBS + 3)
    ]
    assert f"{tmp_path / EARLIER / '2'}, were removed" in caplog.text


def test_jobs_that_come_to_nothing_push_no_result_out(tmp_path):
    job(tmp_path, {"report.json": "precious"})
    for _ in range(KEPT_JOBS + 1):
        job(tmp_path, {})
        (tmp_path / "journal.jsonl").write_text('{"format": 2, "job": "a"}\n')
    assert earlier(tmp_path) == {1: {"report.json": "precious"}}


def test_files_that_the_user_added_or_edited_stay(tmp_path):
    job(tmp_path, {"1/trace.npz": "ours", "2.csv": "ours"})
    (tmp_path / "1/notes.txt").write_text("mine")
    (tmp_path / "2.csv").write_text("edit")
    job(tmp_path, {})
    assert contents(tmp_path) == {"1/notes.txt": "mine", "2.csv": "edit"}


def test_a_file_in_the_way_is_renamed_even_if_nothing_takes_its_place(tmp_path, caplog):
    theirs = {"1.csv": "a", "1.csv.old": "b", "report.json": "c", "2": "d", "journal.jsonl": "e"}
    for name, text in theirs.items():
        (tmp_path / name).write_text(text)
    job(tmp_path, {"2/trace.npz": "new"}, names=["1.csv"])
    assert contents(tmp_path) == {
        "1.csv.2.old": "a",
        "1.csv.old": "b",
        "report.json.old": "c",
        "2.old": "d",
        "journal.jsonl.old": "e",
        "2/trace.npz": "new",
    }
    assert "1.csv was in the way, and is now 1.csv.2.old" in caplog.text


def test_plans_stay_in_place_to_be_run_and_their_report_goes_aside_with_a_copy(tmp_path):
    job(tmp_path, planned := {"1.csv": "path", "report.json": "of plan"}, command="plan")
    job(tmp_path, {"1/trace.npz": "first"})
    job(tmp_path, {"1/trace.npz": "trace"})
    assert contents(tmp_path) == {"1.csv": "path", "1/trace.npz": "trace"}
    assert earlier(tmp_path) == {1: planned, 2: {"1/trace.npz": "first"}}


def test_an_input_is_neither_removed_nor_replaced(tmp_path):
    job(tmp_path, {"7/plan.csv": "path"})
    job(tmp_path, {}, inputs=[tmp_path / "7/plan.csv"])
    with pytest.raises(InputError, match="would replace this input"):
        job(tmp_path, {"7/plan.csv": "new"}, inputs=[tmp_path / "7/../7/plan.csv"])
    assert contents(tmp_path) == {"7/plan.csv": "path"}


def test_what_real_arms_did_outlives_any_number_of_later_jobs(tmp_path):
    (outputs := Outputs(tmp_path, "run")).begin([])
    (folder := outputs.keep("1")).mkdir()
    (folder / "log.bin").write_text("measured")
    outputs.write("report.json", b"real")
    for _ in range(KEPT_JOBS + 3):
        job(tmp_path, {"1/trace.npz": "simulated"})
    assert earlier(tmp_path)[1] == {"1/log.bin": "measured", "report.json": "real"}
    assert len(earlier(tmp_path)) == KEPT_JOBS + 1


def test_a_damaged_listing_removes_nothing_outside_the_folder(tmp_path):
    job(tmp_path, {"precious": "text"})
    _, command, checksum = json.loads((tmp_path / LISTING).read_text())
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / LISTING).write_text(json.dumps(["../precious", command, checksum]) + "\n[1")
    job(tmp_path / "out", {})
    assert contents(tmp_path) == {"precious": "text"}


@pytest.mark.parametrize(
    ("name", "cause"), [("file", "is a file"), ("file/x", "cannot be written")]
)
def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path, name, cause):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match=cause):
        job(tmp_path / name, {})
