"""Values that are made by the thousand."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def record(cls: type[T]) -> type[T]:
    """A dataclass that the type checker holds frozen. One frozen at run time is slow to make."""
    return dataclass(slots=True, unsafe_hash=True)(cls)
