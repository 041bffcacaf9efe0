"""A private GnuPG home."""

import functools
import shutil
from typing import Any, Optional, Sequence

from .system import run, short_directory


@functools.cache
def _allow_old_ciphers() -> list[str]:
    """GnuPG 2.4 writes 3DES and CAST5 only with an option that 2.2 does not know."""
    option = "--allow-old-cipher-algos"
    return [option] if option.encode() in run("gpg", "--no-options", "--dump-options") else []


class Gnupg:
    """An empty keyring in `home`. close() stops its agent and removes it."""

    def __init__(self) -> None:
        self.home = short_directory("gpg")

    def __enter__(self) -> "Gnupg":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.stop_agent()
        shutil.rmtree(self.home, ignore_errors=True)

    def stop_agent(self) -> None:
        run("gpgconf", "--homedir", self.home, "--kill", "gpg-agent")

    def run(self, *arguments: Any, stdin: bytes = b"", passphrase: str = "") -> bytes:
        return run("gpg", "--homedir", self.home, "--batch", "--yes", "--quiet",
                   "--trust-model", "always", "--pinentry-mode", "loopback",
                   "--passphrase", passphrase, *arguments, stdin=stdin)

    def generate(self, user_id: str, algorithm: str = "future-default",
                 passphrase: str = "") -> str:
        """Makes a signing key with an encryption subkey, and returns its fingerprint."""
        status = self.run("--status-fd", "1", "--quick-generate-key", user_id, algorithm,
                          "default", "never", passphrase=passphrase)
        fingerprint = status.split(b"KEY_CREATED")[1].split()[1].decode()
        if algorithm not in ("default", "future-default"):
            self.run("--quick-add-key", fingerprint, algorithm, "encr", "never",
                     passphrase=passphrase)
        return fingerprint

    def import_keys(self, *keys: bytes) -> None:
        for key in keys:
            self.run("--import", stdin=key)

    def certificate(self, name: str) -> bytes:
        return self.run("--armor", "--export", name)

    def secret_key(self, name: str, passphrase: str = "") -> bytes:
        return self.run("--armor", "--export-secret-keys", name, passphrase=passphrase)

    def sign(self, data: bytes, signer: str, *options: str, armor: bool = True) -> bytes:
        """Returns a detached SHA-256 signature."""
        return self.run("--armor" if armor else "--no-armor", "--digest-algo", "SHA256",
                        "--local-user", signer, *options, "--detach-sign", stdin=data)

    def encrypt(self, data: bytes, recipients: Sequence[str], *options: str,
                signer: Optional[str] = None) -> bytes:
        return self.run("--armor", *(f"--recipient={name}" for name in recipients),
                        *(("--local-user", signer, "--sign") if signer else ()),
                        *_allow_old_ciphers(), *options, "--encrypt", stdin=data)

    def decrypt(self, data: bytes) -> bytes:
        """Opens an OpenPGP message, or the armored one inside a mail."""
        return self.run("--decrypt", stdin=data)
