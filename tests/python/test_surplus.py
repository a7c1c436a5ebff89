"""A long night has more views than its ePSF needs."""

import numpy as np
import pytest

from epsf_net import frames
from epsf_net.frames._epsf import cuts
from simulated import night


@pytest.fixture(scope="module")
def links(tmp_path_factory):
    return frames.link_frames(night(tmp_path_factory.mktemp("night"), 8)[0])


@pytest.mark.parametrize(("size", "expected"), [(9, 120), (15, 104)])
def test_a_few_views_of_the_brightest_stars_are_kept(links, monkeypatch, size, expected):
    monkeypatch.setattr(cuts, "_MOST_VIEWS", 120)
    monkeypatch.setattr(cuts, "_LEAST_VIEWS_OF_STAR", 4)
    chosen = frames.select_stars(links, size=size, varying=["place", "flux", "frame"])
    kept = chosen.views[chosen.views["reason"] == ""]
    assert len(kept) == expected
    assert set(kept["frame"]) == set(range(8))
    assert set(chosen.stars["views_used"]) == {0, 4}
    flux = np.asarray(chosen.stars["flux"])
    reasons = chosen.stars["reason"]
    assert flux[reasons == ""].min() > flux[reasons == "not needed"].max()
