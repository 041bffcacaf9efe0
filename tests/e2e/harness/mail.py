"""Test mail. Every signature and ciphertext is made by gpg or openssl.

A protected message is built from an ordinary one:

    message = mail.protect(plain(subject="Contract signed"), "openpgp")

For other shapes, stack the layers (Mail.pgp_signed and so on) over payload(), and put
outer_header() in front.
"""

import base64
import functools
import itertools
import re
import secrets
import shutil
from typing import Optional, Sequence, Union

from .gnupg import Gnupg
from .pki import Authority, Identity, cms_encrypt
from .system import short_directory

ALICE = "alice@example.org"  # The sender.
BOB = "bob@example.org"  # The reader, whose keys the proxy holds.
CAROL = "carol@example.org"  # Someone of whom the reader has no key or certificate.

Text = Union[str, bytes]

_serial = itertools.count(1)


def crlf(text: Text) -> bytes:
    """Encodes as UTF-8 with CRLF line ends."""
    return re.sub(rb"\r?\n", b"\r\n", text.encode() if isinstance(text, str) else text)


def base64_lines(data: bytes) -> bytes:
    return crlf(base64.encodebytes(data))


def split(message: bytes) -> tuple[list[bytes], bytes]:
    """Returns the header fields, each with its folding and line end, and the body."""
    header, _, body = (b"\r\n" + message).partition(b"\r\n\r\n")
    return re.findall(rb"[^\n]+\n(?:[ \t][^\n]*\n)*", header[2:] + b"\r\n" if header else b""), body


def field(message: bytes, name: str) -> Optional[bytes]:
    """Returns the unfolded value of the first field of that name."""
    for line in split(message)[0]:
        label, _, value = line.partition(b":")
        if label.lower() == name.lower().encode():
            return value.replace(b"\r\n", b"").strip()
    return None


def status(view: bytes) -> str:
    """Returns the first word of Paperknife-Status, or "unprotected"."""
    return (field(view, "Paperknife-Status") or b"unprotected").split(b";")[0].decode()


def plain(subject: Text = "Contract signed", body: Text = "The ink is dry.\n",
          sender: Optional[Text] = f"Alice <{ALICE}>", **fields: Optional[Text]) -> bytes:
    """An ordinary message. in_reply_to="..." gives In-Reply-To; None leaves a field out."""
    header: dict[str, Optional[Text]] = {
        "From": sender,
        "To": f"Bob <{BOB}>",
        "Subject": subject,
        "Date": "Mon, 02 Mar 2026 10:00:00 +0000",
        "Message-ID": f"<{next(_serial)}.{secrets.token_hex(4)}@example.org>",
        "MIME-Version": "1.0",
        "Content-Type": "text/plain; charset=utf-8",
    }
    spelling = {name.lower(): name for name in header}
    for keyword, value in fields.items():
        name = keyword.replace("_", "-")
        header[spelling.get(name.lower(), name.title())] = value
    return b"".join(crlf(name) + b": " + crlf(value) + b"\r\n"
                    for name, value in header.items() if value is not None) + b"\r\n" + crlf(body)


def part(content_type: str, body: Text, *fields: str) -> bytes:
    """A MIME entity."""
    return crlf("\n".join([f"Content-Type: {content_type}", *fields, "", ""])) + crlf(body)


def multipart(content_type: str, *parts: bytes) -> bytes:
    """A multipart entity; a boundary is added to `content_type`."""
    boundary = secrets.token_hex(8).encode()
    return (b'Content-Type: %s;\r\n boundary="%s"\r\n\r\n' % (content_type.encode(), boundary)
            + b"".join(b"--%s\r\n%s\r\n" % (boundary, entity) for entity in parts)
            + b"--%s--\r\n" % boundary)


def _is_content(line: bytes) -> bool:
    return line.lower().startswith(b"content-")


def with_body(message: bytes, entity: bytes) -> bytes:
    """Replaces a message's body and Content-* fields with `entity`."""
    return b"".join(line for line in split(message)[0] if not _is_content(line)) + entity


def outer_header(message: bytes, obscure: bool = False) -> bytes:
    """The fields that stay outside. `obscure` hides the Subject (RFC 9788 3.2.1)."""
    return b"".join(b"Subject: [...]\r\n" if obscure and line.lower().startswith(b"subject:")
                    else line for line in split(message)[0] if not _is_content(line))


