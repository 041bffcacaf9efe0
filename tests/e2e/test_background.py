"""What `serve` opens unasked: the background sync, and new mail as it is announced."""

import threading
import time

import pytest

from harness.bulk import LIST, filler, listed, series
from harness.dovecot import PASSWORD
from harness.key_types import PASSPHRASE, OpenpgpMail, prompts, set_pinentry
from harness.mail import CAROL, plain, status
from harness.pacing import Gate, rendered, settle
from harness.providers import IMITATIONS, Gmail
from harness.search_index import index_bytes
from harness.system import PATIENCE, wait_until

SPENT = "sync_budget is spent"
DAY = 24 * 3600


@pytest.fixture
def server(imitate):
    return imitate()


def upto(count):
    return list(range(1, count + 1))


def switch_on(proxy, **settings):
    user = proxy.users[proxy.user]
    user.update(background_sync="yes", **settings)
    if "token_command" not in user:
        user.setdefault("password_command", f"echo {PASSWORD}")


def verbs(server):
    return [command.verb for command in server.commands]


def wait_for_idle(server, count=1):
    wait_until(lambda: verbs(server).count("IDLE") >= count, "IDLE")


def wait_for_views(proxy, count):
    wait_until(lambda: rendered(proxy) == count, f"{count} views")


@pytest.fixture(scope="module")
def locked_mail():
    mail = OpenpgpMail("curve25519")
    yield mail
    mail.close()


@pytest.fixture
def locked(locked_mail, proxy, user):
    """The user's key is locked, and a prompt would unlock it."""
    home = locked_mail.locked_gpg
    set_pinentry(home, PASSPHRASE)
    (home.home / "prompts").unlink(missing_ok=True)
    proxy.users[user].update(openpgp="gnupg", gnupg_home=home.home)
    yield home
    home.stop_agent()


