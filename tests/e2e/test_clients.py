"""Real mail clients read protected mail through the proxy, set up as docs/clients.md says."""

import base64
import re
import subprocess

import pytest

from harness.dovecot import PASSWORD
from harness.mail import CAROL, crlf, field, plain
from harness.outgoing import is_encrypted, reveals
from harness.paperknife import PROGRAM
from harness.samples import ATTACHMENT_NAME, CONTRACT
from harness.system import HOST, PATIENCE, run, wait_until
from harness.tap import Tap
from harness.terminal import Terminal, home_environment
from test_append import stored

MUTTRC = """\
set folder = imap://{host}:{port}/
set spoolfile = +INBOX
set imap_user = {user}
set imap_pass = {password}
set smtp_url = smtp://{user}@{host}:{smtp_port}/
set smtp_pass = {password}
set certificate_file = {certificate}
set ssl_force_tls = yes
set hostname = client.example
set from = bob@example.org
set record = +Sent
set editor = true
set fast_reply = yes
set include = yes
set abort_unmodified = no
set confirmappend = no
set sleep_time = 0
set wait_key = no
set sort = subject
unignore Paperknife-Status
"""

PINERC = """\
inbox-path={{{host}:{port}/notls/user={user}}}INBOX
user-domain=example.org
last-version-used=9.99
feature-list=quell-lock-failure-warnings,disable-password-file-saving
viewer-hdrs=From,To,Subject,Date,Paperknife-Status
"""

MBSYNCRC = """\
IMAPStore proxy
Host localhost
Port {port}
User {user}
Pass {password}
SSLType {security}
CertificateFile {certificate}

MaildirStore disk
Path {home}/mail/
Inbox {home}/mail/INBOX

Channel all
Far :proxy:
Near :disk:
Patterns *
Create Both
Expunge Both
SyncState *
"""

FETCHMAILRC = """\
poll localhost port {port} protocol imap auth password
  user "{user}" password "{password}" keep
  sslproto tls1.2+ sslcertfile "{certificate}"
  mda "cat > $(mktemp {home}/delivered-XXXXXX)"
"""


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home").mkdir(mode=0o700)
    return tmp_path / "home"


@pytest.fixture
def front(dovecot, user, proxy, samples):
    """Starts the proxy over the samples, and records what a client and the proxy say."""
    dovecot.load(user, [sample.stored for sample in samples])
    proxy.start()
    with Tap(proxy.port) as recorder:
        yield recorder


@pytest.fixture
def configure(home, proxy, front):
    """Writes a client's configuration file."""
    def write(template, **values):
        path = home / "configuration"
        path.write_text(template.format(
            host=HOST, port=front.port, smtp_port=proxy.smtp_port, user=proxy.user,
            password=PASSWORD, certificate=proxy.state_dir / "tls-certificate.pem", home=home,
            **values))
        path.chmod(0o600)
        return path

    return write


def check_all(samples, paths):
    """Requires that the files be the samples, in any order."""
    kept = sorted((crlf(path.read_bytes()) for path in paths),
                  key=lambda message: field(message, "Date"))
    for sample, message in zip(samples, kept, strict=True):
        sample.check(message)


@pytest.mark.parametrize("program", ["mutt", "neomutt"])
def test_mutt_lists_searches_reads_and_replies(program, dovecot, proxy, home, configure, samples,
                                               direct, deliveries):
    proxy.add_submission(dovecot.smtp_port)
    proxy.restart()
    contract = samples[CONTRACT - 1]
    subjects = [sample.subject for sample in samples]
    direct.ok("CREATE Sent")
    with Terminal(home, program, "-n", "-F", configure(MUTTRC)) as terminal:
        screen = terminal.expect(*subjects)
        assert sorted(subjects, key=screen.index) == sorted(subjects)

        # With "=", the search is the server's.
        terminal.type('l=b "ink is dry"\r')
        wait_until(lambda: [subject for subject in subjects if subject in terminal.screen]
                   == [contract.subject], "the search")
        terminal.type("\r")
        terminal.expect(f"Paperknife-Status: {contract.status}", contract.phrase, ATTACHMENT_NAME)
        terminal.type("|cat > piped\rr")
        terminal.expect("Compose", f"Re: {contract.subject}")
        contract.check(crlf((home / "piped").read_bytes()))
        terminal.type("y")
        # Back in the pager, where NeoMutt 2025 no longer says "Mail sent".
        wait_until(lambda: deliveries and "Compose" not in terminal.screen, "the reply to leave")
        terminal.type("i$")
        wait_until(lambda: direct.select() and direct.search("SEEN ANSWERED") == [CONTRACT],
                   "the flags")
    (sent,), (copy,) = deliveries, stored(direct, "Sent")
    for message in (sent.message, copy):
        assert is_encrypted(message)
        assert not reveals(message, b"ink is dry") and not reveals(message, b"Contract")


def test_alpine_lists_by_envelope_and_reads_by_parts(home, configure, front, samples):
    contract = samples[CONTRACT - 1]
    with Terminal(home, "alpine", "-p", configure(PINERC), "-i", "-n", CONTRACT) as terminal:
        terminal.expect("ENTER PASSWORD")
        terminal.type(PASSWORD + "\r")
        terminal.expect(*(sample.subject for sample in samples))
        terminal.type("v")
        terminal.expect(f"Paperknife-Status: {contract.status}", contract.phrase)
        terminal.type("v")
        terminal.expect("ATTACHMENT INDEX")
        terminal.type("ns")
        terminal.expect(ATTACHMENT_NAME, "Copy attachment to file")
        # Alpine's "written to" races with its progress thread and at times is never shown.
        # It is done saving when it has taken the next key.
        terminal.type("\r<")
        terminal.expect("MESSAGE TEXT")
    assert (home / ATTACHMENT_NAME).read_bytes() == contract.attachment
    assert all(item in front.sent for item in (b"ENVELOPE", b"BODYSTRUCTURE", b"[2]"))


