"""The cycles that a batch takes, from the delays that the netlist reports. The bench must agree exactly."""

from collections.abc import Sequence
from dataclasses import dataclass

from oselm.host.protocol.packets import Layout, Request

# In the shell: from the port to the control, from there for a sample's last word to `waiting`, and from a
# push to the output buffer to its pop.
_PORT_LATENCY, _INPUT_LATENCY, _OUTPUT_LATENCY = 1, 2, 2


@dataclass(frozen=True)
class Step:
    """A datapath's work on one sample. Each figure is a cycle, counted from that of the start."""

    length: int  # the next can start
    release: int  # the input buffer is told that the sample is done with
    outputs: Sequence[int] = ()  # those in which an output is pushed


@dataclass(frozen=True)
class Timing:
    """What a datapath tells of itself."""

    train: Step
    predict: Step
    hidden: Step | None = None  # a stage ahead of the others, which releases x alone
    hidden_latency: int = 0  # from the start of that stage to that of the next
    flush: int = 0  # the length of a last step, which trains on no new sample


def batch_cycles(timing: Timing, layout: Layout, banks: tuple[int, int], request: Request, count: int) -> int:
    """Cycles from the header of an unstalled batch to its trailer. `banks` are those of x and of t."""
    predicting = request == Request.PREDICT
    step = timing.predict if predicting else timing.train
    words, y_words = layout.span(layout.record(request)), layout.words[layout.output]
    # For each sample, and for some before the first: the cycle in which its x, its t and its y leave.
    x_left, t_left, y_left = [0] * banks[0], [0] * banks[1], [-y_words] * 2
    arrived, hidden_free, free = _PORT_LATENCY, 0, 0
    for _ in range(count):
        arrived = max(arrived, x_left[-banks[0]], t_left[-banks[1]]) + words
        ready = arrived + _INPUT_LATENCY
        if timing.hidden:
            begun = max(ready, hidden_free)
            hidden_free, ready = begun + timing.hidden.length, begun + timing.hidden_latency
            x_left.append(begun + timing.hidden.release)
        start = max(ready, free, y_left[-2] + 1)
        free = start + step.length
        t_left.append(start + step.release)
        if not timing.hidden:
            x_left.append(t_left[-1])
        if step.outputs:
            first = max(start + step.outputs[0] + _OUTPUT_LATENCY, y_left[-1] + y_words)
            y_left.append(
                max(start + step.outputs[-1] + _OUTPUT_LATENCY, first + (len(step.outputs) - 1) * y_words)
            )
    idle = max(free, t_left[-1] + 1) + (0 if predicting else timing.flush)
    return max(idle, y_left[-1] + 1, y_left[-1] + y_words - 1) + 3
