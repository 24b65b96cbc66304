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
    """Books each wavelength at most once on each fibre."""

    def __init__(self, fibres: int, wavelengths: int) -> None:
        self._every_fibre = (1 << fibres) - 1
        self._lit: dict[int, int] = {}  # by wavelength, the set of fibres that carry it
        self.free = (1 << wavelengths) - 1  # on at least one fibre

    def book(self, wavelength: int) -> Channel | None:
        """Book a wavelength on the first fibre that has it free, if one does."""
        if not contains(self.free, wavelength):
            return None
        lit = self._lit.get(wavelength, 0)
        fibre = lowest(~lit)
        self._lit[wavelength] = lit | (1 << fibre)
        if self._lit[wavelength] == self._every_fibre:
            self.free ^= 1 << wavelength
        return Channel(fibre, wavelength)

    def give_back(self, channel: Channel) -> None:
        self._lit[channel.wavelength] ^= 1 << channel.fibre
        self.free |= 1 << channel.wavelength

    @property
    def booked(self) -> int:
        return sum(fibres.bit_count() for fibres in self._lit.values())


def contains(wavelengths: int, wavelength: int) -> bool:
    return bool(wavelengths & (1 << wavelength))


def lowest(bits: int) -> int:
    """The number of the lowest bit that is set."""
    return (bits & -bits).bit_length() - 1


def choose(wavelengths: int, identity: CallIdentity) -> int:
    """Choose the lowest wavelength, which packs the spectrum well, or after a crankback any.

    Calls that are set up together all find the same lowest one, and would collide for ever.
    """
    if identity.crankbacks:
        skipped = digest(identity.LAYOUT.encode(identity), 4) % wavelengths.bit_count()
        for _ in range(skipped):
            wavelengths &= wavelengths - 1  # drops the lowest
    return lowest(wavelengths)
