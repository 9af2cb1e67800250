"""What a bench is to play, and what came of it. Both cross to the simulator's process as JSON."""

from typing import Literal

from pydantic import BaseModel

#: The environment variable that names the folder of a run, and the files in that folder.
RUN_FOLDER = "OSELM_RUN_FOLDER"
PLAN_FILE, OUTCOME_FILE, PROGRESS_FILE = "plan.json", "outcome.json", "progress"
#: The one signal inside the core that the bench looks at, to time a reset.
#: Only a plan that resets in a given phase reads this, from a core whose modules have been inlined.
PHASE_SIGNAL = "packet_control_phase"


class Exchange(BaseModel):
    """A request, which ends with TLAST, and the response that the golden model gives to it."""

    name: str
    words: list[int]
    keeps: dict[int, int] = {}  # TKEEP by position, where it is partial
    expected: list[int] = []


class Burst(BaseModel):
    """Requests offered back to back, without waiting for responses."""

    exchanges: list[Exchange]
    timeout: int  # cycles for the whole burst
    idle: float = 0.0  # the share of time in which the source pauses
    stall: float = 0.0  # the same for the sink
    gap: bool = False  # the source pauses once, after its first word
    hold: int = 0  # cycles for which the sink at first takes nothing
    reset_after: int | None = None  # cycles until a reset cuts the burst short
    reset_phase: int | None = None  # it comes sooner, once the packet is in this phase
    reset_cycles: int = 1
    timed: str | None = None  # the name under which to report the cycles of the last exchange


class Plan(BaseModel):
    """A run. `seed` drives the pauses."""

    seed: int
    bursts: list[Burst]
    stop_early: bool = False  # at the end of the first burst with a problem


class Outcome(BaseModel):
    """What the bench saw."""

    words_checked: int = 0
    mismatches: int = 0
    problems: list[str] = []
    cycles: dict[str, int] = {}
    responses: dict[str, list[list[int]]] = {}  # those of the core itself, by the name of the exchange
    completed: bool = False


# A sensor's bench

#: The outputs that hold a decision, if a sensor has them.
HELD = ("decided", "decided_class", "alarm", "commissioning", "failed")


class Scene(BaseModel):
    """Cycles count from its start.

    When the `changes` are over, and the `packets` answered, it waits so many cycles, and for any pending
    event, and then sends `closing`. By then every window must be decided. A reset ends the scene at once.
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


class BenchLog(BaseModel):
    """All the events of a run, in no order."""

    events: list[Event] = []
