"""SVG as a tree of elements, in which a name can only ever be text."""

from xml.etree.ElementTree import Element, SubElement


def canvas(width: int, height: int) -> Element:
    """The root element of a picture, with a white background."""
    size = {"width": str(width), "height": str(height)}
    root = Element(
        "svg", {"xmlns": "http://www.w3.org/2000/svg", "font-family": "sans-serif", **size}
    )
    add(root, "rect", fill="white", **size)
    return root


def add(parent: Element, tag: str, text: str = "", **attributes: object) -> Element:
    """Add a child element. An underscore in an attribute's name becomes a hyphen."""
    child = SubElement(parent, tag, {k.replace("_", "-"): str(v) for k, v in attributes.items()})
    child.text = text
    return child
