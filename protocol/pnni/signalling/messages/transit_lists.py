"""The stack of designated transit lists: one list per level, the lowest level last."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from pnni.model.identifiers import NodeId
from pnni.model.qos import Cost
from pnni.routing.view import Edge
from pnni.wire.elements import TRANSIT_BYTES, Transit, TransitList

Stack: TypeAlias = tuple[TransitList, ...]

MAX_LISTS = 10


class Hop(NamedTuple):
    """A node on a route: where it is entered, and the edge that leaves it, if one does."""

    node: NodeId
    height: int
    vertex: int
    edge: Edge | None
    cost: Cost = Cost(0, 0)  # of crossing the node and taking the edge

    @property
    def port(self) -> int:
        return self.edge.link.port if self.edge else 0


def well_formed(stack: Stack) -> bool:
    return 0 < len(stack) <= MAX_LISTS and all(
        one.pointer % TRANSIT_BYTES == 0 and index(one) < len(one.transits) for one in stack
    )


def index(one: TransitList) -> int:
    """Of the current transit."""
    return one.pointer // TRANSIT_BYTES


def current(stack: Stack) -> Transit:
    return stack[-1].transits[index(stack[-1])]


def remainder(stack: Stack) -> list[Transit]:
    """The transits after the current one, in the order in which the call will meet them."""
    return [transit for one in reversed(stack) for transit in one.transits[index(one) + 1 :]]


def advance(stack: Stack) -> Stack:
    """Pop the lists that are used up, and step on in the next. Empty at the end of the route."""
    while stack and index(stack[-1]) == len(stack[-1].transits) - 1:
        stack = stack[:-1]
    if not stack:
        return ()
    last = stack[-1]
    return (*stack[:-1], TransitList(pointer=last.pointer + TRANSIT_BYTES, transits=last.transits))


def from_route(hops: Sequence[Hop], ancestors: Sequence[NodeId], entered: int = 0) -> Stack:
    """One list for each height that the route reaches, each starting with our own ancestor.

    An entry switch gives the height of the node that it `entered`, and fills every level below.
    """
    lists = []
    for height in range(entered or hops[-1].height + 1):
        transits = [Transit(hop.node, hop.port) for hop in hops if hop.height == height]
        if height:
            leaving = [hop.edge for hop in hops if hop.height < height][-1]
            transits.insert(
                0, Transit(ancestors[height], leaving.link.logical_port if leaving else 0)
            )
        lists.append(TransitList(transits=tuple(transits)))
    return tuple(reversed(lists))
