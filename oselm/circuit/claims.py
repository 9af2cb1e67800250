"""The sequences of packets that a proof covers."""

from collections.abc import Callable, Sequence
from random import Random
from typing import NamedTuple

from oselm.host.protocol.packets import BATCHES, Layout, Request


class Move(NamedTuple):
    """A request, or a cycle of `wait` or `reset`, and the stage of the claim that it leads to.

    A batch has so many `samples`, or with None any number from 1.
    """

    action: Request | str
    stage: int
    samples: int | None = 0


class Claim(NamedTuple):
    """The moves of each stage, from stage 0 at power-up. With a `seed`, both streams stall at random."""

    words: str
    moves: Callable[[int], Sequence[Move]]
    seed: int | None = None


def _settings(layout: Layout, stage: int) -> list[Move]:
    return [Move(Request.SET_THRESHOLD, stage)] * layout.detects


def any_sequence(layout: Layout) -> Claim:
    """Stage 1 has a state."""

    def moves(stage: int) -> list[Move]:
        always = [
            Move("wait", stage),
            Move("reset", 0),
            Move(Request.LOAD_STATE, 1),
            *_settings(layout, stage),
        ]
        batches = [Move(request, 1, count) for request in BATCHES for count in (None, 0)]
        return always + [*batches, Move(Request.READ_STATE, 1)] * stage

    kinds = "load, " + "threshold, " * layout.detects + "train, probe, predict and read"
    return Claim(
        f"any sequence of {kinds} packets, of any lengths, with any pauses and resets between them", moves
    )


def one_of_each(layout: Layout, count: int | None) -> Claim:
    """A load, any threshold, one batch, and a read."""
    stages = [
        [Move(Request.LOAD_STATE, 1)],
        [*(Move(request, 2, count) for request in BATCHES), *_settings(layout, 1)],
        [Move(Request.READ_STATE, 3)],
        [],
    ]
    length = "any length" if count is None else f"{count} samples"
    return Claim(
        f"a load{', any thresholds' * layout.detects}, then one train, probe or predict packet of {length}, "
        f"then a read",
        stages.__getitem__,
    )


def stalled(layout: Layout, seed: int, most: int) -> Claim:
    """Each kind of packet, in an order and with up to `most` samples that the seed draws."""
    draw = Random(seed)
    middle = [*BATCHES, Request.TRAIN, *[Request.SET_THRESHOLD] * layout.detects]
    order = [Request.LOAD_STATE, *draw.sample(middle, len(middle)), Request.READ_STATE]
    stages = [
        [Move(request, at, draw.randint(most // 2, most) * (request in BATCHES))]
        for at, request in enumerate(order, 1)
    ]
    return Claim(f"the stalls of seed {seed}", [*stages, []].__getitem__, seed)
