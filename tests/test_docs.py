"""The docs' examples run, and their links and keys are right."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fba
from fba.cli import cli
from fba.reading.schema import known_keys
from tests.support import small

PAGES = [small.ROOT / "README.md", *sorted((small.ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.S)


def text_of(name):
    return (small.ROOT / name).read_text(encoding="utf-8")


@pytest.fixture
def follow(here, monkeypatch):
    """Run every block of a page, and return what was printed."""
    if not shutil.which("gcc"):
        pytest.skip("gcc was not found")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

    def blocks(page):
        for name, language, code in BLOCK.findall(text_of(page)):
            if name:
                (here / name).write_text(code)
            elif language == "python":
                exec(code, {})
            else:
                yield subprocess.check_output(["bash", "-ec", code], text=True)

    return lambda page: "".join(blocks(page))


@pytest.mark.storm
def test_the_tutorial(follow):
    assert follow("docs/tutorial.md").count("status 0") == 4
    assert min(fba.load_result(run).bound for run in ("carriage", "on-grid")) >= 0.99


def test_the_tutorial_with_equations(follow, run):
    assert follow("docs/tutorial-equations.md").count("bound from these runs") == 2
    run("init", "starter.toml", "--equations")
    result = fba.load_result("arm")
    assert result.satisfied
    assert result.problem.to_dict() == fba.load_problem("starter.toml").to_dict()


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples(page, here):
    names = {}
    for _, language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(code, names)
    assert names["result"].bound > 0.9


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_key_option_and_public_name_is_documented():
    options = [o for command in cli.commands.values() for p in command.params for o in p.opts]
    for page, words in (
        ("problem-file", [key for key in known_keys() if "." in key]),
        ("commands", [*cli.commands, *(option for option in options if option.startswith("--"))]),
        ("python", [*fba.__all__, *fba.plots.__all__]),
    ):
        assert [word for word in words if word not in text_of(f"docs/{page}.md")] == []


def test_ci_runs_the_readmes_test_command():
    (command,) = [line for line in text_of("README.md").splitlines() if "pytest" in line]
    assert command in text_of(".ci/run")
