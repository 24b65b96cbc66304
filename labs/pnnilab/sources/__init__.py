"""Where labs come from. `load_lab` reads whatever a command's `LAB` argument names."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from pnnid.configuration.settings import Direction
from pnnilab.model.lab import Lab
from pnnilab.sources import assumptions, foreign, lab_file


def load_lab(source: str, assumed: assumptions.Assumptions = assumptions.NONE) -> Lab:
    lab = foreign.load(source, Path(), assumed, Direction()) or lab_file.load(Path(source), assumed)
    return replace(lab, warnings=(*lab.warnings, *_warnings(lab)))


def _warnings(lab: Lab) -> list[str]:
    """Links are joined from the lowest groups outwards, so one pass finds all groups' parts."""
    from networkx.utils import UnionFind

    within: dict[str, list[tuple[str, str]]] = {group: [] for group in [*lab.groups, ""]}
    for link in lab.links:
        own, other = (lab.nodes[end].group for end in link.ends)
        while own and own != other and not other.startswith(f"{own}/"):
            own = own.rpartition("/")[0]
        within[own].append(link.ends)
    joined: UnionFind[str] = UnionFind()
    merges, warnings = Counter[str](), []
    for group in sorted(within, reverse=True):
        for a, b in within[group]:
            if joined[a] != joined[b]:
                joined.union(a, b)
                merges[group] += 1
        members = lab.groups[group] if group else lab.nodes
        parts = len(members) - merges[group]
        merges[group.rpartition("/")[0]] += merges[group]
        if group and not any(lab.nodes[name].priority for name in members):
            warnings.append(f"all of group {group} has priority 0: with no leader, it is cut off")
        if parts > 1 and group:
            warnings.append(f"group {group} is in {parts} parts, and each will elect a leader")
        elif parts > 1:
            warnings.append(f"the network is in {parts} parts, with no link between them")
    return warnings[::-1]
