"""A better view comes under a new UID. That writes to the server, so each step is made to fail."""

import re
import signal
import sqlite3
import threading
from contextlib import closing

import pytest

from harness.dovecot import PASSWORD, Dovecot, is_2_4
from harness.mail import BOB, CAROL, field, plain, status
from harness.providers import Gmail, ICloud, Microsoft, Provider, Yahoo
from harness.system import HOST, PATIENCE, wait_until

WRITES = ("COPY", "STORE", "EXPUNGE", "APPEND", "MOVE", "CLOSE")
# What the server is asked for one message, in order.
STEPS = ("NOOP", "FETCH", "COPY", "NOOP", "FETCH", "FETCH", "NOOP", "FETCH", "STORE", "EXPUNGE",
         "NOOP", "FETCH")
RECEIVED = 1_500_000_000


@pytest.fixture(scope="module")
def late(mail):
    """Mail for a key that is imported later."""
    return [mail.protect(plain(f"Late {n}"), to=[CAROL]) for n in range(3)]


class Scene:
    """An inbox whose stand-ins a client has seen. Its last message is marked \\Deleted."""

    def __init__(self, proxy, server, mail, messages):
        self.proxy, self.server, self.mail = proxy, server, mail
        server.deliver(proxy.user, [plain("First")])
        server.dovecot.load(proxy.user, [*((message, "FS", RECEIVED) for message in messages),
                                         (plain("Marked"), "T", RECEIVED)])
        self.direct = server.dovecot.connect(proxy.user, "INBOX")
        self.before = self.contents()
        self.client = proxy.connect()
        self.uidvalidity = self.client.select().code_value("UIDVALIDITY")
        views = self.client.fetch("1:*", "BODY.PEEK[]").values()
        assert [status(items["BODY[]"]) for items in views][1:-1] == (
            ["undecryptable"] * len(messages))
        server.clear()

    def import_key(self):
        return self.proxy.run("keys", "import", self.proxy.file(self.mail.gpg.secret_key(CAROL)))

    def stored(self):
        self.direct.ok("NOOP")
        return self.direct.fetch("1:*", "(FLAGS INTERNALDATE BODY.PEEK[])", uid=True)

    def contents(self):
        """All that the server has, but for the UIDs."""
        return sorted((items["BODY[]"], items["INTERNALDATE"],
                       sorted(set(items["FLAGS"]) - {"\\Recent"}))
                      for items in self.stored().values())

    def writes(self):
        return [command.text.decode() for command in self.server.commands
                if command.verb in WRITES]

    def assert_nothing_lost(self):
        now = self.contents()
        assert all(message in now for message in self.before)
        assert len(now) <= len(self.before) + 1

    def assert_replaced(self):
        """As a new session finds it. On a busy machine, each SELECT does only one message."""
        client, count = self.proxy.connect(), len(self.before) - 2
        for _ in range(count):
            assert client.select().code_value("UIDVALIDITY") == self.uidvalidity
        assert self.contents() == self.before
        assert subjects(client) == ["First", "Marked", *(f"Late {n}" for n in range(count))]
        assert {text for text in self.writes() if "EXPUNGE" in text} <= {
            f"UID EXPUNGE {uid}" for uid in range(2, 2 + count)}
        assert not self.server.offences

    def at_step(self, index, action):
        """Has `action` called once, in place of intercepting that command of STEPS."""
        seen = []

        def intercept(command):
            if seen or command.verb == "NOOP":
                seen.append(command.verb)
            return action() if len(seen) == index + 1 else None

        self.server.intercept = intercept


@pytest.fixture
def scene(proxy, imitate, mail, late):
    made = []

    def make(kind=Provider, count=1, **switches):
        made.append(Scene(proxy, imitate(kind, **switches), mail, late[:count]))
        return made[-1]

    yield make
    for each in made:
        each.direct.close()


def subjects(client):
    return [items["ENVELOPE"][1].decode() for items in client.fetch("1:*", "ENVELOPE").values()]


