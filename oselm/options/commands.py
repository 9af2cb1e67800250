"""Every option of every command, by the keyword of its function, in the order of `--help`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, ParamSpec, TypeVar

from oselm.host.program.safeguards import Learn
from oselm.model.choices import SPEED_GRADES, SimulatorName, TargetName
from oselm.options.core import CoreOptions
from oselm.options.declaration import (
    ANY,
    DEVICE,
    FLAG,
    NOT_NEGATIVE,
    Option,
    declared,
    is_number,
    one_of,
    such_that,
    whole_numbers,
    with_parameters,
)
from oselm.options.reading import FileOptions, TableOptions
from oselm.support.errors import DesignError

P = ParamSpec("P")
R = TypeVar("R")


def _switch(help: str) -> Option:
    return Option(FLAG, None, help)


def _output(metavar: str, help: str, *, required: bool = True) -> Option:
    return Option(ANY, metavar, help, flags=("-o", "--output"), required=required)


_FOLDER = Option(ANY, "DIR", "a folder that `oselm tune` or `design` wrote", positional=True, required=True)
_LEARN = Option(
    one_of(Learn), None, "safe learns only the rows that do no harm (default); all is plain OS-ELM"
)
_NEW_CORE = {
    "data": Option(
        ANY,
        "DATA",
        "tables or recordings (CSV, Excel, WAV, MATLAB and more), folders or zips; or iris or digits",
        positional=True,
        required=True,
        takes_many=True,
    ),
    "output": _output("DIR", "the design folder to write"),
}

OPTIONS: dict[str, dict[str, Option]] = {
    "tune": {
        **_NEW_CORE,
        **{name: option for name, option in declared(CoreOptions).items() if option.of_tune},
        **declared(TableOptions),
        "max_dsp": Option(whole_numbers(0), "N", "the most multipliers", group=DEVICE),
        "max_lut": Option(whole_numbers(0), "N", "the most look-up tables", group=DEVICE),
        "max_bram18": Option(whole_numbers(0), "N", "the most block RAMs of 18 kbit", group=DEVICE),
        "max_cycles": Option(
            whole_numbers(1), "N", "the most clock cycles to train on one sample", group=DEVICE
        ),
    },
    "design": {**_NEW_CORE, **declared(CoreOptions), **declared(TableOptions)},
    "run": {
        "folder": replace(
            _FOLDER, required=False
        ),  # the parser also looks for it after the files of an option
        "train": Option(
            ANY, "FILE", "files, folders or zips to train on; may be repeated", repeats=True, takes_many=True
        ),
        "predict": Option(
            ANY,
            "FILE",
            "those to predict afterwards (with neither: the design's own rows)",
            repeats=True,
            takes_many=True,
        ),
        "state": Option(
            one_of(Literal["trained", "initial"]), None, "the design's to start from (with files: trained)"
        ),
        "load_state": Option(ANY, "FILE", "start from a saved state, not from the design's"),
        "save_state": Option(ANY, "FILE", "save the state after training"),
        "binary": _switch("save it as the bytes that the C library loads"),
        "predictions": Option(ANY, "FILE", "write each row's class, targets or score as CSV"),
        "learn": _LEARN,
        "threshold": Option(
            NOT_NEGATIVE, "X", "anomaly: the score above which a sample alarms and is not learned"
        ),
        "margin": Option(
            NOT_NEGATIVE,
            "M",
            "learn only rows that are wrong, or right by less than M (default: the design's)",
        ),
        "commission": Option(
            ANY,
            "DATA",
            "anomaly: first learn a new site's normal rows, and set its threshold",
            takes_many=True,
        ),
        **{
            name: replace(option, help=option.later_help or option.help)
            for name, option in declared(FileOptions).items()
        },
    },
    "merge": {
        "folder": _FOLDER,
        "states": Option(
            ANY,
            "STATE",
            "files that `run`, the driver or the C saved",
            positional=True,
            required=True,
            takes_many=True,
        ),
        "output": _output("FILE", "the state to write"),
        "binary": _switch("write it as the bytes that the C library loads"),
    },
    "check": {
        "folder": _FOLDER,
        "coq": _switch("also have Coq prove it, in DIR/coq (needs coqc or rocq)"),
        "circuit": _switch("also prove that the Verilog computes the step; takes minutes"),
    },
    "sim": {
        "folder": _FOLDER,
        "sensor": _switch("test the sensor core of a design with --features, from raw rows"),
        "simulator": Option(one_of(SimulatorName), None, "default: verilator, or icarus without it"),
        "samples": Option(
            whole_numbers(1), "N", "samples or windows (default: up to 200, by the core's size)"
        ),
        "seed": Option(whole_numbers(0), "S", "seed of the traffic (default: 0)"),
        "waves": _switch("write a waveform file under DIR/sim"),
        "replay": Option(ANY, "FILE", "play a stream that `stress` saved; with --samples, only its end"),
    },
    "stress": {
        "folder": _FOLDER,
        "streams": Option(
            ANY,  # the design tells which there are
            "NAME",
            "replay, gain-loss, stuck, zeros, corners, flipping, aligned, lifetime, search or "
            "search-VARIABLE; may be repeated (default: all)",
            flags=("--stream",),
            repeats=True,
        ),
        "steps": Option(
            whole_numbers(1), "N", "of each stream (default: 50000; a search 2000; aligned, lifetime 1000000)"
        ),
        "seed": Option(whole_numbers(0), "S", "seed of the streams (default: 0)"),
    },
    "synth": {"folder": _FOLDER},
    "route": {
        "folder": _FOLDER,
        "speed": Option(
            whole_numbers(min(SPEED_GRADES), max(SPEED_GRADES)),
            "6|7|8",
            "the speed grade (default: 6, the slowest)",
        ),
        "seed": Option(whole_numbers(1, 2**31 - 1), "S", "seed of the placer (default: 1)"),
    },
    "report": {
        "folder": _FOLDER,
        "output": _output("FILE", "the page to write (default: DIR/report.html)", required=False),
    },
    "export": {
        "folder": _FOLDER,
        "output": _output("OUT", "the folder to write"),
        "target": Option(
            one_of(TargetName),
            None,
            "the board, or c for a C library (default: the design's); for a ULX3S it builds oselm.bit",
        ),
        "part": Option(ANY, "PART", "the FPGA, as Vivado names it (default: the PYNQ-Z1's xc7z020clg400-1)"),
        "clock": Option(
            such_that(lambda mhz: is_number(mhz, 1, 1000), "from 1 to 1000 (MHz)", float),
            "MHZ",
            "the clock to build for (default: 100)",
        ),
        "state": Option(ANY, "trained|initial|FILE", "the state to start from (default: trained)"),
        "margin": Option(NOT_NEGATIVE, "M", "by which a sensor core or the C learns (default: the design's)"),
        "learn": _LEARN,
    },
    "reproduce": {
        "output": _output("OUT", "the folder to write; a run in it is resumed"),
        "data": Option(ANY, "FOLDER", "holds Letter, Credit and Drive (default: Iris and Digits alone)"),
        "quick": _switch("a short run, with few rows and no synthesis"),
    },
}


def command(name: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function that of a command: its keywords are checked and documented as they are declared.

    The values of `**reading` are left to the readers of files, which check them by the same declarations.
    """
    options = OPTIONS[name]

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        named = inspect.signature(function).parameters

        def checked(keyword: str, value: Any) -> Any:
            if keyword not in options and (keyword not in named or keyword == "reading"):
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {keyword!r}")
            if keyword not in options or keyword not in named or value is named[keyword].default:
                return value
            options[keyword].check(keyword, value, DesignError)
            parse: Callable[[Any], Any] = options[keyword].values.parse
            if isinstance(value, Real) and parse is not str:
                return parse(value)  # NumPy's numbers are no JSON
            return value

        @functools.wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> R:
            given: Any = {keyword: checked(keyword, value) for keyword, value in keywords.items()}
            return function(*arguments, **given)

        described = {keyword: option.described(keyword) for keyword, option in options.items()}
        described["progress"] = "Show progress bars, if standard error is a terminal."
        call.__doc__ = with_parameters(function, described)
        return call

    return decorate
