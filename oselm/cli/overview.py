"""The commands in their order of use, as `oselm --help` lists them."""

from typing import NamedTuple


class Command(NamedTuple):
    """What a command does, and the arguments of one use of it."""

    summary: str
    example: str


GROUPS = {
    "1. make a core": {
        "tune": Command("search for the best proven core that fits", "digits --max-cycles 80 -o core"),
        "design": Command("make one core, with the options that you give", "wine.csv --label 1 -o core"),
    },
    "2. try it on more data": {
        "run": Command(
            "train and predict exactly as the core will",
            "core --train new.csv --predict test.csv --predictions y.csv",
        ),
        "merge": Command("join what several devices have learned", "core a.json b.json -o both.json"),
    },
    "3. verify it": {
        "check": Command("prove that it never overflows, and that the Verilog is its own", "core"),
        "sim": Command("test the Verilog against the golden model", "core --simulator icarus --seed 7"),
        "stress": Command("play hostile but legal streams", "core --stream replay --steps 1000000"),
    },
    "4. measure it": {
        "synth": Command("estimate its size and logic delay, with Yosys", "core"),
        "route": Command("place and route on a Lattice ECP5, for a clock rate", "core --seed 2"),
        "report": Command("write one HTML page on a design", "core -o core.html"),
    },
    "5. take it to a device": {
        "export": Command("write Verilog for Vivado, a bitstream, or a C library", "core -o bundle"),
    },
    "research": {
        "reproduce": Command("run the experiments of Tsukada and Matsutani", "--data uci -o results"),
    },
}
COMMANDS = {name: command for group in GROUPS.values() for name, command in group.items()}


def overview() -> str:
    """Each group's title, above its commands."""
    return "\n\n".join(
        "\n".join([f"{title}:", *(f"  {name:11}{command.summary}" for name, command in group.items())])
        for title, group in GROUPS.items()
    )
