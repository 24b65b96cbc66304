"""The data frame, which is one UDP datagram: a label, a kind, and a payload.

The label stands apart from the rest, because a transit switch replaces it and reads nothing else.
"""

from enum import IntEnum
from typing import NamedTuple

from pnni.model.outputs import Label
from pnni.wire.authentication import DATA_TRAILER_BYTES
from pnni.wire.fields import U8, U16, U32, Record, Reserved
from pnni.wire.layout import Layout


class Kind(IntEnum):
    USER = 0
    PROBE = 1
    ECHO = 2


class Content(NamedTuple):
    kind: int


class Probe(NamedTuple):
    """The payload of a probe, which its echo repeats."""

    series: int
    number: int


LABEL = Layout("a label", Record(Label, "vpci" / U16, "vci" / U16))
CONTENT = Layout("a frame's kind", Record(Content, "kind" / U8, Reserved(1)))
PROBE = Layout("a probe", Record(Probe, "series" / U32, "number" / U32))

LABEL_BYTES: int = LABEL.definition.sizeof()
CONTENT_BYTES: int = CONTENT.definition.sizeof()
HEADER_BYTES = LABEL_BYTES + CONTENT_BYTES
MAX_PAYLOAD = 65_507 - HEADER_BYTES - DATA_TRAILER_BYTES  # what UDP over IPv4 can hold
