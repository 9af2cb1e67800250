"""What the bench is to play, and what it saw. Both cross to the simulator's process as JSON."""

from typing import Literal

from pydantic import BaseModel

from oselm.tb.plan import Exchange

#: The outputs that hold a decision, if a sensor has them.
HELD = ("decided", "decided_class", "alarm", "commissioning")


class Scene(BaseModel):
    """Cycles count from its start.

    When the `changes` are over, and the `packets` answered, it waits so many cycles and then sends `closing`.
    By then every window must be decided. A reset ends the scene at once instead.
    """

    name: str
    changes: list[tuple[int, dict[str, int]]]  # of the rows, the pins and the decisions' TREADY, in order
    packets: list[tuple[int, Exchange]] = []  # each with its earliest cycle
    idle: float = 0.0  # the share of time in which the host's source pauses
    stall: float = 0.0  # the same for its sink
    wait: int = 0
    closing: list[Exchange] = []
    timeout: int  # cycles for any one response
    paced: bool = False  # so no row may be lost
    reset_at: int | None = None
    reset_cycles: int = 1


class SensorPlan(BaseModel):
    """A run. `seed` drives the pauses of the host. The sensor's own counters power up at `counts_from`."""

    seed: int
    scenes: list[Scene]
    counts_from: int = 0


class Event(BaseModel):
    """What the ports showed at the rising edge of a cycle.

    A decision or a response is timed by when it was first offered, which gives their true order.
    `values` are a decision's TDATA and TUSER, or a response's words. `held` has the outputs of `HELD`.
    """

    cycle: int
    kind: Literal["start", "decision", "response", "restoring", "lost", "end", "fault"]
    values: list[int] = []
    held: dict[str, int] = {}
    fault: str = ""


class Log(BaseModel):
    """All of a run, in no order."""

    events: list[Event] = []
