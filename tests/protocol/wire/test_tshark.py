"""Wireshark's Q.2931 dissector reads our signalling."""

import json
import struct
import subprocess

from pnni.model.qos import Request
from pnni.wire.signalling import Message
from tests.support import networks, tap, wireshark

USER_LINK_TYPE = 147
FIELDS = ["disc", "message_type", "call_ref", "call_ref_flag", "cause.value", "conn_id.vci"]


@wireshark.needs_tshark
def test_tshark_agrees_with_our_messages(tmp_path):
    network = networks.converged({"A": "a b"}, "a-b")
    log = tap.tap(network)
    network.release("a", network.call("a", "b", Request(424_000, 42_400))["id"])
    network.converge()
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, USER_LINK_TYPE)
    for seen in log:
        if isinstance(seen.decoded, Message):
            capture += struct.pack("<IIII", 0, 0, *[len(seen.payload)] * 2) + seen.payload
    (tmp_path / "calls.pcap").write_bytes(capture)
    command = ["tshark", "-n", "-r", tmp_path / "calls.pcap", "-T", "json"]
    command += ["-o", 'uat:user_dlts:"User 0 (DLT=147)","q2931","0","","0",""']
    command += [f"-eq2931.{field}" for field in [*FIELDS, "atm_identifier_value", "message_len"]]
    command += ["-earp.src.atm_afi", "-earp.src.atm_rest_of_address"]
    packets = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    layers = [packet["_source"]["layers"] for packet in packets]
    assert [[one.get(f"q2931.{field}", [None])[0] for field in FIELDS[:2]] for one in layers] == [
        ["0xf0", kind] for kind in ("0x05", "0x02", "0x07", "0x4d", "0x5a")
    ]
    assert {one["q2931.call_ref"][0].replace(":", "") for one in layers} == {"000001"}
    replies = [one["q2931.call_ref_flag"][0] in ("1", "True") for one in layers]
    assert replies == [False, True, True, False, True]
    assert layers[0]["q2931.atm_identifier_value"][:2] == ["1000", "100"]
    assert layers[0]["q2931.conn_id.vci"][0] == "32"
    assert int(layers[3]["q2931.cause.value"][0], 0) == 16
    sizes = [len(seen.payload) - 9 for seen in log if isinstance(seen.decoded, Message)]
    assert [int(one["q2931.message_len"][0]) for one in layers] == sizes
    called = layers[0]["arp.src.atm_afi"][0][2:] + layers[0]["arp.src.atm_rest_of_address"][0]
    assert called.replace(":", "") == network.switches["b"].config.address.hex()
