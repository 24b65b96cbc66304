"""Hello, synchronisation and flooding, against a scripted neighbour."""

import random
from dataclasses import replace

import pytest

from pnni import show
from pnni.model.identifiers import TOP_GROUP
from pnni.wire import ptse, topology
from pnni.wire.frame import Channel, encode_frame
from pnni.wire.routing import (
    INITIALISE,
    Acknowledged,
    Acknowledgement,
    DatabaseSummary,
    Hello,
    NodalAcknowledgement,
    NodalRequest,
    NodalSummary,
    PtseRequest,
    Ptsp,
    Summarised,
    decode_packet,
)
from tests.support.scripted import Scripted, of
from tests.support.vectors import GROUP, HELLO, NODE_A, NODE_B, PTSP

OTHER_GROUP = GROUP[:-2] + b"\x22\0"
COMMON = (
    topology.AggregationToken(token=0),
    topology.HierarchyList(
        sequence=1, levels=(topology.Ancestor(bytes(22), bytes(20), TOP_GROUP),)
    ),
    topology.Ulia(sequence=1, groups=()),
)
HELLOS = {
    "1in": {"two_way": False},
    "2in": {},
    "1out": {"two_way": False, "group": OTHER_GROUP},
    "2out": {"group": OTHER_GROUP},
    "common": {"group": OTHER_GROUP, "groups": COMMON},
    "other-port": {"port": 9},
    "echoes-another": {"remote_port": 9},
    "own-id": {"node": NODE_B},
}


def instance(sequence, lifetime=3600, originator=NODE_A, group=GROUP, id=2):
    one = replace(decode_packet(PTSP).groups[0], id=id, sequence=sequence, lifetime=lifetime)
    return Ptsp(originator=originator, group=group, groups=(ptse.seal(originator, group, one),))


def held(peer):
    rows = show.database(peer.switch)
    return [row["sequence"] for row in rows if row["originator_id"].endswith("0a00")]


def ptses(sent, originator):
    return [
        one for packet in of(Ptsp, sent) if packet.originator == originator for one in packet.groups
    ]


@pytest.mark.parametrize(
    ("hellos", "state"),
    [
        ("", "attempt"),
        ("1in", "one-way-inside"),
        ("2in", "two-way-inside"),
        ("1in 2in", "two-way-inside"),
        ("2in 1in", "one-way-inside"),
        ("1out", "one-way-outside"),
        ("2out", "two-way-outside"),
        ("common", "common-outside"),
        ("1out 2out common", "common-outside"),
        ("2out 1out", "one-way-outside"),
        ("common 1out", "one-way-outside"),
        ("common 2out", "two-way-outside"),
        ("2in other-port", "attempt"),
        ("2in echoes-another", "attempt"),
        ("2in 2out", "attempt"),
        ("own-id", "attempt"),
    ],
)
def test_hello_transitions(hellos, state):
    peer = Scripted()
    for name in hellos.split():
        peer.hello(**HELLOS[name])
    assert peer.link["hello"] == state
    assert bool(show.neighbors(peer.switch)) == (state in ("two-way-inside", "common-outside"))


def test_the_hello_of_another_implementation_is_answered():
    peer = Scripted()
    assert of(Hello, peer.greeting)[0].remote_port == 0
    (answer,) = of(Hello, peer.say(encode_frame(Channel.ROUTING, HELLO)))
    assert (answer.remote_node, answer.remote_port) == (NODE_A, 1)


def test_silence_is_timed_by_the_neighbours_interval():
    peer = Scripted()
    peer.hello(interval=2)
    assert len(of(Hello, peer.wait(9.9))) == 19
    assert not peer.closed
    peer.wait(0.2)
    assert peer.closed == ["the neighbour has fallen silent"]
    assert peer.link["state"] == "down"


def test_a_switch_that_was_itself_stalled_reads_before_it_judges():
    peer = Scripted()
    peer.hello(interval=1)
    peer.now += 30
    peer.wait(0)
    peer.hello(interval=1)
    peer.wait(2)
    assert not peer.closed


def test_summaries_are_repeated_until_answered_and_lead_to_requests():
    peer = Scripted()
    (opening,) = of(DatabaseSummary, peer.hello())
    assert of(DatabaseSummary, peer.wait(5)) == [opening]
    row = Summarised(288, 2, 1, 0x2EF8, 3600)
    listed = (NodalSummary(originator=NODE_A, group=GROUP, ptses=(row,)),)
    sent = peer.say(DatabaseSummary(flags=0, sequence=opening.sequence, groups=listed))
    assert of(PtseRequest, sent)[0].groups == (NodalRequest(originator=NODE_A, ids=(2,)),)
    peer.say(DatabaseSummary(flags=0, sequence=opening.sequence + 1))
    assert show.neighbors(peer.switch)[0]["state"] == "loading"
    assert of(PtseRequest, peer.wait(5))
    peer.say(encode_frame(Channel.ROUTING, PTSP))
    assert (peer.link["state"], held(peer)) == ("up", [1])


@pytest.mark.parametrize(
    "packet",
    [
        DatabaseSummary(flags=0, sequence=12345),
        PtseRequest(groups=(NodalRequest(originator=NODE_B, ids=(999,)),)),
    ],
)
def test_a_stray_summary_or_an_impossible_request_restarts_the_exchange(packet):
    peer = Scripted()
    peer.synchronise()
    (again,) = of(DatabaseSummary, peer.say(packet))
    assert again.flags & INITIALISE
    assert peer.link["state"] == "connecting"


