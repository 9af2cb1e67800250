"""The ports of a sensor core, and where each field lies in them."""

from itertools import accumulate

from oselm.host.protocol.frames import EVENT_ROW_FLAGS, ROW_FLAGS
from oselm.host.protocol.packets import MARK_BITS, Field, width_of
from oselm.model.program.sensor import Sensor
from oselm.targets.target import CORE_INPUTS, CORE_OUTPUTS, TopPorts

#: The bits of a decision's TUSER.
LEARNED, COMMISSIONING = 1, 2


def _side_by_side(*values: tuple[str, int, bool]) -> list[Field]:
    """Each value takes whole bytes."""
    fields, low = [], 0
    for name, bits, signed in values:
        fields.append(Field(name, low, -(-bits // 8) * 8, signed))
        low += fields[-1].bits
    return fields


class SensorPorts:
    """`row` and `label` are the TDATA and the TUSER of the rows, and `decision` the TDATA that leaves.

    `inputs` and `outputs` have the bits of every port. All follow from the task's `wiring`, and from whether
    it has events. On a serial link a row has these `flags`.
    """

    def __init__(self, sensor: Sensor) -> None:
        word = sensor.front_end.word_bits
        is_watched = sensor.rules.guards.watch is not None
        self.wiring = wiring = sensor.task.wiring(sensor.design.formats, is_watched)
        self.row = _side_by_side(*((f"word {at}", word, True) for at in range(sensor.channels)))
        lows = accumulate(wiring.label.values(), initial=0)
        self.label = [
            Field(name, low, bits) for (name, bits), low in zip(wiring.label.items(), lows, strict=False)
        ]
        self.decision = _side_by_side(*((each.name, each.bits, each.is_signed) for each in wiring.decision))
        hears = sensor.front_end.events is not None
        self.flags = EVENT_ROW_FLAGS if hears else ROW_FLAGS
        self.inputs = {
            **CORE_INPUTS,
            "s_row_tdata": width_of(self.row),
            **({"s_row_tuser": width_of(self.label)} if self.label else {}),
            **dict.fromkeys(
                ("s_row_tlast", "s_row_tvalid", "m_decision_tready", "learn", *wiring.input_pins, "restore"),
                1,
            ),
            **({"listen": 1} if hears else {}),
        }
        self.outputs = {
            **CORE_OUTPUTS,
            "s_row_tready": 1,
            "m_decision_tdata": width_of(self.decision),
            "m_decision_tuser": MARK_BITS,
            "m_decision_tvalid": 1,
            **wiring.output_pins,
            **dict.fromkeys(("failed", "decided", "restoring", "row_lost"), 1),
            **({"event_pending": 1} if hears else {}),
        }

    @property
    def all(self) -> TopPorts:
        """The inputs and the outputs."""
        return TopPorts(self.inputs, self.outputs)
