"""The flags that follow from the declarations in `oselm.options`."""

import argparse
from collections.abc import Mapping
from typing import Any

from oselm.options.declaration import RESEARCH, USUAL, Option, flag_of


def add_declared(
    sub: argparse.ArgumentParser, options: Mapping[str, Option], *, later: bool = False
) -> dict[str, Any]:
    """Each in its group; returns those by their titles. `later` is for a command on an existing design."""
    titles = dict.fromkeys(option.group for option in options.values() if option.group)
    ordered = sorted(titles, key=lambda title: (title != USUAL, title == RESEARCH))
    groups = {title: sub.add_argument_group(title) for title in ordered}
    for name, option in options.items():
        settings: dict[str, Any] = {"help": option.later_help if later and option.later_help else option.help}
        if option.is_switch:
            settings["action"] = argparse.BooleanOptionalAction if option.negates else "store_true"
        else:
            settings |= {"type": option.values.parse, "choices": option.values.choices}
            settings |= {"metavar": option.metavar, "action": "append" if option.repeats else None}
        (groups[option.group] if option.group else sub).add_argument(flag_of(name), **settings)
    return groups
