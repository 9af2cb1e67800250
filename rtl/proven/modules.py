"""The modules of the proven datapath, and what their headers say. The names are those of docs/proof.md."""

from collections.abc import Sequence

from oselm.rtl.netlist import Module, Netlist
from oselm.rtl.sweep import Loop

_STEP = """One step of OS-ELM, with a leak mu and a slack s. [ ] rounds, and all else is exact.
    h = [f([x alpha + b])]    g = [h P]    d = [1 + h g']    r = [1 / d]    k = [g r]    err = [t - h beta]
    P = [(1 - mu)(P - k' g) + s I]    beta = [(1 - mu)(beta + k' err)]    y = [h beta]
An update is applied one step late, so each new element goes straight into its product with the next h."""

_LANE = """A lane: the rows of P and beta of its hidden nodes, and all arithmetic on them.
Node j is in lane j mod the lanes, which form a ring.
The sweeps give the addresses, and say what to compute."""

_IN_A_LANE = {
    "alpha": "This lane's weights",
    "b": "Its biases",
    "h": "h = [f([x alpha + b])], on multipliers of its own",
    "outer": "The multiplier of k' g, k' err and g r",
    "dot": "The multiplier of P h' along a row, of h g' and of h beta",
    "ring": "What belongs to the column, which moves to the lane below in each turn",
    "P": "P = [(1 - mu)(P - k' g) + s I], with k taken at min(i, j) and g at max(i, j)",
    "column": "The same element of P in the sum of its column, which moves with that",
    "g": "g = [h P], from the sums along a node's row and down its column",
    "beta": "beta = [(1 - mu)(beta + k' err)]",
    "k": "k = [g r]",
}


def describe_modules(
    net: Netlist, lanes: int, sweeps: Sequence[Loop], stages: Sequence[int], period: int
) -> None:
    """`sweeps` are those of h, P, d, beta and k, and `stages` those of their last results."""
    h, P, d, beta, k = (
        f"{sweep.count} cycles, and {stage} for the pipeline"
        for sweep, stage in zip(sweeps, stages, strict=True)
    )

    def part(name: str, computes: str, latency: str, variables: str, **sections: str) -> Module:
        known = [each for each in variables.split() if each in net.formats]
        return Module(name, "datapath", computes, latency, sections, known)

    net.describe(
        Module("datapath", "", _STEP, f"{period} cycles per step, beside {sweeps[0].count + 1} for h", {}),
        part(
            "schedule",
            "Starts each step, and its sweeps at fixed times.",
            f"{period} cycles per step",
            "",
            step="The time within a step",
            outer="Which operands the lanes' outer multipliers take",
            dot="And their dot multipliers",
        ),
        part("weights", "The constants alpha and b, by lane.", "1 cycle", "alpha b", alpha="alpha", b="b"),
        part("hidden", "Steers h = [f([x alpha + b])], ahead of the step.", h, "x z h", h=""),
        part(
            "sweep_P",
            "Steers the update of P, and g = [h P]. Each pair of P is stored and updated once.",
            P,
            "P g k h",
            P="The walk over the blocks on and above the diagonal",
            column="The sums down the columns",
            g="The sums of g",
        ),
        part("reciprocal", "d = [1 + h g'] and r = [1 / d].", d, "g h d r", d="d", r="r, by long division"),
        part(
            "sweep_beta",
            "Steers the update of beta, and finds err = [t - h beta] and the output.",
            beta,
            "beta h t err y score",
            beta="The walk over beta",
            y="h beta, summed over the lanes",
            err="err",
            score="score = [err err'], and whether the update is kept",
        ),
        part("sweep_k", "Steers k = [g r].", k, "g r k", k=""),
        part(
            "state",
            "Loads and reads P and beta, row by row. Of a loaded P, the lower triangle stands for both.",
            "1 to 6 cycles to read",
            "P beta",
            P_port="P",
            beta_port="beta",
        ),
        part("lane", _LANE, "that of each sweep", "x alpha b z h g r k err P beta", **_IN_A_LANE)._replace(
            lanes=lanes
        ),
    )
