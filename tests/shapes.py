"""Compare a value with a type, and a dictionary with a TypedDict, key for key."""

from types import UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints, is_typeddict


def misfit(value, kind, place="result"):
    """The first place at which a value is not of a type, or None."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (UnionType, Union):
        found = [misfit(value, option, place) for option in arguments]
        return found[0] if all(found) else None
    if origin is Literal:
        return None if value in arguments else f"{place} is {value!r}"
    wanted = dict if is_typeddict(kind) else origin or kind
    if type(value) is not wanted and (type(value), wanted) != (int, float):
        return f"{place} is {value!r}, and no {wanted.__name__}"
    if is_typeddict(kind):
        fields = get_type_hints(kind)
        if odd := (kind.__required_keys__ - value.keys()) | (value.keys() - fields.keys()):
            return f"{place} and {kind.__name__} differ in {sorted(odd)}"
        parts = [(key, item, fields[key]) for key, item in value.items()]
    elif origin in (dict, list):
        parts = [(*pair, arguments[-1]) for pair in (value.items() if origin is dict else enumerate(value))]
    else:
        parts = []
    return next(filter(None, (misfit(item, inner, f"{place}[{key!r}]") for key, item, inner in parts)), None)


def result_misfit(function, result):
    """The same, for what a function says that it returns."""
    return misfit(result, get_type_hints(function)["return"])
