"""The differentials, moves, sending and real clients, through each imitation of a provider.

Every test also requires that the proxy send no command that its provider would not take.
"""

import base64
import json
import random
import shutil

import pytest

import mimegen
import test_fetch_differential as fetching
import test_search_differential as searching
from harness.bulk import LIST, contents, listed, opened_numbers, preset_uids, series
from harness.imap import Literal, quote
from harness.mail import crlf, field, plain, status
from harness.outgoing import is_encrypted, letter, open_payload, reveals, submit
from harness.providers import IMITATIONS, Gmail, Microsoft, Yahoo
from harness.samples import ATTACHMENT_NAME, CONTRACT
from harness.system import HOST, REPOSITORY, run
from harness.terminal import Terminal, home_environment
from searchgen import MailMaker, ProgramMaker
from test_append import stored
from test_clients import MBSYNCRC, MUTTRC, check_all, maildir
from test_relay import ITEMS, ordinary_mail, raw


@pytest.fixture(params=IMITATIONS)
def server(request, imitate):
    imitation = imitate(IMITATIONS[request.param])
    yield imitation
    assert not imitation.offences


@pytest.fixture
def configure(tmp_path, proxy):
    """Starts the proxy, and writes a client's configuration into `tmp_path`."""
    def write(template, **values):
        path = tmp_path / "configuration"
        path.write_text(template.format(
            host=HOST, port=proxy.start().port, smtp_port=proxy.smtp_port, user=proxy.user,
            password=proxy.password, certificate=proxy.state_dir / "tls-certificate.pem",
            home=tmp_path, **values))
        return path
    return write


def test_ordinary_mail_is_relayed_as_the_provider_sends_it(server, proxy, user):
    server.deliver(user, [*ordinary_mail(), plain(list_unsubscribe="<mailto:no@example.org>")])
    client = proxy.connect()
    with server.connect(user) as direct:
        for each in (client, direct):
            each.ok("EXAMINE INBOX")
        assert raw(client.ok("FETCH 1:* FAST")) == raw(direct.ok("FETCH 1:* FAST"))
        assert not server.downloads
        for command in (f"FETCH 1:* {ITEMS}", f"UID FETCH 2,4:9 {ITEMS}", "FETCH * FULL",
                        "FETCH 4 BODY.PEEK[2.MIME]", 'LIST "" *', "STATUS INBOX (MESSAGES)"):
            assert raw(client.ok(command)) == raw(direct.ok(command)), command


@pytest.fixture(scope="module")
def trees(mail):
    return [mail.protect(mimegen.message(seed), "smime" if seed % 4 == 0 else "openpgp")
            for seed in range(8)]


class Pair(fetching.Pair):
    """The other side is Dovecot itself: a view has none of the provider's habits."""

    def __init__(self, server, proxy, messages):
        super().__init__(server.dovecot, proxy, list(map(server.as_stored, messages)))


def test_fetch_answers_are_dovecots(server, proxy, trees):
    with Pair(server, proxy, trees) as pair:
        assert all("encrypted" in status(view) for view in pair.views)
        for items in fetching.LISTINGS:
            if items != "PREVIEW":
                assert pair.compare("1:*", items) == "OK"
        for number, parts in pair.parts():
            sections = [f"BODY.PEEK[{name}{end}]" for name in parts for end in fetching.SUFFIXES]
            assert pair.compare(number, f"({' '.join(dict.fromkeys(sections))})") == "OK"
        for number, items in enumerate(fetching.READS[:4], 1):
            assert pair.compare(number, items) == "OK"
        assert pair.ours.search("SEEN") == [1, 2, 3, 4]


@pytest.fixture(scope="module")
def searched(mail):
    rng = random.Random(1)
    maker = MailMaker(rng, 40)
    return [(searching.protect(mail, rng, maker.message()),
             "".join(flag for flag in "DFRS" if rng.random() < 0.4), int(maker.time().timestamp()))
            for _ in range(40)]


def test_search_answers_are_dovecots(server, proxy, dovecot, user, searched):
    def found(client, *command):
        result = client.command(*command)
        return result.status, [number for response in result.untagged
                               if response.kind in ("SEARCH", "SORT") for number in response.values]

    dovecot.load(user, [(server.as_stored(message), *rest) for message, *rest in searched])
    client, holder = proxy.connect("INBOX"), dovecot.new_user()
    views = [row["BODY[]"] for row in client.fetch("1:*", "BODY.PEEK[]").values()]
    dovecot.load(holder, [(view, *rest) for view, (_, *rest) in zip(views, searched)])
    make = ProgramMaker(random.Random(1), len(views), list(map(len, views)))
    offered, answers = client.capabilities(), set()
    with dovecot.connect(holder, "INBOX") as oracle:
        # Dovecot ranks equal subjects apart if it first meets them in different commands.
        oracle.ok("SORT (SUBJECT) UTF-8 ALL")
        for _ in range(80):
            verb = make.rng.choice(["SEARCH CHARSET", "UID SEARCH CHARSET"] + [
                "UID SORT (SUBJECT REVERSE DATE)"] * ("SORT" in offered))
            program = make.program()
            # An ordinary message's size is whatever the provider says, and Exchange estimates.
            if isinstance(server, Microsoft) and any(
                    key in str(program) for key in ("LARGER", "SMALLER")):
                continue
            expected = found(oracle, verb, "UTF-8", *program)
            assert found(client, verb, "UTF-8", *program) == expected, (verb, program)
            answers.add(str(expected))
    assert len(answers) > 20, "the programs are too alike"


