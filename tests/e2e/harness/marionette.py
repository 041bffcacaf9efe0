"""Running scripts inside Thunderbird, over Mozilla's Marionette protocol."""

import base64
import itertools
import json
import socket
from typing import Any

from .system import HOST, PATIENCE


class Marionette:
    """A session whose scripts have the privileges of the program's own interface."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection((HOST, port), PATIENCE)
        self._input = self._socket.makefile("rb")
        self._serial = itertools.count(1)
        self._read()
        self._call("WebDriver:NewSession")
        self._call("WebDriver:SetTimeouts", script=int(PATIENCE * 1000))
        self._call("Marionette:SetContext", value="chrome")

    def __enter__(self) -> "Marionette":
        return self

    def __exit__(self, *_: object) -> None:
        self._input.close()
        self._socket.close()

    def _read(self) -> Any:
        length = b""
        while (byte := self._input.read(1)).isdigit():
            length += byte
        return json.loads(self._input.read(int(length)))

    def _call(self, command: str, **parameters: Any) -> Any:
        request = json.dumps([0, next(self._serial), command, parameters]).encode()
        self._socket.sendall(b"%d:%s" % (len(request), request))
        _, _, error, result = self._read()
        if error:
            raise RuntimeError(f"{command}: {error}")
        return result.get("value")

    def run(self, script: str, *arguments: Any) -> Any:
        """Runs the body of a function, and returns its result or that of its promise."""
        return self._call("WebDriver:ExecuteScript", script=script, args=arguments)

    def screenshot(self) -> bytes:
        return base64.b64decode(self._call("WebDriver:TakeScreenshot", full=False))
