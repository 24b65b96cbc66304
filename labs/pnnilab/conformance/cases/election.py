"""ELECT: the switch's votes, as its nodal information shows them."""

from pnni.model.identifiers import NO_NODE, NodeId
from pnni.wire import topology as wire
from pnni.wire.routing import Hello, Ptsp
from pnni.wire.tlv import first
from pnni.wire.topology import LEADER, NON_ELECTING, NodalInformation
from pnnilab.conformance import records, target
from pnnilab.conformance.neighbour import INFORMATION_ID, Neighbour
from pnnilab.conformance.target import GROUP_NODE, LEADER_BONUS, PRIORITY, REGION, SIBLING, SWITCH
from pnnilab.conformance.testbed import Stage, case, variants
from pnnilab.conformance.transcript import require, same

_LEADING = PRIORITY + LEADER_BONUS


async def leads(witness: Neighbour) -> NodalInformation:
    return await witness.learns(NodalInformation, lambda one: one.flags & LEADER)


async def _follows(witness: Neighbour, vote: NodeId) -> None:
    said = await witness.learns(
        NodalInformation, lambda one: one.preferred == vote and not one.flags & LEADER
    )
    same("the priority", said.priority, PRIORITY)


async def _keeps_leading(witness: Neighbour) -> None:
    await witness.log.lull()
    require(witness.holds(NodalInformation, lambda one: one.flags & LEADER), "the switch resigned")


async def _stands(rival: Neighbour, priority: int, flags: int = 0) -> None:
    await leads(rival)
    await rival.originate({INFORMATION_ID: rival.information(priority, flags, rival.node)})


@case("ELECT-1")
async def leader(stage: Stage) -> None:
    """Among members of priority 0 the switch leads, with a bonus, and runs the logical node."""
    t1 = await stage.member()
    said = await leads(t1)
    same("priority and vote", (said.priority, said.preferred), (_LEADING, SWITCH))
    binding = first(said.groups, wire.Binding)
    same("the binding", binding and (binding.node, binding.group), (GROUP_NODE, REGION))
    await t1.learns(NodalInformation, lambda one: one.flags & wire.COMPLEX, of=GROUP_NODE)


_RIVALS = {
    "a higher priority": (_LEADING + 1, False, True),
    "the same priority and a larger ID": (_LEADING, True, True),
    "the same priority and a smaller ID": (_LEADING, False, False),
    "a priority within the bonus": (_LEADING - 1, True, False),
}


@variants("ELECT-2", _RIVALS)
async def rival(stage: Stage, name: str) -> None:
    """A member stands with {}. The switch votes for whoever now ranks first."""
    priority, high, wins = _RIVALS[name]
    t1 = await stage.member(high=high)
    await _stands(t1, priority)
    await (_follows(t1, t1.node) if wins else _keeps_leading(t1))


@variants("ELECT-3", ("unreachable", "non-electing"))
async def no_candidate(stage: Stage, name: str) -> None:
    """A node of the highest priority that is {} does not count."""
    t1 = await (stage.full() if name == "unreachable" else stage.member())
    await _stands(t1, 255, NON_ELECTING * (name == "non-electing"))
    await _keeps_leading(t1)


@case("ELECT-4")
async def needs_votes(stage: Stage) -> None:
    """With half the votes the switch does not lead. With two thirds it does, after a delay."""
    t1 = await stage.member(1)
    await _stands(t1, 200)
    await _follows(t1, t1.node)
    await t1.originate({INFORMATION_ID: t1.information(0, 0, t1.node)})
    await _follows(t1, SWITCH)
    await stage.log.lull(target.OVERRIDE_DELAY)
    await _follows(t1, SWITCH)
    await stage.member(2)
    await _stands(t1, 200)
    await _follows(t1, t1.node)
    began = stage.log.now
    await t1.originate({INFORMATION_ID: t1.information(0, 0, t1.node)})
    await leads(t1)
    require(stage.log.now - began > 0.9 * target.OVERRIDE_DELAY, "two thirds did without the delay")


