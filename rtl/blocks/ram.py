"""Memories with a registered read.

Their Verilog is given as a template, because MyHDL can neither attach `ram_style` nor convert a
large memory quickly. The Python processes state the same behaviour.
"""

from collections.abc import Sequence

from myhdl import always, block

from oselm.rtl.signals import Logic, Sig

#: A memory of more words goes into block RAM; a smaller one would waste a block, and uses LUTs.
MAX_DISTRIBUTED_WORDS = 64


def is_block_ram(depth: int) -> bool:
    """Whether a memory of this many words goes into block RAM."""
    return depth > MAX_DISTRIBUTED_WORDS


def _check(depth: int, bits: int, address: Sig, value: Sig) -> None:
    if depth > 1 << len(address):
        raise ValueError(f"{len(address)} address bits cannot reach {depth} words")
    if len(value) - bits not in (0, 1):
        raise ValueError(f"{bits} stored bits are read as {bits} or {bits + 1}, not {len(value)}")


@block
def ram(
    clk: Sig, write: Sig, write_address: Sig, written: Sig, address: Sig, value: Sig, *, depth: int, bits: int
) -> Logic:
    """One write port and one read port, with latency 1. A read during a write gives the old word.

    `written` and `value` are signed. If they are one bit wider than `bits`, the words are unsigned
    and that bit is not stored.
    """
    _check(depth, bits, address, value)
    words = [0] * depth
    style = "block" if is_block_ram(depth) else "distributed"
    ram.verilog_code = f"""\
(* ram_style = "{style}" *) reg [{bits - 1}:0] ${{value}}_words [0:{depth - 1}];
always @(posedge $clk) begin
    if ($write) ${{value}}_words[$write_address] <= $written[{bits - 1}:0];
    $value <= {_widen(bits, value)};
end"""

    @always(clk.posedge)
    def access() -> None:
        value.next = words[address]
        if write:
            words[write_address] = int(written)

    value.driven = "reg"
    write.read = write_address.read = written.read = address.read = True
    return access


@block
def rom(clk: Sig, address: Sig, value: Sig, *, words: Sequence[int], bits: int) -> Logic:
    """Constants, read like `ram`."""
    depth = len(words)
    _check(depth, bits, address, value)
    contents = "\n".join(
        f"    ${{value}}_words[{number}] = {bits}'h{word & ((1 << bits) - 1):x};"
        for number, word in enumerate(words)
    )
    style = '(* rom_style = "block" *) ' if is_block_ram(depth) else ""
    rom.verilog_code = f"""\
{style}reg [{bits - 1}:0] ${{value}}_words [0:{depth - 1}];
initial begin
{contents}
end
always @(posedge $clk) $value <= {_widen(bits, value)};"""

    @always(clk.posedge)
    def access() -> None:
        value.next = words[address]

    value.driven = "reg"
    address.read = True
    return access


def _widen(bits: int, value: Sig) -> str:
    word = "${value}_words[$address]"
    return word if len(value) == bits else f"{{1'b0, {word}}}"
