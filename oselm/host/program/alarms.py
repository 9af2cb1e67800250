"""A detector's rules: an alarm that lasts, what it may learn, and its commissioning. See docs/field.md."""

from __future__ import annotations

from typing import NamedTuple

from .operations import (
    Constant,
    Input,
    Log,
    Register,
    Routine,
    Span,
    Towards,
    Value,
    choice,
    larger,
    smaller,
    within,
)
from .safeguards import MOST_COUNT, ROOM_BITS, Safeguards

#: A commissioning sets no threshold before so many samples. Unless its pin is held, it ends by the second.
LEAST_SAMPLES, MOST_SAMPLES = 32, 4096
#: Its averages have so many more fraction bits than a score, and its count stops at this number.
GUARD_BITS, _MOST_COUNTED = 12, 1 << 14
#: The least of so many first scores starts its mean. Those samples are not learned.
_OPENING = 8
#: A score is wild if it lies above the mean by a quarter of that and so many mean excesses.
_WILD_EXCESSES = 12
#: Wild scores are left out while they are no more than this share of the last ones, of 2**`GUARD_BITS`.
_FEW_WILD = 192


class _Site(NamedTuple):
    """Whether a commissioning is under way, whether it learns this sample, and any threshold that it sets."""

    commissioning: Value
    settles: Value
    is_found: Value
    threshold: Value
    updates: dict[Register, Value]


_NO_SITE = _Site(Constant(False), Constant(False), Constant(False), Constant(0), {})


def alarm_rule(
    scores: Span, guards: Safeguards, failed: Value, begins: Value, spent: Register | None
) -> Routine:
    """`decide`. With `spent`, which that clears, it can be commissioned.

    A device learns a sample that `settles` it in, without asking `admit`.
    """
    score, threshold = Input("score", (0, scores[1])), Register("threshold", scores, is_saved=True)
    site = _commissioning(score, guards, failed) if spent is not None else _NO_SITE
    updates = {**site.updates}
    if spent is not None:
        is_of_site = Register("is_of_site", is_saved=True)
        updates[threshold] = choice(site.is_found, site.threshold, threshold)
        updates[is_of_site] = is_of_site | site.is_found
        updates[spent] = choice(site.is_found, 0, spent)
    judges = (~(site.commissioning | failed).called("is_unjudged")).called("judges")
    lasts = is_unusual = (score > threshold).called("is_above")
    if guards.delay > 1:
        lasts = _lasting(score, threshold, guards, judges, begins, updates)
        is_unusual = (lasts | is_unusual).called("is_unusual")
    outputs = {
        "alarm": failed | (judges & lasts).called("is_fault"),
        "commissioning": site.commissioning,
        "settles": site.settles,
        "is_usual": judges & (~is_unusual).called("is_low"),
    }
    return Routine("decide", outputs, updates)


def learning_rule(guards: Safeguards, spent: Register) -> Routine:
    """`admit`. A fault may grow as slowly as it likes, so only a limit to all learning keeps it out."""
    wanted: Value = Input("is_usual")
    if guards.follows or not guards.allowances:
        return Routine("admit", {"wanted": wanted})
    wanted = (wanted & (spent < guards.allowances[0]).called("has_room")).called("spends")
    return Routine(
        "admit", {"wanted": wanted}, {spent: choice(wanted, smaller(spent + 1, MOST_COUNT), spent)}
    )


def _lasting(
    score: Value,
    threshold: Register,
    guards: Safeguards,
    judges: Value,
    begins: Value,
    updates: dict[Register, Value],
) -> Value:
    """Whether the running mean is above the threshold. A score counts only up to a few times that.

    So a knock, however hard, raises no alarm. The mean stops at twice the threshold, so an alarm soon ends.
    """
    bits, limit = guards.delay.bit_length() - 1, larger(threshold, 0).called("limit")
    most = ((limit << guards.heaviest) + 1).called("most_counted")
    fine_limit = (limit << bits).called("fine_limit")
    highest = ((fine_limit << 1) + 1).called("highest_mean")
    level, is_running = Register("mean_score", (0, highest.span[1])), Register("is_running")
    is_burst = (score > (limit << guards.burst).called("burst")).called("is_burst")
    start = choice(is_burst, fine_limit + 1, fine_limit >> 1).called("first_mean")
    moved = (level - (level >> bits)).called("faded") + smaller(score, most).called("counted_score")
    goes_on = (is_running & (~begins).called("is_later")).called("goes_on")
    mean = choice(goes_on, within(moved.called("moved_mean"), 0, highest), start).called("new_mean_score")
    updates.update({level: mean, is_running: judges})
    return (mean > fine_limit).called("lasts")


