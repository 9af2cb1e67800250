"""Play a plan on the Verilog of a sensor and its core, and judge what came out."""

from pathlib import Path
from typing import Any

from oselm.model.design.sensor import Sensor
from oselm.tb.runner import play
from oselm.tb.sensor.judge import Judgement, judge
from oselm.tb.sensor.plan import Log, SensorPlan
from oselm.tb.simulators import LOG_FILE


def run_scenes(
    sensor: Sensor, plan: SensorPlan, verilog: bytes, simulator: str, folder: Path, **options: Any
) -> Judgement:
    """`options` are those of `play`. The run is good if and only if there are no `problems`."""
    passed, written = play(
        "oselm.tb.sensor.bench", plan, verilog, simulator, folder, top=sensor.top, **options
    )
    found = judge(sensor, plan, Log.model_validate_json(written))
    if not (passed or found.problems):
        found.problems.append(f"the bench broke off; see {folder / LOG_FILE}")
    return found
