"""The release's command lines, routes and Python names remain. It is asked what they are."""

import re

import pytest

from tests.support.compatibility import assert_kept
from tests.support.daemons import Daemon
from tests.support.openapi import resolved
from tests.support.release import CURRENT


@pytest.mark.parametrize(
    ("program", "known_line"),
    [
        ("pnnid", "--config a --log-level debug"),
        ("pnnictl", "call setup a --max-delay 5ms"),
        ("pnnilab", "up a --cluster min-cut"),
    ],
)
def test_every_command_line_is_still_accepted(released, program, known_line):
    lines = released.inspect("command_lines.py", "list", program)
    assert known_line.split() in lines
    wrong = [*known_line.split(), "--no-such-flag"]
    refused = CURRENT.inspect("command_lines.py", "refused", program, given=[*lines, wrong])
    assert refused == [wrong]


def public_names(manual):
    """Read the manual's table of modules. A row without names stands for the whole module."""
    section = manual.partition("## From Python")[2]
    rows = re.findall(r"^\| `([\w.]+)` \| (.*) \|$", section, re.MULTILINE)
    return {module: re.findall(r"`(\w+)`", names) for module, names in rows}


def test_every_public_python_name_remains(released):
    listed = public_names((released.source / "docs/api.md").read_text())
    before = released.inspect("python_names.py", given=listed)
    assert "setup_call" in before["pnni.switch"]["Switch"]["members"]
    assert "cross_connects" in before["pnni.show"]
    names = {module: list(found) for module, found in before.items()}
    assert_kept(before, CURRENT.inspect("python_names.py", given=names))


def test_the_manuals_python_example_still_runs(released):
    manual = (released.source / "docs/api.md").read_text()
    (example,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    CURRENT.run("python", "-c", example)


def shape(schema):
    """A schema's types, choices and keys. Lists become mappings, which are allowed to grow."""
    types = schema.get("type", [])
    outline = {
        "types": dict.fromkeys([types] if isinstance(types, str) else types),
        "choices": dict.fromkeys(schema.get("enum", [])),
        "keys": {key: shape(part) for key, part in schema.get("properties", {}).items()},
    }
    if "items" in schema:
        outline["items"] = shape(schema["items"])
    if "default" in schema:
        outline["default"] = schema["default"]
    return outline


def body_shapes(message):
    content = message.get("content", {})
    return {media: shape(body.get("schema", {})) for media, body in content.items()}


def operation_shape(operation, shared_parameters):
    parameters = shared_parameters + operation.get("parameters", [])
    request = operation.get("requestBody", {})
    required = [one["name"] for one in parameters if one.get("required")]
    if request.get("required"):
        required.append("a body")
    for body in request.get("content", {}).values():
        required += body["schema"].get("required", [])
    return {
        "parameters": {f"{one['name']} in {one['in']}": shape(one["schema"]) for one in parameters},
        "request": body_shapes(request),
        "required": required,
        "responses": {code: body_shapes(one) for code, one in operation["responses"].items()},
    }


def routes(description):
    found = {}
    for path, operations in resolved(description, description["paths"]).items():
        shared_parameters = operations.pop("parameters", [])
        for method, operation in operations.items():
            found[f"{method.upper()} {path}"] = operation_shape(operation, shared_parameters)
    return found


def test_every_route_and_key_remains(released, stack, runtime_dir):
    """tests/daemon/api/test_openapi.py holds today's description to the daemon's real answers."""
    served = []
    for installation in (released, CURRENT):
        config = runtime_dir / f"{installation.name}.yaml"
        config.write_text(f"name: {installation.name}\n")
        daemon = Daemon(stack, installation, config, runtime_dir)
        daemon.await_answer()
        served.append(routes(daemon.show("openapi.json")))
    before, after = served
    assert "permanent" in before["POST /v1/calls"]["request"]["application/json"]["keys"]
    assert_kept(before, after)
