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
from pnnilab.conformance.neighbour import INITIAL_FLAGS, Neighbour, carrying, summarised
from pnnilab.conformance.registry import case, variants
from pnnilab.conformance.target import RETRANSMIT, SWITCH
from pnnilab.conformance.testbed import Testbed
from pnnilab.conformance.transcript import require, require_equal

_LATER_STATES = ("exchanging", "loading", "full")
_STATES = ("negotiating", *_LATER_STATES)


async def _greeted(testbed: Testbed, high: bool = False) -> Neighbour:
    t1 = await testbed.open(1, high=high)
    await t1.exchange_hellos()
    return t1


async def _brought_to(testbed: Testbed, state: str) -> Neighbour:
    t1 = await _greeted(testbed)
    if state == "full":
        await t1.synchronise()
    elif state == "loading":
        await t1.synchronise(t1.ptse(5))  # which the switch requests, and is never sent
    else:
        initial = await t1.expect_initial_summary()
        sequence = initial.sequence
        if state == "exchanging":
            t1.send(DatabaseSummary(flags=MORE, sequence=sequence))
            await t1.expect_summary(sequence + 1)
    t1.clear_inbox()
    return t1


async def _advertised(t1: Neighbour) -> None:
    await t1.expect_advertised(HorizontalLink, lambda link: link.remote_node == t1.node)


async def _unadvertised(t1: Neighbour) -> None:
    await t1.wait_quiet()
    early = t1.advertised(HorizontalLink, lambda link: link.remote_node == t1.node)
    require(not early, "the link is advertised before the databases are in step")


def _requested(request: PtseRequest) -> list[int]:
    return sorted(id for group in every(request.groups, NodalRequest) for id in group.ids)


@case("SYNC-1")
async def opening_is_repeated(testbed: Testbed) -> None:
    """A usable link is sent an empty opening summary, again and again until it is answered."""
    t1 = await _greeted(testbed)
    initial = await t1.expect_initial_summary()
    require_equal("the groups of the opening", initial.groups, ())
    require_equal("the repeated opening", await t1.expect_initial_summary(), initial)
    require(testbed.now > 0.9 * RETRANSMIT, "the opening is repeated too soon")


@variants("SYNC-2", ("master", "slave"))
async def roles(testbed: Testbed, role: str) -> None:
    """The switch is {}, as the node IDs say, and goes on for as long as we have more."""
    t1 = await _greeted(testbed, high=role == "slave")
    initial = await t1.expect_initial_summary()
    if role == "slave":
        start = 0xFFFF_FFFE  # and so the numbers wrap
        our_flags = [INITIAL_FLAGS] + [MASTER | MORE] * 3
        ahead = 0  # a slave answers with our number
    else:
        start = initial.sequence
        our_flags = [MORE] * 4
        ahead = 1
    for sequence, flags in enumerate(our_flags, start):
        t1.send(DatabaseSummary(flags=flags, sequence=sequence & 0xFFFF_FFFF))
        answer = await t1.expect_summary(sequence + ahead)
        require_equal("the master flag", bool(answer.flags & MASTER), role == "master")


@case("SYNC-3")
async def negotiating_ignores(testbed: Testbed) -> None:
    """While negotiating, a smaller ID's opening, a wrong number and a PTSP are all ignored."""
    t1 = await _greeted(testbed)
    initial = await t1.expect_initial_summary()
    sequence = initial.sequence
    sent = t1.ptse(5)
    t1.send(DatabaseSummary(flags=INITIAL_FLAGS, sequence=5), sent)
    t1.send(DatabaseSummary(flags=0, sequence=sequence ^ 0x100))
    await t1.expect_none(DatabaseSummary, lambda summary: summary.flags != INITIAL_FLAGS)
    require(not t1.has_acknowledged(sent), "the PTSE was acknowledged")


@case("SYNC-4")
async def slave_repeats_its_answer(testbed: Testbed) -> None:
    """As slave, the switch answers a repeated summary with its last one again."""
    t1 = await _greeted(testbed, high=True)
    t1.send(*[DatabaseSummary(flags=INITIAL_FLAGS, sequence=50)] * 2)
    require_equal("the second answer", await t1.expect_summary(50), await t1.expect_summary(50))


@case("SYNC-4")
async def master_repeats_its_summary(testbed: Testbed) -> None:
    """As master, the switch ignores a repeated answer, and repeats an unanswered summary."""
    t1 = await _greeted(testbed)
    initial = await t1.expect_initial_summary()
    sequence = initial.sequence
    t1.send(*[DatabaseSummary(flags=MORE, sequence=sequence)] * 2)
    summary = await t1.expect_summary(sequence + 1)
    t1.clear_inbox()
    require_equal("the next summary", await t1.expect(DatabaseSummary), summary)


@case("SYNC-5")
async def lists_and_supplies(testbed: Testbed) -> None:
    """A newcomer is told of the PTSEs of the switch and of others, and gets those it requests."""
    t2 = await testbed.full(2)
    sent = t2.ptse(5)
    t2.flood(sent)
    await t2.expect_acknowledged(sent)
    t1 = await testbed.full(1)
    require((t2.node, 5) in t1.listed, "the summaries leave out another node's PTSE")
    await t1.expect_advertised(NodalInformation)
    await t1.expect_none(Ptsp, carrying(sent))
    t1.request(t2.node, 5)
    await t1.expect(Ptsp, carrying(sent), "the requested PTSE")


