import pytest

from shelftwin import cli

TASK = ["--start", "1,0", "--goal", "2,0"]


def status_of(words):
    try:
        return cli.main(words)
    except SystemExit as leaving:
        return leaving.code


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_every_command_has_its_help(name, capsys):
    assert status_of([name, "--help"]) == 0
    assert capsys.readouterr().out.startswith(f"usage: shelftwin {name}")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([], "usage: shelftwin COMMAND"),
        (["plna"], "did you mean plan?"),
        (["run", *TASK, "--vidoe"], "did you mean --video?"),
        (["plan"], "exactly one of these ways"),
        (["plan", "--start", "1,0"], "--start and --goal go together"),
        (["run", *TASK, "--plan", "a.csv"], "exactly one of these ways"),
        (["plan", "--start", "1,0", "--goal", "4,0"], "--goal: the shelf has no level 4"),
        (["plan", "--tasks", "absent.csv"], "absent.csv: there is no such file"),
        (["plan", *TASK, "--scene", "absent.toml"], "absent.toml: there is no such file"),
        (["plan", *TASK, "--skill", "absent.json"], "absent.json: there is no such file"),
        (["plan", *TASK, "--method", "gnm"], "did you mean gmm"),
        (["plan", *TASK, "--jobs", "0"], "not a whole number from 1"),
        (["plan", *TASK, "--seed", "-1"], "not a whole number from 0"),
        (["plan", *TASK, "--duration", "nan"], "duration must be between"),
        (["plan", *TASK, "--duration", "3", "--speed", "2"], "not both"),
        (["plan", *TASK, "--free", "--margin", "0"], "--margin has no effect with --free"),
        (["plan", *TASK, "--condition", "combined"], "--condition has no effect"),
        (["run", *TASK, "--left", "127.0.0.1"], "add --backend kortex"),
        (["run", *TASK, "--backend", "kortex"], "--left HOST and --right HOST"),
        (["sweep", "--vary", "mass=lots"], "is no range"),
        (["sweep", "--vary", "mass=900"], "rising range within"),
        (["demo", "--goal", "shelf"], "no level or surface 'shelf'"),
        (["demo", "--goal", "1,left"], "is not a place"),
    ],
)
def test_bad_input_gets_status_2_and_a_message_and_writes_nothing(
    words, said, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert status_of(words) == 2
    assert said in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
