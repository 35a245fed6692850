"""A force curve that is out of reach says so while the run goes on, with its cure."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import fx_ica as fx
from fx_ica._responses.reach import ReachWatch, flexure_width, force_cure

WANTED = np.array([60.0, 75.0, 80.0])


def curve(reached):
    miss = np.abs(reached - WANTED).max() / 80
    return {"name": "it", "strokes": [1, 2, 3], "wanted": WANTED, "reached": reached, "miss": miss}


def steps_that_speak(ratios):
    watch = ReachWatch()
    return [k for k, ratio in enumerate(ratios) if watch.advice([curve(ratio * WANTED)], 3)]


def test_it_speaks_once_of_a_large_miss_that_stands_still():
    assert steps_that_speak([2.5] * 60) == [19]
    assert not steps_that_speak([1.05] * 60)
    assert not steps_that_speak(1 + 50 * 0.9 ** np.arange(99))
    assert not steps_that_speak([2.5, 2.5, 2.5, 1.01] * 20)


def test_it_speaks_of_a_curve_that_is_followed_by_members_far_too_narrow():
    def said(ratio, width):
        watch = ReachWatch()
        lines = [watch.advice([curve(r * WANTED)], 3, width) for r in [1] * 19 + [ratio] * 5]
        return [line for line in lines if line]

    (line,) = said(1, 0.5)
    assert "about 1.5 wide" in line and "by 0.12" in line
    assert not (said(1, 0.9) or said(1, None) or said(0.3, 0.5))


@pytest.mark.parametrize("share", [0.25, 0.5, 0.7])
def test_the_width_of_a_blurred_strip_is_found(share):
    """A strip of 230 cells, blurred by a deviation of 100, peaks at 0.75."""
    strip = 1.0 * (np.arange(-999, 1000) ** 2 < (115 * share) ** 2)
    width = flexure_width(gaussian_filter1d(strip, 100), np.ones(len(strip)), 0.75)
    assert width == pytest.approx(share, rel=0.02)


def test_the_cure_follows_beam_theory():
    assert force_cure(curve(8 * WANTED), 3).endswith("by 0.125, or lower `min_feature` to 1.5")
    assert force_cure(curve(8 * WANTED), None).endswith("by 0.125")
    assert force_cure(curve(WANTED / 2), 3).endswith("by 2, or raise `volume_fraction`")
    for reached in (np.array([35.0, 70.0, 105.0]), 0 * WANTED):
        assert "shape" in force_cure(curve(reached), 3)


@pytest.mark.slow
def test_a_run_says_early_that_a_force_is_beyond_its_volume(capsys):
    problem = fx.Problem(
        mesh=fx.rectangle((12, 6), (12, 6)),
        material=fx.SimoCiarlet(young=1000, poisson=0.3),
        supports=[fx.Support(fx.at(x=0)), fx.Support(fx.at(x=12), displacement=(0.1, 0))],
    )
    # The solid domain takes E A u / L = 50.
    target = fx.ForceTarget(strokes=[0.1], forces=[100])
    fx.optimize(problem, force_targets=[target], volume_fraction=0.5, filter_radius=2)
    printed = capsys.readouterr().out
    assert printed.count("out of reach") == 1
    assert printed.index("out of reach") < printed.index("iteration 30 ")
    assert printed.count("or raise `volume_fraction`") == 2
