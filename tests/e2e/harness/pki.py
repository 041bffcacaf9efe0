"""An X.509 authority for TLS and S/MIME, and CMS operations, on the openssl program."""

import secrets
import ssl
from dataclasses import dataclass
from pathlib import Path

from .system import run

KEY_OPTIONS = {
    "rsa": ("-newkey", "rsa:2048"),
    "rsa3072": ("-newkey", "rsa:3072"),
    "ec": ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"),
    "ec384": ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-384"),
}


@dataclass(frozen=True)
class Identity:
    """A certificate and its key, as PEM files."""

    certificate: Path
    key: Path

    def sign(self, data: bytes, *options: str, detached: bool = True) -> bytes:
        """Returns DER signed-data."""
        return run("openssl", "cms", "-sign", "-binary", "-outform", "DER",
                   "-signer", self.certificate, "-inkey", self.key,
                   *(() if detached else ("-nodetach",)), *options, stdin=data)

    def decrypt(self, message: bytes) -> bytes:
        """Opens an application/pkcs7-mime message."""
        return run("openssl", "cms", "-decrypt", "-recip", self.certificate, "-inkey", self.key,
                   stdin=message)

    def pkcs12(self, password: str, *options: str) -> bytes:
        return run("openssl", "pkcs12", "-export", "-in", self.certificate, "-inkey", self.key,
                   "-passout", f"pass:{password}", *options)


def cms_encrypt(data: bytes, recipients: list[Identity], cipher: str = "aes-256-gcm") -> bytes:
    """Returns DER authEnveloped-data for a GCM cipher, otherwise enveloped-data."""
    return run("openssl", "cms", "-encrypt", "-binary", "-outform", "DER", f"-{cipher}",
               *(recipient.certificate for recipient in recipients), stdin=data)


class Authority:
    """A self-signed root that keeps what it issues in `directory`."""

    def __init__(self, directory: Path, name: str = "Test CA") -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.directory = directory
        root = self._request(name, "ec", ["basicConstraints=critical,CA:TRUE",
                                          "keyUsage=critical,keyCertSign,cRLSign"])
        self.certificate, self.key = root.certificate, root.key

    def _request(self, name: str, kind: str, extensions: list[str], *options: object) -> Identity:
        stem = self.directory / secrets.token_hex(6)
        made = Identity(stem.with_suffix(".crt"), stem.with_suffix(".key"))
        run("openssl", "req", "-x509", "-config", "/dev/null", "-nodes", "-days", "365",
            *KEY_OPTIONS[kind], "-subj", f"/CN={name}", "-keyout", made.key,
            "-out", made.certificate, *options,
            *(word for extension in extensions for word in ("-addext", extension)))
        return made

    def issue(self, name: str, extensions: list[str], kind: str = "ec") -> Identity:
        return self._request(name, kind, ["basicConstraints=CA:FALSE", *extensions],
                             "-CA", self.certificate, "-CAkey", self.key)

    def server(self, names: str = "DNS:localhost,IP:127.0.0.1") -> Identity:
        return self.issue("Test server", [f"subjectAltName={names}", "extendedKeyUsage=serverAuth"])

    def person(self, address: str, kind: str = "rsa") -> Identity:
        usage = "keyEncipherment" if kind.startswith("rsa") else "keyAgreement"
        return self.issue(address, [f"subjectAltName=email:{address}",
                                    f"keyUsage=critical,digitalSignature,{usage}",
                                    "extendedKeyUsage=emailProtection"], kind)

    def client_context(self) -> ssl.SSLContext:
        """A TLS client context that trusts only this authority."""
        return ssl.create_default_context(cafile=self.certificate)

    def verify(self, message: bytes) -> bytes:
        """Returns the content of a signed S/MIME message whose signer this root vouches for."""
        return run("openssl", "cms", "-verify", "-CAfile", self.certificate, stdin=message)
