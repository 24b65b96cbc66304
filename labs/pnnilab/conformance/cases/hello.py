"""HELLO: the state machine of a port, seen through its hellos and whether it takes calls."""

import asyncio
from dataclasses import replace
from typing import Any, NamedTuple

from pnni.model.identifiers import NO_NODE, TOP_GROUP
from pnni.wire import topology as wire
from pnni.wire.routing import Acknowledgement, Hello
from pnni.wire.settings import NO_HOP_BOUND, ClusteringSettings, NamedGroup, Settings
from pnni.wire.signalling import Message, MessageType
from pnni.wire.tlv import first
from pnnilab.conformance import records, target
from pnnilab.conformance.calls import Leg
from pnnilab.conformance.neighbour import Neighbour, fresh_address
from pnnilab.conformance.registry import case, variants
from pnnilab.conformance.target import FOREIGN, INSIDE, SIBLING, SWITCH
from pnnilab.conformance.testbed import Testbed
from pnnilab.conformance.transcript import Failed, require, require_equal


class _Shown(NamedTuple):
    """What the switch's hello shows of its state."""

    names_us: bool
    has_hierarchy_list: bool


class _State(NamedTuple):
    """`hello` has the arguments for our hello that leads to the state."""

    hello: dict[str, Any]
    shown: _Shown
    usable: bool = False


_NOBODY = _Shown(names_us=False, has_hierarchy_list=False)
_INSIDE = _Shown(names_us=True, has_hierarchy_list=False)
_OUTSIDE = _Shown(names_us=True, has_hierarchy_list=True)
_STATES = {
    "attempt": _State({"remote_port": 999}, _NOBODY),
    "one-way inside": _State({"two_way": False}, _INSIDE),
    "two-way inside": _State({}, _INSIDE, usable=True),
    "one-way outside": _State({"two_way": False}, _OUTSIDE),
    "two-way outside": _State({"listed": False}, _OUTSIDE),
    "common outside": _State({}, _OUTSIDE, usable=True),
}
_TRANSITIONS = tuple(
    f"{old} to {new}"
    for old in _STATES
    for new in _STATES
    if "attempt" in (old, new) or old.endswith("inside") == new.endswith("inside")
)


def _last_hello(t1: Neighbour) -> _Shown | None:
    hellos = t1.received(Hello)
    if not hellos:
        return None
    last = hellos[-1]
    return _Shown(
        names_us=(last.remote_node, last.remote_port) != (NO_NODE, 0),
        has_hierarchy_list=first(last.groups, wire.HierarchyList) is not None,
    )


def _is_named(t1: Neighbour) -> bool:
    shown = _last_hello(t1)
    return shown is not None and shown.names_us


async def _is_in(t1: Neighbour, state: str) -> None:
    """Require a state's hello, and that a message is answered only if the link is usable there."""
    _, shown, usable = _STATES[state]
    await t1.wait_until(lambda: _last_hello(t1) == shown, f"no hello of state {state} came")
    t1.send(Message(MessageType.RELEASE, 77, False))
    if usable:
        await t1.expect(Message, what="an answer to a message")
    else:
        await t1.expect_none(Message)
    require_equal(f"echo and hierarchy list in state {state}", _last_hello(t1), shown)


async def _brought_to(testbed: Testbed, state: str, outside: bool = False) -> Neighbour:
    t1 = await testbed.open(1, SIBLING if outside or "outside" in state else INSIDE)
    if state != "attempt":
        t1.send(t1.hello(**_STATES[state].hello))
        await t1.wait_until(lambda: _is_named(t1), "no echo came")
    return t1