def test_a_poll_brings_one_expunge_and_one_arrival(scene):
    inbox = scene()
    assert b"1 message that could not be opened will arrive anew" in inbox.import_key().stdout
    inbox.client.ok("UID STORE 2 +FLAGS (Work)")
    inbox.before = inbox.contents()
    inbox.server.clear()
    news = inbox.client.ok("NOOP")
    assert [response.raw for response in news.untagged if response.kind.startswith("EX")] == [
        b"* 2 EXPUNGE\r\n", b"* 3 EXISTS\r\n"]
    assert all(set(response.items) <= {"UID", "FLAGS"} for response in news.all("FETCH"))
    # What follows opens the copy, as it would any new mail.
    verbs = tuple(command.verb for command in inbox.server.commands)
    assert verbs[:len(STEPS) + 1] == (*STEPS, "NOOP") and set(verbs[len(STEPS) + 1:]) <= {"FETCH"}
    assert inbox.writes() == ['UID COPY 2 "INBOX"', "UID STORE 2 +FLAGS.SILENT (\\Deleted)",
                              "UID EXPUNGE 2"]
    assert status(inbox.client.message(4, uid=True)) == "signed-and-encrypted"
    inbox.assert_replaced()


def test_a_new_session_sees_only_the_result(scene):
    inbox = scene()
    inbox.proxy.stop()
    inbox.import_key()
    opened = inbox.proxy.connect().select()
    assert (opened.one("EXISTS").number, opened.code_value("UIDNEXT")) == (3, "5")
    assert not opened.all("EXPUNGE") and not opened.all("FETCH")
    inbox.assert_replaced()


def test_qresync_reports_the_old_uid_as_vanished(scene):
    inbox = scene()
    modseq = inbox.client.ok("SELECT INBOX (CONDSTORE)").code_value("HIGHESTMODSEQ")
    inbox.import_key()
    client = inbox.proxy.connect()
    client.ok("ENABLE QRESYNC")
    resumed = client.ok(f"SELECT INBOX (QRESYNC ({inbox.uidvalidity} {modseq}))")
    assert resumed.one("VANISHED").raw == b"* VANISHED (EARLIER) 2\r\n"
    inbox.assert_replaced()


def test_a_poll_under_qresync_ends_with_the_right_count(scene):
    inbox = scene()
    client = inbox.proxy.connect()
    client.ok("ENABLE QRESYNC")
    client.select()
    inbox.import_key()
    news = client.ok("NOOP")
    assert [response.values for response in news.all("VANISHED")] == [[2]]
    assert news.all("EXISTS")[-1].number == 3
    assert client.search("ALL", uid=True) == [1, 3, 4]


def test_an_idling_client_is_told_and_goes_on_idling(scene):
    inbox = scene()
    tag = inbox.client.send("IDLE")
    assert inbox.client.continuation(tag)
    inbox.import_key()
    while inbox.client.read().kind != "EXPUNGE":
        pass
    wait_until(lambda: [command.verb for command in inbox.server.commands].count("IDLE") == 2,
               "IDLE again")
    inbox.client.write(b"DONE\r\n")
    assert inbox.client.result(tag).status == "OK"
    inbox.assert_replaced()


def test_done_in_the_middle_ends_the_idle_after_that_message(scene):
    inbox = scene(count=3)
    tag = inbox.client.send("IDLE")
    assert inbox.client.continuation(tag)
    inbox.at_step(STEPS.index("COPY"), lambda: inbox.client.write(b"DONE\r\n"))
    inbox.import_key()
    result = inbox.client.result(tag)
    assert result.status == "OK" and len(result.all("EXPUNGE")) == 1
    inbox.assert_replaced()


def test_a_key_that_is_imported_with_gpg_is_noticed(proxy, user, scene, mail):
    home = mail.new_gnupg()
    proxy.users[user].update(openpgp="gnupg", gnupg_home=home.home)
    inbox = scene()
    inbox.client.select()
    assert not inbox.writes()
    home.import_keys(mail.gpg.secret_key(CAROL))
    inbox.assert_replaced()


def test_another_key_tells_the_server_nothing(scene, mail):
    inbox = scene()
    with mail.new_gnupg() as stranger:
        stranger.generate("dave@example.org")
        inbox.proxy.run("keys", "import", inbox.proxy.file(stranger.secret_key("dave@example.org")))
    inbox.client.ok("NOOP")
    assert [command.verb for command in inbox.server.commands] == ["NOOP"]