def test_newer_same_older_and_flushed_instances():
    peer = Scripted()
    peer.hello()
    assert not of(Acknowledgement, peer.say(instance(5)))  # ignored while negotiating
    peer = Scripted()
    peer.synchronise()
    for _ in range(2):
        sent = peer.say(instance(5))
        assert of(Acknowledgement, sent)[0].groups[0].ptses[0].sequence == 5
        assert not ptses(sent, NODE_A)
    sent = peer.say(instance(4))
    assert [one.sequence for one in ptses(sent, NODE_A)] == [5]
    assert not of(Acknowledgement, sent)
    assert held(peer) == [5]
    assert of(Acknowledgement, peer.say(instance(5, lifetime=0)))
    assert held(peer) == []


def test_a_ptse_is_sent_again_until_acknowledged():
    peer = Scripted()
    (link,) = [one for one in ptses(peer.synchronise(), NODE_B) if one.type == 288]
    assert link.id in [one.id for one in ptses(peer.wait(5), NODE_B)]
    row = Acknowledged(link.id, link.sequence, link.checksum, link.lifetime)
    peer.say(Acknowledgement(groups=(NodalAcknowledgement(originator=NODE_B, ptses=(row,)),)))
    assert link.id not in [one.id for one in ptses(peer.wait(60), NODE_B)]


def test_a_ptse_ages_out():
    peer = Scripted(priority=0)  # not the leader, which would flush it as a ghost
    peer.synchronise()
    peer.say(instance(1, lifetime=10))
    assert not ptses(peer.wait(9.9), NODE_A)
    assert [one.lifetime for one in ptses(peer.wait(0.2), NODE_A)] == [0]


def test_a_ptse_from_another_scope_is_not_kept():
    peer = Scripted()
    peer.synchronise()
    assert of(Acknowledgement, peer.say(instance(1, group=OTHER_GROUP)))
    assert held(peer) == []


def test_own_ptses_from_an_earlier_life_are_superseded_or_flushed():
    peer = Scripted()
    peer.synchronise()
    peer.wait(20)
    (information,) = ptses(peer.say(instance(40, originator=NODE_B, id=1)), NODE_B)
    assert (information.type, information.sequence) == (97, 41)
    (flush,) = ptses(peer.say(instance(40, originator=NODE_B, id=77)), NODE_B)
    assert (flush.id, flush.sequence, flush.lifetime) == (77, 40, 0)


def test_a_live_copy_that_returns_before_the_flush_is_acknowledged_is_flushed_again():
    peer = Scripted(priority=0)
    peer.synchronise()
    peer.say(instance(1, lifetime=2))
    assert [one.lifetime for one in ptses(peer.wait(2), NODE_A)] == [0]
    assert [one.lifetime for one in ptses(peer.say(instance(1)), NODE_A)] == [0]


def test_a_spent_sequence_number_moves_the_ptse_to_a_new_id():
    peer = Scripted()
    peer.synchronise()
    peer.wait(20)
    sent = ptses(peer.say(instance(ptse.MAX_SEQUENCE, originator=NODE_B, id=1)), NODE_B)
    assert [one.lifetime for one in sent if one.id == 1] == [0]
    assert [(one.type, one.sequence) for one in sent if one.id != 1] == [(97, 1)]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (encode_frame(Channel.ROUTING, PTSP[:-1] + b"\x09"), "checksum"),
        (encode_frame(Channel.ROUTING, HELLO[:-2]), "claims 100"),
        (encode_frame(Channel.SIGNALLING, b"\x09\x03\0\0\1\5\x80\0\0"), "signalling message"),
        (encode_frame(Channel.OPEN, b""), "OPEN"),
        (b"GET / HTTP/1.1\r\n", "frame"),
    ],
)
def test_malformed_bytes_close_the_link_and_are_counted(data, cause):
    peer = Scripted()
    peer.synchronise()
    peer.say(data)
    assert len(peer.closed) == 1
    assert cause in peer.closed[0]
    assert show.node(peer.switch)["counters"]["malformed"] == 1
    assert held(peer) == []
    peer.switch.link_up(2, peer.now)
    peer.synchronise()


def test_the_view_does_not_depend_on_the_order_of_arrival():
    def member(node, *neighbors):
        information = topology.NodalInformation(
            address=node[2:], priority=0, flags=0, preferred=node
        )
        raig = topology.Raig(capacity=900, available=500, delay=10, jitter=0)
        groups = [information] + [
            topology.HorizontalLink(
                remote_node=far, remote_port=far_port, port=port, groups=(raig,)
            )
            for far, port, far_port in neighbors
        ]
        for id, group in enumerate(groups, start=1):
            body = ptse.CONTENTS.encode([group])
            one = ptse.Ptse(type=group.CODE, id=id, sequence=1, lifetime=99, body=body)
            yield Ptsp(originator=node, group=GROUP, groups=(ptse.seal(node, GROUP, one),))

    c, d = NODE_A[:-2] + b"\x0c\0", NODE_A[:-2] + b"\x0d\0"
    packets = [
        *member(NODE_A, (NODE_B, 1, 2), (c, 2, 1), (d, 3, 1)),
        *member(c, (NODE_A, 1, 2), (d, 2, 2)),
        *member(d, (NODE_A, 1, 3), (c, 2, 2)),
    ]
    views = []
    for seed in range(10):
        random.Random(seed).shuffle(packets)
        peer = Scripted()
        peer.synchronise()
        for packet in packets:
            peer.say(packet)
            show.topology(peer.switch)
        views.append(show.topology(peer.switch))
    assert len(views[0]["links"]) == 8
    assert all(view == views[0] for view in views)
