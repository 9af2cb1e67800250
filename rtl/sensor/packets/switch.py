"""The core, and who has it: the arbiter of the jobs, and the switch of the streams."""

from myhdl import Signal, always, always_comb, block, concat, intbv

from oselm.host.protocol.packets import FULL_KEEP, WORD_BITS
from oselm.rtl.shell.control import REQUEST_BITS, AxiStream
from oselm.rtl.signals import Logic, Sig, flag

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
    restore_due, hosts_turn = Signal(True), flag()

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
        self.code = Signal(intbv(0)[REQUEST_BITS:])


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
