"""What a sensor core adds to the stream protocol. docs/sensor.md describes it."""

from __future__ import annotations

from enum import IntEnum


class SensorRequest(IntEnum):
    """The codes that only a sensor core knows. The last two are a detector's."""

    FEATURES = 10
    READ_SENSOR = 11
    SET_ALARM = 12
    LOAD_WITH_ALARM = 13


#: The answer to READ_SENSOR begins with these, a word each.
SENSOR_COUNTERS = ("rows.lost", "windows.decided", "windows.learned")
#: A detector's goes on with its alarm's threshold: as it is, and as it was at the last good READ_STATE.
THRESHOLDS = 2
