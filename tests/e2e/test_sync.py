"""`paperknife sync`: mail is open before any client asks."""

import contextlib
import os
import shutil
import signal
import subprocess

import pytest

from harness.bulk import listed, series
from harness.dovecot import PASSWORD
from harness.key_types import PASSPHRASE, OpenpgpMail, prompts, set_pinentry
from harness.mail import BOB, CAROL, plain
from harness.pacing import Gate, rendered
from harness.paperknife import PROGRAM
from harness.providers import IMITATIONS, Gmail
from harness.system import REPOSITORY, wait_until
from harness.terminal import Terminal


@pytest.fixture
def server(imitate, proxy, user):
    proxy.users[user]["password_command"] = f"echo {PASSWORD}"
    return imitate()


def upto(count):
    return list(range(1, count + 1))


def sync(proxy, *arguments):
    return proxy.run("sync", *arguments).stdout.decode().splitlines()


def content_fetches(server):
    return [command for command in server.commands
            if command.verb == "FETCH" and command.wants_content]


def test_then_lists_and_searches_need_nothing_of_the_server(server, proxy, user, mail, engine):
    stored = server.deliver(user, series(mail, 6, scheme="openpgp"))
    stored += server.deliver(user, series(mail, 40, first=7), "Entw&APw-rfe")
    server.deliver(user, [plain(), mail.protect(plain(), to=[CAROL])], "Other")
    assert sync(proxy) == ["INBOX: 6 messages, 6 opened", "Entwürfe: 40 messages, 40 opened",
                           "Other: 2 messages, 0 opened",
                           "Other: 1 could not be decrypted; a client shows why"]
    assert server.downloads_of(stored) == [1] * 46
    server.clear()
    assert sync(proxy) == [f"{name}: up to date" for name in ("INBOX", "Entwürfe", "Other")]
    assert listed(proxy.connect("INBOX")) == upto(6)
    client = proxy.connect("Entw&APw-rfe")
    assert listed(client) == upto(46)[6:] and client.search("BODY", '"the end"') == upto(40)
    assert not content_fetches(server)


def test_it_changes_nothing_on_the_server(server, proxy, user, mail):
    server.deliver(user, [*series(mail, 3), plain()])
    sync(proxy, "INBOX")
    assert {command.verb for command in server.commands} <= {
        "CAPABILITY", "LOGIN", "ID", "LIST", "EXAMINE", "SEARCH", "FETCH", "LOGOUT"}
    flags = server.connect(user, "INBOX").fetch("1:*", "FLAGS").values()
    assert [set(items["FLAGS"]) - {"\\Recent"} for items in flags] == [set()] * 4


def test_newest_first_and_a_killed_run_is_resumed(server, proxy, user, mail):
    stored = server.deliver(user, series(mail, 400))
    gate = Gate(server, after=100)
    proxy.run("status")
    with subprocess.Popen([PROGRAM, "-c", proxy.config, "sync"], env=proxy.environment) as first:
        gate.wait()
        wait_until(lambda: rendered(proxy) == 100, "what has been downloaded to be stored")
        first.send_signal(signal.SIGKILL)
    gate.cut()
    assert server.downloads_of(stored[-32:]) == [1] * 32
    assert server.downloads_of(stored[:100]) == [0] * 100
    assert sync(proxy) == ["INBOX: 300 messages, 300 opened"]
    assert server.downloads_of(stored) == [1] * 400


def test_a_session_that_has_the_mailbox_open_gains_by_it(server, proxy, user, mail):
    stored = server.deliver(user, [*series(mail, 100), plain()])
    client = proxy.connect("INBOX")
    sync(proxy)
    server.clear()
    assert len(client.fetch("1:100", "ENVELOPE")) == 100
    assert not content_fetches(server) and client.message(101) == stored[100]


@pytest.mark.parametrize("index", ["yes", "no"])
def test_it_rebuilds_a_lost_cache(server, proxy, user, mail, index):
    proxy.users[user]["search_index"] = index
    server.deliver(user, [*series(mail, 5), plain()])
    sync(proxy)
    assert sync(proxy) == ["INBOX: up to date"]
    for path in proxy.state_dir.glob("cache.db*"):
        path.unlink()
    assert sync(proxy) == ["INBOX: 5 messages, 5 opened"]


def test_old_mail_pushes_out_nothing_that_was_read(server, proxy, user, mail):
    proxy.users[user]["cache_size"] = "400K"
    read = server.deliver(user, series(mail, 5, 20_000))
    server.deliver(user, series(mail, 5, 20_000, first=6), "Archive")
    client = proxy.connect("INBOX")
    views = [client.message(number) for number in upto(5)]
    sync(proxy)
    assert [client.message(number) for number in upto(5)] == views
    assert server.downloads_of(read) == [1] * 5


