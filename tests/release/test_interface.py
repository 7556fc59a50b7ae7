"""What the first release offered still works: its names, arguments, flags and manual.

`interface.json` lists its signatures. There, `*` marks a keyword-only argument and `=` an optional.
"""

import inspect
import json
import subprocess
from operator import attrgetter
from pathlib import Path

import pytest

import shelftwin as st
from tests.test_docs import ROOT, blocks, commands, parser_of

RELEASE = "0e1ec8b9956271bddab157688b7cc149da503760"
INTERFACE = json.loads(Path(__file__).with_name("interface.json").read_text())
VARIADIC = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD


def git(*words):
    try:
        result = subprocess.run(["git", *words], cwd=ROOT, capture_output=True, encoding="utf-8")
    except FileNotFoundError:
        return ""
    return result.stdout


PAGES = [
    name
    for name in git("ls-tree", "-r", "--name-only", RELEASE).split()  # none without the history
    if name.endswith(".md")
]


@pytest.mark.parametrize("public", sorted({name.partition(".")[0] for name in INTERFACE["names"]}))
def test_a_released_name_takes_the_arguments_that_it_took(public):
    for name, text in INTERFACE["names"].items():
        if name.partition(".")[0] != public:
            continue
        value, released = attrgetter(name)(st), text.split()
        if not released:
            continue
        signature = inspect.signature(value)
        signature = signature.replace(
            parameters=[each for each in signature.parameters.values() if each.name != "self"]
        )
        positional = [word.strip("=") for word in released if not word.startswith("*")]
        if value is not st.Gains:  # it takes either name for two gains; see the next test
            assert list(signature.parameters)[: len(positional)] == positional, name
        keywords = [word.strip("*=") for word in released if word.startswith("*")]
        signature.bind(*positional, **dict.fromkeys(keywords))
        needed = [each for each in signature.parameters.values() if each.default is each.empty]
        assert all(
            {each.name, f"*{each.name}"} & set(released)
            for each in needed
            if each.kind not in VARIADIC
        ), name


def test_the_gains_keep_their_released_names_and_order():
    values = {
        word.strip("="): 10.0 + k for k, word in enumerate(INTERFACE["names"]["Gains"].split())
    }
    gains = st.Gains(*values.values())
    assert gains == st.Gains(**values)
    assert {name: getattr(gains, name) for name in values} == values


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_released_command_has_the_flags_that_it_had(command):
    known = parser_of(command)._option_string_actions  # hidden flags too, which the help lacks
    assert [flag for flag in INTERFACE["flags"][command].split() if flag not in known] == []


@pytest.mark.parametrize("name", PAGES)
def test_the_examples_on_a_released_page_run_unchanged(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = tmp_path / "page.md"
    page.write_text(git("show", f"{RELEASE}:{name}"), encoding="utf-8")
    for command, *words in commands(page):
        assert parser_of(command).parse_known_args([w for w in words if w != "--help"])[1] == []
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, name, "exec"), names)
