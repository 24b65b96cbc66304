"""Reads, and can drop, what crosses the links of a simulated network."""

from typing import NamedTuple

from pnni.wire.frame import Channel, FrameReader, encode_frame
from pnni.wire.routing import decode_packet
from pnni.wire.signalling import decode_message


class Seen(NamedTuple):
    time: float
    sender: str
    port: int
    decoded: object
    payload: bytes


def frames(data):
    reader = FrameReader()
    reader.feed(data)
    while frame := reader.next_frame():
        channel, payload = frame
        decode = decode_packet if channel is Channel.ROUTING else decode_message
        yield channel, payload, decode(payload)


def tap(network, drop=lambda seen: False):
    """Returns a list that grows with every packet and message."""
    log = []

    def on_send(end, data):
        kept = b""
        for channel, payload, decoded in frames(data):
            log.append(Seen(network.now, end.node, end.port, decoded, payload))
            if not drop(log[-1]):
                kept += encode_frame(channel, payload)
        return kept

    network.on_send = on_send
    return log


def events(network):
    log = []
    network.on_event = lambda name, event: log.append((name, event))
    return log
