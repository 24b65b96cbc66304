"""The state machine of the hello protocol, which `hello.py` runs on each port.

A hello is *inside* if its sender is in our peer group and *outside* if not. It is *one-way*
until it names our node and port, and then *two-way*. A two-way outside hello is *common* when
its hierarchy list shares a group with ours. The link is usable in two states, two-way inside
and common outside.
"""

from enum import StrEnum


class State(StrEnum):
    DOWN = "down"
    ATTEMPT = "attempt"
    ONE_WAY_INSIDE = "one-way-inside"
    TWO_WAY_INSIDE = "two-way-inside"
    ONE_WAY_OUTSIDE = "one-way-outside"
    TWO_WAY_OUTSIDE = "two-way-outside"
    COMMON_OUTSIDE = "common-outside"


class On(StrEnum):
    LINK_UP = "link-up"
    LINK_DOWN = "link-down"
    ONE_WAY_INSIDE = "one-way-inside"
    TWO_WAY_INSIDE = "two-way-inside"
    ONE_WAY_OUTSIDE = "one-way-outside"
    TWO_WAY_OUTSIDE = "two-way-outside"
    COMMON = "common"
    HIERARCHY_MISMATCH = "hierarchy-mismatch"
    MISMATCH = "mismatch"


_LOST = {On.LINK_DOWN: State.DOWN, On.MISMATCH: State.ATTEMPT}
_INSIDE = {On.ONE_WAY_INSIDE: State.ONE_WAY_INSIDE, On.TWO_WAY_INSIDE: State.TWO_WAY_INSIDE}
_OUTSIDE = {
    On.ONE_WAY_OUTSIDE: State.ONE_WAY_OUTSIDE,
    On.TWO_WAY_OUTSIDE: State.TWO_WAY_OUTSIDE,
    On.COMMON: State.COMMON_OUTSIDE,
}
TABLE = {
    State.DOWN: {On.LINK_UP: State.ATTEMPT},
    State.ATTEMPT: _LOST | _INSIDE | _OUTSIDE,
    State.ONE_WAY_INSIDE: _LOST | _INSIDE,
    State.TWO_WAY_INSIDE: _LOST | _INSIDE,
    State.ONE_WAY_OUTSIDE: _LOST | _OUTSIDE,
    State.TWO_WAY_OUTSIDE: _LOST | _OUTSIDE,
    State.COMMON_OUTSIDE: _LOST
    | {
        On.ONE_WAY_OUTSIDE: State.ONE_WAY_OUTSIDE,
        On.COMMON: State.COMMON_OUTSIDE,
        On.HIERARCHY_MISMATCH: State.TWO_WAY_OUTSIDE,
    },
}