class TestBackground:
    def test_it_is_off_until_a_reload_says_so_and_again_after_one(self, server, proxy, user, mail):
        server.deliver(user, series(mail, 3))
        proxy.users[user]["password_command"] = f"echo {PASSWORD}"
        settle(server, proxy.connect())
        assert len(server.logins) == 1
        switch_on(proxy)
        proxy.reload()
        wait_for_idle(server)
        proxy.users[user]["background_sync"] = "no"
        proxy.reload()
        wait_until(lambda: server.connections(user) == 1, "its connection to end")
        assert rendered(proxy) == 3

    def test_it_opens_all_and_follows_new_mail(self, server, proxy, user, mail, engine):
        stored = server.deliver(user, series(mail, 4, scheme="openpgp"))
        stored += server.deliver(user, series(mail, 50, first=10), "Archive")
        switch_on(proxy)
        proxy.start()
        wait_for_idle(server)
        assert rendered(proxy) == 54
        server.connect(user).append(new := series(mail, 1, first=5)[0])
        wait_for_idle(server, 2)
        assert server.downloads_of([*stored, new]) == [1] * 55 and len(server.logins) == 2
        assert not {"SELECT", "STORE"} & set(verbs(server))
        server.clear()
        assert listed(client := proxy.connect("INBOX")) == upto(5)
        assert client.search("UNSEEN BODY", '"the end"') == upto(5)
        assert not [command for command in server.commands
                    if command.verb == "FETCH" and command.wants_content]

    @pytest.mark.parametrize("name", IMITATIONS)
    def test_through_each_provider(self, imitate, proxy, user, mail, name):
        server = imitate(IMITATIONS[name])
        stored = server.deliver(user, series(mail, 20))
        switch_on(proxy)
        proxy.start()
        wait_for_idle(server)
        assert server.downloads_of(stored) == [1] * 20 and not server.offences

    def test_it_comes_back_after_a_lost_connection(self, server, proxy, user, mail):
        server.deliver(user, series(mail, 100))
        gate = Gate(server, after=40)
        switch_on(proxy)
        proxy.start()
        gate.wait()
        gate.cut()
        wait_for_views(proxy, 100)
        assert "the background sync tries again in 2 s" in proxy.log

    def test_a_wrong_password_is_not_tried_again_soon(self, server, proxy):
        switch_on(proxy, password_command="echo wrong")
        proxy.start().wait_for_log("tries again in 3600 s: the login as .* was refused")
        assert len(server.logins) == 1
        switch_on(proxy)
        proxy.users[proxy.user]["password_command"] = f"echo {PASSWORD}"
        proxy.reload()
        wait_for_idle(server)

    def test_with_no_password_it_says_so(self, server, proxy, user):
        proxy.users[user]["background_sync"] = "yes"
        proxy.start().wait_for_log("no background sync: .*`paperknife user password`")
        assert not server.commands

    def test_it_stays_within_its_budget_over_a_restart(self, server, proxy, user, mail):
        stored = server.deliver(user, [*series(mail, 100, 10_000), *series(mail, 1, 400_000)])
        switch_on(proxy, sync_budget="300K")
        wait_until(lambda: time.time() % DAY < DAY - 60, "midnight UTC, which renews the budget")
        proxy.start().wait_for_log(SPENT)
        count = rendered(proxy)
        assert server.downloads_of(stored) == [0] * (100 - count) + [1] * count + [0]
        assert 250 * 1024 < server.bytes_sent <= 300 * 1024
        proxy.restart()
        proxy.wait_for_log(SPENT, 2)
        assert rendered(proxy) == count and server.bytes_sent <= 300 * 1024
        assert len(listed(proxy.connect("INBOX"))) == 101

    def test_a_reload_that_widens_its_work_has_it_look_again(self, server, proxy, user, mail):
        server.deliver(user, [*series(mail, 2), *series(mail, 1, 400_000, first=3)])
        switch_on(proxy, sync_budget="300K", search_index="no")
        proxy.start()
        wait_for_idle(server)
        assert (rendered(proxy), index_bytes(proxy)) == (2, 0)
        switch_on(proxy, search_index="yes")
        proxy.reload()
        wait_for_idle(server, 2)
        assert rendered(proxy) == 2 and index_bytes(proxy) > 0
        switch_on(proxy, sync_budget="10M")
        proxy.reload()
        wait_for_views(proxy, 3)

    def test_throttling_ends_its_connection(self, imitate, proxy, user, mail):
        server = imitate(Gmail, quota=100_000)
        server.deliver(user, series(mail, 100, 5000))
        switch_on(proxy)
        proxy.start().wait_for_log("the background sync tries again")
        assert verbs(server).count("EXAMINE") == 1

    def test_it_rests_while_a_client_waits(self, server, proxy, user, mail):
        server.deliver(user, series(mail, 2), "Wanted")
        stored = server.deliver(user, series(mail, 30, first=3))
        gate = Gate(server, after=0)
        client = proxy.connect("Wanted")
        tag = client.send("FETCH 1:*", LIST)
        gate.wait()
        switch_on(proxy)
        proxy.reload()
        wait_until(lambda: any(b"(RFC822.SIZE)" in c.text for c in server.commands), "the sizes")
        settle(server, proxy.connect())
        assert server.downloads_of(stored) == [0] * 30
        gate.open()
        assert client.result(tag).status == "OK"
        wait_for_views(proxy, 32)

    def test_it_asks_for_no_passphrase(self, server, proxy, user, mail, locked_mail, locked):
        server.deliver(user, [*series(mail, 2), locked_mail.protect(plain())])
        switch_on(proxy)
        proxy.start()
        wait_for_idle(server)
        assert (prompts(locked), rendered(proxy)) == (0, 2)
        assert status(proxy.connect("INBOX").message(3)) == "signed-and-encrypted"
        assert prompts(locked) == 1

    def test_mail_waits_for_its_key_with_no_stand_in(self, server, proxy, user, locked_mail):
        server.deliver(user, [locked_mail.protect(plain(), signer=None)])
        switch_on(proxy)
        proxy.start()
        wait_for_idle(server)
        assert rendered(proxy) == 0
        proxy.run("keys", "import", *map(proxy.file, locked_mail.reader_keys))
        wait_for_views(proxy, 1)
        assert status(proxy.connect("INBOX").message(1, uid=True)) == "encrypted-only"

    def test_unopened_mail_rests_on_a_server_without_uidnext(self, server, proxy, user, mail,
                                                             locked_mail):
        server.edit = lambda response: b"" if b"[UIDNEXT " in response[:20] else response
        stored = server.deliver(user, [locked_mail.protect(plain(), signer=None)])
        switch_on(proxy)
        proxy.start()
        wait_for_idle(server)
        server.connect(user).append(series(mail, 1)[0])
        wait_for_idle(server, 2)
        assert rendered(proxy) == 1 and server.downloads_of(stored) == [1]
        assert proxy.log.count("there is no key for it yet") == 1

    def test_mail_with_no_key_does_not_keep_older_mail_closed(self, server, proxy, user, mail):
        closed = mail.protect(plain(body=filler(100_000)), to=[CAROL], signer=None)
        server.deliver(user, [*series(mail, 2), *[closed] * 200])
        # While one worker lags, a second could reach the older mail before the sync gives up.
        proxy.settings["workers"] = 1
        switch_on(proxy)
        proxy.start()
        wait_for_idle(server)
        assert rendered(proxy) == 0
        # A higher budget has it try again at once.
        for attempt in range(2, 6):
            proxy.users[user]["sync_budget"] = f"{attempt}G"
            proxy.reload()
            wait_for_idle(server, attempt)
        assert rendered(proxy) == 2


