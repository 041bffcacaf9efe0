"""The credentials in a SASL exchange, for IMAP and submission alike."""

import base64
import binascii
import re
from dataclasses import dataclass
from typing import Callable, Optional


@dataclass(frozen=True)
class Login:
    """`service` is "imap" or "smtp". `mechanism` is "" for IMAP's LOGIN command."""

    service: str
    mechanism: str
    name: str
    secret: str

    @property
    def by_token(self) -> bool:
        return "OAUTH" in self.mechanism


def exchange(service: str, words: list[bytes],
             challenge: Callable[[bytes], bytes]) -> Optional[Login]:
    """`words` are the mechanism and any initial response. Gives None for a malformed answer."""
    mechanism, initial = words[0].upper().decode(), words[1:]

    def answer(prompt: bytes = b"") -> str:
        return base64.b64decode(initial.pop() if initial else challenge(prompt),
                                validate=True).decode()

    try:
        if mechanism == "LOGIN":
            return Login(service, mechanism, answer(b"Username:"), answer(b"Password:"))
        found = re.search(r"\0(.*)\0(.*)" if mechanism == "PLAIN" else
                          r"(?:user|,a)=([^,\x01]*).*\x01auth=Bearer ([^\x01]*)", answer())
    except (binascii.Error, UnicodeDecodeError):
        return None
    return found and Login(service, mechanism, found[1], found[2])