@pytest.fixture
def mbsync(home, configure):
    def sync(security="None"):
        run("mbsync", "-c", configure(MBSYNCRC, security=security), "-a",
            env=home_environment(home))

    (home / "mail").mkdir()
    return sync


def maildir(home, mailbox="INBOX"):
    return sorted((home / "mail" / mailbox).glob("[cn]??/*"))


def test_mbsync_reads_and_then_has_nothing_to_transfer(home, mbsync, front, proxy, samples):
    mbsync(security="STARTTLS")
    kept = maildir(home)
    check_all(samples, kept)

    proxy.restart()
    front.clear()
    mbsync()
    assert b"UID FETCH" in front.sent and not re.search(rb"BODY|APPEND|STORE", front.sent)
    assert maildir(home) == kept


def test_mail_moved_under_mbsync_goes_back_as_it_came(home, mbsync, front, direct, samples):
    """It expunges INBOX first, and uploads to Archive afterwards."""
    direct.ok("CREATE Archive")
    mbsync()
    for path in maildir(home):
        path.rename(home / "mail" / "Archive" / "new" / path.name.partition(",")[0])
    mbsync()
    assert stored(direct, "INBOX") == []
    assert (sorted(re.sub(rb"X-TUID: .*\n", b"", each) for each in stored(direct, "Archive"))
            == sorted(sample.stored for sample in samples))

    front.clear()
    mbsync()
    assert not re.search(rb"BODY|APPEND", front.sent)
    check_all(samples, maildir(home, "Archive"))


def test_mutt_shows_a_stand_in_and_then_the_message(dovecot, user, home, configure, proxy, mail):
    dovecot.load(user, [mail.protect(plain("Found at last", "Quince jam.\n"), to=[CAROL])])
    muttrc = configure(MUTTRC + "set timeout = 1\nset mail_check = 1\n")
    with Terminal(home, "mutt", "-n", "-F", muttrc) as terminal:
        terminal.expect("[...]")
        terminal.type("/\\[\\.\\.\\.\r\r")
        terminal.expect("paperknife has no secret key", "OpenPGP key")
        terminal.type("q")
        proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(CAROL)))
        wait_until(lambda: "[...]" not in terminal.expect("Found at last"), "the stand-in to go")
        terminal.type("/Found at last\r\r")
        terminal.expect("Quince jam.")


def test_mbsync_swaps_a_stand_in_for_the_message_in_one_run(
        dovecot, user, home, mbsync, front, proxy, direct, mail):
    dovecot.load(user, [mail.protect(plain("Found at last"), to=[CAROL])])
    mbsync()
    before, kept = stored(direct, "INBOX"), set(maildir(home))
    proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(CAROL)))
    (stand_in,) = (path for path in kept if b"has no secret key" in path.read_bytes())
    front.clear()
    mbsync()
    (opened,) = set(maildir(home)) - kept
    assert kept - set(maildir(home)) == {stand_in} and b"Found at last" in opened.read_bytes()
    assert front.sent.count(b"BODY.PEEK[]") == 1 and b"APPEND" not in front.sent
    assert stored(direct, "INBOX") == before


def test_mbsync_fetches_anew_into_a_fresh_folder_after_a_new_uidvalidity(
        dovecot, user, home, mbsync, proxy, direct, mail, samples):
    proxy.users[user]["replace_messages"] = "no"
    proxy.restart()
    dovecot.load(user, [mail.protect(plain("Found at last"), to=[CAROL])])
    mbsync()
    before = stored(direct, "INBOX")
    proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(CAROL)))
    proxy.run("refresh")
    # It finds the Message-IDs unchanged, takes the new UIDVALIDITY, and keeps what it has.
    kept = maildir(home)
    mbsync()
    assert maildir(home) == kept

    (home / "mail" / "INBOX").rename(home / "INBOX.old")
    mbsync()
    subjects = [field(crlf(path.read_bytes()), "Subject").decode() for path in maildir(home)]
    assert sorted(subjects) == sorted(["Found at last", *(sample.subject for sample in samples)])
    assert stored(direct, "INBOX") == before


def test_fetchmail_delivers_each_message_once(home, configure, direct, samples):
    command = ["fetchmail", "--nosyslog", "--pidfile", home / "pid", "-f", configure(FETCHMAILRC)]
    run(*command, env=home_environment(home))
    check_all(samples, home.glob("delivered-*"))
    again = subprocess.run(command, env=home_environment(home), timeout=PATIENCE)
    assert again.returncode == 1, "fetchmail's code for no new mail"
    direct.select()
    assert direct.search("UNSEEN") == []


def test_libetpan_parses_every_answer(home, front, user, samples):
    program = PROGRAM.parent / "clients" / "etpan_client"
    assert program.exists(), "`make test-e2e` builds it"
    *listing, found = run(program, front.port, user, PASSWORD, "board has agreed",
                          cwd=home).decode().splitlines()
    assert found == "found\t3"
    for number, (sample, line) in enumerate(zip(samples, listing, strict=True), 1):
        message = (home / str(number)).read_bytes()
        sample.check(message)
        assert line == f"{number}\t{sample.subject}\t{len(message)}"
        assert (home / f"{number}.1").read_bytes() == crlf(sample.phrase + "\n")
        if sample.attachment:
            assert base64.b64decode((home / f"{number}.2").read_bytes()) == sample.attachment
