"""The rules of the field on integers: what they do, and that the traced ones equal the golden ones."""

from random import Random

import numpy as np
import pytest

from oselm.host.program.rules import Rules
from oselm.host.program.safeguards import Margin, Safeguards, Watch
from oselm.host.program.scans import Scan
from oselm.host.program.supervisor import Supervisor
from oselm.model.numbers import Format
from oselm.model.program.sensor import Learning, Sensor
from oselm.tb.field import GoldenRules
from scripts.rigs.designs import SENSORS, random_safeguards, subject_sensor


def detector(greatest=1 << 60, **guards):
    return Supervisor(Rules("anomaly", 1, 1, {"score": (0, greatest)}, Safeguards(**guards), in_takes=True))


def column(scores):
    return np.array([[int(score)] for score in scores], dtype=object)


def threshold_of(scores, greatest=1 << 60):
    return detector(greatest).survey(column(scores))[1]


@pytest.mark.parametrize(("freedom", "count"), [(2, 200), (8, 200), (30, 1000), (1, 40_000), (3, 32)])
def test_about_one_normal_score_in_a_hundred_is_above_the_threshold(rng, freedom, count):
    fresh, shares = rng.chisquare(freedom, 20_000) * 1000, []
    for _ in range(min(max(4000 // count, 1), 20)):
        stranger = 1 + 1000 / np.arange(1, count + 1) ** 2  # the scores fall as the site is learned
        shares.append(np.mean(fresh > threshold_of(rng.chisquare(freedom, count) * 1000 * stranger)))
    assert (0.0001 if count > 128 else 0) <= np.mean(shares) < 0.025  # on few samples it errs upward


@pytest.mark.parametrize("first", [0, 6, 20, 200, 396])
def test_a_few_wild_scores_barely_move_the_threshold(rng, first):
    clean = rng.chisquare(4, 400) * 1000
    wild = np.where((first <= np.arange(400)) & (np.arange(400) < first + 4), 1e9, clean)
    assert threshold_of(wild) == pytest.approx(threshold_of(clean), rel=0.1)


def test_a_site_that_becomes_louder_for_good_is_followed(rng):
    scores = rng.chisquare(4, 600) * np.where(np.arange(600) < 300, 1000, 100_000)
    assert np.mean(scores[300:] > threshold_of(scores)) < 0.03


def test_the_threshold_is_a_score_and_takes_any_width():
    assert threshold_of([0, 255] * 100, 255) == 255 and threshold_of([0] * 40) == 0
    assert threshold_of([1 << 100] * 40, 1 << 120) == 1 << 100


def test_a_knock_raises_no_alarm_and_a_fault_does_for_as_long_as_it_lasts():
    scores, rules = np.full(400, 600), detector(delay=16, burst=2)
    scores[50:52], scores[100:200] = 10**9, 3000
    alarms = np.flatnonzero(rules.alarms(column(scores), rules.stream(column(scores)), 1000))
    assert 103 <= alarms[0] <= 108 and 200 <= alarms[-1] <= 232 and (np.diff(alarms) == 1).all()


def test_a_take_that_begins_with_a_gross_fault_alarms_at_once_and_the_next_starts_afresh():
    scores, rules = column([5000] * 20 + [600] * 20 + [3000] * 20), detector(delay=16, burst=2)
    alarms = rules.alarms(scores, rules.stream(scores, begins=np.arange(60) % 20 == 0), 1000)
    assert alarms[:20].all() and not alarms[20:44].any() and alarms[50:].all()


def offered(rules, y, t):
    """Which samples are learned, by a model whose outputs stay as they are."""
    learned, numbers = [], np.arange(len(y))[:, None]
    stream = rules.stream(numbers, t)
    rules.learn(lambda x: y[x[:, 0]], lambda x, _: learned.append(x.item()), stream, rules.rules.margin)
    return np.isin(numbers[:, 0], learned)


def supervisor(margin, outputs, **guards):
    task = "classify" if margin.of_classes else "regress"
    return Supervisor(Rules(task, 1, outputs, {"y": (-99, 99), "t": (0, 16)}, Safeguards(**guards), margin))


def test_a_class_is_learned_unless_it_leads_by_the_margin():
    y, t = np.array([[4, 0, 0], [3, 0, -9], [0, 5, 0], [2, 2, 2]]), np.tile([8, 0, 0], (4, 1))
    for margin, wanted in ((0.25, [0, 1, 1, 1]), (0, [0, 0, 1, 1]), (float("inf"), [1, 1, 1, 1])):
        assert offered(supervisor(Margin.of(margin, 4, 3, (), ()), 3), y, t).tolist() == wanted


def test_a_target_is_learned_if_it_is_missed_by_more_in_its_own_units():
    y, t = np.array([[40, 33], [41, 32], [32, 30], [24, 31]]), np.tile([8, 8], (4, 1))
    assert offered(supervisor(Margin.of(1, 6, 4, (0, 100), (8, 164)), 2), y, t).tolist() == [0, 1, 1, 0]


def learned_of(rules, labels, is_close=True):
    t = np.eye(3, dtype=int)[labels]
    return np.bincount(
        labels, offered(rules, t * np.where(is_close, 0, 9).reshape(-1, 1), t), minlength=3
    ).tolist()


def test_a_class_that_is_far_ahead_waits_for_the_others():
    rules = supervisor(Margin(True, (4,)), 3, allowances=(5, 5, 5))
    assert (learned_of(rules, [0] * 100 + [1]), rules.awaited()) == ([10, 1, 0], [2])
    assert (learned_of(rules, [1, 2] * 9 + [0] * 100), rules.awaited()) == ([14, 9, 9], [2])


def test_a_common_class_learns_no_more_than_a_rare_one_that_is_as_hard(rng):
    labels = rng.choice(3, 20_000, p=(0.8, 0.1, 0.1))
    rules = supervisor(Margin(True, (4,)), 3, allowances=(20, 20, 20))
    common, *rare = learned_of(rules, labels, rng.random(len(labels)) < 0.2)
    assert 0.7 < common / np.mean(rare) < 1.3


def test_a_class_that_was_never_trained_is_not_waited_for_until_it_has_come():
    rules = supervisor(Margin(True, (4,)), 3, allowances=(5, 5, 5), untrained=(2,))
    assert learned_of(rules, [0, 1] * 50) == [50, 50, 0] and not rules.awaited()
    assert learned_of(rules, [2] + [0, 1] * 50) == [11, 11, 1] and rules.awaited() == [2]


def test_inputs_that_stand_still_or_are_blank_have_failed_but_not_one_that_is_clamped():
    guards = Safeguards(watch=Watch(stuck=(4, 0), frozen=6, blank=(30, 30)))
    x = np.column_stack([np.arange(900) % 50 + 1, np.arange(900) % 7])
    x[100:110, 0], x[200:300, 0], x[400:500, 1], x[600:610], x[700] = 60, 64, 3, 64, 30
    for size in (1, 7, 900):  # small pieces take another way
        rules = Supervisor(Rules("classify", 2, 2, {"x": (0, 64), "y": (-9, 9)}, guards))
        failed = np.concatenate([rules.watched(x[at : at + size]) for at in range(0, 900, size)])
        assert np.flatnonzero(failed).tolist() == [*range(104, 110), *range(606, 610), 700]


@pytest.mark.parametrize("bits", [8, 62, 100])
@pytest.mark.parametrize("name", SENSORS)
def test_the_traced_rules_equal_the_golden_ones_at_any_width(seed, name, bits):
    draw, subject, seen = Random(seed), subject_sensor(SENSORS[name]).design, set()
    output, most = "score" if subject.detects else "y", (1 << bits) - 1
    subject = subject.with_formats({output: Format(not subject.detects, bits - 2 + (not subject.detects), 2)})
    n = subject.size.inputs
    for _ in range(12):
        watch = Watch(stuck=tuple(draw.choice((0, 2)) for _ in range(n)), frozen=3, blank=(1,) * n)
        guards = Safeguards(**{**vars(random_safeguards(subject, draw)), "watch": watch})
        margin = None if subject.detects else draw.choice((0, 0.6, most / 16))
        learning = Learning(draw.choice(("safe", "safe", "safe", "all")), margin)
        sensor = Sensor(subject.with_fields(safeguards=guards), learning=learning)
        seen |= set(play(sensor, draw, most))
    wanted = {
        "failed",
        "wanted",
        "unwanted",
        *(("alarm", "settles", "steady") if subject.detects else ["awaited"]),
    }
    assert seen == wanted


def play(sensor, draw, most):
    """Yields the name of each thing that happens."""
    rules, golden, detects = sensor.rules, GoldenRules(sensor), sensor.design.detects
    traced, (n, _, m), one = Supervisor(rules), sensor.design.shape, sensor.design.port_range("t")[1]
    golden.threshold = traced.state["threshold"] = most >> 6
    told = ["failed", *rules.decide.outputs]
    decide, admit = (
        Scan([rules.watch, rules.decide], ["x"], told),
        Scan([rules.admit], ["failed"], ["wanted"]),
    )
    state, x, is_held, label = traced.state, [0] * n, False, 0
    for _ in range(400):
        x = draw.choices((x, [1] * n, [draw.randint(0, 9) for _ in x]), (30, 2, 70))[0]
        is_held, rose, begins = is_held ^ (draw.random() < 0.01), draw.random() < 0.003, draw.random() < 0.1
        y = [draw.randint(0, most) >> draw.choice((0, *[6] * 30, 8))]
        if not detects:
            y = [
                draw.choice((~most, most, 0, draw.randint(-4, 4), draw.randint(~most, most)))
                for _ in range(m)
            ]
        label = label if draw.random() < 0.8 else draw.randrange(m)
        t = [one * (at == label) for at in range(m)]
        state.update(
            y=y, score=y[0], t=t, label=label, begins=begins, commission=is_held, commission_rose=rose
        )
        state.update(zip(told, decide.run({"x": [x]}, state)[0], strict=True))
        verdict = golden.decide(x, y, begins=begins, commission=is_held, rose=rose)._asdict()
        verdict["winner"] = verdict.pop("label")
        assert all(state[key] == own for key, own in verdict.items() if key in told)
        yield from (key for key in ("failed", "alarm", "settles") if verdict[key])
        if draw.random() < 0.9:
            ((wanted,),) = admit.run({"failed": [state["failed"]]}, state)
            assert wanted == golden.admit(t)
            yield "wanted" if wanted else "unwanted"
        assert (traced.counts, traced.awaited()) == (golden.memory.counts, golden.awaited())
        assert not detects or (state["threshold"], state["is_of_site"]) == (
            golden.threshold,
            golden.is_of_site,
        )
        yield from ["awaited"] * bool(golden.awaited()) + ["steady"] * bool(
            golden.site and golden.site.is_steady
        )
