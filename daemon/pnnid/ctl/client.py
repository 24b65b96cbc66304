"""A blocking client for the daemon's API."""

import http.client
import json
import socket
from typing import Any
from urllib.parse import urlsplit

from pnni.model.errors import UsageError
from pnnid.command import Failure


class _UnixConnection(http.client.HTTPConnection):
    def __init__(self, path: str, timeout: float) -> None:
        super().__init__("localhost", timeout=timeout)
        self._path = path

    def connect(self) -> None:
        self.sock = socket.socket(socket.AF_UNIX)
        self.sock.settimeout(self.timeout)
        self.sock.connect(self._path)


class Client:
    """`api` is a socket's path or an `http://` address."""

    def __init__(self, api: str, token: str = "", timeout: float = 60.0) -> None:
        self._api = api
        self._token = token
        self._timeout = timeout

    def get(self, path: str) -> Any:
        return self.request("GET", path)

    def request(self, method: str, path: str, body: object = None) -> Any:
        """The answer's document. A rejected call is an answer; any other refusal is raised."""
        headers = {"Content-Type": "application/json"}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token}"
        connection = self._connection()
        try:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            document = json.loads(response.read())
        except OSError as error:
            raise Failure(f"no daemon answers at {self._api}: {error.strerror or error}") from None
        except (http.client.HTTPException, ValueError):
            raise Failure(f"what answers at {self._api} is not a pnnid API") from None
        finally:
            connection.close()
        message = document.get("error") if isinstance(document, dict) else None
        if response.status < 400 or (response.status == 409 and not message):
            return document
        kind = UsageError if response.status in (400, 404, 413) else Failure
        raise kind(message or f"the daemon answered {response.status}")

    def _connection(self) -> http.client.HTTPConnection:
        if "://" not in self._api:
            return _UnixConnection(self._api, self._timeout)
        try:
            address = urlsplit(self._api)
            if address.scheme == "http" and address.hostname:
                return http.client.HTTPConnection(address.hostname, address.port, self._timeout)
        except (ValueError, http.client.InvalidURL):
            pass
        raise UsageError(f"{self._api!r} is not an address such as http://127.0.0.1:8101")
