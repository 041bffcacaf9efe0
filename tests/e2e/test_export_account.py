"""`paperknife export` from the account: the Maildir holds what clients are shown."""

import os
import re
import shutil
import signal

import pytest

from harness.bulk import encrypted_twins, opened_numbers, preset_uids, series
from harness.dovecot import PASSWORD
from harness.exports import export, exported, files, lf, messages, start_export, tree
from harness.imap import quote
from harness.mail import BOB, CAROL, field, plain, status
from harness.pacing import Gate, rendered, stopped
from harness.paperknife import PROGRAM
from harness.providers import Gmail, ICloud, Microsoft, Yahoo
from harness.system import PATIENCE, children_of, wait_until
from harness.terminal import Terminal


@pytest.fixture
def target(tmp_path, proxy, user):
    proxy.users[user]["password_command"] = f"echo {PASSWORD}"
    return tmp_path / "out"


def numbered(count):
    return [plain(f"Number {number}") for number in range(1, count + 1)]


def served(client):
    """Each mailbox's messages, with their dates and all flags but the proxy's own."""
    found = {}
    for response in client.ok('LIST "" *').all("LIST"):
        name = re.search(rb'"/" "?(.*?)"?\r\n', response.raw)[1].decode()
        if b"Noselect" not in response.raw and client.select(name).one("EXISTS").number > 0:
            found[name] = [
                (items["BODY[]"], items["INTERNALDATE"],
                 {flag for flag in items["FLAGS"] if not re.match(r"\\Recent|\$Paperknife", flag)})
                for items in client.fetch("1:*", "(FLAGS INTERNALDATE BODY.PEEK[])").values()]
    return found


def test_dovecot_serves_the_export_as_the_proxy_serves_the_account(
        dovecot, direct, proxy, user, mail, samples, target, engine):
    flags = ["\\Seen", "\\Seen \\Answered work $Forwarded", "", "\\Flagged \\Deleted", "\\Draft"]
    for day, (sample, some) in enumerate(zip(samples, flags), 1):
        direct.append(sample.stored, "INBOX", some, f"0{day}-Feb-2019 08:00:00 +0100")
    direct.ok("CREATE Work/Entw&APw-rfe")
    for message in (mail.protect(plain(), to=[CAROL]), plain(paperknife_status="signed-only")):
        direct.append(message, "Work/Entw&APw-rfe", "other", "09-Feb-2019 08:00:00 +0000")
    said = export(proxy, target)
    assert "cleartext" in said and "INBOX: 5 messages written\n" in said
    assert re.search(r"Work/Entwürfe: UID 1, 2019-02-\d\d \d\d:\d\d, from Alice <alice@example.org>"
                     r", <\S+>: not opened: no matching secret key\n", said)
    assert "`paperknife keys import FILE`" in said and "Contract" not in said
    for sample, each in zip(samples, exported(target), strict=True):
        sample.check(each.message)
        assert b"\r" not in each.raw
    assert [each.flags for each in exported(target)] == ["S", "PRSab", "", "FT", "D"]

    reader = dovecot.new_user()
    home = dovecot.maildir(reader)
    owner = home.stat()
    shutil.copytree(target, home, dirs_exist_ok=True)
    for path in [home, *home.rglob("*")]:
        os.chown(path, owner.st_uid, owner.st_gid)
    with dovecot.connect(reader) as client:
        copy = served(client)
    assert copy == served(proxy.connect()) and len(copy) == 2


def test_it_changes_nothing_on_the_server_and_downloads_once(imitate, proxy, user, mail, target):
    server = imitate()
    stored = server.deliver(user, [*series(mail, 3), plain(), mail.protect(plain(), to=[CAROL])])
    export(proxy, target)
    before = files(target)
    assert "INBOX: 0 messages written, 5 there already" in export(proxy, target)
    assert files(target) == before and server.downloads_of(stored) == [1] * 5
    assert {command.verb for command in server.commands} <= {
        "CAPABILITY", "LOGIN", "ID", "LIST", "EXAMINE", "SEARCH", "FETCH", "LOGOUT"}
    flags = server.connect(user, "INBOX").fetch("1:*", "FLAGS").values()
    assert [set(items["FLAGS"]) - {"\\Recent"} for items in flags] == [set()] * 5
    assert rendered(proxy) == 0


