"""MkDocs hooks: the site's first page is the README, and its tutorial is the notebook."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    readme = re.sub(r'(?<=[("])docs/', "", (ROOT / "README.md").read_text(encoding="utf-8"))
    tutorial, made = MarkdownExporter().from_filename(str(ROOT / "docs" / "tutorial.ipynb"))
    tutorial += "\n[Download this notebook](tutorial.ipynb).\n"
    for name, content in {"index.md": readme, "tutorial.md": tutorial, **made["outputs"]}.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The site holds only docs/, so a link to another file of the clone becomes its text."""
    markdown = markdown.replace("tutorial](tutorial.ipynb)", "tutorial](tutorial.md)")
    return re.sub(r"\[([^]]+)\]\((\.\./[^)]+|LICENSE|CITATION\.cff)\)", r"\1", markdown)
