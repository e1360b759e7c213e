"""Typed settings: each is declared once, with its unit, range and description."""

import dataclasses
import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, get_args, get_origin

from gnss_ins_ukf.errors import InputError

Section = TypeVar("Section")
_ABSURD = 1e8
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Setting:
    """One key. `kind` is bool, int, float or str; a list holds items of that kind."""

    key: str
    kind: type
    is_list: bool
    default: Any
    description: str
    unit: str = ""
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()

    def validate(self, value: Any) -> Any:
        """Return `value` as this setting's type, or say what is wrong with it."""
        if not self.is_list:
            return self._validate_item(value)
        if isinstance(value, str):
            items = [item.strip(" '\"") for item in value.strip("[] ").split(",") if item.strip()]
        else:
            items = list(value) if hasattr(value, "__iter__") else [] if value is None else [value]
        if self.lengths and len(items) not in self.lengths:
            counts = " or ".join(map(str, self.lengths))
            raise InputError(f"{self.key} needs {counts} values, but got {value!r}")
        return tuple(self._validate_item(item) for item in items)

    def _validate_item(self, value: Any) -> Any:
        if self.kind is bool:
            if str(value).strip().lower() not in _TRUTH:
                raise InputError(f"{self.key} must be true or false, not {value!r}")
            return _TRUTH[str(value).strip().lower()]
        if self.kind is str:
            return self._validate_text(value)
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number) or (self.kind is int and not number.is_integer()):
            wanted = "a whole number" if self.kind is int else "a number, with a decimal point"
            raise InputError(f"{self.key} must be {wanted}, not {value!r}")
        if abs(number) > _ABSURD:
            raise InputError(f"{self.key} is {number:g}, which is beyond any real value")
        if self.minimum is not None and number < self.minimum:
            raise InputError(f"{self.key} must be at least {self.minimum:g}, not {number:g}")
        if self.maximum is not None and number > self.maximum:
            raise InputError(f"{self.key} must be at most {self.maximum:g}, not {number:g}")
        return self.kind(number)

    def _validate_text(self, value: Any) -> str:
        if isinstance(value, list | dict):
            raise InputError(f"{self.key} must be text, not {value!r}")
        text = "" if value is None else str(value)
        if not self.choices:
            return text
        for choice in self.choices:
            if choice.lower() == text.strip().lower():
                return choice
        raise InputError(f"{self.key} must be one of {', '.join(self.choices)}, not {value!r}")


def setting(default: Any, description: str, unit: str = "", **limits: Any) -> Any:
    """Declare a dataclass field as a setting; `limits` are the last four fields of `Setting`."""
    metadata = {"description": description, "unit": unit, **limits}
    return dataclasses.field(default=default, metadata=metadata)


def settings_of(section: Any, prefix: str = "") -> Iterator[Setting]:
    """List every setting of a section class, nested sections included."""
    for item in dataclasses.fields(section):
        if dataclasses.is_dataclass(item.type):
            yield from settings_of(item.type, f"{prefix}{item.name}.")
        else:
            is_list = get_origin(item.type) is tuple
            kind: Any = get_args(item.type)[0] if is_list else item.type
            yield Setting(prefix + item.name, kind, is_list, item.default, **item.metadata)


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested mappings into dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{name}."))
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def validate(section: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Check dotted keys and their values. An unknown key's error suggests the nearest one."""
    known = {item.key: item for item in settings_of(section)}
    for key in values:
        if key not in known:
            nearest = [name for name in known if name.endswith(f".{key}")]
            nearest += difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.0)
            raise InputError(f"unknown setting {key!r}; did you mean {nearest[0]!r}?")
    return {key: known[key].validate(value) for key, value in values.items()}


def build(section: type[Section], values: Mapping[str, Any], prefix: str = "") -> Section:
    """Make a section from validated dotted keys; the rest keep their defaults."""
    arguments = {}
    for item in dataclasses.fields(section):  # type: ignore[arg-type]
        if isinstance(item.type, type) and dataclasses.is_dataclass(item.type):
            arguments[item.name] = build(item.type, values, f"{prefix}{item.name}.")
        elif prefix + item.name in values:
            arguments[item.name] = values[prefix + item.name]
    return section(**arguments)
