"""VIEW: source-oriented views, and the policy that they hang on."""

from pnni.wire import topology as wire
from pnni.wire.routing import Ptsp
from pnni.wire.topology import SourceView, ViewPolicy
from pnnilab.conformance.cases.advertising import make_border
from pnnilab.conformance.neighbour import Neighbour, carrying
from pnnilab.conformance.records import only
from pnnilab.conformance.target import FOREIGN, REGION_NODE, SIBLING, VERTEX
from pnnilab.conformance.testbed import Stage, case
from pnnilab.conformance.transcript import same


def _policy(source: Neighbour, keep: int = 0, sequence: int = 1) -> Ptsp:
    return source.ptse(20, ViewPolicy(keep=keep, edition=sequence), sequence=sequence)


def _view(source: Neighbour, policy: Ptsp, vertex: int) -> Ptsp:
    view = SourceView(
        vertex=vertex,
        policy_sequence=only(policy).sequence,
        policy_checksum=only(policy).checksum,
        groups=(),
    )
    return source.ptse(0x8000_0000 + vertex, view)


def _vertices(witness: Neighbour, of: bytes) -> list[int]:
    return sorted(view.vertex for view in witness.holds(SourceView, of=of))


@case("VIEW-1")
async def needs_its_policy(stage: Stage) -> None:
    """A view is passed on only if the switch holds the very instance of the policy it names."""
    t1, t2 = await stage.full(1), await stage.member(2, SIBLING)
    old, new = _policy(t2), _policy(t2, sequence=2)
    t2.say(*(declined := [_view(t2, new, 1)]))
    t2.flood(new)
    declined.append(_view(t2, old, 2))
    t2.say(declined[-1], good := _view(t2, new, 3))
    await t1.expect(Ptsp, carrying(good), "the view")
    await t2.acknowledged(*declined)
    same("the views passed on", _vertices(t1, t2.upnode), [3])


@case("VIEW-2")
async def keeps_the_first_few(stage: Stage) -> None:
    """Of three views under a policy that says to keep two, the third is not passed on."""
    t1, t2 = await stage.full(1), await stage.member(2, SIBLING)
    t2.flood(policy := _policy(t2, keep=2))
    t2.say(*(views := [_view(t2, policy, vertex) for vertex in (5, 3, 4)]))
    await t2.acknowledged(*views)
    await t1.expect(Ptsp, carrying(views[1]), "the second view")
    await stage.log.lull()
    same("the views passed on", _vertices(t1, t2.upnode), [3, 5])


@case("VIEW-3")
async def supplied_and_cleared(stage: Stage) -> None:
    """A newcomer is sent policy and view unasked, but no view once there is a new policy."""
    t2 = await stage.member(2, SIBLING)
    t2.flood(policy := _policy(t2))
    t2.say(view := _view(t2, policy, 1))
    await t2.acknowledged(view)
    t1 = await stage.full(1)
    await t1.learns(SourceView, of=t2.upnode)
    order = [id for node, id in t1.database if node == t2.upnode]
    same("the order of the PTSEs", order, [only(policy).id, only(view).id])
    t2.flood(policy := _policy(t2, sequence=2))
    await t2.acknowledged(policy)
    t3 = await stage.full(3)
    await t3.learns(ViewPolicy, of=t2.upnode)
    await stage.log.lull()
    same("the views sent", _vertices(t3, t2.upnode), [])
    same("the views that were not flushed", _vertices(t1, t2.upnode), [1])


@case("VIEW-4")
async def never_goes_back(stage: Stage) -> None:
    """A group's view is not sent back into that group by another link."""
    t1, t2, t3 = await stage.full(1), await stage.member(2, SIBLING), await stage.full(3, SIBLING)
    t2.flood(policy := _policy(t2))
    t2.say(view := _view(t2, policy, 1))
    await t1.expect(Ptsp, carrying(view), "the view")
    await t3.expect(Ptsp, carrying(policy), "the policy")
    await t3.never(Ptsp, carrying(view))


@case("VIEW-4")
async def leaves_by_its_border(stage: Stage) -> None:
    """The region's views all flood inside it, and only the switch's own leaves by its link."""
    t1, t3 = await stage.member(1), await stage.full(3, FOREIGN)
    await make_border(t1, t3)
    await t1.learns(SourceView, lambda view: view.vertex == t1.vertex, REGION_NODE)

    def leads_to_t1(view: SourceView) -> bool:
        links = (one for one in view.groups if isinstance(one, wire.NodalState))
        return (VERTEX, t1.vertex) in [(one.input_port, one.output_port) for one in links]

    await t3.learns(SourceView, leads_to_t1, REGION_NODE)
    await stage.log.lull()
    same("the views that left", set(_vertices(t3, REGION_NODE)), {VERTEX})
