"""Complex nodes as information groups, and back."""

from collections import defaultdict
from collections.abc import Iterable

from pnni.aggregation.interface import ComplexNode, Pair, Reading
from pnni.model.qos import Staircase, Step
from pnni.model.units import U32_MAX
from pnni.paths.staircase import Links, front
from pnni.wire import topology as wire
from pnni.wire.tlv import Item, every, first

# With one more link of the longest staircase, a PTSE of this size still fits in a packet.
_PTSE_BYTES = 32_000
_STRETCH_UNIT = 0x1_0000
_FLAGS = {Reading.CHAINED: 0, Reading.DIRECT: wire.DIRECT, Reading.FEWEST_HOPS: wire.FEWEST_HOPS}

Pages = dict[tuple[int, int], tuple[Item, ...]]


def offered_steps(groups: Iterable[Item]) -> Staircase:
    """What a link offers, whether it is told as a staircase or in PNNI's own way."""
    steps: list[Step] = []
    for group in groups:
        if isinstance(group, wire.Steps):
            steps += group.steps
        elif isinstance(group, wire.Raig) and group.flags & wire.CBR:
            steps.append(Step(group.available, group.delay, group.jitter))
    return front(steps) if len(steps) > 1 else tuple(steps)


def link_pages(node: ComplexNode) -> Pages:
    """One PTSE for the links that leave each vertex, so that a change resends few."""
    return _paged(
        (pair[0], _state(node, pair, steps)) for pair, steps in sorted(node.links.items())
    )


def source_view_pages(node: ComplexNode) -> Pages:
    """One PTSE for each border's view."""
    return _paged(
        (vertex, _state(node, pair, steps))
        for vertex, links in sorted(node.views.items())
        for pair, steps in sorted(links.items())
    )


def _state(node: ComplexNode, pair: Pair, steps: Staircase) -> wire.NodalState:
    groups: list[Item] = [wire.Steps(steps=steps)]
    if excess := node.stretch.get(pair):
        # Rounded down, so that no request which fits is turned away.
        groups.append(wire.Stretch(excess=int(min(excess * _STRETCH_UNIT, U32_MAX))))
    return wire.NodalState(
        flags=_FLAGS[node.reading], input_port=pair[0], output_port=pair[1], groups=tuple(groups)
    )


def _paged(states: Iterable[tuple[int, wire.NodalState]]) -> Pages:
    pages: dict[tuple[int, int], list[Item]] = defaultdict(list)
    sizes: dict[int, int] = defaultdict(int)
    for vertex, state in states:
        pages[vertex, sizes[vertex] // _PTSE_BYTES].append(state)
        sizes[vertex] += 28 + 12 * sum(len(one.steps) for one in every(state.groups, wire.Steps))
    return {key: tuple(page) for key, page in pages.items()}


def complex_node(groups: list[Item]) -> ComplexNode:
    """From all that one logical node's PTSEs hold."""
    own = every(groups, wire.NodalState)
    viewed: dict[int, list[wire.NodalState]] = defaultdict(list)
    for view in every(groups, wire.SourceView):
        viewed[view.vertex] += every(view.groups, wire.NodalState)
    states = [*own, *(state for some in viewed.values() for state in some)]
    readings = [r for r, flag in _FLAGS.items() if flag and all(s.flags & flag for s in states)]
    return ComplexNode(
        links=_links(own),
        reading=readings[0] if readings else Reading.CHAINED,
        views={vertex: _links(some) for vertex, some in viewed.items()},
        stretch={
            (state.input_port, state.output_port): stretch.excess / _STRETCH_UNIT
            for state in states
            if (stretch := first(state.groups, wire.Stretch))
        },
    )


def _links(states: list[wire.NodalState]) -> Links:
    return {(s.input_port, s.output_port): offered_steps(s.groups) for s in states}
