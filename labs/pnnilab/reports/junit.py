"""Results as JUnit XML, which CI servers read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pnni.model.errors import UsageError

_ELEMENTS = {"failed": "failure", "error": "error", "skipped": "skipped"}


def _text(value: str) -> str:
    """Replace control characters, which XML cannot hold even when escaped."""
    return "".join(one if one.isprintable() else "\ufffd" for one in value)


def document(name: str, cases: Sequence[Mapping[str, Any]]) -> bytes:
    """The XML of one suite. A case has a `title`, a `verdict`, a `detail` and a `time_us`.

    It may have a `name` that stays the same from run to run, and lines of `output` to a failure.
    """
    verdicts = Counter(case["verdict"] for case in cases)
    totals = {
        "name": _text(name),
        "tests": str(len(cases)),
        "failures": str(verdicts["failed"]),
        "errors": str(verdicts["error"]),
        "time": f"{sum(case['time_us'] for case in cases) / 1e6:.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals, skipped=str(verdicts["skipped"]))
    digits = len(str(len(cases)))
    for number, case in enumerate(cases):
        element = ElementTree.SubElement(
            suite,
            "testcase",
            classname=_text(name),
            name=case.get("name") or f"{number:0{digits}}: {_text(case['title'])}",
            time=f"{case['time_us'] / 1e6:.3f}",
        )
        if case["verdict"] in _ELEMENTS:
            tag = _ELEMENTS[case["verdict"]]
            problem = ElementTree.SubElement(element, tag, message=_text(case["detail"]))
            problem.text = "\n".join(map(_text, case.get("output", "").splitlines()))
        elif case["detail"]:
            ElementTree.SubElement(element, "system-out").text = _text(case["detail"])
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def save(path: Path | None, name: str, cases: Sequence[Mapping[str, Any]]) -> None:
    """Write the suite to `path`, if one is given."""
    try:
        if path:
            path.write_bytes(document(name, cases))
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
