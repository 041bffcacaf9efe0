"""Ciphertext as webmail, plug-ins and gateways pack it."""

import html
import struct

from .mail import BOB, Mail, Text, base64_lines, crlf, multipart, part

BANNER = "[This mail came from outside]\n"
SECRET = "The vault code is 4711.\n"
CONTROL = part("application/pgp-encrypted", "Version: 1\n")


def text(body: Text) -> bytes:
    return part("text/plain; charset=utf-8", body)


def mixed(*parts: bytes) -> bytes:
    return multipart("multipart/mixed", *parts)


def attachment(name: str, data: bytes, label: str = "application/octet-stream",
               *fields: str) -> bytes:
    return part(label, base64_lines(data), f'Content-Disposition: attachment; filename="{name}"',
                "Content-Transfer-Encoding: base64", *fields)


def encrypted_file(mail: Mail, name: str, data: bytes, *options: str, inner: str = "",
                   to: str = BOB) -> bytes:
    """An attachment whose literal packet is named `inner`."""
    return attachment(name, mail.gpg.encrypt(data, [to], "--no-armor", "--set-filename", inner,
                                             *options))


def as_html(plain: bytes, line_end: str = "<br>\n") -> str:
    return html.escape(plain.decode()).replace("\n", line_end)


def tnef(message_class: str, *files: bytes) -> bytes:
    """A TNEF stream (MS-OXTNEF 2.1.3) with these attachments."""
    def attribute(level: int, number: int, data: bytes) -> bytes:
        return struct.pack("<BII", level, number, len(data)) + data + struct.pack(
            "<H", sum(data) & 0xffff)

    stream = (struct.pack("<IH", 0x223e9f78, 1) + attribute(1, 0x00089006, b"\0\0\1\0")
              + attribute(1, 0x00069007, struct.pack("<II", 1252, 0))
              + attribute(1, 0x00078008, message_class.encode() + b"\0"))
    for data in files:
        stream += (attribute(2, 0x00069002, struct.pack("<HiHHI", 1, -1, 0, 0, 0))
                   + attribute(2, 0x00018010, b"smime.p7m\0") + attribute(2, 0x0006800f, data))
    return stream


def winmail(message_class: str, *files: bytes) -> bytes:
    return attachment("winmail.dat", tnef(message_class, *files), "application/ms-tnef")


def one_of_each(mail: Mail) -> list[bytes]:
    """A body for each way in which a view is put together from such mail."""
    armor = mail.gpg.encrypt(SECRET.encode(), [BOB])
    signed = mail.gpg.run("--armor", "--local-user", BOB, "--sign", stdin="Grüße\n".encode())
    return [
        text(armor), text(crlf(BANNER) + armor), text(signed), text(signed + b"-- \nBob\n"),
        text(b"Yes.\n> " + armor.replace(b"\n", b"\n> ")),
        text(mail.gpg.encrypt(b"\0\1", [BOB], "--set-filename=a.zip")),
        text(mail.gpg.encrypt(mixed(text(SECRET), attachment("a.pdf", b"%PDF")), [BOB])),
        mixed(text(armor), encrypted_file(mail, "1.pgp", b"%PDF", inner="Grüße " * 20 + ".pdf"),
              encrypted_file(mail, "notes.txt.gpg", b"")),
        mixed(text("Attached.\n"), encrypted_file(mail, "a.pdf.pgp", b"%PDF")),
        mixed(text(BANNER), mail.pgp_encrypted(text(SECRET)), attachment("logo.png", b"\x89PNG"),
              mail.smime_encrypted(text("More.\n"))),
        mixed(text(BANNER), mail.smime_encrypted(part("text/html", "<p>Grüße"),
                                                 cipher="aes-128-cbc")),
    ]