@pytest.mark.parametrize("cache", ["kept", "lost"])
def test_views_are_those_that_clients_have_seen(imitate, proxy, user, mail, target, cache):
    server = imitate()
    stored = server.deliver(user, [mail.protect(plain(name)) for name in ("Stays", "Moves")])
    client = proxy.connect("INBOX")
    views = [client.message(1), client.message(2)]
    client.ok("CREATE Kept")
    client.ok("MOVE 2 Kept")
    proxy.stop()
    proxy.users[user]["subject_mark"] = "yes"
    assert proxy.render(stored[0]) != views[0]
    for path in proxy.state_dir.glob("cache.db*") if cache == "lost" else []:
        path.unlink()
    export(proxy, target)
    assert messages(target) + messages(target / ".Kept") == views
    assert server.downloads_of(stored[:1]) == [1 if cache == "kept" else 2]


def test_a_stand_in_is_replaced_with_no_client_between(imitate, proxy, user, mail, target):
    server = imitate()
    late = mail.protect(plain("Late"), to=[CAROL])
    server.deliver(user, [late, late, mail.protect(plain(), to=[BOB])])
    assert status(proxy.connect("INBOX").message(1)) == "undecryptable"
    proxy.stop()
    assert "2 messages could not be opened" in export(proxy, target)
    proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(CAROL)))
    server.clear()
    said = export(proxy, target)
    assert "0 messages written, 2 opened at last, 1 there already" in said
    assert "not opened" not in said and not server.downloads
    assert sorted(field(view, "Subject") for view in messages(target)) == [
        b"Contract signed", b"Late", b"Late"]


def test_new_uids_add_nothing_and_other_mail_under_old_ones_is_found(
        dovecot, imitate, proxy, user, mail, target):
    def rebuild(validity, stored):
        shutil.rmtree(dovecot.maildir(user))
        preset_uids(dovecot, user, "INBOX", validity)
        dovecot.load(user, [(message, "", 1_500_000_000) for message in stored])
        server.clear()
        return export(proxy, target)

    server = imitate()
    twin, secret, other = plain("Twin"), mail.protect(plain()), plain("Quite another")
    assert "3 messages written" in rebuild(1, [twin, twin, secret])
    assert "1 message written, 3 there already" in rebuild(2, [secret, twin, twin, twin])
    assert "0 messages written" in rebuild(2, [secret, twin, twin, twin]) and not server.downloads
    assert "1 message written" in rebuild(2, [other])
    assert len(files(target)) == 5 and messages(target).count(twin) == 3


def test_mail_that_moves_or_arrives_meanwhile_is_not_missed(direct, imitate, proxy, user, target):
    def meddle(command):
        if command.verb == "EXAMINE" and b"Work" in command.arguments[0]:
            server.intercept = None
            direct.select("Work")
            for line in ("CREATE Later", "UID MOVE 1 INBOX", "UID MOVE 2 Later"):
                direct.ok(line)
            direct.append(stored[4], "INBOX")

    stored = numbered(5)
    server = imitate(intercept=meddle)
    server.deliver(user, stored[:1])
    server.deliver(user, stored[1:4], "Work")
    export(proxy, target)
    assert {name: sorted(raws) for name, raws in tree(target).items()} == {
        "": [lf(stored[n]) for n in (0, 1, 4)], ".Later": [lf(stored[2])], ".Work": [lf(stored[3])]}
    assert server.downloads_of(stored) == [1] * 5


