"""The manual's samples, run as they stand. C#'s are lines of the examples, which are run too."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from click.testing import CliRunner

import epsf_net
from epsf_net._cli import main
from simulated import build, linked, night

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if samples(p, "python") or samples(p, "sh")], ids=lambda p: p.stem
)
def test_the_samples_run(page, tmp_path, monkeypatch):
    """They may take for granted only what a reader has: frames, an image, stars and an ePSF."""
    monkeypatch.chdir(tmp_path)
    Path("night").mkdir()
    files, catalogue = night(Path("night"), 3, side=3)
    pixels, stars = fits.getdata(files[0]).astype(float), linked(8, 2)
    names = {"epsf_net": epsf_net, "EPSFBuilder": epsf_net.EPSFBuilder, "stars": stars}
    names |= {"image": NDData(pixels - 300), "error": np.sqrt(pixels), "catalogue": catalogue}
    names |= {"result": (result := build(stars)), "epsf": result.epsf, "positions": catalogue}
    for sample in samples(page, "python"):
        exec(sample, names)
    for line in "".join(samples(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        # A cluster, and the whole of the paper, have tests of their own.
        if program == "epsf" and "--scheduler" not in words and words != ["paper"]:
            done = CliRunner().invoke(main, words, catch_exceptions=False)
            assert done.exit_code == 0, f"{line}\n{done.output}"


def test_each_csharp_sample_is_in_an_example():
    code = "".join(path.read_text("utf-8") for path in ROOT.glob("examples/*/*.cs"))
    lines = [
        line for page in PAGES for sample in samples(page, "csharp") for line in sample.splitlines()
    ]
    assert lines
    assert [line for line in lines if line not in code] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_options_exist(page):
    text = page.read_text("utf-8")
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    options = [option for command in main.commands.values() for option in command.params]
    known = {name for option in options for name in (*option.opts, *option.secondary_opts)}
    assert set(re.findall(r"`(--[a-z-]+)", text)) <= known | {"--help"}
