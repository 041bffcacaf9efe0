"""Mail in quantity, and mail that is hard to tell apart."""

import os
import random
import re

from .dovecot import Dovecot
from .imap import Client, Response
from .mail import Mail, base64_lines, field, outer_header, payload, plain, status
from .outgoing import parsed

LIST = "(UID RFC822.SIZE BODY.PEEK[HEADER.FIELDS (Subject X-Number Paperknife-Status)])"


def filler(size: int, seed: int = 0) -> bytes:
    """Text that does not compress."""
    return base64_lines(random.Random(seed).randbytes(size * 57 // 78))


def series(mail: Mail, count: int, size: int = 100, scheme: str = "smime",
           first: int = 1) -> list[bytes]:
    """Encrypted messages that differ only in X-Number, which their views keep.

    They are encrypted once, so a thousand cost no more than one.
    """
    message = mail.protect(plain("Series", filler(size) + b"The end\n"), scheme, signer=None)
    return [b"X-Number: %d\r\n%s" % (number, message) for number in range(first, first + count)]


def opened_numbers(views: list[bytes]) -> list[int]:
    """The X-Number of each view or header of a series. Each must have been decrypted."""
    assert {(status(view), field(view, "Subject")) for view in views} <= {
        ("encrypted-only", b"Series")}
    return [int(field(view, "X-Number") or 0) for view in views]


def contents(responses: list[Response]) -> list[bytes]:
    """The value of each BODY[...] item in these responses."""
    return [value for response in responses if response.kind == "FETCH"
            for label, value in response.items.items() if label.startswith("BODY[")]


def listed(client: Client, items: str = LIST) -> list[int]:
    """The numbers of the series in the selected mailbox, in its order."""
    return opened_numbers(contents(client.ok("UID FETCH 1:*", items).untagged))


def preset_uids(dovecot: Dovecot, user: str, mailbox: str, validity: int = 1,
                first: int = 1) -> None:
    """Sets UIDVALIDITY and the first UID of a mailbox that Dovecot has not yet seen."""
    folder = dovecot.maildir(user, mailbox)
    (path := folder / "dovecot-uidlist").write_text(f"3 V{validity} N{first}\n")
    os.chown(path, folder.stat().st_uid, folder.stat().st_gid)


def encrypted_twins(mail: Mail, count: int, size: int = 100) -> list[bytes]:
    """OpenPGP messages with one outer header, structure and size. Number n says "Twin n"."""
    outer, twins = outer_header(plain(), obscure=True), []
    for number in range(1, count + 1):
        inner = plain(f"Twin {number}", filler(size), message_id="<twin@example.org>")
        twin = outer + mail.pgp_encrypted(payload(inner, outer=outer), options=("-z", "0"))
        twins.append(re.sub(str(parsed(twin).get_boundary()).encode(), b"boundary", twin))
    assert len(set(map(len, twins))) == 1
    return twins


def signed_twins(mail: Mail) -> list[bytes]:
    """A signed message, and a forgery that differs in one digit, far from either end."""
    genuine = mail.protect(plain(body=filler(60_000) + b"Pay 100.\n" + filler(40_000, 1)), to=())
    return [genuine, genuine.replace(b"Pay 100.", b"Pay 900.")]