def test_an_inbox_that_is_not_listed_is_exported(imitate, proxy, user, target):
    server = imitate(edit=lambda response: b"" if response.startswith(b"* LIST") else response)
    stored = server.deliver(user, [plain()])
    export(proxy, target)
    assert messages(target) == stored


def test_a_killed_run_leaves_whole_files_and_is_resumed(imitate, proxy, user, mail, target):
    server = imitate()
    stored = server.deliver(user, series(mail, 150))
    gate = Gate(server, after=100)
    with start_export(proxy, target) as first:
        try:
            wait_until(lambda: len(files(target)) >= 64, "the first files")
            assert "another export is writing" in export(proxy, target, status=1)
        finally:
            first.send_signal(signal.SIGKILL)
    gate.cut()
    kept = opened_numbers(messages(target))
    assert len(kept) <= 100 and all(view.endswith(b"The end\r\n") for view in messages(target))
    assert f"{150 - len(kept)} messages written, {len(kept)} there" in export(proxy, target)
    assert sorted(opened_numbers(messages(target))) == list(range(1, 151))
    assert not list((target / "tmp").iterdir()) and server.downloads_of(stored[-40:]) == [1] * 40


def test_a_worker_that_dies_costs_no_message(imitate, proxy, user, mail, target):
    proxy.settings["workers"] = 2
    server = imitate()
    server.deliver(user, series(mail, 4))
    gate = Gate(server, after=1)
    with start_export(proxy, target) as process:
        try:
            wait_until(lambda: list(target.glob("*/*.paperknife-w*")), "the first file")
            with stopped(first := children_of(process.pid)):
                gate.open()
                wait_until(lambda: len(children_of(process.pid)) == 2, "the first to have a job")
                os.kill(first[0], signal.SIGKILL)
            said = process.communicate(timeout=PATIENCE)[0]
        finally:
            process.kill()
    assert process.returncode == 0 and b"a worker died" in said
    assert opened_numbers(messages(target)) == [1, 2, 3, 4]


@pytest.mark.parametrize("kind", [Gmail, ICloud, Microsoft, Yahoo])
def test_a_refused_message_is_listed_and_comes_later(imitate, proxy, user, mail, target, kind):
    if kind is Microsoft:
        del proxy.users[user]["password_command"]
    server = imitate(kind, withheld={("INBOX", 2), ("INBOX", 4)})
    stored = server.deliver(user, [*series(mail, 3), *numbered(2)])
    for _ in range(2):
        said = export(proxy, "--mailbox", "inbox", target, status=1)
        assert re.findall(r"INBOX: UID (\d), .*: left out: the server did not send", said) == [
            "2", "4"]
        assert len(files(target)) == 3
    server.withheld = set()
    export(proxy, "--mailbox", "INBOX", target)
    assert sorted(map(status, messages(target))) == ["encrypted-only"] * 3 + ["unprotected"] * 2
    assert set(stored[3:]) < set(messages(target)) and not server.offences


def test_sizes_that_are_far_too_low_lose_nothing(imitate, proxy, user, target):
    server = imitate(edit=lambda response: re.sub(rb"(RFC822.SIZE) \d+", rb"\1 9", response[:200])
                     + response[200:])
    stored = server.deliver(user, [plain(body=(b"x" * 998 + b"\r\n") * 8500) for _ in range(3)])
    export(proxy, target)
    assert sorted(path.read_bytes() for path in files(target)) == sorted(map(lf, stored))
    assert sorted(server.downloads_of(stored)) == [1, 1, 2]


