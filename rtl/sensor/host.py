"""How a sensor shares its core with a host: the arbiter of the jobs, and the switch of the streams.

Most of a host's packets go to the core. The sensor answers its own four.
"""

from collections.abc import Sequence
from enum import IntEnum

from myhdl import always, always_comb, block, concat, intbv

from oselm.host.protocol.packets import COUNT_SHIFT, FULL_KEEP, WORD_BITS, SensorRequest, Status
from oselm.rtl.blocks.signals import Logic, Sig, flag, signed, unreset, unsigned
from oselm.rtl.netlist.wiring import Netlist
from oselm.rtl.shell.control import COUNT_BITS, REQUEST_BITS, AxiStream

#: Stands for the name of the core's module, which might be that of a port of the block.
CORE_MODULE = "CORE_MODULE"


class Jobs:
    """For each of the three jobs: that it is due, the pulse that starts it, and the one that ends it."""

    def __init__(self) -> None:
        self.restore_asked, self.window_due, self.host_due = flag(), flag(), flag()
        self.restore_start, self.window_start, self.host_start = flag(), flag(), flag()
        self.restore_done, self.window_done, self.host_done = flag(), flag(), flag()


@block
def arbiter(clk: Sig, rst_n: Sig, jobs: Jobs, restoring: Sig, deciding: Sig, serving: Sig) -> Logic:
    """Starts one job at a time. A restore goes first, and is due after a reset. The others take turns."""
    restore_due, hosts_turn = flag(high=True), flag()

    @always(clk.posedge)
    def choose() -> None:
        idle = bool(rst_n and not (restoring or deciding or serving))
        restores = bool(idle and restore_due)
        serves = bool(idle and not restore_due and jobs.host_due and (hosts_turn or not jobs.window_due))
        decides = bool(idle and not restore_due and jobs.window_due and not serves)
        jobs.restore_start.next = restores
        jobs.host_start.next = serves
        jobs.window_start.next = decides
        restoring.next = rst_n and (restores or (restoring and not jobs.restore_done))
        serving.next = rst_n and (serves or (serving and not jobs.host_done))
        deciding.next = rst_n and (decides or (deciding and not jobs.window_done))
        restore_due.next = not rst_n or jobs.restore_asked or (restore_due and not restores)
        hosts_turn.next = rst_n and (decides or (hosts_turn and not serves))

    return choose


class Route:
    """A host's packet that goes to the core.

    `forward` passes its words, with `code` for their lowest bits, and `back` passes the response.
    """

    def __init__(self) -> None:
        self.forward, self.back = flag(), flag()
        self.code = unsigned(REQUEST_BITS)


@block
def switch(
    serving: Sig,
    route: Route,
    own: AxiStream,
    asked: AxiStream,
    requests: AxiStream,
    responses: AxiStream,
    told: AxiStream,
) -> Logic:
    """Joins the core to the host or to the sensor. While it is `serving`, its own words go to the host."""

    @always_comb
    def join() -> None:
        requests.tvalid.next = (asked.tvalid and route.forward) if serving else own.tvalid
        requests.tdata.next = (
            concat(asked.tdata[WORD_BITS:REQUEST_BITS], route.code) if serving else own.tdata
        )
        requests.tkeep.next = asked.tkeep if serving else FULL_KEEP
        requests.tlast.next = asked.tlast if serving else own.tlast
        own.tready.next = told.tready if serving else requests.tready
        responses.tready.next = told.tready or not serving
        told.tvalid.next = responses.tvalid if route.back else (serving and own.tvalid)
        told.tdata.next = responses.tdata if route.back else own.tdata
        told.tlast.next = responses.tlast if route.back else own.tlast

    return join


@block
def core(clk: Sig, rst_n: Sig, requests: AxiStream, responses: AxiStream) -> Logic:
    """The core, as it is in its own file."""
    sides = ("s", "requests", requests), ("m", "responses", responses)
    links = [".aclk($clk)", ".aresetn($rst_n)"]
    for side, name, stream in sides:
        for role, signal in vars(stream).items():
            links.append(f".{side}_axis_{role}({name}_{role})")
            if (role == "tready") == (side == "s"):
                signal.driven = "wire"
            else:
                signal.read = True
    clk.read = rst_n.read = True
    core.verilog_code = f"{CORE_MODULE} u_core (\n    " + ",\n    ".join(links) + "\n);"

    @always(clk.posedge)
    def foreign() -> None:
        """Only its Verilog is simulated."""

    return foreign


Stage = IntEnum("Stage", ["REST", "HEADER", "PASS", "PAYLOAD", "WORK", "DISCARD", "TRAILER"], start=0)
_STAGE_BITS, _STATUS_BITS = max(Stage).bit_length(), max(Status).bit_length()


class HostCodes:
    """Each stage, and each request and status that matters here, as a constant that keeps its name."""

    def __init__(self, net: Netlist) -> None:
        kinds: Sequence[tuple[type[IntEnum], int]] = (
            (Stage, _STAGE_BITS),
            (SensorRequest, REQUEST_BITS),
            (Status, _STATUS_BITS),
        )
        for kind, bits in kinds:
            vars(self).update((code.name, net.number(code, bits, code.name)) for code in kind)

    def __getattr__(self, name: str) -> Sig:
        raise AttributeError(name)


