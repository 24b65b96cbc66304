"""XML with line numbers, without namespaces, and with no entities to expand."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from pnnid.configuration import document
from pnnid.configuration.document import FileError
from pnnilab.sources.assumptions import Assumptions
from pnnilab.sources.sketch import MAX_BYTES, MAX_DEPTH, read_text

MAX_ELEMENTS = 2_000_000


@dataclass(slots=True)
class Element:
    path: Path
    line: int
    tag: str
    attributes: dict[str, str]
    children: "list[Element]" = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def all(self, tag: str) -> "Iterator[Element]":
        """The elements with this tag, at any depth, in the file's order."""
        for child in self.children:
            if child.tag == tag:
                yield child
            if child.children:
                yield from child.all(tag)

    def one(self, tag: str) -> "Element":
        """The first element with this tag, which must be there."""
        for found in self.all(tag):
            return found
        raise FileError(self.path, self.line, f"<{self.tag}> has no <{tag}>")

    def require(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise FileError(self.path, self.line, f"<{self.tag}> has no {attribute}")
        return self.attributes[attribute]


def parse(path: Path, assumed: Assumptions) -> Element:
    """Returns the document, whose one child is the root."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    top = Element(path, 1, "document", {})
    stack = [top]
    count = 0

    def refuse(cause: str) -> FileError:
        return FileError(path, parser.CurrentLineNumber, cause)

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if len(stack) > MAX_DEPTH:
            raise refuse(f"nested deeper than the limit of {MAX_DEPTH}")
        if count > MAX_ELEMENTS:
            raise refuse(f"more elements than the limit of {MAX_ELEMENTS}")
        _prefix, _, tag = name.rpartition(":")
        element = Element(path, parser.CurrentLineNumber, tag, attributes)
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_declaration(*_: object) -> None:
        raise refuse("declarations of entities and attributes are not read; remove the DOCTYPE")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda name: stack.pop()
    parser.CharacterDataHandler = lambda text: stack[-1].pieces.append(text)
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_declaration
    data = _content(path, assumed)
    try:
        parser.Parse(data.lstrip(), True)
    except FileError:
        raise
    except expat.ExpatError as error:
        raise FileError(
            path, error.lineno, f"not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    except (LookupError, ValueError) as error:
        raise FileError(path, 1, f"{error} (--assume encoding=NAME)") from None
    return top


def _content(path: Path, assumed: Assumptions) -> str | bytes:
    """The file as text, or as bytes if the parser is to follow its declared encoding.

    An editor that saves as Unicode leaves the declaration as it was. So the declaration is
    believed only of a file that is not Unicode.
    """
    try:
        return read_text(path, assumed)
    except FileError:
        data = document.read_bytes(path, MAX_BYTES)
        declaration, _, _ = data[:200].lower().partition(b"?>")
        declares_other = b"encoding" in declaration and b"utf" not in declaration
        if assumed.encoding or not declares_other:
            raise
        return data
