"""SYNC: the exchange of databases. The switch shows that it is full by advertising the link."""

from pnni.wire.routing import (
    MASTER,
    MORE,
    DatabaseSummary,
    NodalRequest,
    PtseRequest,
    Ptsp,
)
from pnni.wire.tlv import every
from pnni.wire.topology import HorizontalLink, NodalInformation
from pnnilab.conformance.neighbour import OPENING, Neighbour, carrying, summarised
from pnnilab.conformance.target import RETRANSMIT, SWITCH
from pnnilab.conformance.testbed import Stage, case, variants
from pnnilab.conformance.transcript import require, same

_STATES = ("negotiating", "exchanging", "loading", "full")


async def _greeted(stage: Stage, high: bool = False) -> Neighbour:
    t1 = await stage.open(1, high=high)
    await t1.greet()
    return t1


async def _brought_to(stage: Stage, state: str) -> Neighbour:
    t1 = await _greeted(stage)
    if state in ("loading", "full"):
        await t1.synchronise(*[t1.ptse(5)] * (state == "loading"))
    else:
        sequence = (await t1.opening()).sequence
        if state == "exchanging":
            t1.say(DatabaseSummary(flags=MORE, sequence=sequence))
            await t1.summary(sequence + 1)
    t1.line.inbox.clear()
    return t1


async def _advertised(t1: Neighbour) -> None:
    await t1.learns(HorizontalLink, lambda link: link.remote_node == t1.node)


async def _unadvertised(t1: Neighbour) -> None:
    await t1.log.lull()
    early = t1.holds(HorizontalLink, lambda link: link.remote_node == t1.node)
    require(not early, "the link is advertised before the databases are in step")


def _requested(request: PtseRequest) -> list[int]:
    return sorted(id for group in every(request.groups, NodalRequest) for id in group.ids)


@case("SYNC-1")
async def opening_is_repeated(stage: Stage) -> None:
    """A usable link is sent an empty opening summary, again and again until it is answered."""
    t1 = await _greeted(stage)
    opening = await t1.opening()
    same("the groups of the opening", opening.groups, ())
    same("the repeated opening", await t1.opening(), opening)
    require(stage.log.now > 0.9 * RETRANSMIT, "the opening is repeated too soon")


@variants("SYNC-2", ("master", "slave"))
async def roles(stage: Stage, role: str) -> None:
    """The switch is {}, as the node IDs say, and goes on for as long as we have more."""
    t1 = await _greeted(stage, high=role == "slave")
    sequence, slave = (await t1.opening()).sequence, role == "slave"
    if slave:
        sequence = 0xFFFF_FFFE  # and so the numbers wrap
    for step in range(4):
        flags = (MASTER | MORE if step else OPENING) if slave else MORE
        t1.say(DatabaseSummary(flags=flags, sequence=(sequence + step) & 0xFFFF_FFFF))
        answer = await t1.summary(sequence + step + (not slave))
        same("the master flag", bool(answer.flags & MASTER), not slave)


@case("SYNC-3")
async def negotiating_ignores(stage: Stage) -> None:
    """While negotiating, a smaller ID's opening, a wrong number and a PTSP are all ignored."""
    t1 = await _greeted(stage)
    sequence, sent = (await t1.opening()).sequence, t1.ptse(5)
    t1.say(DatabaseSummary(flags=OPENING, sequence=5), sent)
    t1.say(DatabaseSummary(flags=0, sequence=sequence ^ 0x100))
    await t1.never(DatabaseSummary, lambda summary: summary.flags != OPENING)
    require(not t1.has_acknowledged(sent), "the PTSE was acknowledged")


@case("SYNC-4")
async def slave_repeats_its_answer(stage: Stage) -> None:
    """As slave, the switch answers a repeated summary with its last one again."""
    t1 = await _greeted(stage, high=True)
    t1.say(*[DatabaseSummary(flags=OPENING, sequence=50)] * 2)
    same("the second answer", await t1.summary(50), await t1.summary(50))


@case("SYNC-4")
async def master_repeats_its_summary(stage: Stage) -> None:
    """As master, the switch ignores a repeated answer, and repeats an unanswered summary."""
    t1 = await _greeted(stage)
    sequence = (await t1.opening()).sequence
    t1.say(*[DatabaseSummary(flags=MORE, sequence=sequence)] * 2)
    summary = await t1.summary(sequence + 1)
    t1.line.inbox.clear()
    same("the next summary", await t1.expect(DatabaseSummary), summary)


@case("SYNC-5")
async def lists_and_supplies(stage: Stage) -> None:
    """A newcomer is told of the PTSEs of the switch and of others, and gets those it requests."""
    t2 = await stage.full(2)
    t2.flood(sent := t2.ptse(5))
    await t2.acknowledged(sent)
    t1 = await stage.full(1)
    require((t2.node, 5) in t1.listed, "the summaries leave out another node's PTSE")
    await t1.learns(NodalInformation)
    await t1.never(Ptsp, carrying(sent))
    t1.request(t2.node, 5)
    await t1.expect(Ptsp, carrying(sent), "the requested PTSE")


