"""What a frame does. Its reply stays stored, so one that comes again is answered and not repeated.

A frame's rows go to a sensor core at that core's own pace, and its decisions go into the reply.
"""

from enum import IntEnum

from myhdl import always, always_comb, block, concat, intbv

from oselm.host.protocol.frames import KIND_BITS, NUMBER_BITS, TAKEN_SHIFT, FrameKind
from oselm.host.protocol.packets import FULL_KEEP, WORD_BITS
from oselm.rtl.blocks.signals import Logic, Sig, flag, index, unreset, unsigned
from oselm.rtl.netlist.wiring import Netlist
from oselm.rtl.serial.line import WordStream
from oselm.rtl.shell.control import AxiStream

Task = IntEnum("Task", ["IDLE", "LABEL", "ABORT", "PASS", "PLAY", "STATUS", "SEAL", "SEND"], start=0)
_TASK_BITS, _LABEL_BITS = max(Task).bit_length(), NUMBER_BITS + KIND_BITS


class LinkCodes:
    """Each task and each kind of frame, as a constant that keeps its name."""

    def __init__(self, net: Netlist) -> None:
        for kind, bits in ((Task, _TASK_BITS), (FrameKind, KIND_BITS)):
            vars(self).update((code.name, net.number(code, bits, code.name)) for code in kind)

    def __getattr__(self, name: str) -> Sig:
        raise AttributeError(name)


class Frame:
    """The signals between the `executor` and the rest of the link.

    To it:
        arrived: a frame is stored. exhausted: as the `unpacker` says.
        is_full: the reply has room for no more than its last word. sending: it is on its way.
        abandoned: the host has been silent for too long. played: the rows are over.
    From it:
        busy: the stored frame is in use, or is being answered.
        clear: begin a reply. send: send it. playing: the frame has rows. greets: it is a HELLO.
        resets: that has more words, and so resets the core.
        holds_core: a packet has begun, and its response has not ended.
    """

    def __init__(self) -> None:
        self.arrived, self.exhausted, self.is_full, self.sending = flag(), flag(), flag(), flag()
        self.abandoned, self.played, self.busy, self.clear, self.send = (flag() for _ in range(5))
        self.playing, self.greets, self.resets, self.holds_core = flag(), flag(), flag(), flag()


@block
def executor(
    clk: Sig,
    rst_n: Sig,
    frame: Frame,
    given: WordStream,
    reply: WordStream,
    takes_row: Sig,
    decision: WordStream,
    requests: AxiStream,
    responses: AxiStream,
    codes: LinkCodes,
    *,
    taken_bits: int,
) -> Logic:
    """Passes the words of a frame to the core, and gathers what comes back, for as long as that has room.

    A HELLO ends any packet with a partial word, which the core refuses, and drops the response.
    """
    task, label, taken = unsigned(_TASK_BITS), unsigned(_LABEL_BITS), unsigned(taken_bits)
    greeted, is_open, ended, is_silent, passes, repeats = (flag() for _ in range(6))
    kind = unsigned(KIND_BITS)
    pad = WORD_BITS - TAKEN_SHIFT - taken_bits

    @always_comb
    def steer() -> None:
        passes.next = task == codes.PASS and not (frame.is_full or ended)
        frame.busy.next = task != codes.IDLE or frame.arrived
        frame.playing.next = task == codes.PLAY
        kind.next = given.word[_LABEL_BITS:NUMBER_BITS]

    @always_comb
    def compare() -> None:
        repeats.next = greeted and kind != codes.HELLO and given.word[NUMBER_BITS:] == label[NUMBER_BITS:]

    @always_comb
    def renew() -> None:
        frame.clear.next = task == codes.LABEL and given.valid and not repeats

    @always_comb
    def join() -> None:
        requests.tvalid.next = (passes and given.valid) or (task == codes.ABORT and is_open)
        requests.tdata.next = given.word
        requests.tkeep.next = 0 if task == codes.ABORT else FULL_KEEP
        requests.tlast.next = task == codes.ABORT or (
            frame.exhausted and label[_LABEL_BITS:NUMBER_BITS] == codes.LAST_WORDS
        )
        responses.tready.next = (passes and reply.ready) or task == codes.ABORT
        given.ready.next = task == codes.LABEL or (passes and requests.tready) or takes_row
        decision.ready.next = frame.playing and reply.ready
        reply.valid.next = (
            task == codes.STATUS or (passes and responses.tvalid) or (frame.playing and decision.valid)
        )
        reply.word.next = (
            concat(intbv(0)[pad:], taken, ended, greeted, label)
            if task == codes.STATUS
            else (decision.word if frame.playing else responses.tdata)
        )

    @always(clk.posedge)
    def follow() -> None:
        if frame.resets or not rst_n:
            is_open.next = False
            frame.holds_core.next = False
        elif requests.tvalid and requests.tready:
            is_open.next = not requests.tlast
            frame.holds_core.next = True
        elif responses.tvalid and responses.tready and responses.tlast:
            frame.holds_core.next = False
        if frame.clear:
            taken.next = 0
            ended.next = False
        else:
            if given.valid and given.ready and task != codes.LABEL:
                taken.next = taken + 1
            if passes and responses.tvalid and responses.tready and responses.tlast:
                ended.next = True

    @always(clk.posedge)
    def advance() -> None:
        frame.send.next = False
        frame.greets.next = False
        frame.resets.next = False
        if not rst_n:
            task.next = codes.IDLE
            greeted.next = False

        elif task == codes.IDLE:
            is_silent.next = not frame.arrived
            if frame.arrived:
                task.next = codes.LABEL
            elif frame.abandoned:
                greeted.next = False
                task.next = codes.ABORT

        elif task == codes.LABEL:
            if not given.valid:
                if frame.exhausted:  # it has no whole word
                    task.next = codes.IDLE
            elif repeats:
                task.next = codes.SEAL
            else:
                label.next = given.word[_LABEL_BITS:]
                if kind == codes.HELLO:
                    greeted.next = True
                    frame.greets.next = True
                    frame.resets.next = not frame.exhausted
                    task.next = codes.ABORT
                elif not greeted:
                    task.next = codes.ABORT
                elif kind == codes.ROWS:
                    task.next = codes.PLAY
                else:
                    task.next = codes.PASS

        elif task == codes.ABORT:
            if not frame.holds_core:
                task.next = codes.IDLE if is_silent else codes.STATUS

        elif task == codes.PASS:
            awaits = bool(frame.holds_core and not is_open)
            if not passes or (frame.exhausted and not (given.valid or awaits)):
                task.next = codes.STATUS

        elif task == codes.PLAY:
            if frame.played:
                task.next = codes.STATUS

        elif task == codes.STATUS:
            if reply.ready:
                task.next = codes.SEAL

        elif task == codes.SEAL:
            if reply.ready:
                frame.send.next = True
                task.next = codes.SEND

        elif not (frame.send or frame.sending):
            task.next = codes.IDLE

    return steer, compare, renew, join, follow, advance, unreset(label, taken, ended, is_silent)


