"""VECTOR: path-vector routing between groups."""

from pnni.model.identifiers import TOP_GROUP, NodeId, logical_id
from pnni.model.qos import Capacity
from pnni.wire.routing import Ptsp
from pnni.wire.tlv import every
from pnni.wire.topology import Directory, HorizontalLink, NodalState
from pnni.wire.vectors import ClusterHop, LearnedRoutes, Route, Routes, RouteUpdate
from pnnilab.conformance.calls import Leg
from pnnilab.conformance.neighbour import Neighbour
from pnnilab.conformance.registry import case, variants
from pnnilab.conformance.target import CLUSTER_NODE, FOREIGN, PATH_VECTOR, PORTS, SIBLING, VERTEX
from pnnilab.conformance.testbed import Testbed
from pnnilab.conformance.transcript import require, require_equal


def _cluster(number: int) -> NodeId:
    return logical_id(TOP_GROUP, bytes([24, 0x49, 9, number]) + bytes(10), bytes(20))


_FAR = _cluster(1)


def _route(sender: Neighbour, *between: NodeId, cells: int = 500_000) -> Route:
    hops = [ClusterHop(5, one, 6) for one in between]
    first = ClusterHop(sender.vertex, sender.upnode, 4)
    return Route(Capacity(0, cells), (first, *hops, ClusterHop(7, _FAR)))


def _offer(sender: Neighbour, sequence: int, *routes: Route) -> None:
    sender.send(RouteUpdate(sequence=sequence, groups=(Routes(destination=_FAR, routes=routes),)))


def _told(witness: Neighbour, destination: NodeId = _FAR) -> tuple[Route, ...]:
    """Return the routes that the switch last offered. Its updates must count up from 1."""
    updates = witness.received(RouteUpdate)
    require_equal(
        "the updates' numbers", [one.sequence for one in updates], list(range(1, len(updates) + 1))
    )
    found = {one.destination: one.routes for u in updates for one in every(u.groups, Routes)}
    return found.get(destination, ())


async def _is_told(witness: Neighbour, *routes: Route) -> None:
    """Wait until the switch offers these routes, each with its own cluster in front."""
    expected = [(ClusterHop(VERTEX, CLUSTER_NODE, VERTEX), *one.hops) for one in routes]
    missing = f"port {witness.port} was not told the {len(routes)} expected routes"
    await witness.wait_until(lambda: [one.hops for one in _told(witness)] == expected, missing)


async def _pair(testbed: Testbed) -> tuple[Neighbour, Neighbour]:
    return await testbed.full(1, SIBLING), await testbed.full(2, FOREIGN)


@case("VECTOR-1", PATH_VECTOR)
async def own_cluster(testbed: Testbed) -> None:
    """An outside neighbour is offered the switch's own cluster, and an inside one nothing."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2, SIBLING)
    routes = await testbed.wait_until(lambda: _told(t2, CLUSTER_NODE), "no route was offered")
    require_equal("the route", [one.hops for one in routes], [(ClusterHop(VERTEX, CLUSTER_NODE),)])
    await t1.expect_none(RouteUpdate)


@case("VECTOR-2", PATH_VECTOR)
async def passed_on(testbed: Testbed) -> None:
    """A route goes on with the switch's cluster in front, and with the narrower capacity."""
    t1, t2 = await _pair(testbed)
    route = _route(t1)
    _offer(t1, 1, route)
    await _is_told(t2, route)
    require_equal("the capacity", _told(t2)[0].capacity, Capacity(0, PORTS[1].cells))


@case("VECTOR-3", PATH_VECTOR)
async def best_three(testbed: Testbed) -> None:
    """Of four routes the best three go on: the fewest clusters first, and then the widest."""
    t1, t2 = await _pair(testbed)
    t3 = await testbed.full(3, SIBLING)
    longest = _route(t1, _cluster(2), _cluster(3))
    long = _route(t1, _cluster(2))
    narrow = _route(t1, cells=50)
    _offer(t1, 1, longest, long, narrow)
    wide = _route(t3)
    _offer(t3, 1, wide)
    await _is_told(t2, wide, narrow, long)


@case("VECTOR-4", PATH_VECTOR)
async def not_through_the_receiver(testbed: Testbed) -> None:
    """No neighbour is offered a route through its own cluster."""
    t1, t2 = await _pair(testbed)
    other = _route(t1, _cluster(2), _cluster(3))
    _offer(t1, 1, _route(t1, t2.upnode), other)
    await _is_told(t2, other)
    await testbed.wait_quiet()
    await _is_told(t1)


@variants("VECTOR-5", ("the receiver", "a cluster twice"), PATH_VECTOR)
async def loop(testbed: Testbed, name: str) -> None:
    """A route that lists {} is refused, and the one beside it is not."""
    t1, t2 = await _pair(testbed)
    t3 = await testbed.full(3)
    looped = _route(t1, CLUSTER_NODE if name == "the receiver" else t1.upnode)
    good = _route(t1, _cluster(2), _cluster(3))
    _offer(t1, 1, looped, good)
    await _is_told(t2, good)
    learned = await t3.expect_advertised(LearnedRoutes, lambda one: one.destination == _FAR)
    require_equal("the routes flooded inside", learned.routes, (good,))


@variants("VECTOR-6", ("replaced", "withdrawn", "lost with its link"), PATH_VECTOR)
async def change(testbed: Testbed, name: str) -> None:
    """A route that is {} is no longer offered."""
    t1, t2 = await _pair(testbed)
    old = _route(t1)
    _offer(t1, 1, old)
    await _is_told(t2, old)
    new = [_route(t1, _cluster(2))] if name == "replaced" else []
    if "link" in name:
        await t1.disconnect()
    else:
        _offer(t1, 2, *new)
    await _is_told(t2, *new)


@case("VECTOR-7", PATH_VECTOR)
async def numbers(testbed: Testbed) -> None:
    """An update with an old number is ignored, and one after a gap closes the connection."""
    t1, t2 = await _pair(testbed)
    route = _route(t1)
    _offer(t1, 1, route)
    _offer(t1, 1)
    await testbed.wait_quiet()
    await _is_told(t2, route)
    _offer(t1, 3)
    await t1.expect_close()


@case("VECTOR-8", PATH_VECTOR)
async def what_is_flooded(testbed: Testbed) -> None:
    """Learned routes flood inside the cluster. Outside it go names, and no links."""
    t1 = await testbed.full(1, SIBLING)
    t3 = await testbed.full(3)
    route = _route(t1)
    _offer(t1, 1, route)
    learned = await t3.expect_advertised(LearnedRoutes, lambda one: one.destination == _FAR)
    require_equal("port and routes", (learned.port, learned.routes), (1, (route,)))
    await t1.expect_advertised(Directory, of=CLUSTER_NODE)
    await testbed.wait_quiet()
    for kind in (HorizontalLink, NodalState, LearnedRoutes):
        require(not t1.advertised(kind, of=CLUSTER_NODE), f"a {kind.__name__} has left the cluster")
    t1.require_none(Ptsp, lambda packet: packet.group != TOP_GROUP)


@case("VECTOR-9")
async def link_state_ignores_routes(testbed: Testbed) -> None:
    """A link-state switch ignores a route update, and sends none."""
    t1, t2 = await _pair(testbed)
    _offer(t1, 7, _route(t1))
    await Leg.to_switch(t1).expect_connect()
    await t2.expect_none(RouteUpdate)
