"""The extensions that move, number or name mail, and `refresh`, which changes UIDVALIDITY."""

import json
import re

import pytest

from harness.dovecot import Dovecot, is_2_4
from harness.imap import Literal
from harness.mail import CAROL, plain, status
from harness.paperknife import Paperknife


def subjects(client, messages="1:*"):
    return [items["ENVELOPE"][1] for items in client.fetch(messages, "ENVELOPE").values()]


def rendered_count(proxy):
    report = json.loads(proxy.run("status", "--json").stdout)
    return report["users"][0]["messages"]["signed-and-encrypted"]


@pytest.fixture
def inbox(dovecot, user, mail):
    stored = [mail.protect(plain(subject="One")), plain(subject="Two"),
              mail.protect(plain(subject="Three"), "smime")]
    dovecot.load(user, stored)
    return stored


@pytest.mark.parametrize("command", ["COPY", "UID COPY", "MOVE", "UID MOVE"])
def test_copies_stay_encrypted_and_keep_their_views(inbox, direct, proxy, tap, command):
    client = proxy.connect("INBOX")
    views = client.fetch("1:*", "BODY.PEEK[]")
    client.ok("CREATE Archive")
    assert client.ok(command, "1:3 Archive").code_value("COPYUID").endswith(" 1:3 1:3")
    client.select("Archive")
    tap.clear()
    assert client.fetch("1:*", "BODY.PEEK[]") == views
    assert tap.received.count(b"BODY[] {") == 1, "only the ordinary one, which is relayed"
    direct.select("Archive")
    assert [direct.message(n) for n in (1, 2, 3)] == inbox


@pytest.mark.parametrize("commands", [
    ["EXPUNGE"], ["UID EXPUNGE 1"], ["CLOSE"], ["ENABLE QRESYNC", "EXPUNGE"]], ids=" ".join)
def test_expunged_mail_leaves_the_store(inbox, proxy, commands):
    client = proxy.connect("INBOX")
    subjects(client)
    assert rendered_count(proxy) == 2
    client.ok("STORE 1 +FLAGS (\\Deleted)")
    for command in [*commands, "NOOP"]:
        client.ok(command)
    assert rendered_count(proxy) == 1
    client.select()
    assert subjects(client) == [b"Two", b"Three"]


def test_close_tells_of_no_expunge(inbox, direct, proxy):
    client = proxy.connect()
    client.ok("ENABLE QRESYNC")
    client.select()
    subjects(client)
    client.ok("STORE 1:2 +FLAGS (\\Deleted)")
    result = client.ok("CLOSE")
    assert not result.untagged and result.code_value("HIGHESTMODSEQ") is None
    assert direct.select().one("EXISTS").number == 1


def test_mail_that_close_may_not_expunge_keeps_its_view(inbox, proxy, meddler):
    """As under an ACL without the right "e"."""
    meddler.command = lambda unit: unit.replace(b"CLOSE", b"UNSELECT").replace(b"EXPUNGE", b"NOOP")
    client, other = proxy.connect("INBOX"), proxy.connect("INBOX")
    subjects(client)
    client.ok("STORE 1 +FLAGS (\\Deleted)")
    client.ok("CLOSE")
    assert rendered_count(proxy) == 2
    assert subjects(other) == [b"One", b"Two", b"Three"]


@pytest.mark.parametrize("command", ['LIST "" *', 'LIST "" "*" RETURN (STATUS (MESSAGES))'])
def test_a_mailbox_deleted_by_another_client_leaves_the_store(
        dovecot, user, direct, proxy, mail, meddler, command):
    stored, client = mail.protect(plain(), "smime"), proxy.connect()
    for name in ("Listed", "Unlisted&AOQ-", "Away", "Gone&AOQ-"):
        dovecot.load(user, [stored], name)
        client.select(name)
        subjects(client)
    client.ok("UNSELECT")
    direct.ok("DELETE Gone&AOQ-")
    direct.ok("RENAME Away Elsewhere")

    def hide(unit):
        for tag in re.findall(rb"^(\S+) STATUS \W?Away", meddler.sent, re.M):
            if unit.startswith(tag + b" NO "):
                return tag + b" NO [UNAVAILABLE] Try later\r\n"
        return b"" if unit.startswith(b"* LIST") and b"Unlisted" in unit else unit

    meddler.response = hide
    assert [response.raw for response in client.ok(command).untagged] == [
        response.raw for response in direct.ok(command).untagged if hide(response.raw)]
    assert rendered_count(proxy) == 3


