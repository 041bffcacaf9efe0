"""Uses the proxy as a person would, and keeps its store and what the client saw in a new folder.

tests/unit/test_store_releases.c reads the folder. The keys in it protect nothing.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from harness.dovecot import PASSWORD, Dovecot
from harness.mail import BOB, CAROL, Mail, plain, status
from harness.paperknife import Paperknife


def make_messages(mail: Mail) -> list[tuple[bytes, str]]:
    """Each with the status that it has once Carol's certificate is known."""
    return [
        (mail.protect(plain(), "openpgp"), "signed-and-encrypted"),
        (mail.protect(plain(), "smime"), "signed-and-encrypted"),
        (mail.protect(plain(), to=(CAROL,)), "undecryptable"),
        (mail.protect(plain(sender=CAROL), signer=CAROL), "signed-and-encrypted"),
        (mail.protect(plain(), to=()), "signed-only"),
    ]


def use(proxy: Paperknife, dovecot: Dovecot, mail: Mail, folder: Path) -> None:
    messages = make_messages(mail)
    dovecot.load(BOB, [message for message, _ in messages])
    proxy.add_reader(BOB, mail, replace_messages="no")
    proxy.run("user", "password", "--password-file", "-", stdin=PASSWORD.encode())
    (folder / "device-password").write_bytes(proxy.run("device", "add", "phone").stdout)
    proxy.connect("INBOX").fetch("1:*", "BODY.PEEK[]")
    proxy.run("keys", "import", proxy.file(mail.gpg.certificate(CAROL)))
    proxy.run("refresh")

    client = proxy.connect()
    (folder / "uidvalidity").write_text(f"{client.select().code_value('UIDVALIDITY')}\n")
    for uid, (message, expected) in enumerate(messages, 1):
        view = client.message(uid, uid=True)
        assert status(view) == expected, view
        (folder / f"{uid}.eml").write_bytes(message)
        (folder / f"{uid}.view").write_bytes(view)
    proxy.stop()

    for name in ("master.key", "store.db", "cache.db"):
        shutil.copyfile(proxy.state_dir / name, folder / name)
    proxy.settings["state_dir"] = "."
    proxy.write_config()
    shutil.copyfile(proxy.config, folder / "config")


def main() -> None:
    folder = Path(sys.argv[1])
    if folder.exists():
        sys.exit(f"{folder} exists, and a released store is never replaced; raise VERSION")
    mail = Mail()
    try:
        with tempfile.TemporaryDirectory() as scratch, Dovecot() as dovecot, \
                Paperknife(Path(scratch), dovecot.port) as proxy:
            sample = Path(scratch, "sample")
            sample.mkdir()
            use(proxy, dovecot, mail, sample)
            shutil.copytree(sample, folder)
    finally:
        mail.close()


if __name__ == "__main__":
    main()
