"""The messages of BGP-4 (RFC 4271) that a speaker needs which only exports link state."""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum

from pnnid.configuration.peering import AS_TRANS, Peering

HEADER_BYTES = 19
MAX_BYTES = 4096
_HEADER = struct.Struct(">16sHB")  # marker, length, type
_MARKER = b"\xff" * 16
_VERSION = 4
_AFI, _SAFI = 16388, 71
_FAMILY = struct.pack(">HB", _AFI, _SAFI)
_CAPABILITIES, _MULTIPROTOCOL, _FOUR_BYTE_AS = 2, 1, 65
_LINK_STATE_CAPABILITY = struct.pack(">HxB", _AFI, _SAFI)
_OPEN = struct.Struct(">BHH4sB")
_WELL_KNOWN, _OPTIONAL, _LONG = 0x40, 0x80, 0x10
_ORIGIN, _AS_PATH, _LOCAL_PREF, _MP_REACH, _MP_UNREACH, _LINK_STATE = 1, 2, 5, 14, 15, 29
_AS_SEQUENCE = 2


class Type(IntEnum):
    OPEN = 1
    UPDATE = 2
    NOTIFICATION = 3
    KEEPALIVE = 4


class Code(IntEnum):
    MESSAGE_HEADER_ERROR = 1
    OPEN_MESSAGE_ERROR = 2
    UPDATE_MESSAGE_ERROR = 3
    HOLD_TIMER_EXPIRED = 4
    STATE_MACHINE_ERROR = 5
    CEASE = 6


_LEAST_BYTES = {Type.OPEN: 29, Type.UPDATE: 23, Type.NOTIFICATION: 21, Type.KEEPALIVE: 19}
_CODE_NAMES = {code.value: code.name.lower().replace("_", " ") for code in Code}


class Fault(Exception):
    """The session must end, and the peer be told why."""

    def __init__(self, code: Code, subcode: int, reason: str, data: bytes = b"") -> None:
        super().__init__(reason)
        self.notification = _message(Type.NOTIFICATION, bytes([code, subcode]) + data)


def _message(kind: Type, body: bytes = b"") -> bytes:
    return _HEADER.pack(_MARKER, HEADER_BYTES + len(body), kind) + body


KEEPALIVE = _message(Type.KEEPALIVE)


def read_header(header: bytes) -> tuple[Type, int]:
    """Check a header. Return the message's type, and the size of its body."""
    marker, size, kind = _HEADER.unpack(header)
    error = Code.MESSAGE_HEADER_ERROR
    if marker != _MARKER:
        raise Fault(error, 1, "what answers does not speak BGP")
    if kind not in _LEAST_BYTES:
        raise Fault(error, 3, f"message type {kind} is unknown", bytes([kind]))
    most_bytes = HEADER_BYTES if kind == Type.KEEPALIVE else MAX_BYTES
    if not _LEAST_BYTES[Type(kind)] <= size <= most_bytes:
        reason = f"a message of type {kind} cannot have {size} bytes"
        raise Fault(error, 2, reason, size.to_bytes(2))
    return Type(kind), size - HEADER_BYTES


def describe_notification(body: bytes) -> str:
    code, subcode, *_ = body
    return f"{_CODE_NAMES.get(code, 'error')} ({code}/{subcode})"


def _tlv(code: int, value: bytes) -> bytes:
    """Encode a TLV whose type and length have one byte each."""
    return bytes([code, len(value)]) + value


