"""The `oselm` command."""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import oselm
from oselm.cli.arguments import parse

_FUNCTIONS = {"sim": "simulate"}  # where the name differs from the command's


def failed(command: str, result: Mapping[str, Any]) -> bool:
    """Whether a result is a failed check. `design` only reports saturations: it has done its job."""
    if command == "check":
        return not result["holds"]
    if command == "synth":
        return not result["fits"]
    if command == "reproduce":
        return bool(result["problems"])
    return command in ("run", "sim", "stress") and bool(result["saturations"] or result.get("problems"))


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if argv is None and sys.getfilesystemencoding() == "ascii":
        # Python would garble the names in arguments and of files, and can change that only as it starts.
        restart = [sys.executable, "-X", "utf8", *sys.orig_argv[1:]]
        os.execve(sys.executable, restart, os.environ | {"PYTHONUTF8": "1"})
    options = parse(argv)
    command, as_json = options.pop("command"), options.pop("json", False)
    # Imported late, so that --help and a usage error are quick.
    from oselm.cli import summaries
    from oselm.host.states.state_file import StateError
    from oselm.support.errors import DataError, DesignError, ToolError

    try:
        result = getattr(oselm, _FUNCTIONS.get(command, command))(**options, progress=True)
    except (DataError, DesignError, StateError, ToolError) as error:
        return _refuse(str(error))
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _refuse("out of memory; use fewer hidden nodes, columns or rows")
    except KeyboardInterrupt:
        print("oselm: interrupted", file=sys.stderr)
        return 130
    text = json.dumps(result) if as_json else getattr(summaries, f"{command}_summary")(result)
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again at exit
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has seen enough
            return _refuse(
                f"the work is done and written, but its result cannot be printed: {error.strerror}"
            )
    return 130 if result.get("interrupted") else int(failed(command, result))


def _refuse(message: str) -> int:
    print("oselm: error:", " ".join(message.splitlines()), file=sys.stderr)
    return 2
