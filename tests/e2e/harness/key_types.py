"""Test mail between an Alice and a Bob whose keys are both of one chosen type.

Keys that take seconds to find are kept in tests/keys. Delete one, and the next run makes it anew.
"""

import functools
from typing import Any, Optional, Sequence

from .gnupg import Gnupg
from .mail import ALICE, BOB, Mail, multipart, part
from .pki import Identity
from .system import REPOSITORY, run

PASSPHRASE = "correct horse"

# gpg's names for the primary key, which signs, and for the subkey, which encrypts.
OPENPGP_TYPES = {
    **{name: (name, name) for name in (
        "rsa2048", "rsa3072", "rsa4096", "nistp256", "nistp384", "nistp521",
        "brainpoolP256r1", "brainpoolP384r1", "brainpoolP512r1")},
    "dsa-elgamal": ("dsa2048", "elg2048"),
    "curve25519": ("ed25519", "cv25519"),
}
_KEPT = ("rsa2048", "rsa3072", "rsa4096", "dsa-elgamal")
_NAMES = {ALICE: "Alice", BOB: "Bob"}

# Answers gpg-agent as a person would, and notes each question.
_PINENTRY = """\
#!/bin/sh
echo OK
while read -r command _; do
    case $command in
    GETPIN) echo asked >>{home}/prompts; {answer} ;;
    BYE) echo OK; exit ;;
    *) echo OK ;;
    esac
done
"""


def set_pinentry(home: Gnupg, passphrase: Optional[str]) -> None:
    """Locks the keys. Each prompt then gets `passphrase`, or with None is cancelled."""
    answer = f"echo 'D {passphrase}'; echo OK" if passphrase else "echo 'ERR 83886179 Cancelled'"
    program = home.home / "pinentry"
    program.write_text(_PINENTRY.format(home=home.home, answer=answer))
    program.chmod(0o755)
    (home.home / "gpg-agent.conf").write_text(f"pinentry-program {program}\ns2k-count 65536\n")
    run("gpgconf", "--homedir", home.home, "--reload", "gpg-agent")


def prompts(home: Gnupg) -> int:
    """How often the pinentry of set_pinentry() has been asked for a passphrase."""
    path = home.home / "prompts"
    return len(path.read_text().split()) if path.exists() else 0


def _generate(home: Gnupg, kind: str, address: str) -> None:
    primary, subkey = OPENPGP_TYPES[kind]
    past = ("--faked-system-time", "20250101T000000!")
    report = home.run(*past, "--status-fd", "1", "--quick-generate-key",
                      f"{_NAMES[address]} <{address}>", primary, "sign", "never")
    home.run(*past, "--quick-add-key", report.split(b"KEY_CREATED")[1].split()[1].decode(),
             subkey, "encr", "never")


def _signed(entity: bytes, micalg: str, signature: bytes) -> bytes:
    return multipart(f'multipart/signed; micalg={micalg}; protocol="application/pgp-signature"',
                     entity, part("application/pgp-signature", signature))


class OpenpgpMail(Mail):
    """`kind` is one of OPENPGP_TYPES."""

    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind

    @functools.cached_property
    def gpg(self) -> Gnupg:
        home = self.new_gnupg()
        for address, name in _NAMES.items():
            path = REPOSITORY / "tests" / "keys" / f"{name.lower()}-{self.kind}.asc"
            if path.exists():
                home.import_keys(path.read_bytes())
                continue
            _generate(home, self.kind, address)
            if self.kind in _KEPT:
                path.write_bytes(home.secret_key(address))
        return home

    @functools.cached_property
    def locked_gpg(self) -> Gnupg:
        """A keyring with reader_keys, in which Bob's is under PASSPHRASE."""
        home = self.new_gnupg()
        set_pinentry(home, PASSPHRASE)
        home.import_keys(*self.reader_keys)
        home.run("--passwd", BOB, passphrase=PASSPHRASE)
        return home

    def pgp_signed(self, entity: bytes, signer: str = ALICE) -> bytes:
        """With a digest that is long enough for every curve."""
        return _signed(entity, "pgp-sha512",
                       self.gpg.sign(entity, signer, "--digest-algo", "SHA512"))


class Version6Mail(Mail):
    """Its OpenPGP is by `library`, an OpenPGPjs, whose generate() gets `options`."""

    def __init__(self, library: Any, **options: Any) -> None:
        super().__init__()
        self.library = library
        self.keys = {address: library.generate(address, **options) for address in _NAMES}

    def pgp_signed(self, entity: bytes, signer: str = ALICE) -> bytes:
        config = {"preferredHashAlgorithm": 10}  # SHA-512, by RFC 9580 9.5
        return _signed(entity, "pgp-sha512",
                       self.library.sign(entity, self.keys[signer], config=config))

    def pgp_encrypted(self, entity: bytes, to: Sequence[str] = (BOB,),
                      signer: Optional[str] = None, options: Sequence[str] = ()) -> bytes:
        armor = self.library.encrypt(entity, *(self.keys[address] for address in to),
                                     signers=[self.keys[signer]] if signer else [])
        return multipart('multipart/encrypted; protocol="application/pgp-encrypted"',
                         part("application/pgp-encrypted", "Version: 1\n"),
                         part("application/octet-stream", armor))


class SmimeMail(Mail):
    """`kind` is one of pki.KEY_OPTIONS."""

    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind

    def identity(self, address: str) -> Identity:
        if address not in self._identities:
            self._identities[address] = self.authority.person(address, self.kind)
        return self._identities[address]
