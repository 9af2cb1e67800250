"""Scores, as rows of a table for people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oselm.fitting.online import OnlineScore
    from oselm.fitting.scoring import Alarms, Comparison, Detection, Lifelong, Score

#: Each metric's name, its style, and what its baseline is.
METRICS = {
    "accuracy": ("accuracy", ".4f", "the most frequent class"),
    "rmse": ("RMSE", ".5g", "the mean"),
    "auc": ("AUC", ".4f", "chance"),
    "mean_score": ("mean score", ".4g", ""),
}
_MOST_RECALLS, _MOST_FILES = 6, 24


def score_facts(score: Score, prefix: str = "") -> list[tuple[str, str]]:
    """The score, its baseline, and the classes that are found least often."""
    name, style, constant = METRICS[score["metric"]]
    rows = []
    targets: Mapping[str, Mapping[str, Any]] = score.get("by_target", {"": score})
    for target, values in targets.items():
        text = f"{values['fixed']:{style}}"
        if "float" in values:
            text += f" fixed point, {values['float']:{style}} float64"
        rows.append((prefix + name, text if values is score else f"{text}, in the units of {target!r}"))
    if (takes := score.get("takes")) and (takes["undecided"] or "right" in takes):
        text = f"{takes['count']:,}"
        if "right" in takes:
            text = f"{takes['right']:.4f} of {text} are right, by most of their windows"
        if takes["undecided"]:
            text += f"; {takes['undecided']:,} are shorter than a window, and count as wrong"
        rows.append((prefix + "takes", text))
    if score["baseline"] is not None:
        over = ", averaged over the targets" * (len(targets) > 1)
        rows.append(("baseline", f"{score['baseline']:{style}}, by {constant}{over}"))
    if recalls := sorted(
        (share, label) for label, share in score.get("recall", {}).items() if share is not None
    ):
        shown = ", ".join(f"{label!r} {share:.2f}" for share, label in recalls[:_MOST_RECALLS])
        rows.append(("lowest recalls" if len(recalls) > _MOST_RECALLS else "recall", shown))
    return rows


def group_facts(score: Comparison) -> list[tuple[str, str]]:
    """The range of the groups' scores, when each is left out in turn."""
    name, style, _ = METRICS[score["metric"]]
    found = sorted((value, group) for group, value in score.get("by_group", {}).items() if value is not None)
    if not found:
        return []
    ends = " to ".join(
        dict.fromkeys(f"{value:{style}} ({group!r})" for value, group in (found[0], found[-1]))
    )
    mean = sum(value for value, _ in found) / len(found)
    return [(f"{name} by group", f"{ends}, {mean:{style}} on average, with each left out in turn")]


def lifetime_facts(score: Comparison, grown: Mapping[str, int]) -> list[tuple[str, str]]:
    """The score in the long run, and what it cost."""
    if score["lifetime"] is None:
        return []
    name, style, _ = METRICS[score["metric"]]
    cost = ", ".join(f"{variable} {count:+}" for variable, count in grown.items())
    return [
        (
            f"lifetime {name}",
            f"{score['lifetime']:{style}}, predicted" + f"; that took the bits {cost}" * bool(cost),
        )
    ]


def threshold_facts(result: Detection) -> list[tuple[str, str]]:
    """A detector's threshold, and how it did."""
    if "threshold" not in result:
        return []
    rows = [("threshold", f"{result['threshold']:.4g}, which about 1% of unseen normal rows should exceed")]
    if result["false_alarms"] is not None:
        rows.append(("false alarms", f"{result['false_alarms']:.1%} of the normal test rows exceed it"))
    return rows


def field_facts(result: Lifelong, trust: int | None, bits: Mapping[str, int]) -> list[tuple[str, str]]:
    """What bears on learning in the field."""
    rows = []
    if "remembers" in result:
        rows.append(("remembers", f"about {result['remembers']:,} steps"))
    if "margin" in result:
        rows.append(
            ("margin", f"{result['margin']:g} is suggested, so that long runs of one kind erase no other")
        )
    if trust:
        cost = ", ".join(f"{variable} {count:+}" for variable, count in bits.items())
        rows.append(
            (
                "trust",
                f"the shipped state counts as {trust:,} rows; that took "
                + (f"the bits {cost}" if cost else "no bit"),
            )
        )
    return rows


def online_facts(score: OnlineScore) -> list[tuple[str, str]]:
    """The model that learns beside the one that does not, on all training rows and by file."""
    name, style, _ = METRICS[score["metric"]]
    rows = [
        (
            f"online {name}",
            f"{score['fixed']:{style}} before learning each row, {score['frozen']:{style}} if frozen",
        )
    ]
    files = [file for file in score["by_file"] if file["fixed"] is not None]
    if 1 < len(files) <= _MOST_FILES:
        rows += [
            (
                "",
                f"{file['fixed']:{style}}, {file['frozen']:{style}} if frozen: {file['file']!r}",
            )
            for file in files
        ]
    if score["repeating"] is not None:
        rows.append(
            ("online baseline", f"{score['repeating']:{style}}, by repeating the label of the row before")
        )
    return rows


def alarm_facts(alarms: Alarms) -> list[tuple[str, str]]:
    """The shares of rows above a threshold."""
    shares = {"all": alarms["all"], "the normal": alarms["normal"], "the anomalous": alarms["anomalous"]}
    text = ", ".join(f"{share:.1%} of {kind} rows" for kind, share in shares.items() if share is not None)
    return [] if alarms["threshold"] is None else [("alarms", f"above {alarms['threshold']:.4g}: {text}")]
