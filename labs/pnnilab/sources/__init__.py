"""Where labs come from. Start at `load_lab`, which reads whatever a command's `LAB` names.

`lab_file.py` reads our own files, `scenario.py` their steps, and `writing.py` writes them.
`foreign.py` takes every other source: `formats/` (with `tables.py` for CSV), `hub.py`, and
`generators.py` with `shapes.py`. Those give a `sketch.py`, which has only what the source states.
`assembly.py` completes it from the user's `assumptions.py`, or else by guessing.
"""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from pnnid.configuration.settings import Direction
from pnnilab.model.lab import Lab, parent_group
from pnnilab.sources import assumptions, foreign, lab_file


def load_lab(source: str, assumed: assumptions.Assumptions = assumptions.NONE) -> Lab:
    """Read a lab from any source, with warnings about its guesses and its groups."""
    lab = foreign.load(source, Path(), assumed, Direction())
    if lab is None:
        lab = lab_file.load(Path(source), assumed)
    return replace(lab, warnings=(*lab.warnings, *_warnings(lab)))


def _lowest_common_group(group: str, other: str) -> str:
    while group and group != other and not other.startswith(f"{group}/"):
        group = parent_group(group)
    return group


def _warnings(lab: Lab) -> list[str]:
    """Warn of groups that are partitioned or cannot have a leader.

    Links are joined from the lowest groups outwards, so one pass finds all groups' parts.
    """
    from networkx.utils import UnionFind

    within: dict[str, list[tuple[str, str]]] = {group: [] for group in [*lab.groups, ""]}
    for link in lab.links:
        a, b = link.ends
        common = _lowest_common_group(lab.nodes[a].group, lab.nodes[b].group)
        within[common].append(link.ends)
    joined: UnionFind[str] = UnionFind()
    merges: Counter[str] = Counter()
    warnings = []
    for group in sorted(within, reverse=True):
        for a, b in within[group]:
            if joined[a] != joined[b]:
                joined.union(a, b)
                merges[group] += 1
        switches = lab.groups[group] if group else lab.nodes
        parts = len(switches) - merges[group]
        merges[parent_group(group)] += merges[group]
        if group and not any(lab.nodes[name].priority for name in switches):
            warnings.append(f"all of group {group} has priority 0: with no leader, it is cut off")
        if parts > 1 and group:
            warnings.append(f"group {group} is in {parts} parts, and each will elect a leader")
        elif parts > 1:
            warnings.append(f"the network is in {parts} parts, with no link between them")
    return warnings[::-1]
