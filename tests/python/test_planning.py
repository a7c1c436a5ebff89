import re
from fractions import Fraction
from math import comb

import numpy as np
import pytest
from astropy.utils.exceptions import AstropyUserWarning
from click.testing import CliRunner

from epsf_net import stars_needed
from epsf_net._cli import main
from simulated import build, single

# The paper's table 2: M = 1, 3, 6, 10, at 70, 80, 90 and 95 per cent.
PAPER = {
    2: [8, 21, 36, 56, 10, 22, 39, 59, 12, 25, 42, 63, 15, 29, 48, 68],
    3: [28, 56, 97, 142, 32, 63, 102, 150, 39, 72, 112, 164, 44, 78, 121, 172],
    4: [60, 116, 187, 274, 68, 125, 199, 288, 77, 139, 219, 311, 88, 156, 238, 327],
    5: [105, 196, 311, 454, 119, 210, 328, 472, 136, 237, 358, 501, 163, 265, 383, 539],
}


def probability(stars, sections, least):
    """By counting the arrangements, in whole numbers."""
    ways = [1] + [0] * stars
    for _ in range(sections):
        ways = [
            sum(comb(n, m) * ways[n - m] for m in range(least, n + 1)) for n in range(stars + 1)
        ]
    return Fraction(ways[stars], sections**stars)


@pytest.mark.parametrize(
    ("steps", "least", "chance"),
    [
        ((1, 1), 6, 0.5),
        ((2, 2), 1, 0.7),
        ((2, 3), 10, 0.01),
        ((3, 3), 3, 0.9999),
        ((4, 4), 6, 0.95),
    ],
)
def test_the_count_is_the_least_with_that_exact_probability(steps, least, chance):
    count, sections = stars_needed(steps, least, chance), steps[0] * steps[1]
    assert probability(count - 1, sections, least) < chance <= probability(count, sections, least)


@pytest.mark.parametrize("steps", [4, 12])
def test_monte_carlo_confirms_the_count(steps):
    cells = np.full(steps**2, 1 / steps**2)
    draws = np.random.default_rng(0).multinomial(stars_needed(steps), cells, size=40_000)
    # Four standard errors, and the step that one star makes.
    assert np.mean(draws.min(axis=1) >= 6) == pytest.approx(0.95, abs=0.006)


@pytest.mark.parametrize("steps", PAPER)
def test_the_papers_table_is_close(steps):
    ours = [stars_needed(steps, m, p) for p in (0.7, 0.8, 0.9, 0.95) for m in (1, 3, 6, 10)]
    assert all(abs(a - b) <= max(0.08 * a, 2) for a, b in zip(ours, PAPER[steps], strict=True))


@pytest.mark.parametrize(
    ("options", "cause"), [((0,), "oversampling"), ((4, 6, 95), "probability")]
)
def test_an_impossible_count_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        stars_needed(*options)


@pytest.mark.parametrize(
    ("count", "sigma", "expected"), [(130, 0.55, 3), (240, 0.55, 4), (1500, 0.55, 6), (240, 1.2, 3)]
)
def test_automatic_oversampling_follows_the_papers_rules(count, sigma, expected):
    result = build(single(count, sigma=sigma), oversampling="auto", method="paper")
    assert result.epsf.oversampling.tolist() == [expected, expected]


def test_automatic_oversampling_warns_of_too_few_stars():
    with pytest.warns(AstropyUserWarning, match="calls for 122 stars"):
        result = build(single(40), oversampling="auto", method="paper")
    assert result.epsf.oversampling[0] == 3


def test_the_plan_recommends_dithers_that_lower_the_error():
    done = CliRunner().invoke(main, "plan --fwhm 1.15 --stars 30 --fill-factor 0.64")
    assert re.search(r"dithers +none +4x4 uniform", done.output), done.output
    before, after = map(float, re.search(r"flux error \(%\) +(\S+) +(\S+)", done.output).groups())
    assert after < before / 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--fwhm 1.5 --dithers 2x3", "square grid"), ("--fwhm 0.8", "pixel alone")],
)
def test_an_impossible_plan_is_refused(options, cause):
    done = CliRunner().invoke(main, f"plan --stars 50 {options}")
    assert done.exit_code
    assert cause in done.output
