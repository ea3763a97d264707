"""How a setting is declared and checked."""

from collections.abc import Iterator, Sequence
from dataclasses import Field, field, fields
from math import isfinite
from types import UnionType
from typing import Any, get_args, get_origin


def setting(
    default: Any,
    meaning: str,
    *,
    choices: Sequence[Any] = (),
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
) -> Any:
    """A dataclass field with its one-line meaning and its allowed values."""
    rules = {"meaning": meaning, "choices": choices, "least": least, "above": above, "most": most}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=rules, hash=False)
    return field(default=default, metadata=rules)


def field_problems(group: Any) -> Iterator[str]:
    """What is wrong with each value of a settings dataclass."""
    for spec in fields(group):
        value = getattr(group, spec.name)
        if wanted := _unmet_rule(spec, value):
            yield f"setting {spec.name} is {value!r}: it must be {wanted}"


_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    dict: "a table",
    tuple: "a list",
}


def _unmet_rule(spec: Field[Any], value: Any) -> str | None:
    options = get_args(spec.type) if isinstance(spec.type, UnionType) else (spec.type,)
    kinds = [get_origin(option) or option for option in options]
    if not any(_is_kind(value, kind) for kind in kinds):
        return _WORDS[kinds[0]]
    rules = spec.metadata
    if value is None:
        return None
    if rules["choices"] and value not in rules["choices"]:
        return "one of " + ", ".join(map(repr, rules["choices"]))
    if rules["least"] is not None and value < rules["least"]:
        return f"at least {rules['least']}"
    if rules["above"] is not None and value <= rules["above"]:
        return f"above {rules['above']}"
    if rules["most"] is not None and value > rules["most"]:
        return f"at most {rules['most']}"
    return None


def _is_kind(value: Any, kind: Any) -> bool:
    if isinstance(value, bool):
        return kind is bool
    if kind is float:
        return isinstance(value, int | float) and isfinite(value)
    return isinstance(value, kind)
