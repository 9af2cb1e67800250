"""A lead that a few groups or takes make is no reason to leave the usual choice."""

from dataclasses import replace

import numpy as np
import pytest

from oselm.data.new_samples import prepare
from oselm.fitting.layer import Options
from oselm.fitting.tuning import inputs, search
from oselm.fitting.tuning.evidence import Evidence
from oselm.fitting.tuning.validation import validation_of
from oselm.model.tasks.metrics import Quality
from recordings import folder, table

#: Three groups of ten takes, each of 40 windows.
GROUPS, TAKES = np.arange(1200) // 400, np.arange(1200) // 40
BY_GROUPS = Evidence((GROUPS, TAKES))


def missing(rows):
    hits = 1.0 - rows
    return Quality("accuracy", hits.mean(), {}, hits)


USUAL = missing(TAKES % 10 < 5)
#: Each has 120 more windows right: of one group, of one take in each group, and some of every take.
ONE_GROUP = missing((TAKES % 10 < 5) & (TAKES > 2))
FEW_TAKES = missing(np.isin(TAKES % 10, range(4)))
ALL_OVER = missing((TAKES % 10 < 5) & (np.arange(1200) % 5 > 0))


def test_the_best_of_nine_equals_seldom_leads(rng):
    def by_chance(evidence):
        shares = rng.uniform(0.6, 0.9, (10, 3))[:, GROUPS] + rng.uniform(-0.1, 0.1, (10, 30))[:, TAKES]
        usual, *rivals = map(missing, rng.random(shares.shape) > shares)
        return any(evidence.leads(each, usual) for each in rivals)

    by_rows, by_groups = (np.mean([by_chance(each) for _ in range(200)]) for each in (Evidence(), BY_GROUPS))
    assert by_groups < 0.4 and by_rows > 0.7


@pytest.mark.parametrize("metric", ["accuracy", "rmse"])
def test_a_tie_of_gains_and_losses_by_group_is_no_match(metric):
    swings = np.array([0.05, -0.05, 0])[GROUPS]
    one, other = (Quality(metric, 0.8, {}, each) for each in (swings, 0 * swings))
    assert Evidence().matches(one, other) and not BY_GROUPS.matches(one, other)
    assert BY_GROUPS.matches(other, other)


def people(rng, task="classify", names="{group}-{label}"):
    files = {f"P{at}-{kind}.csv": table(x=rng.normal(size=80)) for at in range(4) for kind in "ab"}
    reading = {"names": names, "window": 4, "features": "stats"}
    if task == "anomaly":
        reading["normal"] = "a"
    return validation_of(prepare(folder(files), task, rng, reading), 0, 1000)


def test_scored_rows_know_their_group_and_their_take(cli, rng):
    validation = people(rng)
    groups, takes = validation.evidence.clusters
    parts = np.split(groups, np.cumsum([len(fold.scored.x) for fold in validation.folds])[:-1])
    assert [len(set(part)) for part in parts] == [1, 1, 1] and len(set(groups)) == 3
    classes = np.vstack([fold.scored.t for fold in validation.folds]).argmax(axis=1)
    assert len(set(takes)) == len(set(zip(groups, takes, classes, strict=True))) == 6
    assert not people(rng, "anomaly").evidence.clusters
    assert not people(rng, names="*-{label}").evidence.clusters


@pytest.mark.parametrize(
    ("rival", "evidence", "wins"),
    [
        (ONE_GROUP, BY_GROUPS, False),
        (FEW_TAKES, BY_GROUPS, False),
        (ALL_OVER, BY_GROUPS, True),
        (ONE_GROUP, Evidence(), True),
    ],
)
def test_the_pool_and_the_usual_layer_yield_only_to_a_lead_all_over(cli, rng, rival, evidence, wins):
    tried = {
        (32, name): inputs._Tried(quality, quality, 1, bits, name == "pool", evidence=evidence)
        for name, quality, bits in (("pool", USUAL, 9), ("stats", rival, 1))
    }
    assert inputs._in_order(tried)[0][1] == ("stats" if wins else "pool")

    options, validation = Options(target="c"), replace(people(rng), evidence=evidence)
    limits = search.Limits.of(None, None, None, None, options)
    layers = search.Search({"learned": validation, "random": validation}, options, limits)
    for hidden, quality in (32, USUAL), (4, rival):
        cost = {"c": {"ram": 100 * hidden, "flash": 0}}
        layers.found[search.FAMILIES[0], hidden] = search.Candidate(options, quality, quality, cost)
    assert layers.choice()[1] == (4 if wins else 32)
