"""Frames: their bytes go into a memory and out of one, under a check."""

from myhdl import always, always_comb, block, concat, intbv

from oselm.host.protocol.frames import CHECK_BYTES, END
from oselm.rtl.blocks.reset import unreset
from oselm.rtl.signals import Logic, Sig, flag, index, unsigned


@block
def checksum(clk: Sig, clear: Sig, add: Sig, byte: Sig, drop: Sig, digit: Sig, polynomial: Sig) -> Logic:
    """The CRC-32 of each `byte` since `clear`, a bit a cycle. Each `drop` shows its next `digit`."""
    value, bits, left = unsigned(32), unsigned(8), index(9)

    @always_comb
    def tell() -> None:
        digit.next = value[4:]

    @always(clk.posedge)
    def divide() -> None:
        divisor = intbv(0)[32:]
        zeros = intbv(0)[32:]
        if value[0] != bits[0]:
            divisor[:] = polynomial
        if clear:
            value.next = ~zeros
            left.next = 0
        elif add:
            bits.next = byte
            left.next = 8
        elif drop:
            value.next = value >> 4
        elif left != 0:
            value.next = (value >> 1) ^ divisor
            bits.next = bits >> 1
            left.next = left - 1

    return tell, divide, unreset(value, bits, left)


class Check:
    """The ports of a `checksum`."""

    def __init__(self) -> None:
        self.clear, self.add, self.drop, self.digit = flag(), flag(), flag(), unsigned(4)


@block
def deframer(
    clk: Sig,
    rst_n: Sig,
    valid: Sig,
    byte: Sig,
    busy: Sig,
    check: Check,
    write: Sig,
    count: Sig,
    arrived: Sig,
    size: Sig,
) -> Logic:
    """Stores the bytes of a frame, and tells when one has `arrived` whole. While `busy` it ignores frames."""
    digits, spoilt, top = index(CHECK_BYTES + 1), flag(), len(count) - 1

    @always_comb
    def sort() -> None:
        write.next = valid and not (byte[7] or busy or count[top])
        check.add.next = valid and not byte[7]
        check.drop.next = valid and byte[7]
        check.clear.next = not rst_n or (valid and byte[7] and byte[6])

    @always(clk.posedge)
    def advance() -> None:
        is_whole = bool(
            rst_n and check.clear and digits == CHECK_BYTES and count != 0 and not (spoilt or busy)
        )
        arrived.next = is_whole
        if is_whole:
            size.next = count
        if check.clear:
            count.next = 0
            digits.next = 0
            spoilt.next = False
        elif check.drop:
            digits.next = digits + 1
            if digits == CHECK_BYTES or byte[6:] != concat(intbv(0)[2:], check.digit):
                spoilt.next = True
        elif check.add:
            if write and digits == 0:
                count.next = count + 1
            else:
                spoilt.next = True

    return sort, advance, unreset(size)


@block
def framer(
    clk: Sig,
    rst_n: Sig,
    start: Sig,
    size: Sig,
    address: Sig,
    stored: Sig,
    check: Check,
    valid: Sig,
    byte: Sig,
    ready: Sig,
) -> Logic:
    """From `start` on, sends an END, `size` stored bytes, their check and an END."""
    opens, digits, has_bytes = flag(), index(CHECK_BYTES + 1), flag()

    @always_comb
    def tell() -> None:
        has_bytes.next = address != size

    @always_comb
    def offer() -> None:
        byte.next = (
            END
            if opens or digits == CHECK_BYTES
            else (stored[8:] if has_bytes else concat(True, intbv(0)[3:], check.digit))
        )
        check.clear.next = opens
        check.add.next = valid and ready and has_bytes
        check.drop.next = valid and ready and not has_bytes

    @always(clk.posedge)
    def advance() -> None:
        if not rst_n:
            valid.next = False
        elif start:
            valid.next = True
            opens.next = True
            address.next = 0
            digits.next = 0
        elif valid and ready:
            opens.next = False
            if digits == CHECK_BYTES:
                valid.next = False
            elif not opens:
                if has_bytes:
                    address.next = address + 1
                else:
                    digits.next = digits + 1

    return tell, offer, advance, unreset(opens, digits, address)
