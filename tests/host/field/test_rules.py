"""The rules of commissioning and of the margin, on integers."""

import numpy as np
import pytest

from oselm.host.field.commissioning import Commissioning
from oselm.host.field.margin import Margin


def threshold_of(scores, greatest=1 << 60):
    site = Commissioning(greatest)
    site.add(scores)
    return site.threshold


@pytest.mark.parametrize(("freedom", "count"), [(2, 200), (8, 200), (30, 1000), (1, 40_000)])
def test_about_one_normal_score_in_a_hundred_is_above_the_threshold(rng, freedom, count):
    fresh, shares = rng.chisquare(freedom, 20_000) * 1000, []
    for _ in range(max(4000 // count, 1)):
        stranger = 1 + 1000 / np.arange(1, count + 1) ** 2  # the scores fall as the site is learned
        shares.append(
            np.mean(fresh > threshold_of((rng.chisquare(freedom, count) * 1000 * stranger).astype(int)))
        )
    assert 0.0002 < np.mean(shares) < 0.025


def test_the_threshold_is_a_score_and_takes_any_width():
    assert threshold_of([0, 255] * 20, 255) == 255 and threshold_of([0] * 40) == 0
    assert threshold_of([1 << 100] * 40, 1 << 120) == 1 << 100


def test_a_class_is_learned_unless_it_leads_by_the_margin():
    y, t = np.array([[4, 0, 0], [3, 0, -9], [0, 5, 0], [2, 2, 2]]), np.tile([8, 0, 0], (4, 1))
    assert Margin.of(0.25, 4, 3, (), ()).wants(y, t).tolist() == [False, True, True, True]
    assert Margin.of(0, 4, 3, (), ()).wants(y, t).tolist() == [False, False, True, True]
    assert Margin.of(float("inf"), 4, 3, (), ()).wants(y, t).all()


def test_a_target_is_learned_if_it_is_missed_by_more_in_its_own_units():
    rule, t = Margin.of(1, 6, 4, (0, 100), (8, 164)), np.tile([8, 8], (4, 1))
    y = np.array([[40, 33], [41, 32], [32, 30], [24, 31]])
    assert rule.wants(y, t).tolist() == [False, True, True, False]