def test_damaged_mail_is_replaced_too_so_the_server_cannot_tell_what_opens(proxy, imitate, mail):
    packets = mail.gpg.encrypt(b"x" * 500, [CAROL], "--no-armor", "-z0")
    armor = mail.gpg.run("--enarmor", stdin=packets[:-30] + bytes(30)).replace(b"ARMORED FILE",
                                                                               b"MESSAGE")
    inbox = Scene(proxy, imitate(), mail, [plain(body=armor)])
    with inbox.direct:
        inbox.import_key()
        assert b"damaged" in field(proxy.connect("INBOX").message(4, uid=True), "Paperknife-Status")


@pytest.mark.parametrize("kind, switches", [
    (Yahoo, {}), (ICloud, {}), (Microsoft, {"empty_copyuid": True, "takes_passwords": True})])
def test_at_the_providers(scene, kind, switches):
    inbox = scene(kind, count=3, **switches)
    inbox.import_key()
    inbox.assert_replaced()


def test_twins_both_survive(proxy, imitate, mail, late):
    inbox = Scene(proxy, imitate(), mail, late[:1] * 2)
    with inbox.direct:
        inbox.import_key()
        inbox.at_step(STEPS.index("COPY") + 1, lambda: "NO Busy")
        inbox.client.ok("NOOP")
        proxy.restart()
        proxy.connect("INBOX")
        assert subjects(proxy.connect("INBOX")) == ["First", "Marked", "Late 0", "Late 0"]
        assert inbox.contents() == inbox.before


class TestFaults:
    @pytest.mark.parametrize("index, carried_out", [
        *((index, True) for index in range(len(STEPS))),
        *((STEPS.index(verb), False) for verb in ("COPY", "STORE", "EXPUNGE"))])
    def test_a_kill(self, scene, index, carried_out):
        inbox = scene()
        inbox.import_key()
        process = inbox.proxy.process

        def kill():
            process.kill()
            return None if carried_out else "NO Never seen"

        inbox.at_step(index, kill)
        inbox.client.send("NOOP")
        process.wait(PATIENCE)
        inbox.proxy.stop(signal.SIGKILL)
        wait_until(lambda: not inbox.server.sessions, "the server to have done")
        inbox.assert_nothing_lost()
        inbox.assert_replaced()

    @pytest.mark.parametrize("index", range(len(STEPS)))
    def test_a_refusal(self, scene, index):
        inbox = scene()
        inbox.import_key()
        inbox.at_step(index, lambda: "NO [SERVERBUG] Not now")
        inbox.client.ok("NOOP")
        assert "Not now" in inbox.proxy.log
        inbox.assert_nothing_lost()
        inbox.proxy.restart()
        inbox.assert_replaced()

    def test_a_copy_that_is_made_and_then_denied_is_found(self, scene):
        inbox = scene(edit=lambda response: re.sub(rb"OK \[COPYUID.*\]", b"NO", response))
        inbox.import_key()
        inbox.assert_replaced()

    def test_copyuid_that_names_other_mail_is_not_believed(self, scene):
        inbox = scene()
        inbox.import_key()
        other = plain("Other")

        def deliver():
            with inbox.server.dovecot.connect(inbox.proxy.user) as sender:
                sender.append(other)

        inbox.at_step(STEPS.index("COPY"), deliver)
        inbox.server.edit = lambda response: re.sub(rb"(COPYUID \d+ 2) 5", rb"\1 4", response)
        inbox.client.ok("NOOP")
        assert subjects(inbox.client) == ["First", "Marked", "Other", "Late 0"]

    @pytest.mark.parametrize("old, new", [(b"Bob", b"Rob"), (b"Jul-2017", b"Jul-2020")],
                             ids=["bytes", "date"])
    def test_a_copy_that_differs_ends_replacing_and_refresh_renumbers(self, scene, old, new):
        inbox = scene(count=3)
        inbox.import_key()
        inbox.server.edit = lambda response: (
            response.replace(old, new) if b"(UID 6 " in response else response)
        for _ in range(2):
            inbox.proxy.restart()
            inbox.proxy.connect("INBOX")
        assert inbox.writes() == ['UID COPY 2 "INBOX"']
        inbox.assert_nothing_lost()
        assert b"fetch the mailbox again" in inbox.proxy.run("refresh").stdout

    @pytest.mark.parametrize("index", [3, 6])
    @pytest.mark.parametrize("victim", [2, 4])
    def test_whichever_duplicate_the_user_deletes_the_other_stays(self, scene, index, victim):
        inbox = scene()
        inbox.import_key()
        inbox.at_step(index, lambda: "NO Busy")
        inbox.client.ok("NOOP")
        inbox.direct.ok("NOOP")
        inbox.direct.ok(f"UID STORE {victim} +FLAGS (\\Deleted)")
        inbox.proxy.restart()
        inbox.proxy.connect("INBOX")
        inbox.direct.ok(f"UID EXPUNGE {victim}")
        assert inbox.contents() == inbox.before

    @pytest.mark.parametrize("index", [3, 6, STEPS.index("STORE"), STEPS.index("EXPUNGE")])
    def test_a_flag_that_is_set_after_an_interruption_is_carried_over(self, scene, index):
        inbox = scene()
        inbox.import_key()
        inbox.at_step(index, lambda: "NO Busy")
        inbox.client.ok("NOOP")
        inbox.direct.ok("UID STORE 2 +FLAGS (\\Answered)")
        inbox.proxy.restart()
        inbox.proxy.connect("INBOX")
        stored = inbox.stored()
        assert list(stored) == [1, 3, 4] and "\\Answered" in stored[4]["FLAGS"]

    def test_flags_that_change_while_the_copy_is_compared_are_carried_over(self, scene):
        inbox = scene()
        inbox.import_key()

        def change():
            inbox.direct.ok("UID STORE 2 FLAGS (\\Flagged Work)")

        inbox.at_step(5, change)
        inbox.client.ok("NOOP")
        stored = inbox.stored()
        assert list(stored) == [1, 3, 4]
        assert set(stored[4]["FLAGS"]) - {"\\Recent"} == {"\\Flagged", "Work"}

    def test_an_expunge_that_does_nothing_leaves_one_duplicate_in_all(self, scene):
        inbox = scene(count=3,
                      intercept=lambda command: "OK" if command.verb == "EXPUNGE" else None)
        inbox.import_key()
        for _ in range(2):
            inbox.proxy.restart()
            inbox.proxy.connect("INBOX")
        inbox.assert_nothing_lost()
        inbox.server.intercept = None
        inbox.proxy.restart()
        inbox.assert_replaced()


