"""The driver on the virtual board, against the golden model."""

import json
import math
import signal
import traceback
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_iris

import oselm
from bundles import ECHO, ENDLESS, export_design
from helpers import arbitrary_design, write_csv
from oselm.commands.export import export
from oselm.host.driver import core as driver
from oselm.host.driver.core import Core
from oselm.host.errors import BoardError
from oselm.host.links import pynq as link
from oselm.host.links import stand_in as virtual_pynq
from oselm.host.protocol.packets import Request
from oselm.host.states import state_file
from oselm.host.states.state_file import RuleMemory
from oselm.model.engines.bit_true import golden_model
from oselm.model.program.sensor import raw_score
from oselm.rtl.shell.ports import stream_layout
from oselm.store.folder import read_design

pytestmark = pytest.mark.usefixtures("compiler")


@pytest.fixture
def iris(rng):
    data, order = load_iris(), rng.permutation(150)
    return data.data[order], data.target_names[data.target[order]]


@pytest.fixture
def core(iris_bundle):
    with Core(iris_bundle, virtual=True) as opened:
        yield opened


@pytest.fixture
def saved(tmp_path):
    def save(core):
        core.save_state(tmp_path / "saved.json")
        return (tmp_path / "saved.json").read_bytes()

    return save


def dma_of(core):
    return core._link.overlay.oselm_dma


def wide(method, task):
    return pytest.param(method, task, 70, marks=pytest.mark.slow)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("method", "task", "bits"),
    [
        ("proven", "anomaly", 66),
        ("aa", "regress", 12),
        *(wide(method, task) for method in ("proven", "aa") for task in ("classify", "regress", "anomaly")),
    ],
)
@pytest.mark.filterwarnings("ignore:this core is (NOT PROVEN|not proven)")
def test_every_task_equals_the_golden_model(draw, rng, tmp_path, saved, monkeypatch, method, task, bits):
    design = arbitrary_design(draw, (3, 2, 2), bits, method, detects=task == "anomaly")
    fields = {"low": (-5, 0, 7), "high": (5, 1e-3, 7)}
    if task == "regress":
        fields |= {"columns": ("x0", "x1", "x2", "a", "b"), "labels": ("a", "b"), "classes": ()}
        fields |= {"target_low": (-3, 100), "target_high": (4, 900)}
    design = design.with_fields(task=task, encoding=design.encoding.model_copy(update=fields))
    encoding, model, bundle = design.encoding, golden_model(design), export_design(design, tmp_path)
    X = rng.uniform(-0.1, 1.1, (40, 3)) * (10, 1e-3, 1) + encoding.low
    X[3] = 1e300, -1e300, 7
    x = model.words("x", encoding.scale(X))
    monkeypatch.setattr(link, "PACKET_WORDS", 50)
    with Core(bundle, virtual=True) as core:
        if task == "anomaly":
            middle = float(np.median(golden_model(design).outputs(encoding.scale(X))))
            for threshold in (middle, None, 0, math.inf):
                model.set_threshold(raw_score(design, math.inf if threshold is None else threshold))
                assert (
                    core.partial_fit(X, threshold=threshold, learn="all").tolist()
                    == model.real(model.train(x))[:, 0].tolist()
                )
            assert core.anomaly_scores(X).tolist() == model.real(model.predict(x))[:, 0].tolist()
        elif task == "regress":
            y = rng.uniform(-0.1, 1.1, (40, 2)) * (7, 800) + (-3, 100)
            core.partial_fit(X, y)
            model.train(x, model.words("t", encoding.scale_targets(y)))
            assert core.predict(X).tolist() == encoding.unscale_targets(model.real(model.predict(x))).tolist()
        else:
            y = rng.integers(0, 2, 40)
            core.partial_fit(X, y)
            model.train(x, model.words("t", np.eye(2)[y]))
            assert core.decision_function(X).tolist() == model.real(model.predict(x)).tolist()
        state = json.loads(saved(core))
        assert [state["P"], state["beta"]] == [matrix.tolist() for matrix in model.state]
        counters = core.counters(clear=True)
        assert {name: count for name, count in counters.items() if count} == +model.counts
        assert counters["x.clamped"] and not any(core.counters().values())


