"""OpenPGP.js, an independent implementation of RFC 9580. Keys and results are armored."""

import base64
import json
import shutil
import subprocess
from pathlib import Path
from typing import Any, Optional, Sequence

HERE = Path(__file__).resolve().parent


def is_installed() -> bool:
    return bool(shutil.which("node")) and (HERE.parent / "node_modules" / "openpgp").is_dir()


def _armor_in(message: bytes) -> bytes:
    return message[message.index(b"-----BEGIN PGP MESSAGE"):]


class Refusal(Exception):
    """What OpenPGP.js threw."""


class OpenPGPjs:
    """One node process. Keyword options go to the library's function of the same purpose."""

    def __init__(self) -> None:
        self._node = subprocess.Popen(["node", HERE / "openpgpjs.mjs"], text=True,
                                      stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def close(self) -> None:
        self._node.communicate()

    def _call(self, operation: str, **arguments: Any) -> bytes:
        assert self._node.stdin and self._node.stdout
        print(json.dumps({"operation": operation, **arguments},
                         default=lambda data: base64.b64encode(data).decode()),
              file=self._node.stdin, flush=True)
        answer = json.loads(self._node.stdout.readline())
        if "error" in answer:
            raise Refusal(answer["error"])
        return base64.b64decode(answer["result"])

    def generate(self, address: str, **options: Any) -> bytes:
        """A secret key; by default of version 6, with Ed25519 and X25519."""
        return self._call("generate", address=address, options=options)

    def certificate(self, key: bytes) -> bytes:
        return self._call("certificate", key=key)

    def fingerprint(self, key: bytes) -> bytes:
        """In binary."""
        return self._call("fingerprint", key=key)

    def lock(self, key: bytes, passphrase: str, **config: Any) -> bytes:
        return self._call("lock", key=key, passphrase=passphrase, config=config)

    def unlock(self, key: bytes, passphrase: str) -> bytes:
        return self._call("unlock", key=key, passphrase=passphrase)

    def sign(self, data: bytes, *keys: bytes, **options: Any) -> bytes:
        """A detached signature."""
        return self._call("sign", data=data, keys=keys, options=options)

    def encrypt(self, data: bytes, *recipients: bytes, signers: Sequence[bytes] = (),
                cipher: str = "aes256", mode: Optional[str] = "ocb", **options: Any) -> bytes:
        """SEIPD version 2, or with no `mode` version 1."""
        return self._call("encrypt", data=data, recipients=recipients, signers=signers,
                          cipher=cipher, mode=mode, options=options)

    def decrypt(self, message: bytes, key: bytes, signer: Optional[bytes] = None) -> bytes:
        """Opens the armor inside a mail. With `signer`, it must be signed by that certificate."""
        return self._call("decrypt", ciphertext=_armor_in(message), key=key, certificate=signer)

    def signature_inside(self, message: bytes, key: bytes) -> bytes:
        """The packet of the first signature inside a mail's encryption."""
        return self._call("signatureInside", ciphertext=_armor_in(message), key=key)

    def seal(self, packets: bytes, recipient: bytes) -> bytes:
        """SEIPD version 2 around any bytes."""
        return self._call("seal", packets=packets, recipient=recipient)

    def verify_detached(self, data: bytes, signature: bytes, certificate: bytes) -> bool:
        """True, or raises Refusal."""
        self._call("verify", data=data, signature=signature, certificate=certificate)
        return True
