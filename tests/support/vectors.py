"""Packets made by PRouST's encoder (NRL, 1999), an independent implementation of PNNI 1.0."""

from pnni.wire import ptse
from pnni.wire.tlv import Item, Unknown

NODE_A = bytes.fromhex("60a047000580ffde0000000000110100000000000a00")
NODE_B = bytes.fromhex("60a047000580ffde0000000000110100000000000b00")
GROUP = bytes.fromhex("6047000580ffde00000000001100")

HELLO = bytes.fromhex(
    "0001006401010100000060a047000580ffde0000000000110100000000000a0047000580ffde000000000011"
    "0100000000000a006047000580ffde0000000000110060a047000580ffde0000000000110100000000000b00"
    "0000000100000002000f0000"
)
PTSP = bytes.fromhex(
    "000200880101010060a047000580ffde0000000000110100000000000a006047000580ffde00000000001100"
    "0040005c0120000000000002000000012ef80e1001200048000060a047000580ffde00000000001101000000"
    "00000b000000000200000001000000000080002080000000000013b0000563b7000493e0000000640000000a"
    "00080008"
)


def items_in(value):
    if isinstance(value, Item) and not isinstance(value, Unknown):
        yield value
    if isinstance(value, ptse.Ptse):
        nested = ptse.contents(value.body)
    else:
        nested = getattr(value, "groups", getattr(value, "elements", ()))
    for inner in nested:
        yield from items_in(inner)