class TestAtOnce:
    def hold_the_copy(self, inbox):
        reached, released = threading.Event(), threading.Event()

        def hold():
            reached.set()
            released.wait(PATIENCE)

        inbox.at_step(STEPS.index("COPY"), hold)
        inbox.import_key()
        tag = inbox.client.send("NOOP")
        assert reached.wait(PATIENCE)
        return tag, released

    def test_two_sessions(self, scene):
        inbox = scene()
        tag, released = self.hold_the_copy(inbox)
        second = inbox.proxy.connect("INBOX")
        second.ok("NOOP")
        released.set()
        assert inbox.client.result(tag).status == "OK"
        inbox.assert_replaced()
        assert len(inbox.writes()) == 3

    def test_a_session_and_refresh(self, scene, proxy, user):
        proxy.users[user]["password_command"] = f"echo {PASSWORD}"
        inbox = scene(count=3)
        tag, released = self.hold_the_copy(inbox)
        refresh = threading.Thread(target=proxy.run, args=["refresh"])
        refresh.start()
        wait_until(lambda: any(command.verb == "SELECT" for command in inbox.server.commands),
                   "refresh to come")
        released.set()
        refresh.join()
        assert inbox.client.result(tag).status == "OK"
        inbox.assert_replaced()
        assert len(inbox.writes()) == 9


class WithoutUidplus(Provider):
    capabilities = "IMAP4rev1 LITERAL+ IDLE"


