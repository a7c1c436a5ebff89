"""Draw the manual's figures in docs/images. `make figures` runs this.

A guide's figures come from its own samples: the image that follows a sample is what that draws.
"""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image
from readme_figure import draw_pixel_phase_errors

DOCS = Path(__file__).resolve().parents[2] / "docs"
SAMPLE = re.compile(r"^```python\n(.*?)^```\s*(?:!\[[^]]*\]\(([^)]+)\))?", re.MULTILINE | re.DOTALL)
DOTS_PER_INCH = 110
# With a palette, a PNG file has about a third of the size.
COLOURS = 256


def save_figure(path: Path) -> None:
    """Save the current figure, and close it."""
    full_colour = io.BytesIO()
    plt.savefig(full_colour, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight")
    plt.close("all")
    image = Image.open(full_colour).convert("RGB")
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def run_guide(guide: Path) -> None:
    names: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, image in SAMPLE.findall(guide.read_text("utf-8")):
            exec(code, names)
            if image:
                save_figure(guide.parent / image)


if __name__ == "__main__":
    plt.switch_backend("agg")
    draw_pixel_phase_errors()
    save_figure(DOCS / "images" / "pixel-phase.png")
    for page in sorted(DOCS.glob("guides/*.md")):
        run_guide(page)
