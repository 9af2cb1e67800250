"""`make sim`: design Iris and Digits, simulate the cores, and sum up."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tabulate import tabulate

import oselm
from oselm.cli.main import failed
from oselm.cli.summaries import design_summary
from oselm.commands.design import DesignResult
from oselm.commands.sim import SimResult
from oselm.support.errors import ToolError
from oselm.tb.simulators import choose_simulator, missing_tool

_DESIGNS = [("iris", "aa", 1), ("iris", "proven", 1), ("digits", "aa", 1), ("digits", "proven", 8)]
_ICARUS_SAMPLES = 64


def main(root: Path) -> int:
    """Returns 0 if every core matched the model without saturating."""
    try:
        simulator = choose_simulator("verilator")
    except ToolError as error:
        print(f"oselm: error: {error}", file=sys.stderr)
        return 2
    no_icarus = missing_tool("icarus")
    runs = []
    with ThreadPoolExecutor(2) as pool:
        for data, method, lanes in _DESIGNS:
            folder = root / f"{data}-{method}"
            made = oselm.design(data, folder, method=method, weights="random", lanes=lanes)
            print(f"== {data}, {method} ==\n{design_summary(made)}\n", flush=True)
            runs.append((data, made, pool.submit(oselm.simulate, folder, simulator=simulator)))
            if data == "iris" and not no_icarus:  # Icarus is too slow for Digits in a quick run
                run = pool.submit(oselm.simulate, folder, simulator="icarus", samples=_ICARUS_SAMPLES)
                runs.append((data, made, run))
        print("simulating ...\n", flush=True)
    results = [(data, made, run.result()) for data, made, run in runs]
    print(tabulate([_summary(*result) for result in results], "keys", floatfmt=".4f"))
    for data, made, run_result in results:
        for problem in run_result["problems"]:
            print(f"FAILED {data}, {made['method']}, {run_result['simulator']}: {problem}")
    if no_icarus:
        print("\nNOT RUN ON ICARUS: it is not installed (the package is iverilog).")
    return int(any(failed("sim", run_result) for _, _, run_result in results))


def _summary(data: str, made: DesignResult, run: SimResult) -> dict[str, object]:
    return {
        "data": data,
        "method": made["method"],
        "lanes": made["lanes"],
        "accuracy": made["score"]["fixed"],
        "float64": made["score"]["float"],
        **{key: run.get(key) for key in ("simulator", "samples", "mismatches", "saturations")},
        "cycles/train": run["cycles_per_train"],
        "cycles/predict": run["cycles_per_predict"],
    }


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
