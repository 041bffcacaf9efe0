"""Version 6 Ed25519 keys and signatures built from RFC 9580 5, for shapes that no library makes."""

import hashlib
import secrets
import struct
import tempfile
import time

from harness.system import run

DAY = 86400
NOW = int(time.time())
CREATED = NOW - 100 * DAY

SHA1, SHA256, SHA224 = 2, 8, 11
CERTIFY, SIGN = 1, 2
CRITICAL = 0x80

_ED25519 = 27
_HASH_NAMES = {SHA1: "sha1", SHA256: "sha256", SHA224: "sha224"}


def _sized(data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + data


def packet(kind: int, body: bytes) -> bytes:
    return bytes([0xc0 | kind, 255]) + _sized(body)


def literal(data: bytes) -> bytes:
    return packet(11, b"b\0\0\0\0\0" + data)


def subpacket(kind: int, value: bytes) -> bytes:
    return b"\xff" + _sized(bytes([kind]) + value)


def flags(value: int) -> bytes:
    return subpacket(27, bytes([value]))


def lifetime(days: int) -> bytes:
    return subpacket(3, struct.pack(">I", days * DAY))


def key_lifetime(days: int) -> bytes:
    return subpacket(9, struct.pack(">I", days * DAY))


class Key:
    """A key made at CREATED. Its methods return packets; the openssl program signs."""

    def __init__(self) -> None:
        self._pem = run("openssl", "genpkey", "-algorithm", "ed25519")
        public = run("openssl", "pkey", "-pubout", "-outform", "DER", stdin=self._pem)[-32:]
        self.body = struct.pack(">BIB", 6, CREATED, _ED25519) + _sized(public)
        self.hashed = b"\x9b" + _sized(self.body)
        self.fingerprint = hashlib.sha256(self.hashed).digest()

    def signature_body(self, kind: int, data: bytes, subpackets: bytes = b"", at: int = CREATED,
                       digest: int = SHA256, unhashed: bytes = b"", salt_size: int = 16) -> bytes:
        hashed = bytes([6, kind, _ED25519, digest]) + _sized(
            subpacket(2, struct.pack(">I", at)) + subpacket(33, b"\x06" + self.fingerprint)
            + subpackets)
        salt = secrets.token_bytes(salt_size)
        value = hashlib.new(_HASH_NAMES[digest], salt + data + hashed + b"\x06\xff"
                            + struct.pack(">I", len(hashed))).digest()
        with tempfile.NamedTemporaryFile() as file:
            file.write(value)
            file.flush()
            signature = run("openssl", "pkeyutl", "-sign", "-rawin", "-in", file.name,
                            "-inkey", "/dev/stdin", stdin=self._pem)
        return hashed + _sized(unhashed) + value[:2] + bytes([salt_size]) + salt + signature

    def sign(self, data: bytes, subpackets: bytes = b"", kind: int = 0, at: int = NOW,
             **options: object) -> bytes:
        return packet(2, self.signature_body(kind, data, subpackets, at, **options))

    def primary(self) -> bytes:
        return packet(6, self.body)

    def direct(self, subpackets: bytes = flags(CERTIFY | SIGN), at: int = CREATED,
               **options: object) -> bytes:
        return self.sign(self.hashed, subpackets, 0x1f, at, **options)

    def revocation(self) -> bytes:
        return self.sign(self.hashed, kind=0x20)

    def user_id(self, text: str, revoked: bool = False) -> bytes:
        data = self.hashed + b"\xb4" + _sized(text.encode())
        return (packet(13, text.encode()) + self.sign(data, kind=0x13, at=CREATED)
                + (self.sign(data, kind=0x30) if revoked else b""))

    def subkey(self, subkey: "Key", subpackets: bytes = flags(SIGN), backed_by: "Key | None" = None,
               revoked: bool = False) -> bytes:
        """`backed_by` makes the back-signature."""
        data = self.hashed + subkey.hashed
        if backed_by:
            subpackets += subpacket(32, backed_by.signature_body(0x19, data))
        return (packet(14, subkey.body) + self.sign(data, subpackets, 0x18, CREATED)
                + (self.sign(data, kind=0x28) if revoked else b""))
