"""The bandwidth of one port.

Each switch is the only bookkeeper of its outgoing directions. A call's forward rate is thus
admitted where it leaves a switch and its reverse rate where it enters, and no two switches
can race for the same bandwidth.
"""

from collections.abc import Callable


class Ledger:
    """Counts what calls have reserved of a port, and what connected calls have committed.

    It counts in exact bit/s, so that rounding to cells can neither overbook nor waste a link.
    """

    def __init__(self, capacity_bps: int, advertise: Callable[[int, bool], None]) -> None:
        """`advertise` is told what is available, and whether some of that is free for good."""
        self.capacity_bps = capacity_bps
        self.reserved_bps = 0
        # Only connected calls are advertised. Otherwise a call that cranks back would find
        # its own reservations in the way of its next route.
        self._committed_bps = 0
        self._advertise = advertise

    @property
    def available_bps(self) -> int:
        """What is advertised: the capacity that no connected call takes."""
        return max(self.capacity_bps - self._committed_bps, 0)

    @property
    def unreserved_bps(self) -> int:
        """What a new call can have. It is negative while a port that has shrunk is overbooked."""
        return self.capacity_bps - self.reserved_bps

    def fits(self, rate_bps: int) -> bool:
        return self.reserved_bps + rate_bps <= self.capacity_bps

    def reserve(self, rate_bps: int) -> None:
        self.reserved_bps += rate_bps

    def commit(self, rate_bps: int) -> None:
        self._change_committed(rate_bps, freed=False)

    def free(self, rate_bps: int, committed: bool, may_return: bool) -> None:
        """Give a rate back. With `may_return`, the call seeks a new route and may want it."""
        self.reserved_bps -= rate_bps
        if committed:
            self._change_committed(-rate_bps, freed=not may_return)

    def _change_committed(self, change_bps: int, freed: bool) -> None:
        if change_bps:
            self._committed_bps += change_bps
            self._advertise(self.available_bps, freed)