class TestAnnounced:
    @pytest.fixture
    def deliver(self, server, user):
        return server.connect(user).append

    def test_by_a_poll(self, server, proxy, mail, deliver):
        client = proxy.connect("INBOX")
        new = series(mail, 3)
        for message in (*new, large := plain(body=filler(100_000))):
            deliver(message)
        assert client.ok("NOOP").one("EXISTS").number == 4
        wait_for_views(proxy, 3)
        assert not client.ok("NOOP").untagged
        assert client.search("UNSEEN SUBJECT Series") == upto(3)
        assert server.downloads_of([*new, large]) == [1, 1, 1, 0]

    def test_in_idle_which_goes_on(self, server, proxy, mail, deliver):
        client = proxy.connect("INBOX")
        client.continuation(tag := client.send("IDLE"))
        for count, message in enumerate(series(mail, 2), 1):
            deliver(message)
            wait_for_views(proxy, count)
            wait_for_idle(server, count + 1)
        client.write(b"DONE\r\n")
        result = client.result(tag)
        assert result.status == "OK" and not result.all("FETCH")
        assert [response.number for response in result.all("EXISTS")] == [1, 2]
        assert listed(client) == [1, 2] and len(server.downloads) == 2

    def test_a_client_that_asks_at_once_shares_the_work(self, server, proxy, mail, deliver):
        client = proxy.connect("INBOX")
        for count, message in enumerate(new := series(mail, 10), 1):
            deliver(message)
            client.ok("NOOP")
            assert listed(client) == upto(count)
        assert server.downloads_of(new) == [1] * 10

    @pytest.mark.parametrize("idles", [False, True])
    def test_no_download_begins_while_the_client_waits(self, server, proxy, mail, deliver, idles):
        client, bystander = proxy.connect("INBOX"), proxy.connect()
        probed, released = threading.Event(), threading.Event()

        def hold_probe(command):
            if command.verb == "FETCH" and command.wants_content:
                probed.set()
                released.wait(PATIENCE)

        server.intercept = hold_probe
        deliver(series(mail, 1, 100_000)[0])
        if idles:
            client.continuation(tag := client.send("IDLE"))
        else:
            client.ok("NOOP")
        wait_until(probed.is_set, "the probe")
        if idles:
            client.write(b"DONE\r\n")
        else:
            tag = client.send("NOOP")
        settle(server, bystander)
        released.set()
        assert client.result(tag).status == "OK"
        assert not server.downloads
        assert listed(client) == [1]

    def test_no_expunge_comes_between_commands(self, server, proxy, user, mail, deliver):
        deliver(plain())
        client, other = proxy.connect("INBOX"), server.connect(user, "INBOX")
        deliver(series(mail, 1)[0])

        def expunge_first(command):
            if command.verb == "FETCH" and server.intercept:
                server.intercept = None
                other.ok("STORE 1 +FLAGS.SILENT (\\Deleted)")
                other.ok("EXPUNGE")

        server.intercept = expunge_first
        client.ok("NOOP")
        wait_for_views(proxy, 1)
        assert not client.ok("FETCH 2 ENVELOPE").all("EXPUNGE")
        assert client.ok("NOOP").one("EXPUNGE").number == 1

    def test_not_a_flood_nor_large_mail_nor_an_upload(self, server, proxy, user, mail):
        client = proxy.connect("INBOX")
        client.append(upload := series(mail, 1, first=100)[0])
        direct = server.connect(user)
        for message in (stored := [*series(mail, 40), *series(mail, 1, 1 << 20, first=41)]):
            direct.append(message)
        client.ok("NOOP")
        wait_for_views(proxy, 31)
        settle(server, client)
        assert server.downloads_of([upload, *stored]) == [0] * 10 + [1] * 31 + [0]

    def test_only_the_client_has_a_passphrase_asked_for(self, server, proxy, deliver, locked_mail,
                                                        locked):
        proxy.settings["log_level"] = "debug"
        client = proxy.connect("INBOX")
        deliver(message := locked_mail.protect(plain()))
        client.ok("NOOP")
        proxy.wait_for_log("UID 1: .*unlocked")
        assert (prompts(locked), rendered(proxy)) == (0, 0)
        assert status(client.message(1)) == "signed-and-encrypted"
        assert (prompts(locked), server.downloads_of([message])) == (1, [1])


def test_the_log_reports_a_long_first_sync(server, proxy, user, mail):
    server.deliver(user, series(mail, 100))
    gate = Gate(server, after=40)
    client = proxy.connect("INBOX")
    tag = client.send("FETCH 1:*", LIST)
    proxy.wait_for_log(r"first sync: \d+ of 100 messages, [\d.]+ a second, \d+ \w+ left")
    gate.open()
    client.result(tag)
    proxy.wait_for_log("first sync: over after 100 messages")
