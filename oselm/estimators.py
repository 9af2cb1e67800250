"""scikit-learn estimators that are bit-true to the core: a design made from arrays, and its state."""

import itertools
import os
import warnings
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, MultiOutputMixin, OutlierMixin, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from oselm.data.columns.features import with_room, without_glitches, without_outliers
from oselm.data.columns.scale import check_array, with_sizes
from oselm.data.later import Watched
from oselm.data.new_samples import Timing
from oselm.data.table import clean, column_names
from oselm.field.guarded import Answers, GuardedModel
from oselm.field.stream import clamped_columns, clamping_note
from oselm.fitting.builder import build_from, generators, hidden_for_rows
from oselm.fitting.layer import Options
from oselm.fitting.safeguards import safeguarded
from oselm.fitting.scoring import Model, fitted_threshold, lifelong, train_rows
from oselm.host.program.safeguards import Learn
from oselm.host.program.supervisor import Supervisor, awaited_names, failure_note, mostly_skipped, spent_note
from oselm.host.states.state_file import RuleMemory, encode_state, fingerprint
from oselm.model.choices import TaskName
from oselm.model.design.encoding import Encoding, Recorded
from oselm.model.engines.bit_true import clamped_inputs, fast_model, saturations
from oselm.model.numbers import Floats
from oselm.model.program.sensor import Learning, rules_of
from oselm.model.tasks.samples import Samples, Split
from oselm.options.core import CoreOptions, ModelOptions
from oselm.options.declaration import declared, not_negative, one_of, with_parameters
from oselm.rtl.shell.ports import stream_layout
from oselm.store.folder import STATE_FILE, check_writable, write_folder

_WRITER = "estimator"
#: Unseen rows often pass a range by less than this share of it, which calls for no warning.
_SLIGHTLY = 0.1


def _state_place(folder: Path) -> str:
    """`state.json`, or if that is a file of the user's, the first of `state.2.json` and so on that is not."""
    names = itertools.chain([STATE_FILE], (f"state.{number}.json" for number in itertools.count(2)))
    ending = f'"writer": "{_WRITER}"}}\n'.encode()
    return next(
        name
        for name, path in ((name, folder / name) for name in names)
        if not os.path.lexists(path) or (path.is_file() and path.read_bytes().endswith(ending))
    )