class HostPacket:
    """The signals between `control` and the steps that serve it.

    From it:
        take: a word of a window is accepted. forwarded: any word goes to the core.
        work: a window is whole; obey: serve a lone header, whose count is its `argument`.
        close: send the `trailer`.
        request: the code of a header that is in order, and else zero. heading: it is on its way to the core.
        succeeded, failed: the core has answered, with a good status or with another.
    To it:
        window_end: the next word is a window's last. worked: a window or a lone header is served.
        closed: the trailer is sent.
    """

    def __init__(self) -> None:
        self.take, self.forwarded, self.work, self.obey, self.close = (flag() for _ in range(5))
        self.request, self.heading, self.succeeded, self.failed = (
            unsigned(REQUEST_BITS),
            flag(),
            flag(),
            flag(),
        )
        self.window_end, self.worked, self.closed = flag(), flag(), flag()
        self.argument, self.trailer = unsigned(COUNT_BITS), signed(WORD_BITS)


@block
def control(
    clk: Sig,
    rst_n: Sig,
    start: Sig,
    done: Sig,
    asked: AxiStream,
    core_ready: Sig,
    answer: AxiStream,
    route: Route,
    packet: HostPacket,
    codes: HostCodes,
) -> Logic:
    """Takes a host's packet, from `start` until it is `done`. A header at fault goes to the core."""
    stage, status = unsigned(_STAGE_BITS), unsigned(_STATUS_BITS)
    is_own, is_empty = flag(), flag()
    remaining, applied = unsigned(COUNT_BITS), unsigned(COUNT_BITS)
    is_final, has_ended, answered, is_good = (flag() for _ in range(4))
    reserved = COUNT_SHIFT - _STATUS_BITS

    @always_comb
    def decode() -> None:
        is_own.next = (
            packet.request == codes.FEATURES
            or packet.request == codes.READ_SENSOR
            or packet.request == codes.READ_COUNTS
            or packet.request == codes.SET_COUNT
        )
        packet.argument.next = remaining
        packet.trailer.next = concat(applied, intbv(0)[reserved:], status).signed()

    @always_comb
    def listen() -> None:
        asked.tready.next = (
            (route.forward and core_ready)
            or (stage == codes.HEADER and is_own)
            or stage == codes.PAYLOAD
            or stage == codes.DISCARD
        )
        packet.take.next = stage == codes.PAYLOAD and asked.tvalid and asked.tkeep == FULL_KEEP
        packet.forwarded.next = route.forward and core_ready and asked.tvalid

    @always_comb
    def conclude() -> None:
        packet.succeeded.next = answered and is_good
        packet.failed.next = answered and not is_good
        done.next = answered or packet.closed

    @always(clk.posedge)
    def inspect() -> None:
        if start:  # the header waits in the inlet
            code = intbv(0)[REQUEST_BITS:]
            code[:] = asked.tdata[REQUEST_BITS:]
            empty = bool(asked.tdata[WORD_BITS:COUNT_SHIFT] == 0 or code == codes.SET_COUNT)
            is_empty.next = empty
            packet.request.next = 0
            if (
                asked.tkeep == FULL_KEEP
                and asked.tdata[COUNT_SHIFT:REQUEST_BITS] == 0
                and (empty or code == codes.FEATURES)
            ):
                packet.request.next = code
        is_final.next = remaining == 1
        is_good.next = answer.tdata[_STATUS_BITS:] == codes.OK

    @always(clk.posedge)
    def advance() -> None:
        packet.work.next = False
        packet.obey.next = False
        packet.close.next = False
        answered.next = False
        if not rst_n:
            stage.next = codes.REST
            route.forward.next = False
            packet.heading.next = False
            route.back.next = False

        elif stage == codes.REST:
            if start:
                stage.next = codes.HEADER

        elif stage == codes.HEADER:
            remaining.next = asked.tdata[WORD_BITS:COUNT_SHIFT]
            applied.next = 0
            status.next = codes.OK
            has_ended.next = asked.tlast
            if not is_own:
                stage.next = codes.PASS
                route.forward.next = True
                packet.heading.next = True
                route.back.next = True
            elif not is_empty and not asked.tlast:
                stage.next = codes.PAYLOAD
            elif not asked.tlast:
                status.next = codes.LATE_LAST
                stage.next = codes.DISCARD
            elif packet.request != codes.FEATURES:
                packet.obey.next = True
                stage.next = codes.WORK
            else:
                if not is_empty:
                    status.next = codes.EARLY_LAST
                stage.next = codes.TRAILER

        elif stage == codes.PASS:
            if packet.forwarded:
                packet.heading.next = False
                route.forward.next = not asked.tlast
            if answer.tvalid and answer.tready and answer.tlast:
                answered.next = True
                route.back.next = False
                stage.next = codes.REST

        elif stage == codes.PAYLOAD:
            if asked.tvalid:
                has_ended.next = asked.tlast
                if not packet.take:
                    status.next = codes.PARTIAL_WORD
                    stage.next = codes.TRAILER if asked.tlast else codes.DISCARD
                elif packet.window_end:
                    packet.work.next = True
                    stage.next = codes.WORK
                elif asked.tlast:
                    status.next = codes.EARLY_LAST
                    stage.next = codes.TRAILER

        elif stage == codes.WORK:
            if packet.work:
                applied.next = applied + 1
            if packet.worked:
                remaining.next = remaining - 1
                if has_ended:
                    if not (is_final or is_empty):
                        status.next = codes.EARLY_LAST
                    stage.next = codes.TRAILER
                elif is_final:
                    status.next = codes.LATE_LAST
                    stage.next = codes.DISCARD
                else:
                    stage.next = codes.PAYLOAD

        elif stage == codes.DISCARD:
            if asked.tvalid and asked.tlast:
                stage.next = codes.TRAILER

        else:
            packet.close.next = True
            stage.next = codes.REST

    data = packet.request, is_empty, is_final, is_good, remaining, applied, status, has_ended
    return decode, listen, conclude, inspect, advance, unreset(*data)


def is_any(net: Netlist, name: str, packet: HostPacket, *codes: int) -> Sig:
    """Whether the host's request is one of these."""
    return net.either(name, [net.equals(packet.request, int(code)) for code in codes])