@pytest.mark.slow
def test_a_threshold_is_exact_to_one_lsb(rng, tmp_path, saved):
    X = rng.normal(size=(60, 2))
    oselm.design(write_csv(tmp_path / "t.csv", [["u", "v"], *X]), tmp_path / "d", task="anomaly", hidden=1)
    export(tmp_path / "d", tmp_path / "out")
    with Core(tmp_path / "out", virtual=True) as core:
        before, row = saved(core), X[[core.anomaly_scores(X).argmax()]]
        (score,) = core.anomaly_scores(row)
        assert core.partial_fit(row, threshold=np.nextafter(score, 0)) == [score] and saved(core) == before
        assert core.partial_fit(row, threshold=score) == [score] and saved(core) != before
        for call, message in (
            (lambda: core.partial_fit(row, threshold=math.nan), "threshold must"),
            (lambda: core.partial_fit(row, threshold=-1), "threshold must"),
            (lambda: core.partial_fit(row, [1]), "takes no y"),
            (lambda: core.predict(row), "call anomaly_scores"),
            (lambda: core.decision_function(row), "only a classifier"),
        ):
            with pytest.raises(ValueError, match=message):
                call()


def test_a_restart_with_a_saved_state_equals_an_unbroken_run(iris_bundle, core, iris, saved, tmp_path):
    X, y = iris
    core.partial_fit(X, y)
    with Core(iris_bundle, virtual=True) as first:
        first.partial_fit(X[:70], y[:70])
        first.save_state(tmp_path / "half.json")
    with Core(iris_bundle, virtual=True) as second:
        second.load_state(tmp_path / "half.json")
        assert saved(second) != saved(core)
        second.partial_fit(X[70:], y[70:])
        assert saved(second) == saved(core)
        assert (second.predict(X) == y).mean() > 0.7


def test_states_pass_to_and_from_oselm_run(iris_proven, core, iris, saved, tmp_path):
    X, y = iris
    table = write_csv(tmp_path / "rows.csv", [[*row, label] for row, label in zip(X, y, strict=True)])
    core.partial_fit(X, y)
    core.save_state(tmp_path / "board.json")
    oselm.run(iris_proven, train=table, load_state=tmp_path / "board.json", save_state=tmp_path / "run.json")
    core.partial_fit(X, y)
    assert saved(core) == (tmp_path / "run.json").read_bytes()
    core.load_state(tmp_path / "board.json")
    core.load_state(tmp_path / "run.json")
    assert saved(core) == (tmp_path / "run.json").read_bytes()


@pytest.mark.parametrize(
    ("module", "name", "value"), [(virtual_pynq, "LENGTH_BITS", 9), (driver, "PACKET_CYCLES", 1)]
)
def test_a_large_batch_is_split(iris_bundle, core, iris, saved, monkeypatch, module, name, value):
    X, y = iris
    core.partial_fit(X, y)
    expected = saved(core), core.decision_function(X).tolist()
    monkeypatch.setattr(module, name, value)
    with Core(iris_bundle, virtual=True) as small:
        exchange, packets = small._link.exchange, []
        monkeypatch.setattr(small._link, "exchange", lambda *words: packets.append(1) or exchange(*words))
        small.partial_fit(X, y)
        assert len(packets) > 15 and small.trained == 150
        assert (saved(small), small.decision_function(X).tolist()) == expected


def test_a_bad_row_in_a_later_packet_changes_nothing(core, iris, saved):
    X, y = iris
    core._steps[Request.TRAIN], before = 7, saved(core)
    for rows, labels in (([*X.tolist()[:-1], [1, 2, "x", 4]], y), (X, [*y[:-1], "rose"])):
        with pytest.raises(ValueError, match="row 149 "):
            core.partial_fit(rows, labels)
    assert core.trained == 0 and saved(core) == before


def test_no_copy_is_made_of_a_whole_batch(core, iris, monkeypatch):
    X, y = np.tile(iris[0], (200, 1)), np.tile(iris[1], 200)
    core._steps[Request.TRAIN] = 200
    monkeypatch.setattr(core._port, "_ask", lambda *_: np.empty(0, "<u8"))
    tracemalloc.start()
    try:
        core.partial_fit(X, y, learn="all")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert core.trained == len(X) and peak < X.nbytes / 4


