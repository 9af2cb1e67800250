"""Play a bundle's vectors through its core, and compare every word with the golden model's."""

from __future__ import annotations

import argparse
import sys
from itertools import zip_longest
from typing import Sequence

from ..errors import BoardError
from ..protocol.packets import split_frame_word
from ..protocol.vectors import VECTORS_FILE, read_vectors
from .connecting import TIMEOUT, connect, home_of


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 if all is equal, 1 after a mismatch, and 2 if the test could not run."""
    parser = argparse.ArgumentParser(prog="python3 -m oselm_driver", description=__doc__, allow_abbrev=False)
    parser.add_argument("folder", nargs="?", help="an exported bundle (default: this driver's own)")
    parser.add_argument("--bitstream", metavar="FILE", help="default: the bundle's oselm.bit")
    parser.add_argument("--virtual", action="store_true", help="simulate the Verilog instead of a board")
    parser.add_argument("--timeout", type=float, default=TIMEOUT, metavar="SECONDS", help="per packet")
    options = vars(parser.parse_args(argv))
    try:
        vectors = read_vectors(home_of(options["folder"]) / VECTORS_FILE)
        description, link = connect(**options)
        try:
            for name, request, expected in vectors:
                most = max(description.layout.response_words(*split_frame_word(request[0])), len(expected))
                response = link.exchange(request, most).tolist()
                for place, pair in enumerate(zip_longest(response, expected)):
                    if pair[0] != pair[1]:
                        got, wanted = ("nothing" if word is None else f"{word:016x}" for word in pair)
                        print(f"FAIL: word {place} of the response to '{name}' is {got}, not {wanted}")
                        return 1
        finally:
            link.close("the self-test ended")
    except (BoardError, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    words = sum(len(vector.response) for vector in vectors)
    print(f"PASS: {len(vectors)} responses, {words} words, equal to the golden model's")
    return 0
