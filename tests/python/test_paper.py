"""The paper's main claims, on small samples. docs/paper.md has the full figures."""

import matplotlib.image
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from astropy.table import Table
from click.testing import CliRunner

from epsf_net import PriorLogTRFLSQFitter, synthetic
from epsf_net._cli import main
from epsf_net._experiments.paper.dithering import built, gapped
from epsf_net._experiments.paper.fitters import qfits
from epsf_net._experiments.paper.gridpoints import sample, smoothed, stack
from epsf_net._experiments.paper.interpolation import exact
from epsf_net._experiments.trial import Judge, typical

A, GAPS = Judge(synthetic.paper_model("A")), Judge(gapped())


def test_four_gridpoints_per_fwhm_give_a_tenth_of_a_per_cent():
    assert A(exact(A.truth, 1)).amplitude() > 0.02
    assert 5e-4 < A(exact(A.truth, 3)).amplitude() < 2e-3


def test_the_cubic_rbf_beats_the_papers_others_and_the_quintic_spline_beats_it():
    names = ["spline 5", "cubic RBF", "spline 3", "multiquadric", "thin plate", "inv. quadratic"]
    errors = [A(exact(A.truth, 4, name)).amplitude() for name in names]
    assert errors == sorted(errors)


def test_the_polynomial_surface_is_ten_times_better_in_one_update():
    stars = sample(A.truth, 1000, seed=7)
    best = A(stack(stars, 3)).amplitude()
    assert all(A(stack(stars, 3, e)).amplitude() > 10 * best for e in ("median", "mean"))


def test_a_middling_kernel_is_best():
    stacks = [stack(sample(A.truth, 250, seed, noise=True), 7) for seed in (7, 8, 9)]
    small, middling, large = (
        typical(A(smoothed(epsf, size, 4)).amplitude() for epsf in stacks) for size in (5, 9, 15)
    )
    assert middling < min(small, large)


def test_the_error_levels_off_near_the_number_of_stars_needed():
    few, enough, many = (A(stack(sample(A.truth, n, 7), 3)).amplitude() for n in (30, 160, 600))
    assert few > 10 * enough
    assert enough < 2 * many


def test_gaps_bias_aperture_photometry():
    gaps, flush = (Judge(gapped(f))(gapped(f)).validation.aperture for f in (0.64, 1))
    assert gaps.flux.amplitude > 0.05 > 1e-5 > flush.flux.amplitude
    assert gaps.x.amplitude > 2 * flush.x.amplitude > 0.02


@pytest.mark.parametrize("centers", [False, True])
@pytest.mark.parametrize("fluxes", [False, True])
def test_each_constraint_removes_its_own_error(fluxes, centers):
    options = {"constrain_fluxes": fluxes, "constrain_centers": centers}
    trial = built(GAPS, synthetic.uniform_dithers(3), 7, **options)
    assert trial.amplitude("flux") < 0.005 if fluxes else trial.amplitude("flux") > 0.05
    assert trial.amplitude("x") < 0.005 if centers else trial.amplitude("x") > 0.05


def test_uniform_dithers_beat_as_many_random_ones():
    random = typical(built(GAPS, synthetic.random_dithers(4, s), s).amplitude() for s in (7, 8, 9))
    assert built(GAPS, synthetic.uniform_dithers(2), 7).amplitude() < random


def test_both_fitters_reach_the_same_qfit():
    ratios = qfits(PriorLogTRFLSQFitter(), 30) / qfits(TRFLSQFitter(), 30)
    assert np.abs(ratios - 1).max() < 1e-3


@pytest.mark.lengthy
def test_the_command_writes_every_table_and_figure(tmp_path, monkeypatch):
    for module in ("gridpoints", "dithering"):
        monkeypatch.setattr(f"epsf_net._experiments.paper.{module}.SEEDS", [0])
    done = CliRunner().invoke(main, ["paper", "-o", str(tmp_path)])
    assert done.exit_code == 0, done.output
    rows = Table.read(tmp_path / "oversampling-flux.csv")
    assert rows["A"][2] == pytest.approx(A(exact(A.truth, 3)).amplitude(), rel=0.005)
    figures = [matplotlib.image.imread(png) for png in tmp_path.glob("*.png")]
    assert len(figures) == 18
    assert all(figure.std() > 0.05 for figure in figures)
    assert CliRunner().invoke(main, ["paper", "nonsense"]).exit_code == 2
