"""The life of a packet: header, payload, any excess, the reply, the trailer."""

from myhdl import Signal, always, always_comb, block, concat, enum, intbv

from oselm.host.protocol import COUNT_SHIFT, FULL_KEEP, WORD_BITS, Request, Status
from oselm.rtl.signals import Logic, Sig, flag, signed, unsigned

# MyHDL converts plain integers only.
IDENTIFY, LOAD_STATE, READ_STATE = int(Request.IDENTIFY), int(Request.LOAD_STATE), int(Request.READ_STATE)
TRAIN, PREDICT, PROBE = int(Request.TRAIN), int(Request.PREDICT), int(Request.PROBE)
READ_COUNTERS, CLEAR_COUNTERS = int(Request.READ_COUNTERS), int(Request.CLEAR_COUNTERS)
FIRST_REQUEST, SET_THRESHOLD = int(min(Request)), int(Request.SET_THRESHOLD)
OK, UNKNOWN_REQUEST, NO_STATE = int(Status.OK), int(Status.UNKNOWN_REQUEST), int(Status.NO_STATE)
PARTIAL_WORD, EARLY_LAST, LATE_LAST = int(Status.PARTIAL_WORD), int(Status.EARLY_LAST), int(Status.LATE_LAST)
COUNT_BITS = WORD_BITS - COUNT_SHIFT
#: An unknown code may look like a known one in these bits, but its status keeps it from any effect.
REQUEST_BITS = max(Request).bit_length()

Phase = enum("HEADER", "PAYLOAD", "DISCARD", "FINISH", "REPLY", "TRAILER")


class Stream:
    """One AXI4-Stream port."""

    def __init__(self, tdata: Sig, tkeep: Sig, tlast: Sig, tvalid: Sig, tready: Sig) -> None:
        self.tdata, self.tkeep, self.tlast, self.tvalid, self.tready = tdata, tkeep, tlast, tvalid, tready


class Packet:
    """The signals between `control` and the rest of the shell.

    From `control`:
        rewind: the cycle in which a header is accepted.
        load, predict, keep, identify, read_state, setting: which request this is, steady until the next
            header. The last is that for a threshold.
        take: a good word of payload is accepted.
        finishing: the request is over, and the datapath is awaited.
        replying: send the payload of the response.
        clear: zero the counters. commit: the threshold has arrived whole.
        closing, trailer: offer this last word.
    To `control`:
        space: the input buffer can take a word.
        record_end: the next word of payload completes a sample, a state or a threshold.
        idle: every sample taken is finished, and every output is with the sender.
        replied: the payload of the response is with the sender.
        ready: the sender takes what is offered.
    """

    def __init__(self, rewind: Sig, predict: Sig, keep: Sig) -> None:
        self.rewind, self.predict, self.keep = rewind, predict, keep
        self.load, self.identify, self.read_state = flag(), flag(), flag()
        self.take, self.finishing, self.replying, self.clear, self.closing = (flag() for _ in range(5))
        self.setting, self.commit = flag(), flag()
        self.trailer = signed(WORD_BITS)
        self.space, self.record_end, self.idle, self.replied, self.ready = (flag() for _ in range(5))


