"""The manual's code runs, and its links and references lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def steps(page):
    """The blocks to run or save. `make` is left out, since it is what runs these tests."""
    return [
        (language, body)
        for language, body in FENCE.findall(page.read_text())
        if body.startswith("# file: ")
        or (language in ("python", "sh") and not body.startswith("make "))
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if steps(page)], ids=lambda page: page.name
)
def test_the_code_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    plt.switch_backend("agg")
    names = {"__name__": "__main__"}
    for language, body in steps(page):
        if body.startswith("# file: "):
            path = Path(body.partition("\n")[0].removeprefix("# file: "))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(body)
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
        else:
            ran = subprocess.run(["bash", "-ec", body], capture_output=True, text=True)
            assert ran.returncode == 0, f"{body}\n{ran.stdout}\n{ran.stderr}"
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCE.sub("", page.read_text())):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", FENCE.sub("", path.read_text()), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ], target


def test_the_readme_links_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_model_s_table_names_real_code_and_tests():
    references = re.findall(r"`([\w/]+\.py)(?:::(\w+))?`", (ROOT / "docs/model.md").read_text())
    assert len(references) > 20
    for file, name in references:
        assert re.search(rf"(def|class) {name}", (ROOT / file).read_text()), (file, name)
