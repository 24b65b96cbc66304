"""HELLO: the state machine of a port, seen through its hellos and whether it takes calls."""

import asyncio
from dataclasses import replace
from typing import Any

from pnni.model.identifiers import NO_NODE, TOP_GROUP
from pnni.wire import topology as wire
from pnni.wire.routing import Acknowledgement, Hello
from pnni.wire.settings import NO_HOP_BOUND, ClusteringSettings, NamedGroup, Settings
from pnni.wire.signalling import Message, MessageType
from pnni.wire.tlv import first
from pnnilab.conformance import records, target
from pnnilab.conformance.calls import Leg
from pnnilab.conformance.neighbour import Neighbour, fresh_address
from pnnilab.conformance.target import FOREIGN, INSIDE, SIBLING, SWITCH
from pnnilab.conformance.testbed import Stage, case, variants
from pnnilab.conformance.transcript import Failed, require, same

# The hello that leads to a state. Then whether the switch echoes us there, whether its hello has
# the groups for an outside link, and whether the link is usable.
_STATES: dict[str, tuple[dict[str, Any], tuple[bool, bool, bool]]] = {
    "attempt": ({"remote_port": 999}, (False, False, False)),
    "one-way inside": ({"two_way": False}, (True, False, False)),
    "two-way inside": ({}, (True, False, True)),
    "one-way outside": ({"two_way": False}, (True, True, False)),
    "two-way outside": ({"listed": False}, (True, True, False)),
    "common outside": ({}, (True, True, True)),
}
_TRANSITIONS = tuple(
    f"{old} to {new}"
    for old in _STATES
    for new in _STATES
    if "attempt" in (old, new) or old.split()[-1] == new.split()[-1]
)


def _last_hello(t1: Neighbour) -> tuple[bool, bool] | None:
    if not (hellos := t1.line.heard(Hello)):
        return None
    echo = hellos[-1].remote_node, hellos[-1].remote_port
    return echo != (NO_NODE, 0), first(hellos[-1].groups, wire.HierarchyList) is not None


async def _is_in(t1: Neighbour, state: str) -> None:
    *hello, usable = _STATES[state][1]
    await t1.log.until(lambda: _last_hello(t1) == tuple(hello), f"no hello of state {state} came")
    t1.say(Message(MessageType.RELEASE, 77, False))
    await (t1.expect(Message, what="an answer to a message") if usable else t1.never(Message))
    same(f"echo and hierarchy list in state {state}", _last_hello(t1), tuple(hello))


async def _brought_to(stage: Stage, state: str, outside: bool = False) -> Neighbour:
    t1 = await stage.open(1, SIBLING if outside or "outside" in state else INSIDE)
    if state != "attempt":
        t1.say(t1.hello(**_STATES[state][0]))
        await t1.log.until(lambda: (_last_hello(t1) or [False])[0], "no echo came")
    return t1


@case("HELLO-1")
async def first_hello(stage: Stage) -> None:
    """A new connection is sent a hello that names the switch, its port and no neighbour."""
    hello = await (await stage.open(2)).expect(Hello)
    found = hello.node, hello.address, hello.group, hello.port, hello.remote_node, hello.remote_port
    same("the hello", found, (SWITCH, target.ADDRESS, target.GROUP, 2, NO_NODE, 0))
    same("the name", first(hello.groups, wire.Name), wire.Name(name=target.NAME))
    exact = wire.HelloInterval(milliseconds=round(1000 * target.HELLO))
    same("the interval", (hello.interval, first(hello.groups, wire.HelloInterval)), (1, exact))


@case("HELLO-2")
async def repeated(stage: Stage) -> None:
    """With nothing to say, the switch repeats its hello once per interval."""
    t1 = await stage.open()
    for _ in range(3):
        await t1.expect(Hello)
    require(stage.log.now > 1.5 * target.HELLO, "the hellos come faster than their interval")


@variants("HELLO-3", _TRANSITIONS)
async def transition(stage: Stage, name: str) -> None:
    """A hello takes the port from {}."""
    old, new = name.split(" to ")
    t1 = await _brought_to(stage, old, "outside" in new)
    t1.say(t1.hello(**_STATES[new][0]))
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
async def mismatch(stage: Stage, name: str) -> None:
    """A hello with {} is a mismatch."""
    t1 = await _brought_to(stage, "two-way inside")
    t1.say(t1.hello(**_MISMATCHES[name]))
    await _is_in(t1, "attempt")


@variants("HELLO-5", tuple(_STATES)[1:])
async def link_down(stage: Stage, state: str) -> None:
    """A connection lost in state {} leaves nothing: the next may bring another neighbour."""
    await (await _brought_to(stage, state)).line.hang_up()
    t1 = await stage.open()
    same("the echo", (await t1.expect(Hello)).remote_node, NO_NODE)
    await t1.greet()
    await t1.opening()


