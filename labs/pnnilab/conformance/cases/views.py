"""VIEW: source views, and the policy that they depend on."""

from pnni.wire import topology as wire
from pnni.wire.routing import Ptsp
from pnni.wire.topology import SourceView, ViewPolicy
from pnnilab.conformance.cases.advertising import make_border
from pnnilab.conformance.neighbour import Neighbour, carrying
from pnnilab.conformance.records import ptse_of
from pnnilab.conformance.registry import case
from pnnilab.conformance.target import FOREIGN, REGION_NODE, SIBLING, VERTEX
from pnnilab.conformance.testbed import Testbed
from pnnilab.conformance.transcript import require_equal


def _policy(source: Neighbour, keep: int = 0, sequence: int = 1) -> Ptsp:
    return source.ptse(20, ViewPolicy(keep=keep, edition=sequence), sequence=sequence)


def _view(source: Neighbour, policy: Ptsp, vertex: int) -> Ptsp:
    view = SourceView(
        vertex=vertex,
        policy_sequence=ptse_of(policy).sequence,
        policy_checksum=ptse_of(policy).checksum,
        groups=(),
    )
    return source.ptse(0x8000_0000 + vertex, view)


def _vertices(witness: Neighbour, of: bytes) -> list[int]:
    return sorted(view.vertex for view in witness.advertised(SourceView, of=of))


@case("VIEW-1")
async def needs_its_policy(testbed: Testbed) -> None:
    """A view is passed on only if the switch holds the very instance of the policy it names."""
    t1 = await testbed.full(1)
    t2 = await testbed.member(2, SIBLING)
    old = _policy(t2)
    new = _policy(t2, sequence=2)
    early = _view(t2, new, 1)
    t2.send(early)
    t2.flood(new)
    outdated = _view(t2, old, 2)
    good = _view(t2, new, 3)
    t2.send(outdated, good)
    await t1.expect(Ptsp, carrying(good), "the view")
    await t2.expect_acknowledged(early, outdated)
    require_equal("the views passed on", _vertices(t1, t2.upnode), [3])


@case("VIEW-2")
async def keeps_the_first_few(testbed: Testbed) -> None:
    """Of three views under a policy that says to keep two, the third is not passed on."""
    t1 = await testbed.full(1)
    t2 = await testbed.member(2, SIBLING)
    policy = _policy(t2, keep=2)
    t2.flood(policy)
    views = [_view(t2, policy, vertex) for vertex in (5, 3, 4)]
    t2.send(*views)
    await t2.expect_acknowledged(*views)
    await t1.expect(Ptsp, carrying(views[1]), "the second view")
    await testbed.wait_quiet()
    require_equal("the views passed on", _vertices(t1, t2.upnode), [3, 5])


@case("VIEW-3")
async def supplied_and_cleared(testbed: Testbed) -> None:
    """A newcomer is sent policy and view unasked, but no view once there is a new policy."""
    t2 = await testbed.member(2, SIBLING)
    policy = _policy(t2)
    t2.flood(policy)
    view = _view(t2, policy, 1)
    t2.send(view)
    await t2.expect_acknowledged(view)
    t1 = await testbed.full(1)
    await t1.expect_advertised(SourceView, of=t2.upnode)
    order = [id for node, id in t1.database if node == t2.upnode]
    require_equal("the order of the PTSEs", order, [ptse_of(policy).id, ptse_of(view).id])
    policy = _policy(t2, sequence=2)
    t2.flood(policy)
    await t2.expect_acknowledged(policy)
    t3 = await testbed.full(3)
    await t3.expect_advertised(ViewPolicy, of=t2.upnode)
    await testbed.wait_quiet()
    require_equal("the views sent", _vertices(t3, t2.upnode), [])
    require_equal("the views that were not flushed", _vertices(t1, t2.upnode), [1])


@case("VIEW-4")
async def never_goes_back(testbed: Testbed) -> None:
    """A group's view is not sent back into that group by another link."""
    t1 = await testbed.full(1)
    t2 = await testbed.member(2, SIBLING)
    t3 = await testbed.full(3, SIBLING)
    policy = _policy(t2)
    t2.flood(policy)
    view = _view(t2, policy, 1)
    t2.send(view)
    await t1.expect(Ptsp, carrying(view), "the view")
    await t3.expect(Ptsp, carrying(policy), "the policy")
    await t3.expect_none(Ptsp, carrying(view))


@case("VIEW-4")
async def leaves_by_its_border(testbed: Testbed) -> None:
    """The region's views all flood inside it, and only the switch's own leaves by its link."""
    t1 = await testbed.member(1)
    t3 = await testbed.full(3, FOREIGN)
    await make_border(t1, t3)
    await t1.expect_advertised(SourceView, lambda view: view.vertex == t1.vertex, REGION_NODE)

    def leads_to_t1(view: SourceView) -> bool:
        links = (one for one in view.groups if isinstance(one, wire.NodalState))
        return (VERTEX, t1.vertex) in [(one.input_port, one.output_port) for one in links]

    await t3.expect_advertised(SourceView, leads_to_t1, REGION_NODE)
    await testbed.wait_quiet()
    require_equal("the views that left", set(_vertices(t3, REGION_NODE)), {VERTEX})