@case("HELLO-1")
async def first_hello(testbed: Testbed) -> None:
    """A new connection is sent a hello that names the switch, its port and no neighbour."""
    t2 = await testbed.open(2)
    hello = await t2.expect(Hello)
    found = hello.node, hello.address, hello.group, hello.port, hello.remote_node, hello.remote_port
    require_equal("the hello", found, (SWITCH, target.ADDRESS, target.GROUP, 2, NO_NODE, 0))
    require_equal("the name", first(hello.groups, wire.Name), wire.Name(name=target.NAME))
    exact = wire.HelloInterval(milliseconds=round(1000 * target.HELLO))
    require_equal(
        "the interval", (hello.interval, first(hello.groups, wire.HelloInterval)), (1, exact)
    )


@case("HELLO-2")
async def repeated(testbed: Testbed) -> None:
    """With nothing to say, the switch repeats its hello once per interval."""
    t1 = await testbed.open()
    for _ in range(3):
        await t1.expect(Hello)
    require(testbed.now > 1.5 * target.HELLO, "the hellos come faster than their interval")


@variants("HELLO-3", _TRANSITIONS)
async def transition(testbed: Testbed, name: str) -> None:
    """A hello takes the port from {}."""
    old, new = name.split(" to ")
    t1 = await _brought_to(testbed, old, "outside" in new)
    t1.send(t1.hello(**_STATES[new].hello))
    await _is_in(t1, new)


_MISMATCHES: dict[str, dict[str, Any]] = {
    "the same node ID as the switch": {"node": SWITCH},
    "port 0": {"port": 0},
    "another port": {"port": 55},
    "another group": {"group": SIBLING[0]},
    "another node ID": {"node": SWITCH[:-1] + b"\x09"},
    "an echo of another node": {"remote_node": SWITCH[:-1] + b"\x09"},
}


@variants("HELLO-4", _MISMATCHES)
async def mismatch(testbed: Testbed, name: str) -> None:
    """A hello with {} is a mismatch."""
    t1 = await _brought_to(testbed, "two-way inside")
    t1.send(t1.hello(**_MISMATCHES[name]))
    await _is_in(t1, "attempt")


@variants("HELLO-5", [state for state in _STATES if state != "attempt"])
async def link_down(testbed: Testbed, state: str) -> None:
    """A connection lost in state {} leaves nothing: the next may bring another neighbour."""
    earlier = await _brought_to(testbed, state)
    await earlier.disconnect()
    t1 = await testbed.open()
    hello = await t1.expect(Hello)
    require_equal("the echo", hello.remote_node, NO_NODE)
    await t1.exchange_hellos()
    await t1.expect_initial_summary()


@case("HELLO-6")
async def outside_groups(testbed: Testbed) -> None:
    """An outside neighbour is told the token, the switch's ancestors and the link's resources."""
    t1 = await testbed.open(4, SIBLING)
    t1.send(t1.hello(two_way=False))
    ancestors = [(target.GROUP_NODE, target.REGION), (target.REGION_NODE, TOP_GROUP)]

    def complete(hello: Hello) -> bool:
        listed = first(hello.groups, wire.HierarchyList)
        return bool(listed and [(one.node, one.group) for one in listed.levels] == ancestors)

    hello = await t1.expect(Hello, complete, "the hierarchy list")
    port = target.PORTS[4]
    token = first(hello.groups, wire.AggregationToken)
    ulia = first(hello.groups, wire.Ulia)
    require_equal("the token", token and token.token, port.token)
    raig = first(ulia.groups if ulia else (), wire.Raig)
    require_equal(
        "the resources", raig and (raig.available, raig.delay), (port.cells, port.delay_us)
    )


@case("HELLO-7")
async def inactivity(testbed: Testbed) -> None:
    """Any frame keeps a link alive, and five of the neighbour's intervals of silence close it."""
    t1 = await testbed.open()
    interval = 0.2
    t1.send(t1.hello(two_way=False, interval=1, groups=(wire.HelloInterval(milliseconds=200),)))
    for _ in range(7):
        await asyncio.sleep(interval)
        last = testbed.now
        t1.send(Acknowledgement(groups=()))
    t1.require_none(Message)
    await t1.expect_close()
    require(testbed.now - last > 0.9 * target.INACTIVITY_FACTOR * interval, "it closed too soon")


