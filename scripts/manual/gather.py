"""Gather the manual's pages in a folder, for Sphinx. `make docs` runs this, with that folder.

The folder has the repository's layout, so the pages' links work in both. The README becomes the
front page, and its tables under "Manual" become the table of contents.
"""

import base64
import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from reference import write_reference

ROOT = Path(__file__).resolve().parents[2]
# Pages link to these, and the site offers them as downloads.
DOWNLOADS = ("LICENSE", "CITATION.cff", "examples/epsf_from_fits.py")


def with_site_links(text: str) -> str:
    """Point links at the pages that the README and the notebooks become."""
    return re.sub(r"\.ipynb\)", ".md)", text).replace("../README.md", "../index.md")


def contents(caption: str, pages: list[str]) -> str:
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"


def front_page(reference: list[str]) -> str:
    readme = with_site_links((ROOT / "README.md").read_text("utf-8"))
    page = readme
    # Each table has its caption in its first cell, and a link at the start of each row.
    tables = re.findall(r"^\| (.+?) \|.*\n((?:\|.*\n)+)", readme.split("\n## Manual\n")[1], re.M)
    for caption, rows in tables:
        page += contents(caption.capitalize(), re.findall(r"^\| \[.+?\]\((.+?)\)", rows, re.M))
    return page + contents("Reference", [f"reference/{name}" for name in reference])


def output_as_markdown(output: dict[str, Any], image: Path) -> str:
    """One stored output of a cell. If it has a figure, that is written to `image`."""
    forms = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in forms:
        image.write_bytes(base64.b64decode(forms["image/png"]))
        return f"![The figure that this code draws]({image.name})"
    if "text/html" in forms:
        return f'````{{raw}} html\n<div class="output">{forms["text/html"]}</div>\n````'
    return f"```text\n{forms.get('text/plain') or ''.join(output['text'])}\n```"


def write_notebook(notebook: Path, folder: Path) -> None:
    """Write a notebook as a page, with the outputs that it has stored."""
    parts: list[str] = []
    for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            parts.append(output_as_markdown(output, folder / f"{notebook.stem}-{len(parts)}.png"))
    shutil.copy(notebook, folder)
    parts.append(f"{{download}}`Download this notebook <{notebook.name}>`")
    (folder / f"{notebook.stem}.md").write_text("\n\n".join(parts) + "\n", "utf-8")


def gather(folder: Path) -> None:
    shutil.copytree(ROOT / "docs", folder / "docs")
    for page in folder.glob("docs/**/*.md"):
        page.write_text(with_site_links(page.read_text("utf-8")), "utf-8")
    (folder / "examples").mkdir()
    for name in DOWNLOADS:
        shutil.copy(ROOT / name, folder / name)
    for notebook in ROOT.glob("examples/*.ipynb"):
        write_notebook(notebook, folder / "examples")
    (folder / "index.md").write_text(front_page(write_reference(folder / "reference")), "utf-8")


if __name__ == "__main__":
    gather(Path(sys.argv[1]))
