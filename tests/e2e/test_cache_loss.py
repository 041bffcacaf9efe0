"""What a client sees when the cache is damaged or deleted under a running proxy."""

from harness.mail import CAROL, plain, status

ITEMS = "(RFC822.SIZE ENVELOPE BODYSTRUCTURE BODY.PEEK[])"


def delete(path):
    path.unlink()


def truncate(path):
    with open(path, "r+b") as file:
        file.truncate(100)


def scribble(path):
    """Spares the header, so that the damage is met in the middle of some query."""
    with open(path, "r+b") as file:
        file.seek(8192)
        file.write(b"\x5a" * (path.stat().st_size - 8192))


def read_all(proxy):
    client = proxy.connect()
    return client.select().code_value("UIDVALIDITY"), client.fetch("1:*", ITEMS)


def test_a_lost_cache_changes_no_view(proxy, dovecot, user, mail):
    proxy.users[proxy.user]["replace_messages"] = "no"
    dovecot.load(user, [mail.protect(plain()), plain(), mail.protect(plain(), to=(CAROL,))])
    before = read_all(proxy)
    assert status(before[1][3]["BODY[]"]) == "undecryptable"
    proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(CAROL)))
    for harm in (delete, truncate, scribble):
        proxy.restart()
        harm(proxy.state_dir / "cache.db")
        assert read_all(proxy) == before, harm.__name__
