"""The manual's code runs, and its links and references lead somewhere."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
PACKAGES = [
    path.read_text().split(":::")[1].split()[0] for path in ROOT.glob("docs/reference/*.md")
]


def steps(page):
    """The blocks to run or save, each with the output that the page shows for it.

    `make` and installs are left out, since they are what runs these tests.
    """
    return [
        (language, body, shown)
        for language, body, shown in FENCE.findall(page.read_text())
        if body.startswith("# file: ")
        or (language in ("python", "sh") and not body.startswith(("make ", "python3 -m venv")))
    ]


def shows(printed, shown):
    """Whether the lines are the same, bar spacing and blank lines. A line "..." skips any."""

    def lines(text):
        return [" ".join(line.split()) for line in text.splitlines() if line.strip()]

    parts = [r"(?:.*\n)*" if line == "..." else re.escape(line) + r"\n" for line in lines(shown)]
    return re.search("^" + "".join(parts), "\n".join(lines(printed)) + "\n", re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if steps(page)], ids=lambda page: page.name
)
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    plt.switch_backend("agg")
    names, wrong = {"__name__": "__main__"}, []
    for language, body, shown in steps(page):
        if body.startswith("# file: "):
            path = Path(body.partition("\n")[0].removeprefix("# file: "))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(body)
            continue
        if language == "python":
            exec(compile(body, page.name, "exec"), names)
            printed = capsys.readouterr().out
        else:
            ran = subprocess.run(
                ["bash", "-ec", body], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            )
            printed = ran.stdout
            assert ran.returncode == 0, f"{body}\n{printed}"
        if shown and not shown.startswith("# file: ") and not shows(printed, shown):
            wrong.append(f"{body}prints\n{printed}but the page shows\n{shown}")
    plt.close("all")
    assert not wrong, "\n".join(wrong)


@pytest.mark.slow
@pytest.mark.filterwarnings("default")
def test_the_tutorial_runs_and_prints_what_it_has_stored(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    def text(cell):
        outputs = cell.get("outputs", ())
        return [
            o.get("text") or o["data"]["text/plain"] for o in outputs if o.get("name") != "stderr"
        ]

    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    stored = list(map(text, notebook.cells))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert ["".join(text(cell)) for cell in notebook.cells] == list(map("".join, stored))


def public():
    """Each public function, class and method, by name."""
    for module in map(import_module, PACKAGES):
        for name in module.__all__:
            yield name, (found := getattr(module, name))
            for key in vars(found) if inspect.isclass(found) else ():
                if inspect.isroutine(member := getattr(found, key)) and not key.startswith("_"):
                    yield f"{name}.{key}", member


def test_every_public_function_documents_its_parameters():
    promised = (ROOT / "tests" / "surface.txt").read_text()
    lacking = [
        f"{name}({parameter})"
        for name, found in public()
        for parameter in re.findall(rf"\.{re.escape(name)}\((\w+):", promised)
        if not re.search(rf"^ +\**{parameter}:", inspect.getdoc(found) or "", re.MULTILINE)
    ]
    assert lacking == []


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


def test_the_paper_s_table_names_real_code_and_tests():
    page = (ROOT / "docs" / "architecture.md").read_text()
    table = page.partition("## From the paper to the code")[2].partition("\n## ")[0]
    references = re.findall(r"`([\w/]+\.py)(?:::(\w+))?`", table)
    assert len(references) > 20
    for file, name in references:
        assert re.search(rf"(def|class) {name}", (ROOT / file).read_text()), (file, name)