class TestWhereItCannotBeDone:
    def assert_only_refresh_helps(self, inbox):
        assert b"paperknife refresh" in inbox.import_key().stdout
        inbox.client.ok("NOOP")
        assert subjects(inbox.proxy.connect("INBOX"))[1] == "[...]"
        assert b"1 view changed; clients will fetch" in inbox.proxy.run("refresh").stdout
        client = inbox.proxy.connect()
        assert client.select().code_value("UIDVALIDITY") != inbox.uidvalidity
        assert subjects(client) == ["First", "Late 0", "Marked"] and not inbox.writes()

    @pytest.mark.parametrize("password", [None, f"echo {PASSWORD}"])
    @pytest.mark.parametrize("obstacle", ["setting", "gmail", "no UIDPLUS", "read-only"])
    def test_refresh_raises_uidvalidity(self, proxy, user, scene, obstacle, password):
        proxy.users[user].update(password_command=password,
                                 replace_messages="no" if obstacle == "setting" else None)
        inbox = scene({"gmail": Gmail, "no UIDPLUS": WithoutUidplus}.get(obstacle, Provider))
        if obstacle == "read-only":
            inbox.server.edit = lambda response: response.replace(b"READ-WRITE", b"READ-ONLY")
            inbox.client.select()
        self.assert_only_refresh_helps(inbox)

    @pytest.mark.parametrize("answer", ["NO [CANNOT] It is there already", "NO [NOPERM] Denied",
                                        "OK [COPYUID {} 2 2] It is there already"])
    def test_a_server_that_makes_no_copy_within_a_mailbox(self, scene, answer):
        inbox = scene(count=3)
        inbox.server.intercept = lambda command: (
            command.verb == "COPY" and answer.format(inbox.uidvalidity))
        inbox.import_key()
        inbox.client.ok("NOOP")
        inbox.proxy.run("refresh")
        assert subjects(inbox.proxy.connect("INBOX"))[1:4] == ["Late 0", "Late 1", "Late 2"]
        assert inbox.writes() == ['UID COPY 2 "INBOX"'] and inbox.contents() == inbox.before

    @pytest.mark.parametrize("verb, answer", [
        ("STORE", "NO [NOPERM] Denied"), ("EXPUNGE", "NO [NOPERM] Denied"), ("EXPUNGE", "OK No")])
    def test_a_server_that_will_not_delete_is_left_no_mark(self, scene, verb, answer):
        inbox = scene(count=2, intercept=lambda command: command.verb == verb and answer)
        inbox.import_key()
        inbox.client.ok("NOOP")
        inbox.proxy.stop()
        with closing(sqlite3.connect(inbox.proxy.state_dir / "store.db")) as store, store:
            store.execute("UPDATE replacement SET began = began - 3600")
        inbox.proxy.connect("INBOX")
        inbox.proxy.run("refresh")
        assert subjects(inbox.proxy.connect("INBOX")) == [
            "First", "Late 0", "Late 1", "Marked", "Late 0"]
        assert [uid for uid, items in inbox.stored().items()
                if "\\Deleted" in items["FLAGS"]] == [4]

    @pytest.mark.parametrize("password", [None, f"echo {PASSWORD}"])
    def test_a_mailbox_of_all_mail_is_not_written_to(self, proxy, user, scene, password):
        """It is virtual: a copy would land in one real mailbox, and the expunge hit another."""
        proxy.users[user]["password_command"] = password
        self.assert_only_refresh_helps(scene(edit=lambda response: (
            b'* LIST (\\All) "/" INBOX\r\n' + response if b"OK List" in response else response)))

    def test_examine_writes_nothing(self, scene):
        inbox = scene()
        inbox.client.ok("EXAMINE INBOX")
        inbox.import_key()
        inbox.client.ok("NOOP")
        inbox.client.ok("EXAMINE INBOX")
        assert not inbox.writes()
        inbox.assert_replaced()

    def test_with_no_right_to_expunge_nothing_is_copied(self, scene):
        class Shared(Provider):
            capabilities = "IMAP4rev1 LITERAL+ UIDPLUS ACL"

        inbox = scene(Shared, intercept=lambda command: command.verb == "MYRIGHTS" and "OK Rights",
                      edit=lambda response: (b"* MYRIGHTS INBOX lrswit\r\n" + response
                                             if b"OK Rights" in response else response))
        inbox.import_key()
        inbox.client.ok("NOOP")
        inbox.proxy.run("refresh")
        assert subjects(inbox.proxy.connect("INBOX"))[1] == "Late 0" and not inbox.writes()


