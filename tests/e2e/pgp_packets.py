"""OpenPGP keys and signatures built from RFC 9580 5, for shapes that no library makes."""

import base64
import hashlib
import secrets
import struct
import time
from typing import Any

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519, x25519

from harness.mail import base64_lines

DAY = 86400
NOW = int(time.time())
CREATED = NOW - 100 * DAY

MD5, SHA1, SHA256, SHA224 = 1, 2, 8, 11
CERTIFY, SIGN, ENCRYPT, AUTHENTICATE = 1, 2, 12, 32
CRITICAL = 0x80

_HASH_NAMES = {MD5: "md5", SHA1: "sha1", SHA256: "sha256", SHA224: "sha224"}
_ED25519_OID = bytes.fromhex("092b06010401da470f01")
_CURVE25519_OID = bytes.fromhex("0a2b060104019755010501")
_RAW = serialization.Encoding.Raw


def _sized(data: bytes, width: int = 4) -> bytes:
    return len(data).to_bytes(width, "big") + data


def mpi(octets: bytes) -> bytes:
    return struct.pack(">H", int.from_bytes(octets, "big").bit_length()) + octets.lstrip(b"\0")


def checksum(data: bytes) -> bytes:
    return struct.pack(">H", sum(data) & 0xffff)


def packet(kind: int, body: bytes) -> bytes:
    return bytes([0xc0 | kind, 255]) + _sized(body)


def literal(data: bytes) -> bytes:
    return packet(11, b"b\0\0\0\0\0" + data)


def armor(label: bytes, packets: bytes) -> bytes:
    return b"-----BEGIN PGP %s-----\r\n\r\n%s-----END PGP %s-----\r\n" % (
        label, base64_lines(packets), label)


def dearmor(text: bytes) -> bytes:
    lines = text[text.index(b"-----BEGIN"):].replace(b"\r", b"").split(b"\n\n", 1)[1].split()
    return base64.b64decode(b"".join(
        line for line in lines[:lines.index(b"-----END")] if len(line) != 5 or line[:1] != b"="))


def subpacket(kind: int, value: bytes) -> bytes:
    return b"\xff" + _sized(bytes([kind]) + value)


def flags(value: int) -> bytes:
    return subpacket(27, bytes([value]))


def lifetime(days: int) -> bytes:
    return subpacket(3, struct.pack(">I", days * DAY))


def key_lifetime(days: int) -> bytes:
    return subpacket(9, struct.pack(">I", days * DAY))


class Key:
    """An Ed25519 or X25519 key of version 4 or 6, made at CREATED. Its methods return packets."""

    def __init__(self, version: int, encrypts: bool = False, secret: bool = False) -> None:
        """With `secret`, its key packets are secret ones."""
        self.version = version
        self._private: Any = (x25519.X25519PrivateKey if encrypts
                              else ed25519.Ed25519PrivateKey).generate()
        point = self._private.public_key().public_bytes(_RAW, serialization.PublicFormat.Raw)
        scalar = self._private.private_bytes(_RAW, serialization.PrivateFormat.Raw,
                                             serialization.NoEncryption())
        if version == 6:
            self.algorithm, material = 25 if encrypts else 27, _sized(point)
        elif encrypts:
            self.algorithm = 18
            material = _CURVE25519_OID + mpi(b"\x40" + point) + b"\x03\x01\x08\x07"
            scalar = mpi(scalar[::-1])
        else:
            self.algorithm, material, scalar = 22, _ED25519_OID + mpi(b"\x40" + point), mpi(scalar)
        self.body = struct.pack(">BIB", version, CREATED, self.algorithm) + material
        unlocked = b"\0" + scalar + (checksum(scalar) if version == 4 else b"")
        self._secret = unlocked if secret else b""
        self._width = 4 if version == 6 else 2
        self.hashed = (b"\x9b" if version == 6 else b"\x99") + _sized(self.body, self._width)
        self.fingerprint = hashlib.new("sha256" if version == 6 else "sha1", self.hashed).digest()
        self.id = self.fingerprint[:8] if version == 6 else self.fingerprint[-8:]
        self.reference = bytes([version]) + self.fingerprint

    def signature_body(self, kind: int, data: bytes, subpackets: bytes = b"", at: int = CREATED,
                       digest: int = SHA256, unhashed: bytes = b"", salt_size: int = 16) -> bytes:
        hashed = bytes([self.version, kind, self.algorithm, digest]) + _sized(
            subpacket(2, struct.pack(">I", at)) + subpacket(33, self.reference) + subpackets,
            self._width)
        salt = secrets.token_bytes(salt_size if self.version == 6 else 0)
        value = hashlib.new(_HASH_NAMES[digest], salt + data + hashed + bytes([self.version, 255])
                            + struct.pack(">I", len(hashed))).digest()
        signature = self._private.sign(value)
        if self.version == 6:
            return hashed + _sized(unhashed) + value[:2] + _sized(salt, 1) + signature
        return (hashed + _sized(subpacket(16, self.id) + unhashed, 2) + value[:2]
                + mpi(signature[:32]) + mpi(signature[32:]))

    def sign(self, data: bytes, subpackets: bytes = b"", kind: int = 0, at: int = NOW,
             **options: Any) -> bytes:
        return packet(2, self.signature_body(kind, data, subpackets, at, **options))

    def sign_version_3(self, data: bytes) -> bytes:
        hashed = b"\0" + struct.pack(">I", NOW)
        value = hashlib.sha256(data + hashed).digest()
        signature = self._private.sign(value)
        return packet(2, b"\3" + _sized(hashed, 1) + self.id + bytes([self.algorithm, SHA256])
                      + value[:2] + mpi(signature[:32]) + mpi(signature[32:]))

    def one_pass(self, signature: bytes, data: bytes) -> bytes:
        """The message of `data` with a signature that sign() made."""
        body = signature[6:]
        issuer = _sized(body[-80:-64], 1) + self.fingerprint if self.version == 6 else self.id
        return packet(4, bytes([6 if self.version == 6 else 3, body[1], body[3], body[2]])
                      + issuer + b"\x01") + literal(data) + signature

    def primary(self) -> bytes:
        return packet(5 if self._secret else 6, self.body + self._secret)

    def subkey(self) -> bytes:
        return packet(7 if self._secret else 14, self.body + self._secret)

    def direct(self, subpackets: bytes, at: int = CREATED, **options: Any) -> bytes:
        return self.sign(self.hashed, subpackets, 0x1f, at, **options)

    def certify(self, user_id: str, subpackets: bytes = b"", at: int = CREATED, kind: int = 0x13,
                **options: Any) -> bytes:
        return self.sign(self.hashed + b"\xb4" + _sized(user_id.encode()), subpackets, kind, at,
                         **options)

    def certificate(self, address: str) -> bytes:
        """A sound one, with which it signs."""
        usage = flags(CERTIFY | SIGN)
        return (self.primary() + (self.direct(usage) if self.version == 6 else b"")
                + packet(13, address.encode()) + self.certify(address, usage))
