"""GraphML, as the Topology Zoo, networkx and yEd write it."""

from pathlib import Path

from pnnid.configuration.document import FileError
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.formats import xml_tree
from pnnilab.sources.formats.attributes import Builder
from pnnilab.sources.sketch import Sketch


def read(path: Path, assumed: Assumptions) -> Sketch:
    root = xml_tree.parse(path, assumed).one("graphml")
    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) != 1:
        raise FileError(path, root.line, f"has {len(graphs)} graphs, and a lab is one")
    (graph,) = graphs
    if hyperedge := next(root.all("hyperedge"), None):
        raise FileError(path, hyperedge.line, "a link has two ends, so a hyperedge cannot be read")
    keys = [key for key in root.all("key") if "attr.name" in key.attributes]
    names = {key.require("id"): key.attributes["attr.name"] for key in keys}
    defaults = {
        kind: {
            key.attributes["attr.name"]: default.text
            for key in keys
            if key.attributes.get("for", "all") in (kind, "all")
            for default in key.all("default")
        }
        for kind in ("node", "edge")
    }

    def attributes(element: xml_tree.Element) -> dict[str, str]:
        found = dict(defaults[element.tag])
        for data in element.children:
            if data.tag == "data":
                key = data.require("key")
                found[names.get(key, key)] = data.text
                for drawn in data.all("NodeLabel"):
                    found.setdefault("label", drawn.text)
        return found

    builder = Builder(path, assumed)
    default = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
    for node in graph.all("node"):
        builder.node(node.require("id"), attributes(node), node.line)
    for edge in graph.all("edge"):
        directed = edge.attributes.get("directed", default).lower() in ("true", "1")
        ends = edge.require("source"), edge.require("target")
        builder.edge(*ends, attributes(edge), directed, edge.line)
    return builder.finish()
