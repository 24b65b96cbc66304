"""Schemes: which logical links to advertise. A new one is a module and a line here.

Start at `full_mesh.py`, the simplest. `budget/` is the default. Three modules are not schemes, but
serve several: `symmetry.py`, `evolution.py` and `regular_graph.py`.
"""

from pnni.aggregation.schemes import (
    budget,
    de_bruijn,
    full_mesh,
    lee,
    optimal,
    shufflenet,
    simple_node,
    source_oriented,
    spanning_line,
    spanning_tree,
    star,
)

SCHEMES = {
    "budget": budget.SCHEME,
    "full-mesh": full_mesh.SCHEME,
    "simple-node": simple_node.SCHEME,
    "star": star.SCHEME,
    "spanning-tree": spanning_tree.SCHEME,
    "lee": lee.SCHEME,
    "shufflenet": shufflenet.SCHEME,
    "de-bruijn": de_bruijn.SCHEME,
    "quasi-stars": source_oriented.QUASI_STARS,
    "source-simple-node": source_oriented.SIMPLE_NODE,
    "source-star": source_oriented.STAR,
    "spanning-line": spanning_line.SCHEME,
    "optimal": optimal.SCHEME,
}