def test_a_full_quota_costs_nothing_and_passes(proxy, user, mail, late):
    quota = ("mail_plugins {\n quota = yes\n}\nquota_message_count = 3\nquota all {\n}" if is_2_4()
             else "mail_plugins = quota\nplugin {\n quota = maildir\n quota_rule = *:messages=3\n}")
    with Dovecot(quota) as dovecot, Provider(dovecot) as server:
        proxy.imap["upstream"] = f"imap://{HOST}:{server.port}"
        inbox = Scene(proxy, server, mail, late[:1])
        with inbox.direct:
            inbox.import_key()
            inbox.client.ok("NOOP")
            assert "OVERQUOTA" in proxy.log and inbox.contents() == inbox.before
            inbox.client.ok("EXPUNGE")
            wait_until(lambda: inbox.client.ok("NOOP").all("EXPUNGE"), "another attempt")
            assert subjects(inbox.client) == ["First", "Late 0"]


class TestRefresh:
    @pytest.mark.parametrize("password", [None, f"echo {PASSWORD}"])
    @pytest.mark.parametrize("cache_size", ["1G", "1K"])
    def test_only_what_differs_gets_a_new_uid(self, proxy, user, imitate, mail, password,
                                              cache_size):
        """Carol's certificate verifies one signature, and not the one that was tampered with."""
        proxy.users[user].update(password_command=password, cache_size=cache_size)
        server = imitate()
        signed = mail.protect(plain(sender=CAROL), signer=CAROL, to=[])
        server.deliver(user, [signed, signed.replace(b"ink", b"ice"), mail.protect(plain()),
                              plain()])
        client = proxy.connect("INBOX")
        before = client.fetch("1:*", "BODY.PEEK[]", uid=True)
        proxy.run("keys", "import", proxy.file(mail.gpg.certificate(CAROL)))
        assert not client.ok("NOOP").all("EXPUNGE")
        output = proxy.run("refresh").stdout
        # The small cache may have kept one of the two originals.
        assert (b"1 view changed" if password or cache_size == "1G" else b" may have") in output
        assert any(command.verb == "COPY" for command in server.commands) == bool(password)
        assert client.ok("NOOP").one("EXPUNGE").number == 1
        after = client.fetch("1:*", "BODY.PEEK[]", uid=True)
        assert status(after.pop(5)["BODY[]"]) == "signed-only"
        assert after == {uid: before[uid] for uid in (2, 3, 4)}
        assert b"no view changed" in proxy.run("refresh").stdout

    @pytest.mark.parametrize("replace_messages", ["yes", "no"])
    def test_it_looks_again_at_ordinary_mail(self, proxy, user, imitate, mail, replace_messages):
        proxy.users[user]["replace_messages"] = replace_messages
        server = imitate()
        banner = b"External sender!\n\n" + mail.gpg.encrypt(b"Opened\n", [BOB])
        stored = server.deliver(user, [plain(body=banner), plain()])
        proxy.connect("INBOX").fetch("2", "ENVELOPE")
        proxy.stop()
        # As release 0.1.0 filed it.
        with closing(sqlite3.connect(proxy.state_dir / "store.db")) as store, store:
            store.execute("INSERT INTO place (id, state) SELECT id - 1, state FROM place")
        assert proxy.connect("INBOX").message(1) == stored[0]
        proxy.stop()
        proxy.run("refresh")
        client = proxy.connect("INBOX")
        assert b"Opened" in client.message(3 if replace_messages == "yes" else 1, uid=True)
        assert server.downloads_of(stored)[1] == 0

    def test_it_says_what_it_could_not_do(self, proxy, user, scene):
        proxy.users[user]["password_command"] = f"echo {PASSWORD}"
        inbox = scene(intercept=lambda command: command.verb == "COPY" and "NO [OVERQUOTA] Full")
        inbox.import_key()
        done = proxy.run("refresh", check=False)
        assert done.returncode == 1 and b"Full" in done.stderr
        inbox.server.intercept = None
        inbox.assert_replaced()

    def test_a_refused_login_leaves_it_to_a_session(self, proxy, user, scene):
        proxy.users[user]["password_command"] = "echo wrong"
        inbox = scene()
        inbox.import_key()
        assert b"going on without the server" in proxy.run("refresh").stderr
        inbox.assert_replaced()
