import numpy as np

from oselm.host.protocol.frames import END, GREETED, TAKEN_SHIFT, decode_reply, encode_words, framed


def reply(words):
    return framed(encode_words(np.array([*words, 5 | GREETED | 7 << TAKEN_SHIFT], np.uint64))[0])[1:-1]


def test_words_of_every_length_come_back(draw):
    edges = [
        (sign * (1 << bits) + step) % 2**64 for bits in range(64) for sign in (1, -1) for step in (-1, 0)
    ]
    words = edges + [draw.getrandbits(64) for _ in range(50)]
    found = decode_reply(reply(words))
    assert (found.words.tolist(), *found[1:]) == (words, 5, True, False, 7) and END not in reply(words)


def test_a_small_word_takes_few_bytes():
    content, ends = encode_words(np.array([0, 31, 32, -32, -33, 1024, 2**63 - 1]).astype(np.uint64))
    assert np.diff(ends, prepend=0).tolist() == [1, 1, 2, 1, 2, 2, 11] and content[:4] == b"\x40\x5f\x00\x60"


def test_any_one_fault_is_seen(draw):
    good = reply([draw.getrandbits(draw.randrange(64)) for _ in range(8)])
    for at, byte in enumerate(good):
        faults = b"", bytes([byte] * 2), *(bytes([byte ^ 1 << bit]) for bit in range(8))
        assert [decode_reply(good[:at] + fault + good[at + 1 :]) for fault in faults] == [None] * 10
