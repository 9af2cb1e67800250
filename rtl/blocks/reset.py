"""The declaration that a register needs no reset. The proof of the reset checks every other one."""

from myhdl import always, block

from oselm.rtl.signals import Logic, Sig

NO_RESET, NO_INITIAL_VALUE = "// no reset", "// no reset, and no initial value"


class _Remarks:
    """A line for each register. MyHDL asks for the text once it has named them."""

    def __init__(self, remark: str, registers: tuple[Sig, ...]) -> None:
        self._remark, self._registers = remark, registers

    def __str__(self) -> str:
        return "\n".join(f"{self._remark}: {register!s}" for register in self._registers)


@block
def unreset(first: Sig, *others: Sig, initial: bool = True) -> Logic:
    """Declare registers that hold data, or are written before their next use. Return this from the block.

    Without an `initial` value they may also hold anything at power-up.
    """
    remarks = _Remarks(NO_RESET if initial else NO_INITIAL_VALUE, (first, *others))  # noqa: F841 (for the template)
    unreset.verilog_code = "$remarks"

    @always(first)
    def nothing() -> None:
        pass

    return nothing
