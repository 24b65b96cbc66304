"""The wavelengths of one port's outgoing fibres.

As with bandwidth, the sending switch is their only bookkeeper. A set of wavelengths is an
integer, in which bit n stands for wavelength n.
"""

from typing import NamedTuple

from pnni.model.config import MAX_WAVELENGTHS
from pnni.model.identifiers import digest
from pnni.wire.elements import CallIdentity

ALL_WAVELENGTHS = (1 << MAX_WAVELENGTHS) - 1


class Channel(NamedTuple):
    fibre: int
    wavelength: int


class Spectrum:
    def __init__(self, fibres: int, wavelengths: int) -> None:
        self._every_fibre = (1 << fibres) - 1
        self._lit: dict[int, int] = {}  # by wavelength, the set of fibres that carry it
        self.free = (1 << wavelengths) - 1  # on at least one fibre

    def book(self, wavelength: int) -> Channel | None:
        """On the first fibre that has it free."""
        if not self.free >> wavelength & 1:
            return None
        lit = self._lit.get(wavelength, 0)
        fibre = lowest(~lit)
        self._lit[wavelength] = lit | 1 << fibre
        if self._lit[wavelength] == self._every_fibre:
            self.free ^= 1 << wavelength
        return Channel(fibre, wavelength)

    def give_back(self, channel: Channel) -> None:
        self._lit[channel.wavelength] ^= 1 << channel.fibre
        self.free |= 1 << channel.wavelength

    @property
    def booked(self) -> int:
        return sum(fibres.bit_count() for fibres in self._lit.values())


def lowest(members: int) -> int:
    return (members & -members).bit_length() - 1


def choose(wavelengths: int, identity: CallIdentity) -> int:
    """The lowest, which packs the spectrum well. Calls that have been blocked scatter instead.

    Calls that are set up together all find the same lowest one, and would collide for ever.
    """
    if identity.crankbacks:
        for _ in range(digest(identity.LAYOUT.encode(identity), 4) % wavelengths.bit_count()):
            wavelengths &= wavelengths - 1
    return lowest(wavelengths)
