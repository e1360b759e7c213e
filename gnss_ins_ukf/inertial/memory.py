"""What the sources remember beside an estimate, under keys that know their type."""

from typing import Generic, TypeVar

Value = TypeVar("Value")


class Key(str, Generic[Value]):
    """A name, and what is remembered under it until something is kept."""

    default: Value

    def __new__(cls, name: str, default: Value) -> "Key[Value]":
        key = super().__new__(cls, name)
        key.default = default
        return key

    def __getnewargs__(self) -> tuple[str, Value]:  # type: ignore[override]
        return str(self), self.default


class Memory(dict[str, object]):
    """Entries are replaced and never changed, so a shallow copy is a snapshot."""

    def recall(self, key: Key[Value]) -> Value:
        return self.get(key, key.default)  # type: ignore[return-value]

    def keep(self, key: Key[Value], value: Value) -> None:
        self[key] = value

    def forget(self, key: Key[Value]) -> None:
        self.pop(key, None)
