"""A cocotb module that sets a block's inputs cycle by cycle, and records its outputs."""

import json
from pathlib import Path

import cocotb
from cocotb.triggers import Timer


@cocotb.test()
async def record(dut):
    job = json.loads(Path("vectors.json").read_text())
    seen = []
    for inputs in job["inputs"]:
        for level in (0, 1):
            dut.clk.value = level
            for name, value in inputs.items():
                getattr(dut, name).value = value % (1 << len(getattr(dut, name)))
            await Timer(5, "ns")
        values = [getattr(dut, name).value for name in job["outputs"]]
        seen.append([int(value) if value.is_resolvable else None for value in values])
    assert seen
    Path("seen.json").write_text(json.dumps(seen))
