"""A small mailbox of each kind of mail, and what a reader should find in it."""

import random
from dataclasses import dataclass
from typing import Optional

from .mail import ALICE, Mail, base64_lines, multipart, part, plain, with_body
from .outgoing import leaves, parsed


@dataclass(frozen=True)
class Sample:
    """`stored` is what the server holds. The rest is what went into it."""

    subject: str
    phrase: str
    status: str
    stored: bytes
    attachment: Optional[bytes] = None

    def check(self, message: bytes) -> None:
        """Requires that `message`, as a client kept it, be this one and whole."""
        header = parsed(message)
        assert header["Subject"] == self.subject
        assert header.get("Paperknife-Status", "unprotected").split(";")[0] == self.status
        (_, text), *rest = leaves(message)
        assert str(text).strip() == self.phrase
        assert rest == ([("application/pdf", self.attachment)] if self.attachment else [])


ATTACHMENT_NAME = "contract.pdf"
# Over four of Thunderbird's chunks, and more than the first piece that iOS Mail asks for.
_ATTACHMENT_SIZE = 400_000

_LETTERS = [
    ("Lunch on Friday", "The usual place at noon.", "unprotected", {}),
    ("Contract signed", "The ink is dry, and your copy is attached.", "signed-and-encrypted",
     {"scheme": "openpgp"}),
    ("Salary review", "The board has agreed to everything.", "signed-and-encrypted",
     {"scheme": "smime"}),
    ("Release notes", "Version two is out.", "signed-only", {"scheme": "openpgp", "to": ()}),
    ("Door code", "It is the year we met.", "encrypted-only",
     {"scheme": "openpgp", "signer": None}),
]
CONTRACT = 2  # The number of the message that has the attachment.


def make_samples(mail: Mail) -> list[Sample]:
    samples = []
    for number, (subject, phrase, status, protection) in enumerate(_LETTERS, 1):
        message = plain(subject, phrase + "\n", f"Alice <{ALICE}>",
                        date=f"Mon, 02 Mar 2026 1{number}:00:00 +0000")
        attachment = random.Random(1).randbytes(_ATTACHMENT_SIZE) if number == CONTRACT else None
        if attachment:
            message = with_body(message, multipart(
                "multipart/mixed", part("text/plain; charset=utf-8", phrase + "\n"),
                part("application/pdf", base64_lines(attachment),
                     "Content-Transfer-Encoding: base64",
                     f'Content-Disposition: attachment; filename="{ATTACHMENT_NAME}"')))
        stored = mail.protect(message, **protection) if protection else message
        samples.append(Sample(subject, phrase, status, stored, attachment))
    return samples