@block
def control(clk: Sig, rst_n: Sig, stream: Stream, packet: Packet, *, detects: bool) -> Logic:
    """Accepts one request at a time, and sees that it gets exactly one response. The first fault counts."""
    phase = Signal(Phase.HEADER)
    request, status = unsigned(REQUEST_BITS), unsigned(COUNT_SHIFT)
    remaining, applied = unsigned(COUNT_BITS), unsigned(COUNT_BITS)
    loaded = flag()
    last_request = SET_THRESHOLD if detects else CLEAR_COUNTERS

    @always_comb
    def decode() -> None:
        packet.load.next = request == LOAD_STATE
        packet.predict.next = request == PREDICT
        packet.keep.next = request == TRAIN
        packet.identify.next = request == IDENTIFY
        packet.read_state.next = request == READ_STATE
        packet.setting.next = request == SET_THRESHOLD and last_request == SET_THRESHOLD
        packet.commit.next = phase == Phase.TRAILER and request == SET_THRESHOLD and status == OK
        packet.finishing.next = phase == Phase.FINISH
        packet.replying.next = phase == Phase.REPLY
        packet.closing.next = phase == Phase.TRAILER
        packet.clear.next = phase == Phase.TRAILER and request == CLEAR_COUNTERS and status == OK
        packet.trailer.next = concat(applied, status).signed()

    @always_comb
    def listen() -> None:
        stream.tready.next = (
            phase == Phase.HEADER or phase == Phase.DISCARD or (phase == Phase.PAYLOAD and packet.space)
        )

    @always_comb
    def accept() -> None:
        packet.rewind.next = phase == Phase.HEADER and stream.tvalid
        packet.take.next = (
            phase == Phase.PAYLOAD and packet.space and stream.tvalid and stream.tkeep == FULL_KEEP
        )

    @always(clk.posedge)
    def advance() -> None:
        if not rst_n:
            phase.next = Phase.HEADER
            loaded.next = False

        elif phase == Phase.HEADER:
            if stream.tvalid:
                code = intbv(0)[COUNT_SHIFT:]
                count = intbv(0)[COUNT_BITS:]
                code[:] = stream.tdata[COUNT_SHIFT:]
                count[:] = stream.tdata[WORD_BITS:COUNT_SHIFT]
                batch = bool(code == TRAIN or code == PREDICT or code == PROBE)
                request.next = code[REQUEST_BITS:]
                remaining.next = count
                applied.next = 0
                status.next = OK
                if stream.tlast:
                    phase.next = Phase.FINISH
                else:
                    phase.next = Phase.DISCARD
                if stream.tkeep != FULL_KEEP:
                    status.next = PARTIAL_WORD
                elif code < FIRST_REQUEST or code > last_request or (count != 0 and not batch):
                    status.next = UNKNOWN_REQUEST
                elif (batch or code == READ_STATE) and not loaded:
                    status.next = NO_STATE
                elif code == LOAD_STATE or code == SET_THRESHOLD or count != 0:
                    if code == LOAD_STATE:
                        loaded.next = False
                    if not batch:
                        remaining.next = 1
                    if stream.tlast:
                        status.next = EARLY_LAST
                    else:
                        phase.next = Phase.PAYLOAD
                elif not stream.tlast:
                    status.next = LATE_LAST

        elif phase == Phase.PAYLOAD:
            if stream.tvalid and packet.space:
                if stream.tlast:
                    phase.next = Phase.FINISH
                if packet.take and packet.record_end:
                    remaining.next = remaining - 1
                    if not (packet.load or packet.setting):
                        applied.next = applied + 1
                if not packet.take:
                    status.next = PARTIAL_WORD
                    if not stream.tlast:
                        phase.next = Phase.DISCARD
                elif packet.record_end and remaining == 1:
                    if stream.tlast:
                        loaded.next = loaded or packet.load
                    else:
                        status.next = LATE_LAST
                        phase.next = Phase.DISCARD
                elif stream.tlast:
                    status.next = EARLY_LAST

        elif phase == Phase.DISCARD:
            if stream.tvalid and stream.tlast:
                phase.next = Phase.FINISH

        elif phase == Phase.FINISH:
            if packet.idle:
                if status == OK and (
                    request == IDENTIFY or request == READ_STATE or request == READ_COUNTERS
                ):
                    phase.next = Phase.REPLY
                else:
                    phase.next = Phase.TRAILER

        elif phase == Phase.REPLY:
            if packet.replied:
                phase.next = Phase.TRAILER

        elif packet.ready:
            phase.next = Phase.HEADER

    return decode, listen, accept, advance
