"""What `oselm export` has made, as facts for people."""

from __future__ import annotations

import shlex
from typing import TYPE_CHECKING

from oselm.targets.known import target_named

if TYPE_CHECKING:
    from oselm.bundle.bitstream import Bitstream
    from oselm.commands.export import ExportResult
    from oselm.targets.c.memory import Memory

Facts = list[tuple[str, str]]


def memory_facts(memory: Memory) -> Facts:
    """Those of a C library."""
    ram = f"{memory['ram']:,} bytes: a struct of {memory['struct']:,}, and an estimate of the stack"
    flash = f"{memory['flash']:,} bytes: constants of {memory['constants']:,}, and an estimate of the code"
    return [
        ("RAM", ram),
        ("flash", flash),
        ("saved state", f"{memory['state']:,} bytes, in each of two slots"),
    ]


def _bitstream(built: Bitstream) -> Facts:
    kinds = {"TRELLIS_COMB": "LUT", "TRELLIS_FF": "FF", "MULT18X18D": "DSP", "DP16KD": "BRAM18"}
    cells = ", ".join(f"{built['cells'].get(kind, 0):,} {name}" for kind, name in kinds.items())
    return [
        ("bitstream", f"{built['file']}: {cells}; it would run at up to {built['fmax_mhz']:.0f} MHz"),
        ("verified", "the logic in that very file passes the self-test, through its pins"),
    ]


def device_facts(result: ExportResult) -> Facts:
    """What the bundle is for."""
    if "c" in result:
        return [
            ("for", "a 32-bit microcontroller (so far run only on PCs and in an emulator)"),
            *memory_facts(result["c"]),
        ]
    built = result.get("bitstream")
    unseen = "on a board" if built else "in Vivado or on a board"
    return [
        ("for", f"{result['part']} at {result['clock']:g} MHz (never yet run {unseen})"),
        *(_bitstream(built) if built else []),
    ]


def next_steps(result: ExportResult) -> Facts:
    """The commands to go on with."""
    export, first = target_named(result["target"]).export, ("next", f"cd {shlex.quote(result['output'])}")
    if "c" in result:
        return [first, ("on this PC", "make test")]
    steps = [first, ("with no board", "python3 example.py --virtual")]
    return steps + [(f"with {export.tool}", export.build_command)] * (not export.objection(result["part"]))
