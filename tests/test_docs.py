"""Run the manual's examples, and check what it points to."""

import re
import shlex
from pathlib import Path

import pytest
from support import forecast_frame

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```(python|sh|toml)\n(.*?)```", page.read_text("utf-8"), re.S)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples(page, run):
    forecast_frame().to_csv("forecasts.csv", index=False)
    names = {"__name__": "example"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            Path("study.toml").write_text(code)
        elif code.startswith("constrained-experts"):
            status, _, errors = run(*shlex.split(code)[1:])
            assert status == 0, errors


def test_ci_runs_the_readmes_test_command():
    (command,) = [code for _, code in examples(PAGES[0]) if "pytest" in code]
    assert command in (ROOT / ".ci/run").read_text()


def test_links_files_and_tests_exist():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    for page in PAGES:
        text = page.read_text("utf-8")
        for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", text):
            assert (page.parent / target).exists(), (page, target)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text("utf-8"))
                assert anchor in [
                    re.sub("['`]", "", h.lower()).replace(" ", "-") for h in headings
                ], (
                    page,
                    anchor,
                )
        for file in re.findall(r"\w+/[\w/]+\.py", text):
            assert (ROOT / file).exists() or (ROOT / "constrained_experts" / file).exists(), (
                page,
                file,
            )
        for name in re.findall(r"`(test_\w+)`", text):
            assert f"def {name}(" in tests, (page, name)
