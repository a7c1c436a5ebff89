"""The manual's samples, run as they stand. C#'s are lines of the examples, which are run too."""

import json
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from click.testing import CliRunner
from scipy.spatial import KDTree

import epsf_net
from epsf_net._cli import main
from simulated import build, linked, night

ROOT = Path(__file__).parents[2]
TOPICS = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GUIDES = sorted(ROOT.glob("docs/guides/*.md"))
PAGES = TOPICS + GUIDES


def samples(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def run_samples(page, names):
    for sample in samples(page, "python"):
        exec(sample, names)
    for line in "".join(samples(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        # A cluster, and the whole of the paper, have tests of their own.
        if program == "epsf" and "--scheduler" not in words and words != ["paper"]:
            done = CliRunner().invoke(main, words, catch_exceptions=False)
            assert done.exit_code == 0, f"{line}\n{done.output}"
    return names


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "page", [p for p in TOPICS if samples(p, "python") or samples(p, "sh")], ids=lambda p: p.stem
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
    run_samples(page, names)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Run a guide as a new user would, from nothing. This gives the names that it defines."""
    monkeypatch.chdir(tmp_path)
    yield lambda guide: run_samples(ROOT / "docs" / "guides" / f"{guide}.md", {})
    plt.close("all")


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore:.*were not extracted")
def test_the_guide_to_cutouts_removes_the_pixel_phase_error(follow):
    names = follow("cutouts")
    report = names["report"]
    # This is the level at which `validate` calls an error real.
    assert report.aperture.flux.p_value < 0.003 < report.fit.flux.p_value
    # The ratio is the fill factor. The ePSF's unit is the sum of a centred star, which is 2% more.
    ratios = names["fitted"]["flux_fit"] / names["listed"]["flux"]
    assert np.nanmedian(ratios) == pytest.approx(0.7, rel=0.04)


@pytest.mark.lengthy
def test_the_guide_to_a_crowd_finds_its_stars(follow):
    names = follow("crowded-field")
    found, tested = names["found"], names["tested"]
    true_places = KDTree(np.column_stack([names["x"], names["y"]]))
    distances, _ = true_places.query(np.column_stack([found["x_fit"], found["y_fit"]]))
    # By chance, about a tenth of all places would be within a pixel of a star.
    assert np.mean(distances < 1) > 0.95
    assert tested["completeness"][0] > 0.9 > 0.1 > tested["completeness"][-1]
    assert Path("cluster/summary.fits").exists()


@pytest.mark.lengthy
def test_the_guide_to_light_curves_finds_the_transit(follow):
    flux = np.asarray(follow("light-curves")["curve"]["flux"])
    is_inside = np.isin(np.arange(len(flux)), range(14, 27))
    depth = 1 - flux[is_inside].mean() / flux[~is_inside].mean()
    # Each point has 0.3% of noise, so the depth has 0.1%. This allows three times that.
    assert depth == pytest.approx(0.02, abs=0.003)
    assert Path("curves/photometry.html").exists()


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_shows_its_figures_when_opened(path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if "outputs" in cell]
    assert all(cell["execution_count"] for cell in cells), "Run `make figures`."
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert "image/png" in str(outputs)
    # Warnings and tracebacks would hold the paths of the machine that ran it.
    assert not any(output.get("name") == "stderr" or "traceback" in output for output in outputs)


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
