import os
from dataclasses import replace

import pytest

from oselm.host.protocol.packets import Layout
from oselm.host.states.state_file import StateError, check_replaceable, encode_state, load_state, save_state

LAYOUT = Layout(1, 2, 1, {}, (), "ab" * 32)
P, BETA = [[2**100 + 1, -3], [-3, 4]], [[5], [-(2**70)]]


@pytest.fixture
def path(tmp_path):
    save_state(tmp_path / "state.json", LAYOUT, P, BETA)
    return tmp_path / "state.json"


def test_a_state_comes_back_exactly(path):
    assert [matrix.tolist() for matrix in load_state(path, LAYOUT)[:2]] == [P, BETA]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("[5]", "[6]", "checksum"), ("}", "", "damaged"), ('"version": 1', '"version": 4', "version 4")],
)
def test_a_changed_file_is_refused(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(StateError, match=message):
        load_state(path, LAYOUT)


def test_the_state_of_another_design_is_refused(path):
    with pytest.raises(StateError, match="another design"):
        load_state(path, replace(LAYOUT, design_hash="cd" * 32))


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        save_state(path, LAYOUT, [[1, 0], [0, 1]], BETA)
    assert load_state(path, LAYOUT)[0].tolist() == P
    assert list(path.parent.iterdir()) == [path]


def test_only_a_state_of_the_same_design_may_be_replaced(tmp_path):
    path, own = tmp_path / "state.json", replace(LAYOUT, filling="a" * 64)
    content = encode_state(own, P, BETA, writer="estimator")
    for same in (b"", content, content[:50], encode_state(replace(own, filling=None), P, BETA)):
        path.write_bytes(same)
        check_replaceable(path, own)
    for other, cause in (
        (encode_state(replace(own, design_hash="0" * 64), P, BETA), "another design"),
        (encode_state(replace(own, filling="b" * 64), P, BETA), "other fills"),
        (content.replace(b'"version": 1', b'"version": 99'), "newer release"),
        (b'{"version": 1, "mine": 2}', "not a state"),
    ):
        path.write_bytes(other)
        with pytest.raises(StateError, match=cause):
            check_replaceable(path, own)