@case("HELLO-6")
async def outside_groups(stage: Stage) -> None:
    """An outside neighbour is told the token, the switch's ancestors and the link's resources."""
    t1 = await stage.open(4, SIBLING)
    t1.say(t1.hello(False))
    ancestors = [(target.GROUP_NODE, target.REGION), (target.REGION_NODE, INSIDE[-1])]

    def complete(hello: Hello) -> bool:
        listed = first(hello.groups, wire.HierarchyList)
        return bool(listed and [(one.node, one.group) for one in listed.levels] == ancestors)

    hello, port = await t1.expect(Hello, complete, "the hierarchy list"), target.PORTS[4]
    token, ulia = first(hello.groups, wire.AggregationToken), first(hello.groups, wire.Ulia)
    same("the token", token and token.token, port.token)
    raig = first(ulia.groups if ulia else (), wire.Raig)
    same("the resources", raig and (raig.available, raig.delay), (port.cells, port.delay_us))


@case("HELLO-7")
async def inactivity(stage: Stage) -> None:
    """Any frame keeps a link alive, and five of the neighbour's intervals of silence close it."""
    t1, interval = await stage.open(), 0.2
    t1.say(t1.hello(False, interval=1, groups=(wire.HelloInterval(milliseconds=200),)))
    for _ in range(7):
        await asyncio.sleep(interval)
        last = stage.log.now
        t1.say(Acknowledgement(groups=()))
    t1.line.none(Message)
    await t1.line.closes()
    require(stage.log.now - last > 0.9 * target.INACTIVITY_FACTOR * interval, "it closed too soon")


@case("HELLO-8")
async def new_upnode(stage: Stage) -> None:
    """A hierarchy list with a new upnode changes the uplink, and the link's call stays."""
    t1, t2 = await stage.full(1), await stage.full(2, SIBLING)
    await (call := Leg.to_switch(t2)).connected()
    hello = t2.hello()
    t2.address = fresh_address(SIBLING[0])
    t2.say(replace(hello, groups=t2.hello().groups))
    await t1.learns(wire.Uplink, lambda link: link.upnode == t2.node_at(1))
    await call.silent()


@case("HELLO-8")
async def other_common_group(stage: Stage) -> None:
    """A hierarchy list with another lowest common group takes the link out of use."""
    t1 = await _brought_to(stage, "common outside")
    await _is_in(t1, "common outside")
    t1.groups = FOREIGN
    t1.say(t1.hello(group=SIBLING[0]))
    await _is_in(t1, "two-way outside")


@variants("HELLO-9", ("movable", "fixed"))
async def regrouping(stage: Stage, name: str) -> None:
    """A {} neighbour changes its ID. The link's call stays only if it is movable."""
    marks = (wire.Movable(),) * (name == "movable")
    t1 = await stage.full(1, INSIDE, *marks)
    await (call := Leg.to_switch(t1)).connected()
    t1.node = t1.node[:-1] + b"\1"
    if not marks:
        t1.say(t1.hello(False))
    await t1.greet(0, *marks)
    call.release(16)
    answer = await call.expect(MessageType.RELEASE_COMPLETE)
    same("whether the call was unknown", bool(answer.elements), not marks)


async def _announced(stage: Stage) -> Settings:
    t1 = await stage.open()
    announced = first((await t1.expect(Hello)).groups, Settings)
    if announced is None:
        raise Failed("the hello announces no settings")
    return announced


@case("HELLO-10", optional=True)
async def settings(stage: Stage) -> None:
    """The first hello has the routing mode, two timers, and the ID and name of each group."""
    same("the settings", await _announced(stage), records.settings())


@case("HELLO-10", target.PATH_VECTOR, optional=True)
async def path_vector_settings(stage: Stage) -> None:
    """A path-vector switch announces its mode, and only the top group and its own."""
    peer_groups = NamedGroup(TOP_GROUP, ""), NamedGroup(target.GROUP, "R/G")
    expected = replace(records.settings(), routing=1, peer_groups=peer_groups)
    same("the settings", await _announced(stage), expected)


@case("HELLO-10", target.CLUSTERING, optional=True)
async def clustering_settings(stage: Stage) -> None:
    """A switch that clusters announces how, and none of the groups that it forms."""
    announced = await _announced(stage)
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
    same("the clustering settings", first(announced.groups, ClusteringSettings), expected)
    only_the_top = all(group.id == TOP_GROUP for group in announced.peer_groups)
    require(only_the_top, "a group that is not configured is announced")


@case("HELLO-11", optional=True)
async def other_settings(stage: Stage) -> None:
    """A neighbour that announces another mode, other groups and late acks still gets its call."""
    peer_groups = NamedGroup(TOP_GROUP, ""), NamedGroup(target.GROUP, "elsewhere")
    theirs = Settings(routing=1, ack_delay=10**7, retransmit=1000, peer_groups=peer_groups)
    t1 = await stage.full(1, INSIDE, theirs)
    await Leg.to_switch(t1).connected()
