import json

import pytest

from shelftwin.core.errors import InputError
from shelftwin.evaluation.jobs.outputs import LISTING, Outputs


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name[0] != ".")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def job(folder, files, command="run", inputs=(), names=None):
    outputs = Outputs(folder, command, inputs)
    outputs.begin(files if names is None else names)
    for name, text in files.items():
        outputs.write(name, text.encode())


def test_a_new_job_removes_what_the_last_one_wrote(tmp_path):
    job(tmp_path, {"1/trace.npz": "first", "2/bag/data": "first", "report.json": "first"})
    job(tmp_path, {"1/scene.xml": "second"})
    assert contents(tmp_path) == {"1/scene.xml": "second"}
    assert not (tmp_path / "2").exists()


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


def test_another_commands_results_stay_but_not_its_report(tmp_path):
    job(tmp_path, {"1.csv": "path", "report.json": "of plan"}, command="plan")
    job(tmp_path, {"1/trace.npz": "trace"})
    assert contents(tmp_path) == {"1.csv": "path", "1/trace.npz": "trace"}


def test_an_input_is_neither_removed_nor_replaced(tmp_path):
    job(tmp_path, {"7/plan.csv": "path"})
    job(tmp_path, {}, inputs=[tmp_path / "7/plan.csv"])
    with pytest.raises(InputError, match="would replace this input"):
        job(tmp_path, {"7/plan.csv": "new"}, inputs=[tmp_path / "7/../7/plan.csv"])
    assert contents(tmp_path) == {"7/plan.csv": "path"}


def test_what_is_kept_outlives_later_jobs(tmp_path):
    Outputs(tmp_path, "run").keep("1/trace.npz", b"measured")
    job(tmp_path, {"1/trace.npz": "simulated"})
    assert contents(tmp_path) == {"1/trace.npz.old": "measured", "1/trace.npz": "simulated"}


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
