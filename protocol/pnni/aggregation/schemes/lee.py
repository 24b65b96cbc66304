"""Lee's method for asymmetric networks (Yoo, Ahn and Kim, section II).

A link is dropped if the others have a path that is at least as wide. That keeps every bandwidth
exactly, and pays no heed to delay.
"""

from pnni.aggregation.interface import ComplexNode, Pair, Problem, Scheme
from pnni.paths.staircase import widest, widest_step


def reduce(problem: Problem) -> ComplexNode:
    mesh = problem.mesh
    kept: dict[int, dict[int, int]] = {border: {} for border in problem.borders}
    for (source, target), steps in mesh.items():
        kept[source][target] = widest(steps)

    def drop_order(pair: Pair) -> tuple[int, int]:
        """Narrowest first. Of equals the slowest goes first, leaving the quicker to be chained."""
        step = widest_step(mesh[pair])
        return step.bandwidth, -step.delay

    for source, target in sorted(mesh, key=drop_order):
        bandwidth = kept[source].pop(target)
        if not _reaches(kept, source, target, bandwidth):
            kept[source][target] = bandwidth
    return ComplexNode({(a, b): mesh[a, b] for a in kept for b in kept[a]})


def _reaches(links: dict[int, dict[int, int]], source: int, target: int, bandwidth: int) -> bool:
    """Whether a path of links with at least this bandwidth leads from `source` to `target`."""
    seen, frontier = {source}, [source]
    while frontier and target not in seen:
        for head, link_bandwidth in links[frontier.pop()].items():
            if link_bandwidth >= bandwidth and head not in seen:
                seen.add(head)
                frontier.append(head)
    return target in seen


SCHEME = Scheme(reduce, "widest")