@block
def row_player(
    clk: Sig,
    frame: Frame,
    given: WordStream,
    is_half_full: Sig,
    pending: Sig,
    pauses: Sig,
    takes: Sig,
    part: Sig,
    valid: Sig,
    *,
    words: int,
    gap: int,
    flush: int,
) -> Logic:
    """Takes the `words` of a row every `gap` cycles, until the reply is half full, and then waits.

    Its time stands still while the sensor `pauses` it.
    """
    timer, flushes, last = index(max(gap, flush) + 1), flag(), words - 1
    stops = flag()

    @always_comb
    def foresee() -> None:
        stops.next = (frame.exhausted and not given.valid) or (is_half_full and part == 0)

    @always_comb
    def tell() -> None:
        takes.next = frame.playing and timer == 0 and given.valid and not (flushes or stops or pauses)
        frame.played.next = flushes and timer == 0 and not pending

    @always(clk.posedge)
    def advance() -> None:
        valid.next = takes and part == last
        if not frame.playing:
            timer.next = 0
            part.next = 0
            flushes.next = False
        elif timer != 0:
            if not pauses:
                timer.next = timer - 1
        elif stops and not flushes:
            flushes.next = True
            timer.next = flush
        elif takes:
            if part == last:
                part.next = 0
                timer.next = gap
            else:
                part.next = part + 1

    return foresee, tell, advance, unreset(timer, part, flushes, valid)


@block
def decision_sender(clk: Sig, playing: Sig, valid: Sig, bits: Sig, ready: Sig, words: WordStream) -> Logic:
    """Sends `bits` for each decision, a word at a time. Unless `playing` is high, decisions are dropped."""
    top, count = len(bits), len(bits) // WORD_BITS
    rest, left = unsigned(top), index(count + 1)

    @always_comb
    def offer() -> None:
        ready.next = left == 0
        words.valid.next = left != 0
        words.word.next = rest[WORD_BITS:]

    @always(clk.posedge)
    def advance() -> None:
        if not playing:
            left.next = 0
        elif ready:
            rest.next = bits
            if valid:
                left.next = count
        elif words.ready:
            rest.next = rest >> WORD_BITS
            left.next = left - 1

    return offer, advance, unreset(rest, left)


@block
def watchdog(clk: Sig, waits: Sig, value: Sig, *, bits: int) -> Logic:
    """`value` rises once `waits` has been high for 2 to the power `bits` cycles."""
    count = unsigned(bits + 1)

    @always_comb
    def tell() -> None:
        value.next = count[bits]

    @always(clk.posedge)
    def advance() -> None:
        count.next = count + 1 if waits else 0

    return tell, advance, unreset(count)