def test_mail_expunged_behind_the_proxys_back_leaves_the_store(inbox, direct, proxy):
    client = proxy.connect("INBOX")
    subjects(client)
    client.ok("UNSELECT")
    direct.select()
    direct.ok("STORE 3 +FLAGS (\\Deleted)")
    direct.ok("EXPUNGE")
    client.select()
    assert rendered_count(proxy) == 1


def test_rename_carries_children_and_delete_forgets(dovecot, user, proxy, mail, tap):
    dovecot.load(user, [], "Work")
    dovecot.load(user, [mail.protect(plain(subject="Kept"))], "Work/B&AOQ-r")
    client = proxy.connect("Work/B&AOQ-r")
    subjects(client)
    client.ok("UNSELECT")
    assert not client.ok("RENAME Work Play").untagged
    client.select("Play/B&AOQ-r")
    tap.clear()
    assert subjects(client) == [b"Kept"] and b"BODY" not in tap.sent
    client.ok("UNSELECT")
    client.ok("DELETE Play/B&AOQ-r")
    assert rendered_count(proxy) == 0


def test_a_mailbox_made_anew_shows_its_new_mail(dovecot, user, direct, proxy, mail):
    client = proxy.connect()
    for subject in (b"Old", b"New"):
        direct.ok("CREATE Box")
        assert direct.append(mail.protect(plain(subject=subject)), "Box") == 1
        client.select("Box")
        assert subjects(client) == [subject]
        client.ok("UNSELECT")
        direct.ok("DELETE Box")


def test_changedsince_and_vanished(inbox, direct, proxy):
    client = proxy.connect()
    client.ok("ENABLE QRESYNC")
    modseq = client.select().code_value("HIGHESTMODSEQ")
    assert not client.ok(f"UID FETCH 1:* ENVELOPE (CHANGEDSINCE {modseq})").untagged
    client.ok("STORE 1 +FLAGS (\\Deleted)")
    assert client.ok("EXPUNGE").one("VANISHED").values == [1]
    client.ok("UID STORE 3 +FLAGS (\\Flagged)")
    result = client.ok(f"UID FETCH 1:* (ENVELOPE) (CHANGEDSINCE {modseq} VANISHED)")
    assert result.one("VANISHED").values == [["EARLIER"], 1]
    fetch, keywords = result.all("FETCH")
    assert keywords.number == 2 and "$PaperknifeEncrypted" in keywords.items["FLAGS"]
    direct.select()
    assert (fetch.number, fetch.items["UID"], fetch.items["ENVELOPE"][1]) == (2, 3, b"Three")
    assert fetch.items["MODSEQ"] == direct.fetch(2, "MODSEQ")[2]["MODSEQ"]


def test_changedsince_when_the_server_mixes_flag_changes_in(inbox, direct, proxy, meddler):
    client = proxy.connect()
    modseq = client.ok("SELECT INBOX (CONDSTORE)").code_value("HIGHESTMODSEQ")
    client.ok("STORE 1 +FLAGS (\\Flagged)")
    meddler.response = lambda unit: re.sub(
        rb"\A(\* 1 FETCH \(UID 1) (MODSEQ \(\d+\)\)\r\n)",
        rb"* 2 FETCH (FLAGS () MODSEQ (1))\r\n* 3 FETCH (\2\1 FLAGS (\\Flagged) \2", unit)
    fetches = client.ok(f"UID FETCH 1:2 ENVELOPE (CHANGEDSINCE {modseq})").all("FETCH")
    assert {fetch.number for fetch in fetches if "FLAGS" in fetch.items} == {1, 2}
    assert [fetch.number for fetch in fetches if "ENVELOPE" in fetch.items] == [1]


def test_saved_results_name_the_messages_whose_views_matched(inbox, direct, proxy):
    client = proxy.connect("INBOX")
    client.ok("CREATE Box")
    client.ok("SEARCH RETURN (SAVE) SUBJECT three")
    assert subjects(client, "$") == [b"Three"]
    results = client.pipeline("STORE 1 +FLAGS (\\Deleted)", "EXPUNGE", "STORE $ +FLAGS (\\Flagged)",
                              "UID COPY $ Box")
    assert results[3].code_value("COPYUID").endswith(" 3 1")
    direct.select()
    assert direct.search("FLAGGED", uid=True) == [3]
    client.ok("SEARCH RETURN (SAVE) SUBJECT nothing")
    for command in ("FETCH $ ENVELOPE", "FETCH $ FLAGS", "STORE $ FLAGS ()", "COPY $ Box"):
        assert not client.ok(command).untagged


