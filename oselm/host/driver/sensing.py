"""Rows for a sensor core's own input, and its decisions, as the words of the serial link."""

from __future__ import annotations

from typing import Any, Mapping, Sequence

import numpy as np

from ..links.serial.link import SerialLink
from ..protocol.frames import ROW_FLAGS, row_value
from ..protocol.packets import words_for
from ..protocol.sensor import MARK_BITS, Field, packed, unpacked, width_of
from ..protocol.words import WORD


class Sensing:
    """`sensor` is that of a `Description`."""

    def __init__(self, sensor: Mapping[str, Any]) -> None:
        self._row, self._label, self._decision = (
            [Field(*each) for each in sensor[name]] for name in ("row", "label", "decision")
        )

    def rows(self, words: Any, labels: Any, *, learn: bool, commission: bool, last: bool) -> list[int]:
        """From sensor words, and any raw labels, by row. With `last` the final row ends a take."""
        values, low = [packed(self._row, row) for row in words.tolist()], width_of(self._row)
        if labels is not None:
            values = [
                value | packed(self._label, [1, *row]) << low for value, row in zip(values, labels.tolist())
            ]
        return [
            row_value(value, learn=learn, commission=commission, last=last and number == len(values))
            for number, value in enumerate(values, 1)
        ]

    def play(self, link: SerialLink, rows: Sequence[int]) -> list[int]:
        """Send such rows, and return the bits of each decision."""
        size = words_for(len(ROW_FLAGS) + width_of(self._row) + width_of(self._label))
        content = b"".join(row.to_bytes(size * WORD.itemsize, "little") for row in rows)
        words = link.play(np.frombuffer(content, WORD).reshape(len(rows), size))
        step = words_for(MARK_BITS + width_of(self._decision))
        return [int.from_bytes(each.tobytes(), "little") for each in words.reshape(-1, step)]

    def fields(self, decisions: Sequence[int]) -> Any:
        """Those of each, as Python integers."""
        fields = [unpacked(self._decision, bits >> MARK_BITS) for bits in decisions]
        return np.array(fields, dtype=object).reshape(len(fields), len(self._decision))
