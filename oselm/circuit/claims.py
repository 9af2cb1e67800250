"""The sequences of packets that a proof covers."""

from collections.abc import Callable, Sequence
from random import Random
from typing import NamedTuple

from oselm.host.protocol.packets import BATCHES, Layout, Request


class Move(NamedTuple):
    """A request, or a cycle of `wait` or `reset`, and the stage of the claim that it leads to.

    A batch has so many `samples`, or with None any number from 1. A request that is `refused` for want of a
    state has any count, and any words after its header.
    """

    action: Request | str
    stage: int
    samples: int | None = 0
    refused: bool = False


class Claim(NamedTuple):
    """The moves of each stage, from stage 0 at power-up. With a `seed`, both streams stall at random."""

    words: str
    moves: Callable[[int], Sequence[Move]]
    seed: int | None = None


def _stateless(layout: Layout) -> list[Request]:
    """The requests that neither need a state nor change it, but for those of the counters."""
    return [Request.IDENTIFY, Request.SET_THRESHOLD] if layout.detects else [Request.IDENTIFY]


def _in_words(requests: Sequence[Request]) -> str:
    *others, last = (request.name.lower().removeprefix("set_").removesuffix("_state") for request in requests)
    return f"{', '.join(others)} and {last}" if others else last


def _every_kind(layout: Layout) -> str:
    return _in_words([*_stateless(layout), Request.LOAD_STATE, *BATCHES, Request.READ_STATE])


def _at_any_time(layout: Layout, stage: int) -> list[Move]:
    """Stage 0 alone has no state."""
    moves = [Move("wait", stage), Move("reset", 0), *(Move(request, stage) for request in _stateless(layout))]
    if not stage:
        moves += [Move(request, 0, refused=True) for request in (*BATCHES, Request.READ_STATE)]
    return moves


def any_sequence(layout: Layout) -> Claim:
    """Stage 1 has a state."""
    batches = [Move(request, 1, count) for request in BATCHES for count in (None, 0)]
    stages = [
        [*_at_any_time(layout, 0), Move(Request.LOAD_STATE, 1)],
        [*_at_any_time(layout, 1), Move(Request.LOAD_STATE, 1), *batches, Move(Request.READ_STATE, 1)],
    ]
    return Claim(
        f"any sequence of {_every_kind(layout)} packets, of any lengths, with a state or none, and with any "
        "pauses and resets between them",
        stages.__getitem__,
    )


def one_of_each(layout: Layout, count: int | None) -> Claim:
    """A load, one batch, and a read."""
    onward = [
        [Move(Request.LOAD_STATE, 1)],
        [Move(request, 2, count) for request in BATCHES],
        [Move(Request.READ_STATE, 3)],
        [],
    ]
    stages = [[*_at_any_time(layout, stage), *moves] for stage, moves in enumerate(onward)]
    length = "any length from 1" if count is None else f"{count} samples"
    return Claim(
        f"a load, then one train, predict or probe packet of {length}, then a read, with any pauses and "
        f"{_in_words(_stateless(layout))} packets around them, any requests for a missing state before them, "
        "and all this again after any reset between packets",
        stages.__getitem__,
    )


def stalled(layout: Layout, seed: int, most: int) -> Claim:
    """Each kind of packet, in an order and with up to `most` samples that the seed draws; then a pause."""
    draw = Random(seed)
    middle = [*BATCHES, Request.TRAIN, *_stateless(layout)]
    order = [Request.LOAD_STATE, *draw.sample(middle, len(middle)), Request.READ_STATE]
    stages = [
        [Move(request, at, draw.randint(most // 2, most) if request in BATCHES else 0)]
        for at, request in enumerate(order, 1)
    ]
    stages.append([Move("wait", len(order))])
    return Claim(f"{_every_kind(layout)} packets", stages.__getitem__, seed)
