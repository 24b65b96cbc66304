"""Draws the state diagrams of docs/architecture.md from the machines' tables.

`python -m tests.support.diagrams` writes them anew. Each replaces the text between the page's
comments `<!--NAME-->` and `<!--end-->`.
"""

import re
from collections import defaultdict

from pnni.routing.adjacency import hello_states, peer
from pnni.routing.hierarchy import election
from pnni.signalling import call
from pnni.signalling.link import leg
from tests.support.commands import ROOT

PAGE = ROOT / "docs/architecture.md"
TABLES = {
    "hello": hello_states.TABLE,
    "peer": peer.TABLE,
    "election": election.TABLE,
    "leg": leg.TABLE,
    "call": call.TABLE,
}


def shared_events(table):
    """Return the transitions, as event to next state, that all states but the initial share."""
    _initial, first, *others = table.values()
    return {
        event: target
        for event, target in first.items()
        if all(row.get(event) is target for row in others)
    }


def identifier(state):
    """Mermaid allows no hyphen in the name of a state."""
    return state.replace("-", "_")


def sentence(initial, shared):
    events_by_target = defaultdict(list)
    for event, target in shared.items():
        events_by_target[target].append(f"`{event}`")
    clauses = [
        f"{' or '.join(events)} leads to `{target}`" for target, events in events_by_target.items()
    ]
    return f"From every state but `{initial}`, {' and '.join(clauses)}."


def draw(table):
    """Return Markdown: a Mermaid diagram, then a sentence for the edges that it leaves out."""
    initial = next(iter(table))
    shared = shared_events(table)
    edges = defaultdict(list)
    for state, row in table.items():
        for event, target in row.items():
            is_in_sentence = state is not initial and event in shared
            if target is not state and not is_in_sentence:
                edges[state, target].append(event)

    lines = ["```mermaid", "stateDiagram-v2", f"  [*] --> {identifier(initial)}"]
    for (state, target), events in edges.items():
        lines.append(f"  {identifier(state)} --> {identifier(target)}: {', '.join(events)}")
    lines.append("```")
    if shared:
        lines += ["", sentence(initial, shared)]
    return "\n".join(lines)


def redrawn(page):
    """Return the page's text with every diagram drawn from its table."""
    for name, table in TABLES.items():
        place = re.search(f"<!--{name}-->(.*?)<!--end-->", page, re.DOTALL)
        assert place, f"{PAGE.name} has no place for the diagram {name}"
        page = f"{page[: place.start(1)]}\n{draw(table)}\n{page[place.end(1) :]}"
    return page


if __name__ == "__main__":
    PAGE.write_text(redrawn(PAGE.read_text()))
