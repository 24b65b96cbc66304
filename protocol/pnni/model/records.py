"""Values that are made by the thousand."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def record(cls: type[T]) -> type[T]:
    """Make a dataclass that only the type checker holds frozen.

    Instances of a dataclass that is frozen at run time are slow to create.
    """
    return dataclass(slots=True, unsafe_hash=True)(cls)
