"""The cross-check with photutils, and what a notebook shows."""

from pathlib import Path

import numpy as np
import pytest

from epsf_net import EPSFBuilder, compare
from epsf_net._base import photutils_versions
from simulated import build, image_model, linked, single, table, truth


def stand_in(monkeypatch, values):
    """Put a known ePSF in the place of photutils' builder."""

    def builder(oversampling=4, progress_bar=True):
        return lambda stars: (image_model(values, 8), stars)

    monkeypatch.setattr(photutils_versions, "Builder", builder)


def test_the_installed_photutils_is_compared_and_the_stars_are_left_alone():
    stars = linked(8, 2)
    before = [(star.flux, *star.cutout_center) for star in stars.all_stars]
    result = compare(stars, oversampling=2, maxiters=3, smoothing_kernel=None)
    assert result.table["builder"][1:].tolist() == ["joint", "paper", "photutils"]
    assert result.table["qfit"][1] < 0.01
    assert "joint ran without smoothing_kernel" in repr(result)
    assert "data:image/png" in result._repr_html_()
    assert [(star.flux, *star.cutout_center) for star in stars.all_stars] == before


def test_centre_and_flux_scale_are_no_difference(monkeypatch):
    y, x = np.mgrid[-36:37, -36:37] / 8
    stand_in(monkeypatch, 3 * truth(x - 0.2, y + 0.1))
    result = compare(linked(30), methods="joint")
    result.assert_close(epsf=0.002, flux=0.001, position=0.001)
    assert result.table["qfit"][0] == pytest.approx(result.table["qfit"][1], rel=0.1)


def test_a_real_difference_fails_the_check_and_loses(monkeypatch):
    stand_in(monkeypatch, table((73, 73), (8, 8), sigma=0.7))
    result = compare(linked(30), methods="joint")
    assert "It wins on QFit, flux scatter, position scatter." in repr(result)
    with pytest.raises(AssertionError, match="joint: the epsf difference is"):
        result.assert_close()


def test_it_says_when_photutils_wins(monkeypatch):
    stand_in(monkeypatch, table((73, 73), (8, 8)))
    result = compare(single(40), methods="paper", oversampling=1)
    assert f"{result.table['builder'][0]} wins on QFit" in repr(result)
    assert "times slower" in repr(result)
    assert "not linked" in repr(result)


def test_what_cannot_be_compared_is_named():
    with pytest.raises(ValueError, match="It takes 6 stars"):
        compare(single(3))
    with pytest.raises(TypeError, match="takes colour"):
        compare(single(9), colour=1)


def test_builders_and_results_display():
    assert repr(EPSFBuilder()) == "EPSFBuilder(method='joint')"
    text = repr(EPSFBuilder(oversampling=3, smoothing_kernel=None))
    assert text == "EPSFBuilder(method='photutils', oversampling=[3, 3], smoothing_kernel=None)"
    assert "from 20 of 20 cutouts" in build(single(20), field_degree=1)._repr_html_()


@pytest.mark.lengthy
@pytest.mark.parametrize("name", ["switching", "light-curves", "crowded-field", "planning"])
def test_a_notebook_runs_and_draws(name, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(Path(__file__).parents[2] / "examples" / f"{name}.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    outputs = str([cell.outputs for cell in notebook.cells if cell.cell_type == "code"])
    assert "image/png" in outputs
    assert "Traceback" not in outputs


def test_a_bug_of_ours_is_not_blamed_on_the_stars(monkeypatch):
    def broken(*_, **__):
        return np.zeros(2) + np.zeros(3)

    monkeypatch.setattr(EPSFBuilder, "build_epsf", broken)
    with pytest.raises(ValueError, match=r"^operands could not be broadcast"):
        compare(linked(9))
