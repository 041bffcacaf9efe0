"""The benchmark's keys and mail. They are made once, and kept in a folder between runs."""

import concurrent.futures
import os
import pickle
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, TypeVar

from harness.gnupg import Gnupg
from harness.mail import (ALICE, BOB, base64_lines, multipart, outer_header, part, payload, plain,
                          with_body)
from harness.pki import Authority
from harness.system import run

T = TypeVar("T")

# Few, since notmuch also indexes the text, and would spend most of its time on a large vocabulary.
_WORDS = ["".join(random.Random(n).choices("etaoinshrdlucmfw", k=2 + n % 8)) for n in range(32)]
_BATCH = 500


@dataclass
class Keys:
    """Bob reads and Alice signs. `files` is what Bob imports; `anchor` is set for S/MIME."""

    files: list[bytes]
    anchor: bytes
    arguments: list[bytes]  # For `protect`: a keyring and two names, or three files.


def subject(number: int) -> bytes:
    return b"Report %06d on %s" % (number, _WORDS[number % len(_WORDS)].encode())


def text(seed: int, size: int) -> str:
    words = random.Random(seed).choices(_WORDS, k=size * 2 // 13)
    return "".join(" ".join(words[at:at + 10]) + "\n" for at in range(0, len(words), 10))


def cleartext(number: int, size: int = 8000, attachment: int = 0) -> bytes:
    """A distinct message. Of the full-sized ones, every twentieth has 50 KB attached."""
    message = plain(subject(number), f"token{number:06}\n" + text(number, size),
                    message_id=f"<{number}@bench.example>")
    attachment = attachment or (50_000 if number % 20 == 0 and size >= 8000 else 0)
    if not attachment:
        return message
    data = base64_lines(random.Random(number).randbytes(attachment))
    return with_body(message, multipart(
        "multipart/mixed", part("text/plain", message.partition(b"\r\n\r\n")[2]),
        part("application/pdf", data, "Content-Transfer-Encoding: base64")))


def _wrap(kind: str, ciphertext: bytes) -> bytes:
    if kind.startswith("smime"):
        return part("application/pkcs7-mime; smime-type=enveloped-data", base64_lines(ciphertext),
                    "Content-Transfer-Encoding: base64")
    return multipart('multipart/encrypted; protocol="application/pgp-encrypted"',
                     part("application/pgp-encrypted", "Version: 1\n"),
                     part("application/octet-stream", ciphertext))


class Corpus:
    """`kind` is "curve25519", "rsa3072", "smime2048" or "smime3072"."""

    def __init__(self, directory: Path, protect: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.directory = directory
        self.program = protect

    def kept(self, name: str, make: Callable[[], T]) -> T:
        path = self.directory / name
        if not path.exists():
            print(f"(making {name})", flush=True)
            path.with_suffix(".new").write_bytes(pickle.dumps(make()))
            path.with_suffix(".new").rename(path)
        return pickle.loads(path.read_bytes())

    def _make_keys(self, kind: str) -> Keys:
        if kind.startswith("smime"):
            authority = Authority(self.directory / kind, "Benchmark CA")
            alice, bob = (authority.person(address, "rsa3072" if kind == "smime3072" else "rsa")
                          for address in (ALICE, BOB))
            return Keys([bob.key.read_bytes() + bob.certificate.read_bytes()],
                        authority.certificate.read_bytes(),
                        [path.read_bytes() for path in (alice.key, alice.certificate,
                                                        bob.certificate)])
        with Gnupg() as gpg:
            names = [gpg.generate(address, "future-default" if kind == "curve25519" else kind)
                     for address in (ALICE, BOB)]
            return Keys([gpg.secret_key(BOB), gpg.certificate(ALICE)], b"",
                        [gpg.run("--export-secret-keys"), *(name.encode() for name in names)])

    def keys(self, kind: str) -> Keys:
        return self.kept(f"keys-{kind}", lambda: self._make_keys(kind))

    def arguments(self, kind: str) -> list[Path | str]:
        """For `protect`, behind its verb."""
        arguments: list[Path | str] = []
        for index, value in enumerate(self.keys(kind).arguments):
            is_file = index == 0 or kind.startswith("smime")
            arguments.append(self.directory / f"{kind}-{index}" if is_file else value.decode())
            if is_file:
                Path(arguments[-1]).write_bytes(value)
        return arguments

    def protect(self, kind: str, messages: list[bytes]) -> list[bytes]:
        arguments = self.arguments(kind)

        def batch(start: int) -> list[bytes]:
            chosen = messages[start:start + _BATCH]
            outers = [outer_header(message, obscure=True) for message in chosen]
            payloads = [payload(message, outer=outer) for message, outer in zip(chosen, outers)]
            output = memoryview(run(
                self.program, "smime" if kind.startswith("smime") else "openpgp", *arguments,
                stdin=b"".join(len(item).to_bytes(4, "big") + item for item in payloads)))
            done = []
            for outer in outers:
                end = 4 + int.from_bytes(output[:4], "big")
                done.append(outer + _wrap(kind, bytes(output[4:end])))
                output = output[end:]
            return done

        with concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as threads:
            return [message for done in threads.map(batch, range(0, len(messages), _BATCH))
                    for message in done]

    def ordinary(self, count: int) -> list[bytes]:
        return self.kept(f"ordinary-{count}", lambda: list(map(cleartext, range(1, count + 1))))

    def encrypted(self, kind: str, count: int, size: int = 8000,
                  attachment: int = 0) -> list[bytes]:
        """Messages 1 to `count`, signed and encrypted, with RFC 9788 header protection."""
        return self.kept(f"{kind}-{count}-{size}-{attachment}", lambda: self.protect(
            kind, [cleartext(number, size, attachment) for number in range(1, count + 1)]))