def test_a_large_mixed_mailbox_is_listed_and_searched_whole(server, proxy, user, mail):
    """Long UIDs, and kinds that alternate, make the longest sets."""
    count = 1200 if isinstance(server, Yahoo) else 3200
    preset_uids(server.dovecot, user, "INBOX", first=1_000_000_001)
    secrets = iter(series(mail, count // 4))
    server.deliver(user, [next(secrets) if n % 4 == 0 else b"Subject: Ordinary\r\n\r\n%d\r\n" % n
                          for n in range(count)])
    client = proxy.connect("INBOX")
    for _ in range(2):
        headers = contents(client.ok("UID FETCH 1:*", LIST).untagged)
        assert len(headers) == count
        assert opened_numbers(headers[::4]) == list(range(1, count // 4 + 1))
    assert client.search("SUBJECT Series") == list(range(1, count, 4))
    assert len(client.search("OR SUBJECT Ordinary BODY end")) == count


def test_moved_and_uploaded_mail_stays_encrypted_and_keeps_its_view(server, proxy, user, mail):
    originals = server.deliver(user, series(mail, 4, scheme="openpgp"))
    client = proxy.connect("INBOX")
    last = client.message(4)
    listed(client)
    client.ok("CREATE Archive")
    if "MOVE" in client.capabilities():
        client.ok("UID MOVE 1:3 Archive")
    else:
        client.pipeline("UID COPY 1:3 Archive", "STORE 1:3 +FLAGS (\\Deleted)", "UID EXPUNGE 1:3")
    client.ok("APPEND Archive", Literal(last))
    assert listed(client) == [4]
    client.select("Archive")
    shown = listed(client, "BODY.PEEK[]")
    assert server.downloads_of(originals[:3]) == [1] * 3
    with server.dovecot.connect(user) as direct:
        assert stored(direct, "Archive") == [originals[number - 1] for number in shown]
    assert sorted(shown) == [1, 2, 3, 4]


def test_sent_mail_and_drafts_are_encrypted(server, proxy, user, mail, direct, deliveries):
    message = letter("Quince", "The ink is dry.\n")
    proxy.users[user]["encrypt"] = "always"
    submit(proxy, message)
    (sent,) = deliveries
    assert b"The ink is dry." in open_payload(mail, sent.message)
    client, drafts = proxy.connect(), server.folders["\\Drafts"]
    if not server.files_sent_copies:
        client.append(message, server.folders["\\Sent"])
    # With no \Draft flag, as Roundcube saves one, and with no LIST before it.
    client.append(letter("Quince", "The ink is wet.\n"), drafts)
    for name in (server.folders["\\Sent"], drafts):
        (copy,) = stored(direct, name)
        assert is_encrypted(copy) and not reveals(copy, b"ink is") and not reveals(copy, b"Quince")
        client.ok("SELECT", quote(name))
        assert field(client.message(1), "Subject") == b"Quince"


def test_mutt_lists_reads_and_replies(server, user, tmp_path, configure, samples, deliveries):
    server.deliver(user, [sample.stored for sample in samples])
    contract = samples[CONTRACT - 1]
    settings = configure(MUTTRC.replace("set record = +Sent", "unset record"))
    with Terminal(tmp_path, "mutt", "-n", "-F", settings) as terminal:
        terminal.expect(*(sample.subject for sample in samples))
        terminal.type('l=b "ink is dry"\r\r')
        terminal.expect(f"Paperknife-Status: {contract.status}", contract.phrase, ATTACHMENT_NAME)
        terminal.type("r")
        terminal.expect("Compose", f"Re: {contract.subject}")
        terminal.type("y")
        terminal.expect("Mail sent")
    (sent,) = deliveries
    assert is_encrypted(sent.message) and not reveals(sent.message, b"ink is dry")


def test_mbsync_pulls_each_message_once(server, user, tmp_path, configure, samples):
    originals = server.deliver(user, [sample.stored for sample in samples])
    (tmp_path / "mail").mkdir()
    settings = MBSYNCRC.replace("\nInbox ", "\nSubFolders Verbatim\nInbox ")
    command = "mbsync", "-c", configure(settings, security="None"), "-a"
    for _ in range(2):
        run(*command, env=home_environment(tmp_path))
        check_all(samples, maildir(tmp_path))
    if isinstance(server, Gmail):
        check_all(samples, maildir(tmp_path, server.all_mail))
    # The first is ordinary, and so is relayed for each of its labels.
    assert server.downloads_of(originals[1:]) == [1] * 4


def has_imapflow():
    return bool(shutil.which("node") and (REPOSITORY / "tests/node_modules/imapflow").is_dir()
                and int(run("node", "--version")[1:].partition(b".")[0]) >= 20)


@pytest.mark.skipif(not has_imapflow(), reason="needs Node.js 20, and `make tests/node_modules`")
def test_imapflow_reads_searches_moves_and_uploads(server, proxy, user, direct, samples):
    originals = server.deliver(user, [sample.stored for sample in samples])
    contract = samples[CONTRACT - 1]
    seen = json.loads(run("node", REPOSITORY / "tests/e2e/imapflow.mjs", proxy.start().port, user,
                          proxy.password, "ink is dry", "Archive"))
    for sample, message in zip([*samples, contract, samples[-1]], seen["inbox"] + seen["moved"],
                               strict=True):
        source = crlf(base64.b64decode(message["source"]))
        sample.check(source)
        assert message["subject"] == sample.subject
        assert message["size"] == len(source) or sample.status == "unprotected"
    assert seen["found"] == [CONTRACT]
    assert base64.b64decode(seen["attachment"]) == contract.attachment
    assert stored(direct, "Archive") == [originals[CONTRACT - 1], originals[-1]]
