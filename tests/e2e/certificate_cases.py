"""One table of OpenPGP certificates, and what docs/keys.md lets each of them do."""

from typing import Any, Callable, NamedTuple, Optional

from pgp_packets import (AUTHENTICATE, CERTIFY, CREATED, DAY, ENCRYPT, MD5, NOW, SHA1, SIGN, Key,
                         flags, key_lifetime, lifetime, packet, subpacket)

# The keys are 100 days old, and signed the mail at the age of 90 days.
SIGNED_AT = NOW - 10 * DAY
LATER = NOW - DAY
COMPROMISED, RETIRED = subpacket(29, b"\x02"), subpacket(29, b"\x03")


class Owner:
    """Someone's keys. `sub` signs, or with `encrypts` is for encryption."""

    def __init__(self, address: str, version: int, encrypts: bool = False,
                 secret: bool = False) -> None:
        self.address, self.encrypts = address, encrypts
        self.key, self.sub = Key(version, secret=secret), Key(version, encrypts, secret)
        self.revoker, self.stranger = Key(version), Key(version)
        self.both = self.key.hashed + self.sub.hashed

    def stating(self, *statements: tuple[bytes, int], direct: bytes = b"",
                user_id: Optional[bytes] = None, **options: Any) -> bytes:
        """The primary key and User ID, with self-signatures where its version has them."""
        identity = packet(13, f"<{self.address}>".encode())
        if self.key.version == 6:
            direct += b"".join(self.key.direct(*each, **options) for each in statements)
            identity += self.certification()
        else:
            identity += b"".join(self.certification(*each, **options) for each in statements)
        return self.key.primary() + direct + (identity if user_id is None else user_id)

    def certification(self, *arguments: Any, **options: Any) -> bytes:
        return self.key.certify(f"<{self.address}>", *arguments, **options)

    def primary(self, usage: int = SIGN, days: int = 0, **options: Any) -> bytes:
        return self.stating(statement(usage, days), **options)

    def other_user_id(self) -> bytes:
        name = f"<other.{self.address}>"
        return packet(13, name.encode()) + self.key.certify(name, flags(CERTIFY | SIGN))

    def binding(self, more: bytes = b"", usage: Optional[int] = -1, back: str = "sub",
                at: int = CREATED, by: str = "key") -> bytes:
        """`back` and `by` name who makes the back signature and the binding."""
        if usage is not None:
            more += flags(usage if usage >= 0 else ENCRYPT if self.encrypts else SIGN)
        if back and not self.encrypts:
            more += subpacket(32, getattr(self, back).signature_body(0x19, self.both))
        return getattr(self, by).sign(self.both, more, 0x18, at)

    def with_subkey(self, *signatures: bytes, **options: Any) -> bytes:
        return self.primary(0, **options) + self.sub.subkey() + b"".join(signatures)

    def revocation(self, by: str = "key", reason: bytes = COMPROMISED) -> bytes:
        return getattr(self, by).sign(self.key.hashed, reason, 0x20, LATER)

    def subkey_revocation(self, by: str = "key", reason: bytes = COMPROMISED) -> bytes:
        return getattr(self, by).sign(self.both, reason, 0x28, LATER)

    def designation(self, by: str = "key") -> bytes:
        named = subpacket(12, bytes([0x80, self.revoker.algorithm]) + self.revoker.fingerprint)
        return getattr(self, by).sign(self.key.hashed, named, 0x1f, CREATED)


def statement(usage: int = SIGN, days: int = 0, at: int = CREATED) -> tuple[bytes, int]:
    return flags(CERTIFY | usage) + (key_lifetime(days) if days else b""), at


class Case(NamedTuple):
    # V: the signature verifies. S: the key signs new mail. E: new mail is encrypted to it.
    allows: str
    # Which key is in question: "key" or "sub". A sound encryption subkey is added to the first.
    signer: str
    build: Callable[[Owner], bytes]
    # Where they differ from `allows`.
    version_6: Optional[str] = None
    gpg: Optional[str] = None


