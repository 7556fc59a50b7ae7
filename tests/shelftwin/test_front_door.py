import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import shelftwin

HEAVY = "numpy", "scipy", "mujoco", "numba", "gymnasium", "matplotlib", "OpenGL", "glfw"


def python(*arguments, cwd=None, **env):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, text=True)


@pytest.mark.parametrize("words", [["--help"], ["plan", "--help"], ["run", "--help"]])
def test_the_import_and_the_help_load_nothing_heavy(words):
    result = python("-X", "importtime", "-m", "shelftwin", *words)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert "usage: shelftwin" in result.stdout
    assert "shelftwin" in loaded
    assert not loaded & set(HEAVY)


@pytest.mark.parametrize("name", shelftwin.__all__)
def test_every_public_name_is_there_and_documented(name):
    assert getattr(shelftwin, name).__doc__
    assert f"st.{name}" in (Path(__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")


def test_editors_see_the_same_names_from_the_same_places():
    stub = ast.parse(Path(shelftwin.__file__).with_suffix(".pyi").read_text())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    assert {a.asname: node.module for node in imports for a in node.names} == shelftwin._HOMES


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(shelftwin, "Scence")


@pytest.mark.parametrize(
    "imports",
    [
        "import gymnasium, shelftwin",
        "import shelftwin, gymnasium",
        "import shelftwin, importlib.util as u; u.find_spec('gymnasium'); import gymnasium.spaces",
    ],
)
def test_the_env_is_registered_whichever_is_imported_first(imports):
    script = f"{imports}; print(gymnasium.spec('shelftwin/ShelfTransfer-v0').vector_entry_point)"
    result = python("-W", "error", "-c", script)
    assert result.stdout.startswith("shelftwin.twin.envs.vector:"), result.stderr


@pytest.mark.parametrize("file", ["evaluation.py", "controllers/__init__.py", "assets/__init__.py"])
def test_a_users_module_named_like_one_of_our_folders_imports_beside_ours(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("OWNER = 'the user'")
    name = Path(file).parts[0].removesuffix(".py")
    script = f"import shelftwin as st, {name}; st.Task, st.Scene(); print({name}.OWNER)"
    result = python("-c", script, cwd=tmp_path)
    assert result.stdout == "the user\n", result.stderr


def test_every_public_name_imports_without_the_extras():
    absent = "cv2 pyapriltags rosbags viser mjviser minari dask distributed pandas pyarrow pygame"
    script = f"import sys; sys.modules.update(dict.fromkeys({absent.split()})); "
    result = python("-c", script + "from shelftwin import *")
    assert result.returncode == 0, result.stderr