def test_labels_cost_one_download_also_over_a_spent_quota(imitate, proxy, user, mail, target):
    server = imitate(Gmail)
    stored = server.deliver(user, [*series(mail, 3), *numbered(3),
                                   mail.protect(plain(), to=[CAROL])])
    client = server.connect(user, "INBOX")
    client.ok("CREATE Label")
    client.ok("COPY 1:* Label")
    server.intercept = lambda command: (
        "NO [OVERQUOTA] Account exceeded command or bandwidth limits. (Failure)"
        if command.verb == "EXAMINE" and b"INBOX" not in command.arguments[0] else None)
    assert "the next run goes on from here" in export(proxy, target, status=1)
    server.intercept = None
    assert export(proxy, target).count("not opened: no matching secret key") == 3
    assert server.downloads_of(stored) == [1] * 7
    for name in (".Label", ".[Gmail].Alle Nachrichten"):
        assert sorted(messages(target / name)) == sorted(messages(target))


def test_one_id_for_two_messages_does_not_mix_them(imitate, proxy, user, mail, target):
    server = imitate(Gmail, message_id=lambda guid: 7)
    server.deliver(user, encrypted_twins(mail, 2))
    export(proxy, target)
    assert sorted(field(view, "Subject") for view in messages(
        target / ".[Gmail].Alle Nachrichten")) == [b"Twin 1", b"Twin 2"]


def test_hidden_mail_is_told_of(imitate, proxy, user, target):
    imitate(Yahoo, message_limit=3, window=3).deliver(user, numbered(4))
    assert "INBOX: the server shows only the newest 3" in export(proxy, target, status=1)


def test_mailbox_names_stay_names(imitate, proxy, user, tmp_path, target):
    names = {"..": ".\\2e\\2e", "../../up": ".\\2e\\2e.\\2e\\2e.up", "/root": ".\\.root",
             "a.b": ".a\\2eb", "a/b": ".a.b", "cur": ".cur", "~x": ".\\7ex", "a&AAE-b": ".a\\01b"}
    long_names = ["n" * 300 + end for end in "12"]
    server = imitate(edit=lambda response: response + b"".join(
        b'* LIST () "/" %s\r\n' % quote(name).encode() for name in [*names, *long_names])
        if re.match(rb"\* LIST .* INBOX\r", response) else response)
    server.deliver(user, [plain()])
    assert export(proxy, target, status=1).count("the server does not open it") == 10
    made = {path.name for path in target.glob(".*")}
    assert set(names.values()) < made and len(made) == 10 and len(files(target)) == 1
    assert {path.name for path in tmp_path.iterdir()} == {"out", "paperknife"}


def test_mistakes_leave_no_maildir(dovecot, proxy, user, tmp_path):
    target = tmp_path / "out"
    dovecot.load(user, [plain()], "Wanted")
    dovecot.load(user, [plain()])
    right, wrong = (("--password-file", proxy.file(word)) for word in (PASSWORD.encode(), b"no"))
    assert "no terminal and no --password-file" in export(proxy, target, status=1)
    assert "was refused" in export(proxy, *wrong, target, status=1)
    assert 'no mailbox named "Wnted"' in export(proxy, *right, "--mailbox=Wnted", target, status=1)
    assert "do not go with --from" in export(proxy, *right, "--from", tmp_path, target, status=2)
    assert not target.exists()
    export(proxy, *right, "--mailbox", "Wanted", "--mailbox", "Wanted", target)
    assert (len(files(target)), len(files(target / ".Wanted"))) == (0, 1)


def test_on_a_terminal_it_draws_a_bar(imitate, proxy, user, tmp_path):
    server = imitate()
    server.deliver(user, [plain() for _ in range(20)])
    gate = Gate(server, after=10)
    proxy.write_config()
    with Terminal(proxy.directory, *(f"{name}={os.environ[name]}" for name in os.environ
                                     if name.endswith("SAN_OPTIONS")),
                  PROGRAM, "-c", proxy.config, "export", tmp_path / "out") as terminal:
        terminal.expect("password for")
        terminal.type(PASSWORD + "\r")
        terminal.expect(".] ", " of 20 messages, ", " left: INBOX")
        gate.open()
        screen = terminal.finish()
    assert "INBOX: 20 messages written" in screen and ".] " not in screen
