"""Reading what the proxy sends with other programs, and looking for leaks in it."""

import base64
import email
import email.policy
import quopri
import re
import smtplib
from email.message import EmailMessage
from typing import Optional, Sequence

from .mail import ALICE, BOB, Mail, Text, field, plain
from .paperknife import Paperknife
from .system import HOST, PATIENCE


def letter(subject: Text = "Contract signed", body: Text = "The ink is dry.\n", to: str = ALICE,
           **fields: Optional[Text]) -> bytes:
    """An ordinary message from Bob, the proxy's user."""
    return plain(subject, body, sender=f"Bob <{BOB}>", to=to, **fields)


def parsed(message: bytes) -> EmailMessage:
    result = email.message_from_bytes(message, policy=email.policy.default)
    assert isinstance(result, EmailMessage)
    return result


def leaves(message: bytes) -> list[tuple[str, object]]:
    """The type and the decoded content of each leaf, by Python's MIME parser."""
    return [(part.get_content_type(), part.get_content())
            for part in parsed(message).walk() if not part.is_multipart()]


def subparts(message: bytes) -> list[bytes]:
    """The exact bytes of each part of a multipart."""
    delimiter = b"\r\n--" + str(parsed(message).get_boundary()).encode()
    return [piece[2:] for piece in message.split(delimiter)[1:-1]]


def is_encrypted(message: bytes) -> bool:
    return bool(re.match(rb"multipart/encrypted|application/pkcs7-mime.*nveloped-data",
                         field(message, "Content-Type") or b""))


def open_payload(mail: Mail, message: bytes, reader: str = ALICE, signed: bool = True) -> bytes:
    """The Cryptographic Payload as gpg or openssl gives it, signed by Bob or else by nobody."""
    assert is_encrypted(message)
    if parsed(message).get_content_type() == "application/pkcs7-mime":
        inner = mail.identity(reader).decrypt(message)
        return mail.authority.verify(inner) if signed else inner
    report = mail.gpg.run("--status-fd", "1", "--output", "/dev/null", "--decrypt", stdin=message)
    assert bool(re.search(rb"GOODSIG \w+ Bob ", report)) == signed, report
    return mail.gpg.decrypt(message)


def readers(mail: Mail, message: bytes) -> set[str]:
    """The addresses whose key IDs an OpenPGP message names, by gpg."""
    packets = mail.gpg.run("--list-only", "--list-packets", stdin=message)
    listing = b"".join(mail.gpg.run("--list-keys", key.decode())
                       for key in re.findall(rb":pubkey enc packet:.*keyid (\w+)", packets))
    return set(re.findall(r"<(\S+)>", listing.decode()))


def reveals(data: bytes, marker: bytes, depth: int = 2) -> bool:
    """Whether `marker` is in `data`: plainly, in UTF-16, or in nested transfer encodings."""
    if marker.lower() in data.replace(b"\0", b"").lower():
        return True
    if depth == 0:
        return False
    runs = [re.sub(rb"\s", b"", run) for run in re.findall(rb"[A-Za-z0-9+/\r\n]{12,}", data)]
    decodings = [base64.b64decode((run[skip:] + b"AAAA")[:(len(run) - skip + 3) // 4 * 4])
                 for run in runs for skip in range(4)]
    return any(reveals(text, marker, depth - 1) for text in [quopri.decodestring(data), *decodings])


def submit(proxy: Paperknife, message: bytes, recipients: Sequence[str] = (ALICE,)) -> None:
    """Sends through the proxy. A refusal raises smtplib.SMTPDataError."""
    if proxy.process is None:
        proxy.start()
    with smtplib.SMTP(HOST, proxy.smtp_port, "client.example", PATIENCE) as client:
        client.login(proxy.user, proxy.password)
        assert client.sendmail(BOB, list(recipients), message) == {}
