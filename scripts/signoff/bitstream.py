"""`make bitstream`: the models of the cells on each chip, and how many flipped bits the self-test sees."""

import sys
from pathlib import Path
from random import Random

from joblib import Parallel, delayed
from tabulate import tabulate

import oselm
from oselm.bundle.bitstream import fault_in
from oselm.host.driver.description import DESCRIPTION_FILE, Description
from oselm.targets.ecp5.devices import ECP5_DEVICES
from oselm.targets.ulx3s.building import CONFIG_FILE
from scripts.signoff.library.bit_flips import KINDS, Flipper
from scripts.signoff.library.probe import probe_differences

_FLIPS = 10


def _fate(folder: Path, kind: str, number: int, seed: str) -> str:
    work, bundle = folder / "flips" / f"{kind} {number}", folder / "bundle"
    flipped = Flipper(folder / "core" / "bitstream" / CONFIG_FILE, work).flipped(
        kind, Random(f"{seed} {kind} {number}")
    )
    fault = fault_in(flipped, bundle, Description.read(bundle / DESCRIPTION_FILE), work)
    return "passes" if fault is None else "has no model" if "no model" in fault else "fails the self-test"


def main(folder: Path, seed: str = "0") -> int:
    """Returns 1 if a model is wrong, or no flip of some kind is seen."""
    chips = Parallel(-1)(delayed(probe_differences)(folder / each.name, each) for each in ECP5_DEVICES)
    print(
        tabulate(
            [(each.name, found[0]) for each, found in zip(ECP5_DEVICES, chips, strict=True)],
            ("", "differences"),
        )
    )
    oselm.design("iris", folder / "core", hidden=9, activation="tanh", lean=True, target="ulx3s-12f")
    oselm.export(folder / "core", folder / "bundle")
    fates = {
        kind: Parallel(-1)(delayed(_fate)(folder, kind, at, seed) for at in range(_FLIPS)) for kind in KINDS
    }
    names = "has no model", "fails the self-test", "passes"
    print(
        tabulate(
            [(kind, *map(found.count, names)) for kind, found in fates.items()],
            ("a flipped bit of a", *names),
        )
    )
    return int(any(found[0] for found in chips) or any(set(found) == {"passes"} for found in fates.values()))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *sys.argv[2:]))