@case("HELLO-8")
async def new_upnode(testbed: Testbed) -> None:
    """A hierarchy list with a new upnode changes the uplink, and the link's call stays."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2, SIBLING)
    call = Leg.to_switch(t2)
    await call.expect_connect()
    hello = t2.hello()
    t2.address = fresh_address(SIBLING[0])
    t2.send(replace(hello, groups=t2.hello().groups))
    await t1.expect_advertised(wire.Uplink, lambda link: link.upnode == t2.node_at(1))
    await call.expect_silence()


@case("HELLO-8")
async def other_common_group(testbed: Testbed) -> None:
    """A hierarchy list with another lowest common group takes the link out of use."""
    t1 = await _brought_to(testbed, "common outside")
    await _is_in(t1, "common outside")
    t1.groups = FOREIGN
    t1.send(t1.hello(group=SIBLING[0]))
    await _is_in(t1, "two-way outside")


@variants("HELLO-9", ("movable", "fixed"))
async def regrouping(testbed: Testbed, name: str) -> None:
    """A {} neighbour changes its ID. The link's call stays only if it is movable."""
    marks = [wire.Movable()] if name == "movable" else []
    t1 = await testbed.full(1, INSIDE, *marks)
    call = Leg.to_switch(t1)
    await call.expect_connect()
    t1.node = t1.node[:-1] + b"\1"
    if not marks:
        t1.send(t1.hello(two_way=False))
    await t1.exchange_hellos(0, *marks)
    call.release(16)
    answer = await call.expect(MessageType.RELEASE_COMPLETE)
    require_equal("whether the call was unknown", bool(answer.elements), not marks)


async def _announced(testbed: Testbed) -> Settings:
    t1 = await testbed.open()
    hello = await t1.expect(Hello)
    announced = first(hello.groups, Settings)
    if announced is None:
        raise Failed("the hello announces no settings")
    return announced


@case("HELLO-10", optional=True)
async def settings(testbed: Testbed) -> None:
    """The first hello has the routing mode, two timers, and the ID and name of each group."""
    require_equal("the settings", await _announced(testbed), records.settings())


@case("HELLO-10", target.PATH_VECTOR, optional=True)
async def path_vector_settings(testbed: Testbed) -> None:
    """A path-vector switch announces its mode, and only the top group and its own."""
    peer_groups = NamedGroup(TOP_GROUP, ""), NamedGroup(target.GROUP, "R/G")
    expected = replace(records.settings(), routing=1, peer_groups=peer_groups)
    require_equal("the settings", await _announced(testbed), expected)


@case("HELLO-10", target.CLUSTERING, optional=True)
async def clustering_settings(testbed: Testbed) -> None:
    """A switch that clusters announces how, and none of the groups that it forms."""
    announced = await _announced(testbed)
    expected = ClusteringSettings(
        method=0,
        max_size=target.MAX_CLUSTER,
        max_hops=NO_HOP_BOUND,
        min_fibres=0,
        min_bandwidth=0,
        levels=1,
        give=1,
        afresh_percent=0,
    )
    require_equal("the clustering settings", first(announced.groups, ClusteringSettings), expected)
    only_the_top = all(group.id == TOP_GROUP for group in announced.peer_groups)
    require(only_the_top, "a group that is not configured is announced")


@case("HELLO-11", optional=True)
async def other_settings(testbed: Testbed) -> None:
    """A neighbour that announces another mode, other groups and late acks still gets its call."""
    peer_groups = NamedGroup(TOP_GROUP, ""), NamedGroup(target.GROUP, "elsewhere")
    theirs = Settings(routing=1, ack_delay=10**7, retransmit=1000, peer_groups=peer_groups)
    t1 = await testbed.full(1, INSIDE, theirs)
    await Leg.to_switch(t1).expect_connect()
