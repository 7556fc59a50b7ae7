"""The code in the README and the docs runs, their commands parse, and their links hold."""

import importlib
import re
import shlex
from pathlib import Path

import pytest

from shelftwin import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(
    r"^(?P<skip><!-- not run: .+ -->\n)?```(?P<kind>\w*)\n(?P<code>(?s:.*?))^```", re.M
)


def blocks(page, *kinds):
    """Each fenced block that is to be run, behind blank lines that keep its line numbers."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, block.start("code")) + block["code"]
        for block in FENCE.finditer(text)
        if block["kind"] in kinds and not block["skip"]
    ]


def commands(page):
    for block in blocks(page, "sh", "bash", "console", ""):
        for line in block.replace("\\\n", " ").splitlines():
            if found := re.match(r"(?:\$ |uv run |\w+=\S+ )*shelftwin ([a-z][^|>&;]*)", line):
                yield shlex.split(found[1], comments=True)


def parser_of(command):
    parser = cli.Parser(prog=command)
    importlib.import_module(f"shelftwin.commands.{command.replace('-', '_')}").add_arguments(parser)
    return parser


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each_page([page for page in PAGES if blocks(page, "python")])
def test_the_python_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)


@each_page([page for page in PAGES if list(commands(page))])
def test_the_commands_on_a_page_have_the_options_that_it_shows(page):
    for name, *words in commands(page):
        parser = parser_of(name)
        assert parser.parse_known_args([word for word in words if word != "--help"])[1] == []


@each_page(PAGES)
def test_the_links_on_a_page_lead_to_files_and_headings(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)", target.read_text(encoding="utf-8"))
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{file}#{anchor}"