def _split_tlvs(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Split such TLVs into their types and values."""
    cut_short = "the OPEN's parameters are cut short"
    while data:
        if len(data) < 2:
            raise Fault(Code.OPEN_MESSAGE_ERROR, 0, cut_short)
        code, length = struct.unpack_from("BB", data)
        end = 2 + length
        if len(data) < end:
            raise Fault(Code.OPEN_MESSAGE_ERROR, 0, cut_short)
        yield code, data[2:end]
        data = data[end:]


def _own_capabilities(peering: Peering) -> tuple[bytes, bytes]:
    four_bytes = _tlv(_FOUR_BYTE_AS, peering.own_as.to_bytes(4))
    return _tlv(_MULTIPROTOCOL, _LINK_STATE_CAPABILITY), four_bytes


def opening(peering: Peering) -> bytes:
    parameters = _tlv(_CAPABILITIES, b"".join(_own_capabilities(peering)))
    own_as = peering.own_as if peering.own_as <= 0xFFFF else AS_TRANS
    head = _OPEN.pack(
        _VERSION, own_as, peering.hold_time, peering.router_id.packed, len(parameters)
    )
    return _message(Type.OPEN, head + parameters)


def read_opening(body: bytes, peering: Peering) -> tuple[int, int]:
    """Check the controller's OPEN, as RFC 4271, section 6.2 says.

    Return the agreed hold time, and how many bytes an AS number takes.
    """
    version, peer_as, hold_time, router_id, size = _OPEN.unpack_from(body)
    error = Code.OPEN_MESSAGE_ERROR
    capabilities: list[tuple[int, bytes]] = []
    if version != _VERSION:
        raise Fault(error, 1, f"it speaks BGP version {version}", _VERSION.to_bytes(2))
    if size != len(body) - _OPEN.size:
        raise Fault(error, 0, "the OPEN's parameters have the wrong length")
    for kind, value in _split_tlvs(body[_OPEN.size :]):
        if kind != _CAPABILITIES:
            raise Fault(error, 4, f"its OPEN has parameter {kind}")
        capabilities += _split_tlvs(value)
    four_byte_as = dict(capabilities).get(_FOUR_BYTE_AS)
    if four_byte_as:
        peer_as = int.from_bytes(four_byte_as)
    if peer_as != peering.peer_as:
        raise Fault(error, 2, f"it is in AS {peer_as}, not {peering.peer_as}")
    internal = peer_as == peering.own_as
    if not any(router_id) or (internal and router_id == peering.router_id.packed):
        raise Fault(error, 3, "its router ID is zero, or the same as ours")
    if 0 < hold_time < 3:
        raise Fault(error, 6, f"its hold time is {hold_time} s")
    families = [_family(value) for code, value in capabilities if code == _MULTIPROTOCOL]
    link_state, four_bytes = _own_capabilities(peering)
    if _FAMILY not in families:
        raise Fault(error, 7, "it does not offer the link-state family", link_state)
    if peering.own_as > 0xFFFF and not four_byte_as:
        raise Fault(error, 7, "it takes no AS number of four bytes", four_bytes)
    as_bytes = 4 if four_byte_as else 2
    return min(hold_time, peering.hold_time), as_bytes


def _family(capability: bytes) -> bytes:
    """Take the address family from a multiprotocol capability, without its reserved byte."""
    afi, safi = capability[:2], capability[3:]
    return afi + safi


def _attribute(flags: int, code: int, value: bytes) -> bytes:
    if len(value) > 0xFF:
        return struct.pack(">BBH", flags | _LONG, code, len(value)) + value
    return bytes([flags]) + _tlv(code, value)


def _update(attributes: bytes) -> bytes:
    return _message(Type.UPDATE, struct.pack(">HH", 0, len(attributes)) + attributes)


def path_attributes(peering: Peering, as_bytes: int) -> bytes:
    """Encode the attributes that all announcements of a session share."""
    origin = _attribute(_WELL_KNOWN, _ORIGIN, b"\0")
    if peering.peer_as != peering.own_as:
        path = bytes([_AS_SEQUENCE, 1]) + peering.own_as.to_bytes(as_bytes)
        return origin + _attribute(_WELL_KNOWN, _AS_PATH, path)
    preference = _attribute(_WELL_KNOWN, _LOCAL_PREF, (100).to_bytes(4))
    return origin + _attribute(_WELL_KNOWN, _AS_PATH, b"") + preference


def announcement(nlri: bytes, link_state: bytes, next_hop: bytes, path: bytes) -> bytes:
    """Encode an UPDATE for one object. MP_REACH comes first, as RFC 7606, section 5.1 asks."""
    reach = _FAMILY + bytes([len(next_hop)]) + next_hop + b"\0" + nlri
    state = _attribute(_OPTIONAL, _LINK_STATE, link_state)
    return _update(_attribute(_OPTIONAL, _MP_REACH, reach) + path + state)


def withdrawal(nlris: Iterable[bytes]) -> bytes:
    return _update(_attribute(_OPTIONAL, _MP_UNREACH, _FAMILY + b"".join(nlris)))