@case("ELECT-5")
async def resigns(stage: Stage) -> None:
    """Unseated, the switch flushes its logical nodes, and names the new leader's in its hellos."""
    t1, t2 = await stage.member(1), await stage.full(2, SIBLING)
    await t2.learns(NodalInformation, of=GROUP_NODE)
    binding = wire.Binding(node=t1.node_at(1), address=t1.address, group=REGION)
    t1.flood(
        records.sealed(t1.node_at(1), REGION, 1, records.information(t1.address, "R/G", SWITCH))
    )
    await t1.originate({INFORMATION_ID: t1.information(250, LEADER, t1.node, binding)})
    for node in (GROUP_NODE, target.REGION_NODE):
        await t2.forgets(NodalInformation, of=node)
    await t2.expect(Hello, lambda hello: _upnode(hello) == binding.node, "the new upnode")


@case("ELECT-6")
async def leader_lost(stage: Stage) -> None:
    """When the leader can no longer be reached, the switch stands again and leads."""
    t1, t2 = await stage.member(1), await stage.member(2)
    await _stands(t1, 250, LEADER)
    await _follows(t2, t1.node)
    await t1.line.hang_up()
    await leads(t2)


async def _led_by_a_member(stage: Stage) -> tuple[Neighbour, Neighbour]:
    """t1 has led, and its logical node lists the switch. t2 is outside."""
    t1, t2 = await stage.member(1), await stage.full(2, SIBLING)
    t1.flood(_directory(t1, target.NAME, sequence=1))
    binding = wire.Binding(node=t1.node_at(1), address=t1.address, group=REGION)
    await t1.originate({INFORMATION_ID: t1.information(250, LEADER, t1.node, binding)})
    await t2.expect(Hello, lambda hello: _upnode(hello) == binding.node, "the new upnode")
    t2.line.inbox.clear()
    await t1.originate({INFORMATION_ID: t1.information(250, 0, t1.node)})
    return t1, t2


def _directory(leader: Neighbour, name: str, sequence: int) -> Ptsp:
    hosts = (wire.Host(target.ADDRESS[13:], name),)
    listing = wire.Directory(prefix=target.ADDRESS[:13], hosts=hosts)
    return records.sealed(leader.node_at(1), REGION, 3, listing, sequence=sequence)


def _upnode(hello: Hello) -> NodeId | None:
    listed = first(hello.groups, wire.HierarchyList)
    return listed.levels[0].node if listed and listed.levels else None


@case("ELECT-7", optional=True)
async def between_leaders(stage: Stage) -> None:
    """The leader steps down. The hellos name its logical node until no election comes of it."""
    _, t2 = await _led_by_a_member(stage)
    await t2.never(Hello, lambda hello: _upnode(hello) == NO_NODE)
    await t2.expect(Hello, lambda hello: _upnode(hello) == NO_NODE, "a hello with no upnode")


@case("ELECT-7", optional=True)
async def disowned(stage: Stage) -> None:
    """A switch that the last logical node no longer lists stops naming it at once."""
    t1, t2 = await _led_by_a_member(stage)
    began = stage.log.now
    t1.flood(_directory(t1, "another", sequence=2))
    await t2.expect(Hello, lambda hello: _upnode(hello) == NO_NODE, "a hello with no upnode")
    require(stage.log.now - began < target.OVERRIDE_DELAY, "it took too long")


@case("ELECT-8", optional=True)
async def leaves_its_node_standing(stage: Stage) -> None:
    """Outvoted by a member that does not lead yet, the switch waits before it flushes its node."""
    t1, t2 = await stage.member(1), await stage.full(2, SIBLING)
    await t2.learns(NodalInformation, of=GROUP_NODE)
    await _stands(t1, 250)
    await _follows(t1, t1.node)
    await stage.log.lull()
    require(t2.holds(NodalInformation, of=GROUP_NODE), "the logical node was flushed at once")
    await t2.forgets(NodalInformation, of=GROUP_NODE)