def test_mailbox_extensions_are_relayed(tmp_path):
    settings = ("mail_plugins = quota acl\n"
                "protocol imap {\n mail_plugins = quota acl imap_quota imap_acl\n}\n"
                "namespace inbox {\n mailbox Sent {\n special_use = \\Sent\n auto = create\n}\n}\n")
    settings += ("quota all {\n storage_size = 1G\n}\nacl_driver = vfile" if is_2_4() else
                 "plugin {\n quota = maildir\n quota_rule = *:storage=1G\n acl = vfile\n}")
    with Dovecot(settings) as server, Paperknife(tmp_path, server.port) as proxy:
        proxy.add_user(server.new_user())
        client, direct = proxy.connect(), server.connect(proxy.user)
        client.append(plain())
        assert {"QUOTA", "ACL", "NAMESPACE", "LIST-STATUS", "SPECIAL-USE", "LIST-EXTENDED",
                "ID"} <= client.capabilities()
        client.ok("SETACL INBOX carol lr")
        for command in ("GETQUOTAROOT INBOX", "GETACL INBOX", "MYRIGHTS INBOX", "NAMESPACE",
                        "LISTRIGHTS INBOX carol", 'ID ("name" "x")', 'LSUB "" *',
                        'LIST "" * RETURN (CHILDREN SPECIAL-USE STATUS (MESSAGES UIDVALIDITY))'):
            assert ([response.raw for response in client.ok(command).untagged]
                    == [response.raw for response in direct.ok(command).untagged])
        direct.close()


@pytest.fixture
def stale(dovecot, user, proxy, mail):
    """INBOX has a message that a key imported later opens; Other has none. Both have been read."""
    proxy.users[user]["replace_messages"] = "no"
    dovecot.load(user, [mail.protect(plain(subject="Opened"), to=[CAROL]), mail.protect(plain())])
    dovecot.load(user, [mail.protect(plain())], "Other")

    def prepare():
        client, before = proxy.connect(), {}
        for name in ("Other", "INBOX"):
            before[name] = int(client.select(name).code_value("UIDVALIDITY"))
            subjects(client)
        assert status(client.message(1)) == "undecryptable"
        assert b"no view changed" in proxy.run("refresh", "inbox").stdout
        imported = proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(CAROL)))
        assert b"refresh" in imported.stdout + imported.stderr
        return client, before
    return prepare


@pytest.mark.parametrize("cache_size", ["1G", "1K"])
def test_refresh_changes_uidvalidity_only_where_a_view_changed(proxy, user, stale, cache_size):
    proxy.users[user]["cache_size"] = cache_size
    reader, before = stale()
    bystander = proxy.connect("Other")
    proxy.run("refresh")
    assert reader.read().kind == "BYE"
    assert int(bystander.select("Other").code_value("UIDVALIDITY")) == before["Other"]
    after = int(bystander.select().code_value("UIDVALIDITY"))
    assert after > before["INBOX"]
    assert subjects(bystander, 1) == [b"Opened"]
    proxy.run("refresh")
    proxy.restart()
    assert int(proxy.connect().select().code_value("UIDVALIDITY")) == after


def test_the_new_uidvalidity_is_the_same_everywhere(proxy, stale):
    _, before = stale()
    proxy.run("refresh", "INBOX")
    client = proxy.connect()
    client.ok("ENABLE QRESYNC")
    after = client.ok("STATUS inbox (MESSAGES UIDVALIDITY)").one("STATUS").items["UIDVALIDITY"]
    assert after > before["INBOX"]
    listed = client.ok('LIST "" INBOX RETURN (STATUS (UIDVALIDITY))').one("STATUS")
    assert listed.items == {"UIDVALIDITY": after}
    assert client.ok("APPEND INBOX", Literal(plain())).code == f"APPENDUID {after} 3"
    client.select("Other")
    assert client.ok("COPY 1 INBOX").code == f"COPYUID {after} 1 4"
    assert client.ok("MOVE 1 INBOX").code_value("COPYUID") == f"{after} 1 5"
    resumed = client.ok(f"SELECT INBOX (QRESYNC ({after} 1))")
    assert resumed.code_value("UIDVALIDITY") == str(after) and len(resumed.all("FETCH")) == 5
    assert not client.ok(f"SELECT INBOX (QRESYNC ({before['INBOX']} 1))").all("FETCH")


def test_refresh_applies_changed_settings_and_names_a_wrong_mailbox(inbox, proxy, user):
    assert subjects(proxy.connect("INBOX"), 1) == [b"One"]
    proxy.users[user]["subject_mark"] = "yes"
    proxy.restart()
    assert subjects(proxy.connect("INBOX"), 1) == [b"One"]
    assert b'"Inbx"' in proxy.run("refresh", "Inbx", check=False).stderr
    assert b"1 view changed" in proxy.run("refresh").stdout
    assert re.fullmatch(rb".+ One", subjects(proxy.connect("INBOX"))[-1])
