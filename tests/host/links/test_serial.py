"""The serial link: its Verilog on the virtual board, and the driver before it."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from rtl_lint import lint
from sklearn.datasets import load_iris

import oselm
from bundles import execute, need_program
from helpers import write_csv
from oselm.host.driver.core import Core
from oselm.host.driver.description import virtual_wire
from oselm.host.errors import BoardError
from oselm.host.links.serial import SerialLink
from oselm.host.protocol.frames import END, FrameKind, decode_reply, encode_words, framed, label_of
from oselm.host.protocol.packets import Request, Status, frame_word
from scripts.bench.board import export_unbuilt
from scripts.rigs.terminal import Terminal

HERTZ, POWER, FIRE1, FIRE2 = 25_000_000, 1, 2, 4


@pytest.fixture(scope="module")
def iris(iris_proven, tmp_path_factory):
    need_program("g++")
    return export_unbuilt(iris_proven, tmp_path_factory.mktemp("serial") / "bundle")


def rows(rng, count):
    data = load_iris()
    chosen = rng.integers(150, size=count)
    return data.data[chosen], data.target_names[data.target[chosen]]


def state_of_run(folder, X, y, place):
    write_csv(
        place / "rows.csv",
        [[*load_iris().feature_names, "label"], *([*x, t] for x, t in zip(X, y, strict=True))],
    )
    oselm.run(folder, train=place / "rows.csv", save_state=place / "run.json", header=True)
    return (place / "run.json").read_bytes()


@pytest.mark.thorough
def test_on_a_noisy_line_it_learns_each_row_once_and_outlasts_its_host(
    iris, iris_proven, rng, seed, tmp_path
):
    X, y = rows(rng, 120)
    parts = np.split(np.arange(120), 8)  # on so bad a line, a full frame would hardly ever arrive whole
    with Terminal(virtual_wire(iris, HERTZ), 2e-3, seed) as line:
        with Core(iris, port=line.port, timeout=300) as core:
            for part in parts[:4]:
                core.partial_fit(X[part], y[part])
            predicted = np.concatenate([core.predict(X[part]) for part in parts])
            # A host that dies within a packet.
            core._link._call(FrameKind.WORDS, encode_words([frame_word(Request.TRAIN, 9), 1, 2])[0])
            retries = core._link.retries
        with Core(iris, port=line.port, timeout=300) as core:
            for part in parts[4:]:
                core.partial_fit(X[part], y[part])
            core.save_state(tmp_path / "board.json")
    assert retries and line.faults.total() > 5 and (predicted == y).mean() > 0.7
    with Core(iris, virtual=True) as core:
        core.partial_fit(X, y)
        core.save_state(tmp_path / "quiet.json")
    assert (
        (tmp_path / "board.json").read_bytes()
        == (tmp_path / "quiet.json").read_bytes()
        == state_of_run(iris_proven, X, y, tmp_path)
    )


def test_a_frame_acts_once_and_only_whole(iris):
    wire = virtual_wire(iris, HERTZ)

    def answer(frame):
        wire.write(frame)
        return [
            decode_reply(each)
            for each in wire.read(0.012 if len(frame) > 99 else 0.002).split(bytes([END]))
            if each
        ]

    def frame(number, kind, *words):
        return framed(encode_words([label_of(number, kind), *words])[0])

    half = frame(
        2, FrameKind.WORDS, Request.CLEAR_COUNTERS
    )  # with no TLAST, so each such word is one too many
    assert not answer(half)[0].is_greeted and answer(frame(1, FrameKind.HELLO))[0].is_greeted
    for at in range(1, len(half) - 1):
        for fault in (b"", half[at : at + 1] * 2, bytes([half[at] ^ 1 << at % 8])):
            assert answer(half[:at] + fault + half[at + 1 :]) == []
    assert answer(framed(b"\x40" * 1025)) == answer(framed(b"\x01")) == []
    twice = [answer(frame(2, FrameKind.LAST_WORDS, Request.IDENTIFY))[0] for _ in range(2)]
    again = answer(frame(2, FrameKind.LAST_WORDS, 0xFF))[0]
    assert [each.words.tolist() for each in twice] == [again.words.tolist()] * 2 and again.words[
        -1
    ] == Status.OK
    wire.close()


def test_a_board_that_restarts_is_an_error_and_is_found_again(iris, rng):
    with Terminal(virtual_wire(iris, HERTZ)) as line:
        with Core(iris, port=line.port) as core:
            with pytest.raises(BoardError, match="cannot open"):
                Core(iris, port=line.port)
            line.board.buttons = POWER
            core._link._timeout = 0.3
            with pytest.raises(BoardError, match=r"no answer in 0\.3 s"):
                core.counters()
        line.board.buttons = 0
        with Core(iris, port=line.port) as core:
            assert len(core.predict(rows(rng, 3)[0])) == 3
    link = SerialLink(virtual_wire(iris, HERTZ), 1)
    for link.wire.buttons in (POWER, 0):
        link.wire.read(1e-4)
    with pytest.raises(BoardError, match="has restarted"):
        link.exchange([Request.IDENTIFY], 6)


def test_the_ways_to_a_board_do_not_mix(iris, iris_bundle):
    for bundle, options, message in (
        (iris, {}, "give either"),
        (iris, {"port": "x", "virtual": True}, "give either"),
        (iris, {"port": 3}, "give either"),
        (iris, {"port": "x", "bitstream": "oselm.bit"}, "openFPGALoader"),
        (iris_bundle, {"port": "x"}, "no serial link"),
    ):
        with pytest.raises(ValueError, match=message):
            Core(bundle, **options)
    with pytest.raises(BoardError, match="cannot open"):
        Core(iris, port=iris / "no such port")
    with Core(iris, virtual=True) as core, pytest.raises(ValueError, match="--features"):
        core.sense([[1, 2, 3, 4]])


def test_the_self_test_and_the_example_pass_and_the_link_is_clean(iris, tmp_path):
    for command in (("-m", "oselm_driver"), ("example.py",), ("example.py",)):
        status, log = execute(sys.executable, *command, "--virtual", cwd=iris)
        assert status == 0 and log.startswith(("PASS", "learned: 2")), log
    assert lint((iris / "rtl/oselm_link.v").read_bytes(), tmp_path, "oselm_link") == (0, [])


def hum(rng, count, pitch, gain=1.0):
    return (
        gain * np.sin(pitch * np.arange(count))[:, None] * [900, -400] + 60 * rng.normal(size=(count, 2))
    ).round()


def column(name):
    header, *lines = (line.split(",") for line in Path("y.csv").read_text().splitlines())
    return [line[header.index(name)] for line in lines]


@pytest.mark.slow
def test_a_sensor_takes_rows_and_shows_its_class(cli, rng, compiler):
    def table(name, count, gain=1.0):
        X, y = np.vstack([hum(rng, count, pitch, gain) for pitch in (0.4, 2.0)]), np.repeat(["a", "b"], count)
        write_csv(Path(name), [["u", "v", "label"], *([*x, t] for x, t in zip(X, y, strict=True))])
        return X, y

    table("rows.csv", 400)
    margin = oselm.design(
        "rows.csv", "core", window=8, hop=2, features="bands:2", hidden=3, target="ulx3s-12f"
    )["margin"]
    (X, y), (later, labels) = table("a.csv", 60, 0.1), table("b.csv", 300)
    done = cli.json(
        "run",
        "core",
        "--as-is",
        "--train",
        "a.csv",
        "--margin",
        margin,
        "--predict",
        "b.csv",
        "--predictions",
        "y.csv",
    )
    with Core(export_unbuilt("core", "bundle", target=None), virtual=True) as core:
        assert len(core.sense(X, y, learn=True, last=True)) == done["trained"]
        found = [*core.sense(later[:301], labels[:301]), *core.sense(later[301:], labels[301:])]
        counts = core.counters()
        assert found == column("prediction") and core._link.wire.leds & 0x7F == 0x40 | "ab".index(found[-1])
        assert (
            (counts["rows.lost"], counts["windows.learned"])
            == (0, done["trained"] - done["skipped"])
            != (0, 0)
        )
        # A host that stops within a packet does not hold the sensor for ever.
        core._link._call(FrameKind.WORDS, encode_words([frame_word(Request.TRAIN, 9), 1])[0])
        core._link.wire.read(1.5)
        with pytest.raises(BoardError, match="gave up waiting"):
            core.counters()
    assert execute(sys.executable, "-m", "oselm_driver", "--virtual", cwd="bundle")[1].startswith("PASS")


@pytest.mark.thorough
def test_a_button_commissions_a_detector_and_another_undoes_that(cli, rng, compiler):
    site, later = hum(rng, 2100, 1.0, 0.3), np.vstack([hum(rng, 60, 1.0, 0.3), hum(rng, 120, 2.8, 3)])
    for name, X in (("rows.csv", hum(rng, 900, 0.4)), ("site.csv", site), ("later.csv", later)):
        write_csv(Path(name), [["u", "v"], *X])
    made = oselm.design("rows.csv", "core", task="anomaly", window=8, hop=4, features="bands:2", hidden=1)
    cli.json(
        "run",
        "core",
        "--commission",
        "site.csv",
        "--predict",
        "later.csv",
        "--predictions",
        "y.csv",
        "--save-state",
        "run.json",
    )
    with Core(export_unbuilt("core", "bundle"), virtual=True) as core:
        board = core._link.wire
        for board.buttons in (FIRE1, 0, FIRE1):  # it bounces
            board.read(0.001)
        board.read(0.01)
        assert not core.sense(site, last=True).any() and board.leds & 0x1F == 0x10
        board.buttons = 0
        board.read(0.01)
        assert core.sense(later).tolist() == [each == "1" for each in column("above_threshold")]
        assert board.leds & 0x1F == 0x0F
        core.save_state("board.json")
        assert json.loads(Path("board.json").read_text()) == json.loads(Path("run.json").read_text())
        with pytest.raises(ValueError, match="no events to listen for"):
            core.sense(later, listen=True)
        board.buttons = FIRE2
        board.read(0.01)
        assert core.threshold == pytest.approx(made["threshold"], rel=1e-3)
        core.load_state("run.json")
        assert (
            core.sense(later[:1], last=True).size == 0
            and core.sense(later).tolist() == core.alarms(later).tolist()
        )
