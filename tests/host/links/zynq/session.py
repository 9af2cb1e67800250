"""Run in a bundle, with the real `pynq` on the path. It writes what it saw to seen.json."""

import json
import re
import traceback
from pathlib import Path

import board
import pynq
from oselm_driver import BoardError, Core
from oselm_driver.driver.self_test import main

device, handoff = board.install(), Path("oselm.hwh")
seen = {"version": pynq.__version__, "self-test": main(["--timeout", "5"]), "clocks": {}}
X, y = json.loads(Path("rows.json").read_text())

with Core(timeout=5) as core:
    seen["dma"] = type(core._link.overlay.oselm_dma).__module__
    core.partial_fit(X, y)
    seen["outputs"] = core.decision_function(X).tolist()

for timed in (90, 120, 160, 100):
    handoff.write_text(re.sub(r'(FREQMHZ" VALUE=")[0-9]+', rf"\g<1>{timed}", handoff.read_text()))
    with Core():
        seen["clocks"][timed] = [*device.clocks]

with Core(timeout=0.05) as core:
    device.dma.run = lambda: None
    try:
        core.predict(X)
    except BoardError as error:  # shown as pytest, Jupyter or a debugger would
        seen["stall"] = "".join(
            traceback.TracebackException.from_exception(error, capture_locals=True).format()
        )

seen |= {"freed early": device.freed_early, "not freed": len(device.blocks)}
Path("seen.json").write_text(json.dumps(seen))
