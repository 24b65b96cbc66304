"""SVG as a tree of elements, in which a name can only ever be text."""

from xml.etree.ElementTree import Element, SubElement


def canvas(width: int, height: int) -> Element:
    size = {"width": str(width), "height": str(height)}
    root = Element(
        "svg", {"xmlns": "http://www.w3.org/2000/svg", "font-family": "sans-serif", **size}
    )
    add(root, "rect", fill="white", **size)
    return root


def add(parent: Element, tag: str, text: str = "", **attributes: object) -> Element:
    child = SubElement(parent, tag, {k.replace("_", "-"): str(v) for k, v in attributes.items()})
    child.text = text
    return child
