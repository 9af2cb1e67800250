import subprocess
import sys

import pytest

from helpers import random_ints
from oselm.host.protocol.packets import Layout, Request

ONES = 2**64 - 1
LAYOUT = Layout(2, 1, 1, {"x": 1, "t": 1, "P": 2, "beta": 1, "y": 3}, ("y",), "0123456789abcdef" * 4)


def test_packets_are_word_for_word_as_documented():
    assert LAYOUT.request(Request.TRAIN, [[1, 2], [3, -1]], [[5], [6]]) == [2 << 32 | 4, 1, 2, 5, 3, ONES, 6]
    assert LAYOUT.request(Request.LOAD_STATE, [[-(2**64) - 2]], [[7]]) == [2, ONES - 1, ONES - 1, 7]
    assert LAYOUT.identity == [0x4F53454C4D000001, *[0x0123456789ABCDEF] * 4]
    assert LAYOUT.counters[3:] == ("beta.clamped", "y.overflow", "y.underflow")
    assert [LAYOUT.response_words(request, 2) for request in Request] == [6, 1, 4, 1, 7, 1, 7, 1, 1]


def test_values_survive_packing(draw):
    for name, words in LAYOUT.words.items():
        values = random_ints(draw, -(2 ** (64 * words - 1)), 2 ** (64 * words - 1) - 1, (200,)).tolist()
        assert LAYOUT.unpack(name, LAYOUT.pack(name, values)) == values


def test_what_would_not_arrive_whole_is_refused():
    with pytest.raises(ValueError, match="must fit 64 signed bits"):
        LAYOUT.pack("x", [2**63])
    with pytest.raises(ValueError, match="x must hold 2 values"):
        LAYOUT.request(Request.PREDICT, [[1, 2, 3]])


def test_the_host_needs_numpy_alone():
    code = """
import pkgutil, sys, importlib, numpy
before = set(sys.modules)
import oselm.host
for module in pkgutil.walk_packages(oselm.host.__path__, "oselm.host."):
    importlib.import_module(module.name)
added = {name.split(".")[0] for name in set(sys.modules) - before}
print(*added - sys.stdlib_module_names - {"numpy"})
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["oselm"]