def _commissioning(score: Value, guards: Safeguards, failed: Value) -> _Site:
    """It keeps running averages: of the scores, of their excess over that, and of whether they are wild.

    The last third or so of the samples count, since earlier ones met a stranger. The opening ones replace
    all three, so none needs clearing. The threshold is steady once doubling the count has moved it by less
    than a quarter. A failed sensor's samples count for nothing.
    """
    is_held, rose, top = Input("commission"), Input("commission_rose"), score.span[1] << GUARD_BITS
    count, wild = Register("commissioned", (0, _MOST_COUNTED)), Register("wild_share", (0, 1 << GUARD_BITS))
    mean, excess = (Register(name, (0, top)) for name in ("site_mean", "site_excess"))
    before, is_open, is_steady = (
        Register("site_before", score.span),
        Register("is_open"),
        Register("is_steady"),
    )

    goes_on = (is_open & (is_held | (~is_steady).called("is_unsteady")).called("is_needed")).called(
        "continues"
    )
    commissioning = ((rose | is_held).called("is_asked") | goes_on).called("is_commissioning")
    is_same = (goes_on & (~rose).called("is_not_new")).called("is_same")
    so_far = choice(is_same, count, 0).called("so_far")
    counts = (commissioning & (~failed).called("works")).called("counts")
    counted = choice(counts, smaller(so_far + 1, _MOST_COUNTED), so_far).called("counted")
    bits = Log(counted, 0).called("count_bits")
    halvings = larger(bits - 1, 0).called("halvings")

    fine, is_opening = (score << GUARD_BITS).called("fine_score"), (so_far < _OPENING).called("is_opening")
    usual = (mean + (mean >> 2)).called("near_mean") + (excess * _WILD_EXCESSES).called("wild_excesses")
    usual = (usual + (1 << GUARD_BITS)).called("most_usual")
    is_wild = (fine > usual).called("is_wild")
    new_wild = Towards(wild, choice(is_wild, 1 << GUARD_BITS, 0).called("wildness"), halvings).called(
        "new_wild"
    )
    is_heeded = (~is_wild).called("is_tame") | (new_wild > _FEW_WILD).called("is_often_wild")
    heeded = smaller(fine, usual).called("heeded")
    above = larger(heeded - mean, 0).called("excess")
    first = choice((so_far > 0).called("has_mean"), smaller(mean, fine).called("least_so_far"), fine).called(
        "opening_mean"
    )

    moves, opens = (
        (counts & is_heeded.called("is_heeded")).called("moves"),
        (counts & is_opening).called("opens"),
    )
    new_mean = choice(opens, first, choice(moves, Towards(mean, heeded, halvings), mean)).called("new_mean")
    new_excess = choice(opens, 0, choice(moves, Towards(excess, above, halvings), excess)).called(
        "new_excess"
    )
    room = (new_excess * guards.excesses).called("excesses")
    if guards.room:
        room = larger(room, (new_mean * guards.room >> ROOM_BITS).called("least_room")).called("room")
    plain = smaller((new_mean + room).called("fine_plain") >> GUARD_BITS, score.span[1]).called(
        "plain_threshold"
    )
    # Few samples may well be quieter than the site is.
    doubt = choice(
        counted < 2 * LEAST_SAMPLES, room, choice(counted < 4 * LEAST_SAMPLES, room >> 1, 0)
    ).called("doubt")
    site = smaller(plain + (doubt >> GUARD_BITS), score.span[1]).called("site_threshold")

    has_doubled = (counts & bits.differs(Log(so_far, 0).called("bits_before")).called("has_grown")).called(
        "has_doubled"
    )
    has_stayed = (~(abs((plain - before).called("change")) > plain >> 2).called("has_moved")).called(
        "has_stayed"
    )
    is_enough = (has_stayed & (counted >= guards.steady).called("is_late")).called("has_settled") | (
        counted >= MOST_SAMPLES
    ).called("is_last")
    updates = {
        count: counted,
        mean: new_mean,
        excess: new_excess,
        wild: choice(opens, 0, choice(counts, new_wild, wild)),
        before: choice(has_doubled, plain, before),
        is_open: commissioning,
        is_steady: (is_same & is_steady).called("was_steady")
        | (has_doubled & is_enough.called("is_enough")).called("steadies"),
    }
    settles = counts & (~(is_opening | is_wild).called("is_doubtful")).called("is_trusted")
    return _Site(
        commissioning,
        settles,
        (counts & (counted >= LEAST_SAMPLES).called("has_enough")).called("is_found"),
        site,
        updates,
    )
