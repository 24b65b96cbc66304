"""The peer groups of a calm network, as far as they limit which paths a switch can find."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import networkx as nx

from pnni.model.config import SwitchConfig
from pnnilab.chaos.search import Groups
from pnnilab.chaos.subject import Snapshot
from pnnilab.model.lab import End

_BUDGET_PER_BORDER = 8  # the default of the scheme `budget`
_MAX_EXAMINED = 40  # switches; the paths through a larger group are not counted


class Part(NamedTuple):
    """A connected part of a peer group, with what each of its switches says of that group."""

    name: str
    rows: dict[str, dict[str, Any]]


def live_graph(snapshot: Snapshot) -> "nx.Graph[str]":
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(snapshot.tables)
    graph.add_edges_from((a.node, b.node) for a, b in snapshot.links)
    return graph


def whole_groups(snapshot: Snapshot) -> list[Part]:
    """Each group as one, even if it is split."""
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for node, tables in snapshot.tables.items():
        for row in tables["hierarchy"]:
            groups[row["id"]][node] = row
    return [Part(next(iter(rows.values()))["group"] or "(top)", rows) for rows in groups.values()]


def parts(snapshot: Snapshot) -> list[Part]:
    graph = live_graph(snapshot)
    return [
        Part(group.name, {node: group.rows[node] for node in part})
        for group in whole_groups(snapshot)
        for part in sorted(map(sorted, nx.connected_components(graph.subgraph(group.rows))))
    ]


class Hierarchy:
    """The groups that hold each switch, and those whose summary may hide a way across."""

    def __init__(
        self, groups: list[Part], configs: Mapping[str, SwitchConfig], wiring: list[tuple[End, End]]
    ) -> None:
        self._groups = {str(number): group for number, group in enumerate(groups)}
        self._configs = configs
        self._wiring = wiring
        self.groups_of: Groups = {
            node: frozenset(key for key, group in self._groups.items() if node in group.rows)
            for node in configs
        }

    def lossy(self) -> frozenset[str]:
        return frozenset(key for key, group in self._groups.items() if not self._is_exact(group))

    def _is_exact(self, group: Part) -> bool:
        schemes = {(row["scheme"], row["weights"]) for row in group.rows.values()}
        if schemes == {("full-mesh", "staircase")}:
            return True
        settings = (one.aggregation for node in group.rows for one in self._configs[node].groups)
        by_default = not any(aggregation.options for aggregation in settings)
        return schemes == {("budget", "staircase")} and by_default and self._fits_budget(group)

    def _fits_budget(self, group: Part) -> bool:
        """Each advertised step is a path, so a group with few paths fits whatever their values."""
        inside: nx.MultiGraph[str] = nx.MultiGraph()
        inside.add_nodes_from(group.rows)
        borders = set()
        for a, b in self._wiring:
            ends = {a.node, b.node} & group.rows.keys()
            if len(ends) == 2:
                inside.add_edge(a.node, b.node)
            else:
                borders |= ends
        if len(borders) < 2:
            return True
        if len(inside) > _MAX_EXAMINED:
            return False
        for border in borders:
            paths = nx.all_simple_paths(inside, border, borders - {border})
            if len(list(islice(paths, _BUDGET_PER_BORDER + 1))) > _BUDGET_PER_BORDER:
                return False
        return True
