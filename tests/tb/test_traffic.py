import numpy as np
import pytest

from helpers import online_words, paper_design
from oselm.host.protocol.packets import Request, Status, frame_word, split_frame_word
from oselm.tb.reference import ReferenceCore
from oselm.tb.traffic import Traffic


@pytest.fixture
def built():
    return paper_design("iris", method="aa")


def test_traffic_has_every_request_and_status_and_no_response_is_too_long(built, seed):
    planner = Traffic(built.design, online_words(built), seed).fill(200)
    exchanges = [exchange for burst in planner.plan.bursts for exchange in burst.exchanges]
    assert {split_frame_word(exchange.expected[-1])[0] for exchange in exchanges} == set(Status)
    assert {exchange.name for exchange in exchanges} >= {request.name for request in planner.layout.requests}
    assert set(Request) - set(planner.layout.requests) == {Request.SET_THRESHOLD}  # a detector's
    for field in ("idle", "stall", "hold", "reset_after"):
        assert any(getattr(burst, field) for burst in planner.plan.bursts)
    for exchange in exchanges:
        longest = planner.layout.response_words(*split_frame_word(exchange.words[0]))
        assert len(exchange.expected) <= longest
        assert len(exchange.expected) == longest or split_frame_word(exchange.expected[-1])[0]


@pytest.mark.parametrize("samples", [2, 3, 9, 40])
def test_the_seed_decides_a_plan_of_the_length_asked_for(built, seed, samples):
    first, again, other = (Traffic(built.design, None, seed + step).fill(samples) for step in (0, 0, 1))
    assert first.plan == again.plan != other.plan
    assert first.samples == other.samples == samples


def test_a_part_of_a_sample_never_changes_the_state(built):
    x, t = (rows[:2] for rows in online_words(built))

    def after(words, keeps):
        core = ReferenceCore(built.design)
        core.respond(core.layout.request(Request.LOAD_STATE, *built.design.initial_state()), {})
        return core.respond(words, keeps), core.model.state.beta

    layout = ReferenceCore(built.design).layout
    two = layout.request(Request.TRAIN, x, t)
    _, one_applied = after(layout.request(Request.TRAIN, x[:1], t[:1]), {})
    for words, keeps, status in ((two[:-1], {}, Status.EARLY_LAST), (two, {14: 1}, Status.PARTIAL_WORD)):
        response, beta = after(words, keeps)
        assert response == [frame_word(status, 1)]
        assert np.array_equal(beta, one_applied)
    assert after([*two, 0], {})[0] == [frame_word(Status.LATE_LAST, 2)]