@case("SYNC-6")
async def requests_what_is_newer(stage: Stage) -> None:
    """The unknown and the newer are requested, repeatedly; the same, older and flushed are not."""
    t2 = await stage.full(2)
    t2.flood(*(held := [t2.ptse(id, sequence=5) for id in (1, 2, 3)]))
    await t2.acknowledged(*held)
    t1 = await _greeted(stage)
    listed = [t2.ptse(id, sequence=sequence) for id, sequence in ((1, 4), (2, 5), (3, 6), (4, 1))]
    await t1.synchronise(*listed, t2.ptse(5, lifetime=0))
    for _ in range(2):
        same("the requested IDs", _requested(await t1.expect(PtseRequest)), [3, 4])


@case("SYNC-7")
async def exchanging_to_full(stage: Stage) -> None:
    """With nothing to request, the link is advertised when the summaries end, and not before."""
    t1 = await _greeted(stage, high=True)
    t1.say(DatabaseSummary(flags=OPENING, sequence=1))
    await t1.summary(1)
    await _unadvertised(t1)
    for sequence in range(2, 100):
        t1.say(DatabaseSummary(flags=MASTER, sequence=sequence))
        if not (await t1.summary(sequence)).flags & MORE:
            break
    await _advertised(t1)


@case("SYNC-7")
async def loading_to_full(stage: Stage) -> None:
    """The link is advertised when the last requested PTSE has come, and not before."""
    t1 = await _greeted(stage)
    await t1.synchronise(t1.ptse(5), t1.ptse(6))
    t1.flood(t1.ptse(5))
    await _unadvertised(t1)
    t1.flood(t1.ptse(6))
    await _advertised(t1)


async def _restarts(t1: Neighbour) -> None:
    await t1.synchronise()
    await _advertised(t1)


@variants("SYNC-8", _STATES[1:])
async def stray_summary(stage: Stage, state: str) -> None:
    """A summary out of sequence, in state {}, starts the exchange again."""
    t1 = await _brought_to(stage, state)
    t1.say(DatabaseSummary(flags=MASTER, sequence=12345, groups=summarised(t1.ptse(9))))
    await _restarts(t1)


@variants("SYNC-9", _STATES[1:])
async def bad_request(stage: Stage, state: str) -> None:
    """A request for a PTSE that the switch lacks, in state {}, starts the exchange again."""
    t1 = await _brought_to(stage, state)
    t1.request(SWITCH, 0x7654321)
    await _restarts(t1)


@case("SYNC-9")
async def older_than_listed(stage: Stage) -> None:
    """A requested PTSE that is no newer than the one held starts the exchange again."""
    t2 = await stage.full(2)
    t2.flood(held := t2.ptse(5, sequence=3))
    await t2.acknowledged(held)
    t1 = await _greeted(stage)
    await t1.synchronise(t2.ptse(5, sequence=4))
    t1.line.inbox.clear()
    t1.say(held)
    await _restarts(t1)


@variants("SYNC-10", _STATES)
async def last_port(stage: Stage, state: str) -> None:
    """When the last link goes in state {}, all repeating stops, and the next one starts afresh."""
    t1 = await _brought_to(stage, state)
    t1.say(t1.hello(False))
    await t1.log.lull()
    t1.line.inbox.clear()
    await t1.never(DatabaseSummary, longer=RETRANSMIT)
    t1.line.none(PtseRequest)
    t1.say(t1.hello())
    await _restarts(t1)


@case("SYNC-11")
async def parallel_link(stage: Stage) -> None:
    """A second link to a neighbour needs no exchange, and carries on when the first fails."""
    t1, t2 = await stage.full(1), await stage.full(2)
    twin = await stage.open(4, address=t1.address)
    await twin.greet()
    await t2.learns(HorizontalLink, lambda link: (link.port, link.remote_node) == (4, t1.node))
    await t1.line.hang_up()
    t2.flood(sent := t2.ptse(5))
    await twin.expect(Ptsp, carrying(sent), "a PTSE")
    twin.line.none(DatabaseSummary)


@case("SYNC-12")
async def stuck(stage: Stage) -> None:
    """One neighbour never answers summaries, and one never acknowledges. Both are closed on."""
    t2 = await stage.full(2)
    t2.acknowledging = False
    await stage.full(3)  # its link is news for t2
    t1 = await _greeted(stage)
    began = stage.log.now
    for line in (t1.line, t2.line):
        await line.closes(longer=11 * RETRANSMIT)
        require(stage.log.now - began > 9 * RETRANSMIT, "the switch gave up too soon")