CASES = {
    "sound": Case("VSE", "key", lambda a: a.primary()),
    "expired since": Case("V", "key", lambda a: a.primary(days=95)),
    "expired before": Case("", "key", lambda a: a.primary(days=80)),
    "extended": Case("VSE", "key", lambda a: a.stating(statement(at=LATER), statement(days=80))),
    "shortened": Case("", "key", lambda a: a.stating(statement(days=80, at=LATER), statement())),
    "may only certify": Case("E", "key", lambda a: a.primary(0)),
    "flags not hashed": Case("E", "key", lambda a: a.primary(0, unhashed=flags(SIGN))),
    "no flags": Case("VSE", "key", lambda a: a.stating((b"", CREATED)), version_6="E"),
    "bound with SHA-1": Case("VSE", "key", lambda a: a.primary(digest=SHA1), version_6=""),
    "revoked": Case("", "key", lambda a: a.primary(direct=a.revocation())),
    "retired": Case("", "key", lambda a: a.primary(direct=a.revocation(reason=RETIRED))),
    "revoked after it expired": Case("", "key", lambda a: a.primary(
        days=95, direct=a.revocation())),
    "revoked by a stranger": Case("VSE", "key", lambda a: a.primary(
        direct=a.revocation("revoker"))),
    "with a revoker": Case("VSE", "key", lambda a: a.primary(direct=a.designation())),
    "revoked by its revoker": Case("", "key", lambda a: a.primary(
        direct=a.revocation("revoker") + a.designation())),
    "revoker named by a stranger": Case("VSE", "key", lambda a: a.primary(
        direct=a.revocation("revoker") + a.designation("stranger"))),
    "revocation forged in the revoker's name": Case("VSE", "key", lambda a: a.primary(
        direct=a.revoker.sign(a.stranger.hashed, kind=0x20) + a.designation())),

    "other address": Case("", "key", lambda a: a.primary(user_id=a.other_user_id())),
    "address not signed": Case("", "key", lambda a: a.primary(
        user_id=a.other_user_id() + packet(13, f"<{a.address}>".encode()))),
    "address signed with MD5": Case("", "key", lambda a: a.primary(
        user_id=a.other_user_id() + packet(13, f"<{a.address}>".encode())
        + a.certification(digest=MD5))),
    "address revoked": Case("", "key", lambda a: a.primary() + a.certification(at=LATER, kind=0x30)
                            + a.other_user_id()),
    "address revoked and taken up again": Case("VSE", "key", lambda a: a.primary()
                                               + a.certification(at=LATER - 1, kind=0x30)
                                               + a.certification(*statement(at=LATER))),
    "address expired before": Case("", "key", lambda a: a.primary() + a.certification(
        lifetime(80), CREATED + 1) + a.other_user_id()),

    "subkey": Case("VSE", "sub", lambda a: a.with_subkey(a.binding())),
    "subkey unbound": Case("", "sub", lambda a: a.with_subkey()),
    "subkey unbound, primary expired since": Case("", "sub", lambda a: a.with_subkey(days=95)),
    "subkey bound by a stranger": Case("", "sub", lambda a: a.with_subkey(
        a.binding(by="stranger"))),
    "no back signature": Case("E", "sub", lambda a: a.with_subkey(a.binding(back=""))),
    "false back signature": Case("E", "sub", lambda a: a.with_subkey(a.binding(back="key"))),
    "subkey with no flags": Case("VSE", "sub", lambda a: a.with_subkey(a.binding(usage=None)),
                                 version_6=""),
    "no flags and no back signature": Case("E", "sub", lambda a: a.with_subkey(
        a.binding(usage=None, back="")), version_6=""),
    "subkey for another use": Case("", "sub", lambda a: a.with_subkey(
        a.binding(usage=AUTHENTICATE))),
    "subkey's use withdrawn": Case("", "sub", lambda a: a.with_subkey(
        a.binding(usage=AUTHENTICATE, at=LATER), a.binding())),
    "subkey expired since": Case("V", "sub", lambda a: a.with_subkey(a.binding(key_lifetime(95)))),
    "subkey expired before": Case("", "sub", lambda a: a.with_subkey(a.binding(key_lifetime(80)))),
    "binding expired before": Case("", "sub", lambda a: a.with_subkey(a.binding(lifetime(80)))),
    "subkey, primary expired since": Case("V", "sub", lambda a: a.with_subkey(
        a.binding(), days=95)),
    "subkey, primary expired before": Case("", "sub", lambda a: a.with_subkey(
        a.binding(), days=80)),
    "subkey, primary revoked": Case("", "sub", lambda a: a.with_subkey(
        a.binding(), direct=a.revocation())),
    "subkey revoked": Case("", "sub", lambda a: a.with_subkey(a.binding(), a.subkey_revocation())),
    "subkey revoked and bound again": Case("", "sub", lambda a: a.with_subkey(
        a.subkey_revocation(), a.binding(at=LATER + 1))),
    "subkey revoked after the primary expired": Case("", "sub", lambda a: a.with_subkey(
        a.binding(), a.subkey_revocation(), days=95)),
    "subkey revoked by a stranger": Case("VSE", "sub", lambda a: a.with_subkey(
        a.binding(), a.subkey_revocation("revoker"))),
    "subkey revoked by the revoker": Case("", "sub", lambda a: a.with_subkey(
        a.binding(), a.subkey_revocation("revoker"), direct=a.designation()), gpg="VSE"),
}