def ends(name: str, given: Any, observed: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The ends of each column: those `given`, for all columns or for each, or else the observed ones."""
    if given is None:
        return tuple(observed.min(axis=0).tolist()), tuple(observed.max(axis=0).tolist())
    rule = (
        f"{name} must be (low, high): two numbers, or two lists of {observed.shape[1]}, with low below high"
    )
    try:
        low, high = (np.broadcast_to(np.asarray(end, dtype=float), observed.shape[1]) for end in given)
    except (TypeError, ValueError):
        raise ValueError(f"{rule}; not {given!r}") from None
    if not (np.isfinite(low) & np.isfinite(high) & (low < high)).all():
        raise ValueError(f"{rule}; not {given!r}")
    return tuple(low.tolist()), tuple(high.tolist())


def label_names(y: Any) -> tuple[str, ...] | None:
    """The names of a series or a data frame, if they are text."""
    names: list[Any] = list(y.columns) if hasattr(y, "columns") else [getattr(y, "name", None)]
    return (
        column_names([*map(clean, names)])
        if all(isinstance(name, str) and clean(name) for name in names)
        else None
    )


@dataclass(eq=False, repr=False, kw_only=True)
class CoreEstimator(ModelOptions, BaseEstimator):  # type: ignore[misc]
    """Every result is the core's, bit for bit. The state is kept as plain integers, which pickle."""

    _task: ClassVar[TaskName]
    feature_range: Any = None
    random_state: Any = 0
    as_is: bool = False
    learn: Learn = "safe"

    def write_design(self, folder: str | Path, *, name: str | None = None) -> list[str]:
        """Write the design folder that the `oselm` commands take.

        The design carries all that has been learned, and so does the last file, `state.json`. The rows of
        `fit` go into `samples.npz`, unless the estimator was unpickled. A design that the folder held is kept
        if anything would be lost, with a warning.

        Parameters
        ----------
        folder : str or Path
            It is made if need be.
        name : str, optional
            The name of the Verilog module.

        Returns
        -------
        list of str
            The files that were written.

        Examples
        --------
        With the names of the class's example:

        >>> model.write_design("fitted")[-1].endswith("state.json")
        True
        """
        check_is_fitted(self)
        CoreOptions(name=name)  # which checks it
        folder = Path(folder)
        check_writable(folder)
        advice = (
            self._design.trained.model_dump(include={"margin", "remembers"}) if self._design.trained else {}
        )
        design = self._design.with_trained(self._state, self._suggested(), **advice).with_fields(name=name)
        memory, place = RuleMemory(None, self._supervisor.counts), _state_place(folder)
        state = encode_state(stream_layout(design), *self._state, memory, writer=_WRITER)
        split = getattr(self, "_split", None)
        files, notes = write_folder(
            folder, design, split, {place: state}, [*itertools.chain(*self._sources.values())]
        )
        self._sources[os.path.realpath(folder)] = self._fingerprints()
        if place != STATE_FILE:
            notes.append(
                f"{folder / STATE_FILE} is not an estimator's, so it stays, and the state is in {place}"
            )
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return files

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model, and none of its rows."""
        found = {name: value for name, value in super().__getstate__().items() if name != "_split"}
        return {**found, "_supervisor": deepcopy(self._supervisor.state)} if "_supervisor" in found else found

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.__sklearn_is_fitted__():  # this state may be written to a folder after it was pickled
            self._supervisor: Supervisor = Supervisor(rules_of(self._design))
            self._supervisor.state.update(deepcopy(state["_supervisor"]))
            self._sources: dict[str, set[str]] = {**state["_sources"], "": self._fingerprints()}

    def _fingerprints(self) -> set[str]:
        """Of its state as the design has it, and as the file does."""
        return {
            fingerprint(*self._state),
            fingerprint(*self._state, RuleMemory(None, self._supervisor.counts)),
        }

    def failed(self, X: Any) -> NDArray[np.bool_]:
        """In which of these rows a device would find that the sensor has failed, if they came in this order.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.

        Returns
        -------
        ndarray of shape (n_samples,)
            True where a column has stood still as none did in `fit`.

        Examples
        --------
        With the names of the class's example:

        >>> bool(model.failed(X).any())
        False
        """
        return self._answers(X).failed

    def _suggested(self) -> float | None:
        threshold = getattr(self, "threshold_", np.inf)
        return float(threshold) if 0 <= threshold < np.inf else None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def _forget(self) -> None:
        """A fit that fails must not leave an older core behind the new columns and classes."""
        for name in ("_state", "_supervisor"):
            self.__dict__.pop(name, None)

    def _options(self) -> Options:
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        given = {name: getattr(self, name) for name in declared(ModelOptions)}
        self._learning(None, None)  # which checks it
        return Options(task=self._task, seed=int(seed), **given)

    def _is_learned(self) -> bool:
        return Options(weights=self.weights, method=self.method).weights == "learned"

    def _encoding(self, X: Floats, labels: tuple[str, ...], **meaning: Any) -> Encoding:
        """Columns keep their names, stripped as a file's are, so that `oselm run` finds them."""
        named = hasattr(self, "feature_names_in_")
        given = self.feature_names_in_ if named else (f"x{column}" for column in range(X.shape[1]))
        features = column_names([clean(name) for name in given])
        while set(labels) & set(features):
            labels = tuple(f"{name}_" for name in labels)
        low, high = ends("feature_range", self.feature_range, X)
        if self._is_learned() and self.feature_range is None:
            low, high = zip(*map(without_outliers, X.T), strict=True)
        if self._task == "anomaly" and self.feature_range is None:
            low, high = zip(*map(with_room, low, high), strict=True)
        columns = (*features, *labels)
        return Encoding(
            columns=columns,
            has_header=named,
            features=features,
            low=low,
            high=high,
            labels=labels,
            recorded=Recorded(),
            **meaning,
        )

    def _start(self, encoding: Encoding, X: Floats, t: Floats, *, shuffle: bool) -> Floats:
        """Design the core. A quarter of the rows fit its initial state, and it `_learn`s the others."""
        options, count = self._options(), len(X)
        ranged = () if self.feature_range is None else encoding.features
        labels = t.argmax(axis=1) if encoding.classes else t
        encoding = with_sizes(encoding, [*X.T], labels, ranged=ranged)
        if count < 2:
            raise ValueError("a core cannot be designed from 1 sample; give the first call many")
        x = encoding.scale(X)
        hidden = hidden_for_rows(options, x, count // 2)
        initial = min(max(count // 4, hidden), count - 1)
        order = generators(options.seed)[0].permutation(count) if shuffle else np.arange(count)
        first, then, none = (Samples(x[rows], t[rows]) for rows in np.split(order, [initial, count]))
        built = build_from(encoding, Split(first, then, none), hidden, options)
        for note in built.notes:
            warnings.warn(note, stacklevel=3)
        self._design, self._split = built.design, built.split
        self.saturations_ = self.clamped_inputs_ = self.learned_ = self.skipped_ = 0
        # The fingerprints of states that the present one was learned from: the last that was written to each
        # folder, and the last that was unpickled.
        self._sources = {}
        model = fast_model(built.design)
        online = train_rows(model, then, answer=True)
        self._count(model)
        design, state = built.design, built.to_ship(model.state)
        if design.method == "proven":
            threshold = fitted_threshold(online, model.outputs(x), hidden) if design.detects else None
            design = design.with_trained(
                state, threshold, **lifelong(design, then, online, follows=self.memory is not None)
            )
            timing = Timing(np.argsort(order), np.arange(count) == 0)
            design = safeguarded(design, options, built.split, timing)
        self._design, self._state, self._supervisor = design, state, Supervisor(rules_of(design))
        return online

    def _check_scale(self, X: Floats, t: Floats | None = None) -> None:
        if not self.as_is:
            check_array(self._design.encoding, X, t)

    def _model(self) -> Model:
        model = fast_model(self._design)
        model.load(self._state)
        return model

    def _learning(self, learn: Learn | None, margin: float | None) -> Learning:
        learn = self.learn if learn is None else learn
        if objection := one_of(Learn).objection(learn):
            raise ValueError(f"learn {objection}")
        return Learning(learn, None if margin is None else not_negative("margin", margin))

    def _guarded(self, threshold: float | None = None) -> GuardedModel:
        return GuardedModel(self._design, self._state, threshold=threshold, supervisor=self._supervisor)

    def _learn(self, rows: Watched, learning: Learning, threshold: float | None = None) -> None:
        guarded, was_spent = self._guarded(threshold), self._supervisor.is_spent
        _, failed, alarms = guarded.learn(rows, learning)
        self._state, count = guarded.model.state, len(rows.x)
        self.learned_, self.skipped_ = (
            self.learned_ + guarded.learned,
            self.skipped_ + count - guarded.learned,
        )
        notes = failure_note(int(failed.sum()), count) if learning.learn == "safe" else []
        if threshold is not None:
            cure = "fit, or the driver's commission()"
            notes += mostly_skipped(int((alarms & ~failed).sum()), count, cure)
            notes += [] if was_spent else spent_note(self._supervisor, cure)
        for note in notes:
            warnings.warn(note, stacklevel=3)
        self._count(guarded.model)

    @property
    def waiting_for_(self) -> list[Any]:
        """The classes, or the ranges of a target, that must come before another is learned again."""
        check_is_fitted(self)
        encoding, classes = self._design.encoding, getattr(self, "classes_", np.empty(0)).tolist()
        return awaited_names(
            self._supervisor, classes, encoding.labels, encoding.target_low, encoding.target_high
        )

    def _count(self, model: Model) -> None:
        self.saturations_ += _warn_of_saturations(model.counts)
        if clamped := clamped_inputs(model.counts):
            self.clamped_inputs_ += clamped
            warnings.warn(
                "training values outside the design's ranges were clamped; give wider ranges", stacklevel=4
            )

    def _scaled(self, X: Any) -> Floats:
        check_is_fitted(self)
        values = validate_data(self, X, dtype=np.float64, reset=False)
        if self._task != "anomaly":
            self._check_scale(values)
        x = self._design.encoding.scale(values)
        far = np.where(np.abs(x - 0.5) > 0.5 + _SLIGHTLY, x, 0.5)
        for note in clamping_note(
            clamped_columns(self._design, "x", far), "fit again with a wider feature_range"
        ):
            warnings.warn(note, stacklevel=4)
        return x

    def _outputs(self, X: Any) -> Floats:
        x = self._scaled(X)
        model = self._model()
        outputs = model.outputs(x)
        _warn_of_saturations(model.counts)
        return outputs

    def _answers(self, X: Any, threshold: float | None = None) -> Answers:
        """As a device gives them that has just loaded the state."""
        x = self._scaled(X)
        return self._guarded(threshold).answer(Watched(x, x))


_Estimator = TypeVar("_Estimator", bound=type[CoreEstimator])
_SHARED_PARAMETERS = {
    **{name: option.described(name) for name, option in declared(ModelOptions).items()},
    "feature_range": "(low, high), each a number or one per column; by default as observed. Values outside "
    "are clamped.",
    "random_state": "The seed of the weights and of the shuffling.",
    "as_is": "Take rows that seem to be in other units, which are otherwise a ValueError.",
    "learn": 'With "safe", `partial_fit` takes only the rows that do no harm. "all" is plain OS-ELM.',
}


def _documented(estimator: _Estimator) -> _Estimator:
    """Add the parameters that all estimators share to the docstring of one."""
    estimator.__doc__ = with_parameters(estimator, _SHARED_PARAMETERS)
    return estimator


def _warn_of_saturations(counts: Counter[str]) -> int:
    found = saturations(counts)
    if found:
        warnings.warn(
            f"{', '.join(found)} saturated; with method='proven' nothing can", RuntimeWarning, stacklevel=4
        )
    return sum(found.values())


@_documented
@dataclass(eq=False, repr=False, kw_only=True)
class OSELMClassifier(ClassifierMixin, CoreEstimator):  # type: ignore[misc]
    """A fixed-point OS-ELM classifier. `fit` designs a core, and `partial_fit` trains it on.

    The parameters with a flag are those of `oselm design`.

    Parameters
    ----------
    shuffle : bool, default=True
        Whether `fit` shuffles its rows.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        In the order of the core's outputs.
    learned_, skipped_ : int
        The rows of later calls of `partial_fit` that were learned, and those that were not.
    clamped_inputs_ : int
        The training values that were out of range. Any raises a warning.
    saturations_ : int
        The saturations in training, which method `proven` rules out. Any raises a warning.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from oselm import OSELMClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = OSELMClassifier(hidden=5).fit(X, y)
    >>> model.score(X, y) > 0.9
    True
    """

    _task = "classify"

    shuffle: bool = True

    def fit(self, X: Any, y: Any) -> Self:
        """Design a new core from these rows, and train it on them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.
        y : array-like of shape (n_samples,)
            The class of each row.

        Returns
        -------
        self

        Examples
        --------
        With the names of the class's example:

        >>> model.fit(X, y).classes_
        array([0, 1, 2])
        """
        self._forget()
        return self.partial_fit(X, y)

    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, margin: float | None = None, learn: Learn | None = None
    ) -> Self:
        """Offer these rows in order, and learn those that do no harm. A first call is a `fit`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.
        y : array-like of shape (n_samples,)
            The class of each row.
        classes : array-like, optional
            Every class. In a first call it may name more than y holds.
        margin : float, optional
            In a later call, learn only the rows whose class leads by less. By default the design's.
        learn : {"safe", "all"}, optional
            In place of the estimator's own.

        Returns
        -------
        self

        Examples
        --------
        With the names of the class's example:

        >>> model.partial_fit(X[::10], y[::10]).saturations_
        0
        """
        first, named = not self.__sklearn_is_fitted__(), label_names(y)
        X, y = validate_data(self, X, y, dtype=np.float64, reset=first)
        check_classification_targets(y)
        if first:
            self.classes_ = np.unique(y if classes is None else classes)
            if len(self.classes_) < 2:
                raise ValueError(
                    "a classifier needs two classes, and there is 1 class; give more, or `classes`"
                )
        elif classes is not None and not np.array_equal(np.unique(classes), self.classes_):
            raise ValueError(f"`classes` must stay {self.classes_.tolist()}, as in the first call")
        t = (y[:, None] == self.classes_).astype(float)
        for label in y[~t.any(axis=1)][:1].tolist():
            raise ValueError(
                f"the core has no class {label!r}; name every class in `classes` of the first call"
            )
        if first:
            names = tuple(
                str(int(name) if isinstance(name, float) else name) for name in self.classes_.tolist()
            )
            if len(set(stripped := tuple(map(clean, names)))) == len(names) and all(stripped):
                names = stripped
            self._start(self._encoding(X, named or ("label",), classes=names), X, t, shuffle=self.shuffle)
        else:
            self._check_scale(X, t)
            self._learn(Watched(self._design.encoding.scale(X), t), self._learning(learn, margin))
        return self

    def decision_function(self, X: Any) -> Floats:
        """The core's outputs, one per class; with two classes, the second less the first.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.

        Returns
        -------
        ndarray of shape (n_samples, n_classes), or with two classes (n_samples,)

        Examples
        --------
        With the names of the class's example:

        >>> model.decision_function(X).shape
        (150, 3)
        """
        y = self._outputs(X)
        return y[:, 1] - y[:, 0] if y.shape[1] == 2 else y

    def predict(self, X: Any) -> NDArray[Any]:
        """The class with the greatest output.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        With the names of the class's example:

        >>> model.predict(X[[0, 100]])
        array([0, 2])
        """
        chosen = self._outputs(X).argmax(axis=1)
        return np.asarray(self.classes_[chosen])


@_documented
@dataclass(eq=False, repr=False, kw_only=True)
class OSELMRegressor(MultiOutputMixin, RegressorMixin, CoreEstimator):  # type: ignore[misc]
    """A fixed-point OS-ELM regressor of one or more targets.

    The parameters with a flag are those of `oselm design`.

    Parameters
    ----------
    target_range : tuple, optional
        (low, high), each a number or one per target; by default as observed. Values outside are clamped.
    shuffle : bool, default=True
        Whether `fit` shuffles its rows.

    Attributes
    ----------
    learned_, skipped_ : int
        The rows of later calls of `partial_fit` that were learned, and those that were not.
    clamped_inputs_ : int
        The training values that were out of range. Any raises a warning.
    saturations_ : int
        The saturations in training, which method `proven` rules out. Any raises a warning.

    Examples
    --------
    >>> import numpy as np
    >>> from oselm import OSELMRegressor
    >>> X = np.random.default_rng(0).random((200, 2))
    >>> y = 3 * X[:, 0] - X[:, 1]
    >>> model = OSELMRegressor(hidden=4).fit(X, y)
    >>> model.score(X, y) > 0.9
    True
    """

    _task = "regress"

    target_range: Any = None
    shuffle: bool = True

    def fit(self, X: Any, y: Any) -> Self:
        """Design a new core from these rows, and train it on them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets of each row.

        Returns
        -------
        self

        Examples
        --------
        With the names of the class's example:

        >>> model.fit(X, y).n_features_in_
        2
        """
        self._forget()
        return self.partial_fit(X, y)

    def partial_fit(self, X: Any, y: Any, margin: float | None = None, learn: Learn | None = None) -> Self:
        """Offer these rows in order, and learn those that do no harm. A first call is a `fit`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets of each row.
        margin : float, optional
            In a later call, learn only the rows whose target is missed by more. By default the design's.
        learn : {"safe", "all"}, optional
            In place of the estimator's own.

        Returns
        -------
        self

        Examples
        --------
        With the names of the class's example:

        >>> model.partial_fit(X[:20], y[:20]).saturations_
        0
        """
        first, named = not self.__sklearn_is_fitted__(), label_names(y)
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, multi_output=True, reset=first)
        targets = np.asarray(y, dtype=np.float64).reshape(len(X), -1)
        if first:
            self._flat = y.ndim == 1
            low, high = ends("target_range", self.target_range, targets)
            if self._is_learned() and self.target_range is None:
                usual = [*map(without_glitches, targets.T)]
                low, high = (tuple(float(end(each)) for each in usual) for end in (np.min, np.max))
            labels = ("target",) if len(low) == 1 else tuple(f"target{column}" for column in range(len(low)))
            encoding = self._encoding(X, named or labels, target_low=low, target_high=high)
            self._start(encoding, X, encoding.scale_targets(targets), shuffle=self.shuffle)
            return self
        encoding = self._design.encoding
        if targets.shape[1] != len(encoding.labels):
            raise ValueError(f"y has {targets.shape[1]} targets, and the core {len(encoding.labels)}")
        self._check_scale(X, encoding.scale_targets(targets))
        self._learn(
            Watched(encoding.scale(X), encoding.scale_targets(targets)), self._learning(learn, margin)
        )
        return self

    def predict(self, X: Any) -> Floats:
        """The core's outputs, in the units of y.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            As y was in `fit`.

        Examples
        --------
        With the names of the class's example:

        >>> model.predict([[0.5, 0.5]]).round(1)
        array([1.])
        """
        outputs = self._outputs(X)
        y = self._design.encoding.unscale_targets(outputs)
        return y[:, 0] if self._flat else y


@_documented
@dataclass(eq=False, repr=False, kw_only=True)
class OSELMAnomalyDetector(OutlierMixin, CoreEstimator):  # type: ignore[misc]
    """A fixed-point OS-ELM autoencoder, which calls a row anomalous if it reconstructs it badly.

    The parameters with a flag are those of `oselm design`.

    Parameters
    ----------
    contamination : float or "auto", default="auto"
        The share of the rows of `fit` that lie above `threshold_`, up to 0.5. With "auto" the threshold is
        the one that `oselm design` suggests.
    threshold : float, optional
        Gives `threshold_` itself.
    skip_anomalies : bool, default=True
        False is the same as `learn="all"`.

    Attributes
    ----------
    threshold_ : float
        A row whose score is above it is an anomaly.
    learned_, skipped_ : int
        The rows of later calls of `partial_fit` that were learned, and those that were not.
    clamped_inputs_ : int
        The training values that were out of range. Any raises a warning.
    saturations_ : int
        The saturations in training, which method `proven` rules out. Any raises a warning.

    Examples
    --------
    >>> import numpy as np
    >>> from oselm import OSELMAnomalyDetector
    >>> X = np.random.default_rng(0).normal(0, 0.01, (300, 3)) + np.sin(np.arange(300))[:, None]
    >>> model = OSELMAnomalyDetector(hidden=2).fit(X)
    >>> rows = [[0.5, 0.5, 0.5], [0.5, -0.5, 0.5]]  # in the second, one column strays from the others
    >>> model.predict(rows)
    array([ 1, -1])
    """

    _task = "anomaly"

    contamination: float | Literal["auto"] = "auto"
    threshold: float | None = None
    skip_anomalies: bool = True

    def fit(self, X: Any, y: Any = None) -> Self:
        """Design a new core from these rows, train it on all of them in order, and set `threshold_`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.
        y : ignored
            It is there for scikit-learn's pipelines.

        Returns
        -------
        self

        Examples
        --------
        With the names of the class's example:

        >>> model.fit(X).threshold_ > 0
        True
        """
        self._forget()
        share: Any = self.contamination
        if share != "auto" and not (isinstance(share, Real) and 0 < float(share) <= 0.5):
            raise ValueError(f"contamination must be 'auto', or above 0 and at most 0.5, not {share!r}")
        given = None if self.threshold is None else not_negative("threshold", self.threshold)
        X = validate_data(self, X, dtype=np.float64)
        encoding = self._encoding(X, ())
        x = encoding.scale(X)
        online_scores = self._start(encoding, X, x, shuffle=False)
        if given is not None:
            self.threshold_ = given
        elif share == "auto" and self._design.trained and self._design.trained.threshold is not None:
            self.threshold_ = self._design.trained.threshold
        elif share == "auto":
            self.threshold_ = fitted_threshold(
                online_scores, self._model().outputs(x), self._design.size.hidden
            )
        else:
            self.threshold_ = float(np.quantile(self._model().outputs(x), 1 - share))
        return self

    def partial_fit(self, X: Any, y: Any = None, learn: Learn | None = None) -> Self:
        """Offer these rows in order, and learn the normal ones, up to the design's allowance.

        A first call is a `fit`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.
        y : ignored
            It is there for scikit-learn's pipelines.
        learn : {"safe", "all"}, optional
            In place of the estimator's own.

        Returns
        -------
        self

        Examples
        --------
        With the names of the class's example:

        >>> model.partial_fit(X[:50]).saturations_
        0
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        x, learning = (
            self._design.encoding.scale(X),
            self._learning(learn or (None if self.skip_anomalies else "all"), None),
        )
        if learning.learn == "all":
            self._check_scale(X)
        self._learn(Watched(x, x), learning, self._threshold() if learning.learn == "safe" else None)
        return self

    def _threshold(self) -> float:
        return not_negative("threshold_", self.threshold_)

    def alarms(self, X: Any) -> NDArray[np.bool_]:
        """A device's alarms on these rows, in this order: after any `delay`, or where the sensor `failed`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        With the names of the class's example:

        >>> model.alarms(rows)
        array([False,  True])
        """
        check_is_fitted(self)
        return self._answers(X, self._threshold()).alarms

    @property
    def offset_(self) -> float:
        """The threshold, with the sign of `score_samples`."""
        return -self.threshold_

    def score_samples(self, X: Any) -> Floats:
        """The core's scores, negated: in scikit-learn, lower is more anomalous.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        With the names of the class's example:

        >>> int(model.score_samples(rows).argmin())
        1
        """
        return -self._outputs(X)[:, 0]

    def decision_function(self, X: Any) -> Floats:
        """The threshold less the score: negative for an anomaly.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        With the names of the class's example:

        >>> model.decision_function(rows) < 0
        array([False,  True])
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> NDArray[np.int_]:
        """-1 for an anomaly, and 1 for a normal row. A row that repeats as a frozen sensor's do is one too.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Dense, finite numbers.

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        With the names of the class's example:

        >>> model.predict(rows[1:])
        array([-1])
        """
        x = self._scaled(X)
        model, rules = self._model(), self._supervisor.beside()
        is_frozen = rules.watched(model.clamp("x", model.words("x", x)), "is_frozen")
        return np.where((model.outputs(x)[:, 0] > self.threshold_) | is_frozen, -1, 1)