def test_a_dma_too_short_for_the_state(iris_bundle, monkeypatch):
    monkeypatch.setattr(virtual_pynq, "LENGTH_BITS", 8)
    with pytest.raises(BoardError, match=r"at most 255 bytes.*c_sg_length_width"):
        Core(iris_bundle, virtual=True)


def test_bad_input_changes_nothing(core, iris, saved):
    X, y = iris
    before = saved(core)
    for call, message in (
        (lambda: core.partial_fit(X, [*y[:-1], "rose"]), "row 149 .*'rose' is no class"),
        (lambda: core.partial_fit([*X[:-1], [1, 2, math.inf, 4]], y), "row 149 .*not a finite number"),
        (lambda: core.partial_fit(X, y[1:]), "150 rows, and y has 149"),
        (lambda: core.partial_fit(X), "give y"),
        (lambda: core.partial_fit(X, y, threshold=1), "only an anomaly detector"),
        (lambda: core.predict(X[0]), r"shape \(rows, 4\)"),
        (lambda: core.anomaly_scores(X), "call predict"),
        (lambda: Core(timeout=0), "timeout must"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    core.partial_fit([], [])
    assert core.predict([]).shape == (0,) and core.trained == 0 and saved(core) == before
    assert len(core.features) == 4 and core.classes.tolist() == sorted(set(y))


def test_a_bad_state_is_refused_and_the_core_keeps_its_own(iris_proven, iris_aa, core, iris, saved, tmp_path):
    core.partial_fit(*iris)
    good, path, design = saved(core), tmp_path / "bad.json", read_design(iris_proven)
    layout, (P, beta) = stream_layout(design), design.initial_state()
    for write, message in (
        (lambda: None, "cannot read the state"),
        (lambda: path.write_bytes(good[:-40]), "is damaged"),
        (lambda: path.write_bytes(good.replace(b'"P": [[', b'"P": [[1')), "checksum is wrong"),
        (lambda: state_file.save_state(path, stream_layout(read_design(iris_aa)), P, beta), "another design"),
        (lambda: state_file.save_state(path, layout, P, beta << 90), "outside its format"),
        (lambda: state_file.save_state(path, layout, P * 0, beta), "invariant 2"),
    ):
        write()
        with pytest.raises(ValueError, match=message):
            core.load_state(path)
    assert saved(core) == good


def test_saving_loses_nothing(iris_bundle, core, iris, saved, tmp_path, monkeypatch):
    good = saved(core)
    for name in ("core.json", "example.py"):
        with pytest.raises(ValueError, match="not a state"):
            core.save_state(iris_bundle / name)
    core.partial_fit(*iris)
    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"saved\.json"):
        patch.setattr("os.fsync", lambda _: open(tmp_path))  # noqa: SIM115, PTH123
        saved(core)
    P, beta = core._design.state("initial")
    core._port.load_state(P * 0, beta, RuleMemory())  # as a core that misses timing might
    with pytest.raises(BoardError, match="cannot have learned"):
        saved(core)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [good]


def test_a_bad_state_of_an_unproven_core_is_saved_but_over_no_other(core, saved, tmp_path):
    good, (P, beta) = saved(core), core._design.state(None)
    core._design = replace(core._design, proven=False)
    core._port.load_state(P * 0, beta, RuleMemory())
    with pytest.raises(ValueError, match="was kept"):
        saved(core)
    with pytest.warns(RuntimeWarning, match="cannot be loaded again"):
        core.save_state(tmp_path / "new.json")
    assert (tmp_path / "saved.json").read_bytes() == good != (tmp_path / "new.json").read_bytes()
    core._design = replace(core._design, limits={"P": (1, 2)})  # as if a word had been damaged on its way
    with pytest.raises(BoardError, match="outside its format"):
        core.save_state(tmp_path / "other.json")


@pytest.mark.parametrize(
    ("verilog", "message"),
    [
        (None, "wrong bitstream: it holds design [0-9a-f]{12}, and this driver is for"),
        (ECHO, "wrong bitstream: no OS-ELM core answers"),
        (ENDLESS, "may be the wrong bitstream: the DMA stalled: it waited 0.2 s for the end of the response"),
    ],
    ids=["another design", "another circuit", "no TLAST"],
)
@pytest.mark.filterwarnings("ignore:this core is NOT PROVEN")
def test_a_wrong_bitstream(iris_bundle, iris_proven, tmp_path, verilog, message):
    path = iris_bundle / "rtl/oselm_core.v"
    if verilog is None:  # the same circuit for other classes
        design = read_design(iris_proven)
        renamed = design.encoding.model_copy(update={"classes": ("a", "b", "c")})
        iris_bundle = export_design(design.with_fields(encoding=renamed), tmp_path)
    else:
        path = tmp_path / "other.v"
        path.write_text(verilog)
    with pytest.raises(BoardError, match=message):
        Core(iris_bundle, bitstream=path, virtual=True, timeout=0.2 if verilog is ENDLESS else 30)


def test_a_stalled_dma_is_stopped_and_the_core_closed(core, iris, monkeypatch):
    dma = dma_of(core)
    monkeypatch.setattr(dma, "run", lambda: None)
    core._link._timeout = 0.05
    with pytest.raises(BoardError, match=r"DMA stalled.*take the request.*open a new Core"):
        core.partial_fit(*iris)
    assert not dma.recvchannel.running and dma._process.poll() is not None and core.trained == 0
    with pytest.raises(BoardError, match=r"closed, as a transfer failed .the DMA stalled"):
        core.counters()


@pytest.mark.parametrize("stops", [True, False])
def test_buffers_are_freed_only_once_the_dma_has_stopped(core, iris, monkeypatch, stops):
    dma, busy = dma_of(core), []
    monkeypatch.setattr(dma, "run", lambda: None)
    monkeypatch.setattr(virtual_pynq, "RESET_READS", 5 if stops else math.inf)
    monkeypatch.setattr(virtual_pynq.Buffer, "freebuffer", lambda _: busy.append(dma.recvchannel.busy))
    monkeypatch.setattr(link, "_RESET_SECONDS", 30 if stops else 0.01)
    core._link._timeout = 0.01
    with pytest.raises(BoardError, match="stalled") as caught:
        core.predict(iris[0])
    assert busy == [False, False] * stops
    frames = [frame for frame, _ in traceback.walk_tb(caught.value.__cause__.__traceback__)]
    held = [value for frame in frames for value in frame.f_locals.values()]
    assert frames and not any(isinstance(value, virtual_pynq.Buffer) for value in held)


def test_a_dma_error_is_reported_at_once(core):
    with pytest.raises(BoardError, match="receive channel halted"):
        core._link.exchange([1], 2)


def test_a_core_that_lost_its_state_is_reported(core, iris):
    core._link.exchange([2, 0], 1)  # a broken load
    with pytest.raises(BoardError, match="answered PREDICT with NO_STATE, 0 of 150"):
        core.predict(iris[0])


def test_an_interrupt_waits_for_the_packet_and_the_core_goes_on(iris_bundle, core, iris, saved, monkeypatch):
    X, y = iris
    dma, handler = dma_of(core), signal.signal(signal.SIGINT, signal.default_int_handler)
    run = dma.run
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setitem(core._steps, Request.TRAIN, 20)
        patch.setattr(dma, "run", lambda: (signal.raise_signal(signal.SIGINT), run()))
        core.partial_fit(X, y)
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler and 0 < core.trained < 150
    core.partial_fit(X[core.trained :], y[core.trained :])
    with Core(iris_bundle, virtual=True) as unbroken:
        unbroken.partial_fit(X, y)
        assert saved(core) == saved(unbroken)


def test_threads_take_turns(core, iris):
    rows = np.split(iris[0], 50)
    with ThreadPoolExecutor(4) as pool:
        assert (
            np.vstack(list(pool.map(core.decision_function, rows))).tolist()
            == core.decision_function(iris[0]).tolist()
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"low": [', b'"low": [1', "damaged or was edited"),
        (b'"missing": []', b'"missing": ["0"]', "damaged or was edited"),
        (b'"version": 4', b'"version": 5', "has version 5"),
    ],
)
def test_a_changed_description_is_refused(bundle, old, new, message):
    (bundle / "core.json").write_bytes((bundle / "core.json").read_bytes().replace(old, new))
    with pytest.raises(ValueError, match=message):
        Core(bundle, virtual=True)
