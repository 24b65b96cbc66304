import stat

import aiohttp
import pytest

from pnnid.daemon import running
from pnnid.transport.links import StartError

TOKEN = "a-token-for-this-test"


@pytest.fixture
async def api(bench):
    config = bench.config("a", ["b"], group="A")
    async with running(config) as a, running(bench.config("b", ["a"], group="B")) as b:
        await bench.settled(a, b)
        connector = aiohttp.UnixConnector(str(config.api.socket))
        async with aiohttp.ClientSession("http://localhost", connector=connector) as session:

            async def request(method, path, **options):
                async with session.request(method, path, **options) as response:
                    return response.status, await response.json()

            yield request


async def test_a_call_from_setup_to_release(api):
    status, call = await api("POST", "/v1/calls", json={"destination": "b", "bandwidth_bps": 1e9})
    assert status == 201
    expected = {"state": "connected", "path": ["a", "b"], "delay_us": 1000, "crankbacks": 0}
    assert call.items() >= (expected | {"destination": "b", "cause": None}).items()
    assert await api("GET", "/v1/calls") == (200, [call])
    (link,) = (await api("GET", "/v1/links"))[1]
    assert (
        link.items() >= {"port": 1, "neighbor": "b", "state": "up", "reserved_bps": 10**9}.items()
    )
    for _ in range(2):
        status, released = await api("DELETE", f"/v1/calls/{call['id']}")
        assert (status, released["state"]) == (200, "released")
    assert (await api("GET", "/v1/links"))[1][0]["reserved_bps"] == 0


async def test_refusals_and_paths(api):
    body = {"destination": "b", "bandwidth_bps": 1, "max_delay_us": 999, "permanent": False}
    status, call = await api("POST", "/v1/calls", json=body | {"max_jitter_us": None})
    assert (status, call["state"], call["path"], call["cause_code"]) == (409, "rejected", [], 49)
    assert (await api("GET", "/v1/path?destination=b"))[1]["transit_lists"] == [["A", "B"], ["a"]]
    assert not (await api("GET", "/v1/path?destination=b&max_delay_us=5"))[1]["found"]


async def test_bad_requests_are_told_why(api):
    good = {"destination": "b", "bandwidth_bps": 1}
    for options, cause in [
        ({"data": "{"}, "not JSON"),
        ({"data": "[" * 50_000}, "not JSON"),
        ({"data": b"\xff"}, "not JSON"),
        ({"json": []}, "JSON object"),
        ({"json": {"destination": "b"}}, "bandwidth_bps is missing"),
        ({"json": good | {"destination": 7}}, "destination"),
        ({"json": good | {"destination": "\ud800"}}, "cannot be a name"),
        ({"json": good | {"bandwidth_bps": True}}, "whole number"),
        ({"json": good | {"bandwidth_bps": "10M"}}, "whole number"),
        ({"json": good | {"max_delay_us": float("inf")}}, "max_delay_us"),
        ({"json": good | {"max_delay": 1}}, "unknown key 'max_delay'"),
        ({"json": good | {"permanent": "yes"}}, "true or false"),
    ]:
        status, answer = await api("POST", "/v1/calls", **options)
        assert status == 400
        assert cause in answer["error"]
    assert (await api("POST", "/v1/calls", data="x" * 100_000))[0] == 413
    assert (await api("DELETE", "/v1/calls/none"))[0] == 404
    assert (await api("GET", "/v1/nothing"))[0] == 404
    assert (await api("PATCH", "/v1/links/9", json={"admin_state": "down"}))[0] == 404
    assert (await api("PATCH", "/v1/links/1", json={"admin_state": []}))[0] == 400
    assert await api("GET", "/v1/calls") == (200, [])


async def test_the_socket_is_private_is_not_stolen_and_is_removed(bench):
    config = bench.config("a", [])
    async with running(config):
        assert stat.S_IMODE(config.api.socket.stat().st_mode) == 0o600
        with pytest.raises(StartError, match="already in use"):
            async with running(bench.config("b", [], api={"socket": str(config.api.socket)})):
                pass
        assert config.api.socket.is_socket()
    assert not config.api.socket.exists()


async def test_tcp_needs_the_token(bench, runtime_dir):
    (runtime_dir / "token").write_text(TOKEN + "\n")
    address = f"127.0.0.1:{bench.port('api')}"
    config = bench.config("a", [], api={"listen": address, "token_file": "token"})
    assert TOKEN not in repr(config)
    async with running(config) as a, aiohttp.ClientSession(f"http://{address}") as session:
        for given, status in ((None, 401), ("Bearer wrong", 401), (f"Bearer {TOKEN}", 200)):
            headers = {"Authorization": given} if given else {}
            async with session.get("/v1/node", headers=headers) as response:
                assert response.status == status
        assert a.counters["wrong_token"] == 2