def test_expunged_mail_is_forgotten(server, proxy, user, mail):
    server.deliver(user, series(mail, 3))
    sync(proxy)
    direct = server.connect(user, "INBOX")
    direct.ok("STORE 2 +FLAGS (\\Deleted)")
    direct.ok("EXPUNGE")
    sync(proxy)
    assert rendered(proxy) == 2


@pytest.mark.parametrize("name", IMITATIONS)
def test_through_each_provider(imitate, proxy, user, mail, name):
    server = imitate(IMITATIONS[name])
    if "token_command" not in proxy.users[user]:
        proxy.users[user]["password_command"] = f"echo {PASSWORD}"
    stored = server.deliver(user, series(mail, 1100 if name.lower() == "yahoo" else 20))
    sync(proxy)
    assert server.downloads_of(stored) == [1] * len(stored) and not server.offences


def test_a_quota_stops_it_with_the_reason(imitate, proxy, user, mail):
    server = imitate(Gmail, quota=100_000)
    server.deliver(user, series(mail, 100, 5000))
    done = proxy.run("sync", "--password-file", "-", stdin=PASSWORD.encode(), check=False)
    assert done.returncode == 1 and b"the next run goes on from here" in done.stderr
    assert [command.verb for command in server.commands].count("EXAMINE") == 1


def test_failures_name_their_cause(imitate, proxy, user, mail):
    server = imitate(withheld={("INBOX", 2)})
    server.deliver(user, series(mail, 3))

    def complaint(*arguments, password=PASSWORD):
        done = proxy.run("sync", *arguments, stdin=password.encode(), check=False)
        assert done.returncode == 1
        return done.stderr.decode()

    assert "`paperknife user password`" in complaint()
    assert "was refused" in complaint("--password-file", "-", password="wrong")
    assert "Absent: the server does not open it" in complaint("--password-file", "-", "Absent")
    assert "1 left for another run: Cannot open the message with UID 2" in complaint(
        "--password-file", "-")
    assert rendered(proxy) == 2


def test_on_a_terminal_it_asks_for_the_password_and_draws_a_bar(imitate, proxy, user, mail):
    server = imitate()
    server.deliver(user, series(mail, 400))
    gate = Gate(server, after=100)
    proxy.write_config()
    with Terminal(proxy.directory, *(f"{name}={os.environ[name]}" for name in os.environ
                                     if name.endswith("SAN_OPTIONS")),
                  PROGRAM, "-c", proxy.config, "sync") as terminal:
        terminal.expect("password for")
        terminal.type(PASSWORD + "\r")
        terminal.expect("[#", ".] ", " of 400 messages, ", " a second, ", " left: INBOX")
        gate.open()
        screen = terminal.finish()
    assert "INBOX: 400 messages, 400 opened" in screen
    assert "[#" not in screen and PASSWORD not in screen.replace("password", "")


def drawn(proxy, *arguments):
    """All that a command writes to its standard error, if that is a terminal."""
    proxy.write_config()
    ours, theirs = os.openpty()
    output = b""
    with subprocess.Popen([PROGRAM, "-c", proxy.config, *arguments], env=proxy.environment,
                          stdout=subprocess.DEVNULL, stderr=theirs) as process:
        os.close(theirs)
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while data := terminal.read(4096):
                output += data
    assert process.returncode == 0, output
    return output.decode()


def test_refresh_and_a_large_import_draw_a_bar(server, proxy, user, mail):
    server.deliver(user, series(mail, 3))
    sync(proxy)
    assert "] 0 of 3 views: checking INBOX" in drawn(proxy, "refresh")
    keys = mail.gpg.run("--export", CAROL)
    assert "] 0 of 25 keys: importing" in drawn(proxy, "keys", "import", proxy.file(keys * 25))
    assert drawn(proxy, "keys", "import", proxy.file(keys)) == ""


def test_so_does_an_upgrade_of_the_store(paperknife):
    shutil.copytree(REPOSITORY / "tests/stores/0.1.0", paperknife.state_dir)
    paperknife.state_dir.chmod(0o700)
    (paperknife.state_dir / "master.key").chmod(0o600)
    paperknife.add_user(BOB)
    assert "] 0 of 5 messages: upgrading the store" in drawn(paperknife, "status")
    assert drawn(paperknife, "status") == ""


def test_a_locked_key_is_asked_for_once_and_makes_no_stand_in(dovecot, paperknife, user):
    mail = OpenpgpMail("curve25519")
    try:
        home = mail.locked_gpg
        paperknife.add_user(user, openpgp="gnupg", gnupg_home=home.home,
                            password_command=f"echo {PASSWORD}")
        dovecot.load(user, [mail.protect(plain())] * 3)
        set_pinentry(home, None)
        assert b"3 left for another run" in paperknife.run("sync", check=False).stderr
        assert (prompts(home), rendered(paperknife)) == (1, 0)
        set_pinentry(home, PASSPHRASE)
        assert sync(paperknife) == ["INBOX: 3 messages, 3 opened"] and prompts(home) == 2
    finally:
        mail.close()
