from itertools import pairwise

import numpy as np
import pytest

from oselm.host.inputs.windows import FloatSpectrum, Window, WindowCutter


@pytest.mark.parametrize("spectrum", [False, True])
def test_a_stream_in_any_pieces_gives_the_windows_of_each_take(rng, spectrum):
    for _ in range(150):
        window = Window.of(
            {"length": int(rng.integers(2, 9)), "hop": int(rng.integers(1, 12)), "spectrum": spectrum}
        )
        signal, labels = rng.normal(size=(80, 2)), np.cumsum(rng.random(80) < 0.05) % 2
        starts, firsts, first = [], {0}, 0
        for row in range(80):
            first = row if labels[row] != labels[row - 1] else first
            start, firsts = row + 1 - window.length, firsts | {first}
            starts += [start] * bool(start >= first and (start - first) % window.hop == 0)
        stream, x, last, begins = WindowCutter(window, window.inputs), [], [], []
        for begin, end in pairwise([0, *sorted(rng.integers(0, 81, rng.integers(40))), 80]):
            inputs, rows, are_first = stream.feed(signal[begin:end], labels[begin:end])
            x, last, begins = [*x, *inputs.tolist()], [*last, *(begin + rows)], [*begins, *are_first]
        assert last == [start + window.length - 1 for start in starts]
        assert begins == [start in firsts for start in starts]
        assert x == window.inputs(signal, starts).tolist()
        if not spectrum:
            assert x == [signal[start : start + window.length].ravel().tolist() for start in starts]


def test_a_spectrum_has_the_mean_and_each_sine_at_its_amplitude():
    angle = 2 * np.pi * np.arange(32) / 32
    signal = np.column_stack([-7 + 3 * np.sin(4 * angle + 1), 2 * np.cos(9 * angle)])
    wanted = np.zeros((17, 2))
    wanted[0, 0], wanted[3:6, 0], wanted[8:11, 1] = -7, [1.5, 3, 1.5], [1, 2, 1]
    assert np.allclose(FloatSpectrum(32, 1, True).inputs(signal, [0]), wanted.ravel())


def test_the_last_bin_of_an_even_window_reads_twice_its_amplitude():
    signal = 3 * np.cos(np.outer(np.arange(16), [np.pi / 2, np.pi]))
    spectrum = FloatSpectrum(16, 16, True).inputs(signal, [0]).reshape(9, 2)
    assert (spectrum[4, 0], spectrum[8, 1]) == pytest.approx((3, 6))