@case("SYNC-6")
async def requests_what_is_newer(testbed: Testbed) -> None:
    """The unknown and the newer are requested, repeatedly; the same, older and flushed are not."""
    t2 = await testbed.full(2)
    held = [t2.ptse(id, sequence=5) for id in (1, 2, 3)]
    t2.flood(*held)
    await t2.expect_acknowledged(*held)
    t1 = await _greeted(testbed)
    listed = [t2.ptse(id, sequence=sequence) for id, sequence in ((1, 4), (2, 5), (3, 6), (4, 1))]
    await t1.synchronise(*listed, t2.ptse(5, lifetime=0))
    for _ in range(2):
        require_equal("the requested IDs", _requested(await t1.expect(PtseRequest)), [3, 4])


@case("SYNC-7")
async def exchanging_to_full(testbed: Testbed) -> None:
    """With nothing to request, the link is advertised when the summaries end, and not before."""
    t1 = await _greeted(testbed, high=True)
    t1.send(DatabaseSummary(flags=INITIAL_FLAGS, sequence=1))
    await t1.expect_summary(1)
    await _unadvertised(t1)
    for sequence in range(2, 100):
        t1.send(DatabaseSummary(flags=MASTER, sequence=sequence))
        answer = await t1.expect_summary(sequence)
        if not answer.flags & MORE:
            break
    await _advertised(t1)


@case("SYNC-7")
async def loading_to_full(testbed: Testbed) -> None:
    """The link is advertised when the last requested PTSE has come, and not before."""
    t1 = await _greeted(testbed)
    await t1.synchronise(t1.ptse(5), t1.ptse(6))
    t1.flood(t1.ptse(5))
    await _unadvertised(t1)
    t1.flood(t1.ptse(6))
    await _advertised(t1)


async def _restarts(t1: Neighbour) -> None:
    await t1.synchronise()
    await _advertised(t1)


@variants("SYNC-8", _LATER_STATES)
async def stray_summary(testbed: Testbed, state: str) -> None:
    """A summary out of sequence, in state {}, starts the exchange again."""
    t1 = await _brought_to(testbed, state)
    t1.send(DatabaseSummary(flags=MASTER, sequence=12345, groups=summarised(t1.ptse(9))))
    await _restarts(t1)


@variants("SYNC-9", _LATER_STATES)
async def bad_request(testbed: Testbed, state: str) -> None:
    """A request for a PTSE that the switch lacks, in state {}, starts the exchange again."""
    t1 = await _brought_to(testbed, state)
    t1.request(SWITCH, 0x7654321)
    await _restarts(t1)


@case("SYNC-9")
async def older_than_listed(testbed: Testbed) -> None:
    """A requested PTSE that is no newer than the one held starts the exchange again."""
    t2 = await testbed.full(2)
    held = t2.ptse(5, sequence=3)
    t2.flood(held)
    await t2.expect_acknowledged(held)
    t1 = await _greeted(testbed)
    await t1.synchronise(t2.ptse(5, sequence=4))
    t1.clear_inbox()
    t1.send(held)
    await _restarts(t1)


@variants("SYNC-10", _STATES)
async def last_port(testbed: Testbed, state: str) -> None:
    """When the last link goes in state {}, all repeating stops, and the next one starts afresh."""
    t1 = await _brought_to(testbed, state)
    t1.send(t1.hello(two_way=False))
    await t1.wait_quiet()
    t1.clear_inbox()
    await t1.expect_none(DatabaseSummary, longer=RETRANSMIT)
    t1.require_none(PtseRequest)
    t1.send(t1.hello())
    await _restarts(t1)


@case("SYNC-11")
async def parallel_link(testbed: Testbed) -> None:
    """A second link to a neighbour needs no exchange, and carries on when the first fails."""
    t1 = await testbed.full(1)
    t2 = await testbed.full(2)
    twin = await testbed.open(4, address=t1.address)
    await twin.exchange_hellos()
    await t2.expect_advertised(
        HorizontalLink, lambda link: (link.port, link.remote_node) == (4, t1.node)
    )
    await t1.disconnect()
    sent = t2.ptse(5)
    t2.flood(sent)
    await twin.expect(Ptsp, carrying(sent), "a PTSE")
    twin.require_none(DatabaseSummary)


@case("SYNC-12")
async def stuck(testbed: Testbed) -> None:
    """One neighbour never answers summaries, and one never acknowledges. Both are closed on."""
    t2 = await testbed.full(2)
    t2.acknowledging = False
    await testbed.full(3)  # its link is news for t2
    t1 = await _greeted(testbed)
    began = testbed.now
    for connection in (t1.connection, t2.connection):
        await connection.expect_close(longer=11 * RETRANSMIT)
        require(testbed.now - began > 9 * RETRANSMIT, "the switch gave up too soon")