def payload(message: bytes, headers: Optional[str] = "rfc9788",
            outer: Optional[bytes] = None) -> bytes:
    """The Cryptographic Payload of an ordinary message.

    `headers` is "rfc9788", "v1" (protected-headers), "wrapped" (RFC 8551) or None.
    `outer` is the outer header of a message that will be encrypted.
    """
    fields, body = split(message)
    if headers is None:
        return b"".join(filter(_is_content, fields)) + b"\r\n" + body
    if headers == "wrapped":
        return b"Content-Type: message/rfc822\r\n\r\n" + message
    marker = {"v1": b'protected-headers="v1"',
              "rfc9788": b'hp="clear"' if outer is None else b'hp="cipher"'}[headers]
    if field(message, "Content-Type") is None:
        fields.append(b"Content-Type: text/plain\r\n")
    fields = [line[:-2] + b"; " + marker + b"\r\n" if line.lower().startswith(b"content-type:")
              else line for line in fields]
    if headers == "rfc9788" and outer is not None:
        fields += [b"HP-Outer: " + line for line in split(outer + b"\r\n")[0]
                   if not line.lower().startswith(b"mime-version:")]
    return b"".join(fields) + b"\r\n" + body


def _pkcs7(smime_type: str, der: bytes) -> bytes:
    return part(f'application/pkcs7-mime; smime-type={smime_type}; name="smime.p7m"',
                base64_lines(der), "Content-Transfer-Encoding: base64")


class Mail:
    """Keys for Alice, Bob and Carol, made on first use, and the layers made with them."""

    def __init__(self) -> None:
        self.directory = short_directory("mail")
        self._homes: list[Gnupg] = []
        self._identities: dict[str, Identity] = {}

    def close(self) -> None:
        for home in self._homes:
            home.close()
        shutil.rmtree(self.directory)

    def new_gnupg(self, *keys: bytes) -> Gnupg:
        """A further GnuPG home that holds `keys`, closed with this object."""
        self._homes.append(home := Gnupg())
        home.import_keys(*keys)
        return home

    @functools.cached_property
    def gpg(self) -> Gnupg:
        """The senders' keyring, with everybody's secret key."""
        home = self.new_gnupg()
        for name, address in (("Alice", ALICE), ("Bob", BOB), ("Carol", CAROL)):
            home.generate(f"{name} <{address}>")
        return home

    @functools.cached_property
    def reader_keys(self) -> tuple[bytes, bytes]:
        """Bob's OpenPGP secret key and Alice's certificate."""
        return self.gpg.secret_key(BOB), self.gpg.certificate(ALICE)

    @functools.cached_property
    def reader_gpg(self) -> Gnupg:
        """A keyring with reader_keys. It is shared: tests that change keys use new_gnupg()."""
        return self.new_gnupg(*self.reader_keys)

    @functools.cached_property
    def authority(self) -> Authority:
        return Authority(self.directory, "Test mail CA")

    def identity(self, address: str) -> Identity:
        """The S/MIME certificate and RSA key of any address."""
        if address not in self._identities:
            self._identities[address] = self.authority.person(address)
        return self._identities[address]

    def pgp_signed(self, entity: bytes, signer: str = ALICE) -> bytes:
        return multipart(
            'multipart/signed; micalg=pgp-sha256; protocol="application/pgp-signature"',
            entity, part("application/pgp-signature", self.gpg.sign(entity, signer)))

    def pgp_encrypted(self, entity: bytes, to: Sequence[str] = (BOB,),
                      signer: Optional[str] = None, options: Sequence[str] = ()) -> bytes:
        armor = self.gpg.encrypt(entity, to, *options, signer=signer)
        return multipart('multipart/encrypted; protocol="application/pgp-encrypted"',
                         part("application/pgp-encrypted", "Version: 1\n"),
                         part("application/octet-stream", armor))

    def smime_signed(self, entity: bytes, signer: str = ALICE, opaque: bool = False) -> bytes:
        der = self.identity(signer).sign(entity, detached=not opaque)
        if opaque:
            return _pkcs7("signed-data", der)
        return multipart(
            'multipart/signed; micalg=sha-256; protocol="application/pkcs7-signature"', entity,
            part('application/pkcs7-signature; name="smime.p7s"', base64_lines(der),
                 "Content-Transfer-Encoding: base64"))

    def smime_encrypted(self, entity: bytes, to: Sequence[str] = (BOB,),
                        cipher: str = "aes-256-gcm") -> bytes:
        der = cms_encrypt(entity, [self.identity(address) for address in to], cipher)
        return _pkcs7("authEnveloped-data" if "gcm" in cipher else "enveloped-data", der)

    def protect(self, message: bytes, scheme: str = "openpgp", *, signer: Optional[str] = ALICE,
                to: Sequence[str] = (BOB,), headers: Optional[str] = "rfc9788",
                outer: Optional[bytes] = None) -> bytes:
        """Signs and encrypts with "openpgp" or "smime".

        signer=None only encrypts and to=() only signs. `outer` replaces the outer header fields.
        """
        if outer is None:
            outer = outer_header(message, obscure=bool(to and headers))
        entity = payload(message, headers, outer if to else None)
        if scheme == "openpgp" and to:
            return outer + self.pgp_encrypted(entity, to, signer)
        if signer:
            sign = {"openpgp": self.pgp_signed,
                    "smime": functools.partial(self.smime_signed, opaque=bool(to))}[scheme]
            entity = sign(entity, signer)
        return outer + (self.smime_encrypted(entity, to) if to else entity)
