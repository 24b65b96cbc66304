"""Writes the Wireshark dissector.

`engine.lua` knows frames and the kinds of field. What each packet, group and element holds is
read here from its `construct` definition, so the dissector cannot fall behind the wire format.
"""

import json
from pathlib import Path
from typing import Any

import construct as c

from pnni import __version__
from pnni.signalling.messages.clearing import Cause, cause_text
from pnni.wire import fields, frame, ptse, routing, signalling, tlv
from pnni.wire.describe import NODE_FIELDS, kind_of

_CAUSES = {cause.value: cause_text(cause) for cause in Cause}
_MEANINGS = {
    ("cause_element", "value"): _CAUSES,
    ("crankback", "cause"): _CAUSES,
    ("ptse", "type"): ptse.TYPE_NAMES,
    ("summarised", "type"): ptse.TYPE_NAMES,
}


class _Schema:
    def __init__(self) -> None:
        self.records: dict[str, list[dict[str, Any]]] = {}

    def record(self, record: fields.Record) -> str:
        name = kind_of(record.cls).replace("-", "_")
        parts = [self._field(name, one) for one in record.subcon.subcons]
        if self.records.setdefault(name, parts) != parts:
            raise TypeError(f"two different records are called {name}")
        return name

    def _field(self, record: str, field: Any) -> dict[str, Any]:
        if not field.name:
            return self.shape(field)
        if (record, field.name) == ("ptse", "body"):  # it is kept as bytes, to be flooded
            return {"name": "groups", **self.shape(ptse.CONTENTS.definition)}
        more = {"name": field.name, "meanings": _MEANINGS.get((record, field.name))}
        return (
            self.shape(field.subcon) | more | ({"is": "node"} if field.name in NODE_FIELDS else {})
        )

    def shape(self, one: Any) -> dict[str, Any]:
        match one:
            case fields.Record():
                return {"is": "record", "record": self.record(one)}
            case fields.Rows():
                count = one.count and one.count.sizeof()
                return {"is": "rows", "count": count, "row": self.shape(one.subcon)}
            case fields.Variant():
                return {"is": "variant", "cases": {k: self.record(v) for k, v in one.cases.items()}}
            case tlv.Groups() | tlv.Elements():
                members = {k: self.record(v.LAYOUT.definition) for k, v in one.members.items()}
                return {"is": type(one).__name__.lower(), "members": members}
            case fields.Text() | fields.Prefixes():
                return {"is": type(one).__name__.lower()}
            case fields.Fixed():
                return {"is": "fixed", "hex": one.value.hex()}
            case c.FormatField() | c.BytesInteger():
                return {"is": "number", "size": one.sizeof()}
            case c.ExprAdapter() if one is fields.SEVEN_BITS:
                return {"is": "number", "size": 1, "mask": 0x7F}
            case c.Bytes():
                return {"is": "bytes", "size": one.length}
            case c.Padded():
                return {"is": "reserved", "size": one.length}
            case _ if one is c.GreedyBytes:
                return {"is": "bytes"}
        raise TypeError(f"the dissector has no way to read {one!r}")


def _lua(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"[{_lua(key)}] = {_lua(one)}" for key, one in value.items() if one is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "{" + ", ".join(map(_lua, value)) + "}"
    return json.dumps(value)


def dissector() -> str:
    schema = _Schema()
    tables = {
        "VERSION": __version__,
        "CHANNELS": {one.value: one.name.lower() for one in frame.Channel},
        "MESSAGES": {one.value: one.name.replace("_", " ") for one in signalling.MessageType},
        "OPEN": schema.record(frame.OPEN.definition),
        "PACKETS": {k: schema.record(v.LAYOUT.definition) for k, v in routing.PACKETS.items()},
        "ELEMENTS": schema.shape(signalling.BODY.definition),
    }
    lines = [f"local {name} = {_lua(value)}" for name, value in tables.items()]
    lines += ["local RECORDS = {}"]
    lines += (f"RECORDS[{_lua(name)}] = {_lua(parts)}" for name, parts in schema.records.items())
    engine = Path(__file__).with_name("engine.lua").read_text(encoding="utf-8")
    return engine.replace("-- DEFINITIONS", "\n".join(lines), 1)
