"""Clears a switch of the calls that only pass through it.

The switch advertises that it allows no transit, refuses new transit calls, and asks the sources
of the others to move them. A source gives up the old route only once the new one has connected,
so a call that has no other way stays where it is, until the operator forces it off.
"""

from pnni.signalling.cross_connect import CrossConnect, Fabric

_MAX_DOUBLINGS = 4


class Drain:
    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._runtime = fabric.runtime
        self._rounds = 0
        self._timer = fabric.runtime.lasting_timer(self._ask)

    def start(self, force: bool) -> None:
        self._rounds = 0
        self._timer.start(2 * self._runtime.timers.hold_down)  # the advertisement goes first
        for connection in self._in_transit() if force else ():
            connection.abandon()

    def stop(self) -> None:
        self._timer.stop()

    def _in_transit(self) -> list[CrossConnect]:
        return [one for one in self._fabric.connections if one.in_transit]

    def _ask(self) -> None:
        """Again and again, because another way may open."""
        if remaining := self._in_transit():
            self._timer.start(self._runtime.timers.settle * (1 << self._rounds))
            self._rounds = min(self._rounds + 1, _MAX_DOUBLINGS)
        for connection in remaining:
            connection.upstream.move()
