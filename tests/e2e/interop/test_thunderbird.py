"""Thunderbird under Xvfb, with a profile that has no key and resolves no host name."""

import contextlib
import json
import os
import re
import subprocess

import pytest

from harness.dovecot import PASSWORD
from harness.mail import CAROL, plain
from harness.marionette import Marionette
from harness.samples import ATTACHMENT_NAME, CONTRACT
from harness.system import HOST, is_listening, reserve_port, wait_until
from harness.tap import Tap
from harness.terminal import home_environment

PREFERENCES = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.manage-offline-status": False,
    "offline.autoDetect": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "mailnews.start_page.enabled": False,
    "mail.inappnotifications.enabled": False,
    "mail.biff.show_alert": False,
    "mail.biff.play_sound": False,
    "mail.rights.version": 1,
    "mail.accountmanager.accounts": "account1",
    "mail.accountmanager.defaultaccount": "account1",
    "mail.account.account1.server": "server1",
    "mail.account.account1.identities": "id1",
    "mail.identity.id1.useremail": "bob@example.org",
    "mail.identity.id1.valid": True,
    "mail.server.server1.type": "imap",
    "mail.server.server1.hostname": HOST,
    "mail.server.server1.socketType": 0,
    "mail.server.server1.login_at_startup": False,
    "mail.server.server1.check_new_mail": False,
    # A file for each message, where the default mbox would quote lines.
    "mail.server.server1.storeContractID": "@mozilla.org/msgstore/maildirstore;1",
}

PRELUDE = """
const server = MailServices.accounts.getIncomingServer("server1");
const inbox = server.rootFolder.getFolderWithFlags(Ci.nsMsgFolderFlags.Inbox);
const pane = document.getElementById("tabmail").currentAbout3Pane;
"""


@contextlib.contextmanager
def running(*argv, **options):
    with subprocess.Popen(argv, stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def display():
    reading, writing = os.pipe()
    with running("Xvfb", "-displayfd", str(writing), "-nolisten", "tcp", "-screen", "0",
                 "1280x800x24", pass_fds=[writing]), open(reading) as announcement:
        os.close(writing)
        yield f":{int(announcement.readline())}"


@pytest.fixture
def front(dovecot, user, proxy, samples):
    dovecot.load(user, [sample.stored for sample in samples])
    with Tap(proxy.start().port) as recorder:
        yield recorder


@pytest.fixture
def thunderbird(display, front, user, tmp_path):
    """Starts Thunderbird with further preferences, and has it open the inbox."""
    @contextlib.contextmanager
    def start(preferences):
        profile, port = tmp_path / "profile", reserve_port()
        profile.mkdir(exist_ok=True)
        (profile / "user.js").write_text("".join(
            f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in {
                **PREFERENCES, **preferences, "marionette.port": port,
                "mail.server.server1.port": front.port,
                "mail.server.server1.userName": user}.items()))
        environment = {**home_environment(tmp_path), "DISPLAY": display, "NO_AT_BRIDGE": "1",
                       "DBUS_SESSION_BUS_ADDRESS": "disabled:", "MOZ_CRASHREPORTER_DISABLE": "1",
                       "MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1"}
        with running("thunderbird", "--profile", profile, "--no-remote", "--marionette",
                     "--remote-allow-system-access", env=environment):
            wait_until(lambda: is_listening(port), "Thunderbird to start")
            with Marionette(port) as session:
                wait_until(lambda: session.run("return window.gMailInit?.delayedStartupFinished"),
                           "its window")
                session.run(PRELUDE + """
                    window.moveTo(0, 0);
                    window.resizeTo(1280, 800);
                    server.password = arguments[0];
                    pane.displayFolder(inbox);""", PASSWORD)
                yield session

    return start


def listing(session, count):
    """The subject and size of each message, once there are `count` of them."""
    script = PRELUDE + "return [...inbox.messages].map(m => [m.mime2DecodedSubject, m.messageSize])"
    return wait_until(lambda: len(rows := session.run(script)) == count and rows, "the list")


def show(session, uid):
    """Selects a message, and returns its text and the names of its attachments."""
    session.run(PRELUDE + """
        const message = inbox.GetMessageHeader(arguments[0]);
        pane.threadTree.selectedIndex = pane.gDBView.findIndexOfMsgHdr(message, true);""", uid)
    return wait_until(lambda: session.run(PRELUDE + """
        const view = pane.messageBrowser.contentWindow;
        return view.gMessage?.messageKey == arguments[0] && view.msgLoaded &&
            [view.getMessagePaneBrowser().contentDocument.body.innerText,
             view.currentAttachments.map(attachment => attachment.name)];""", uid), "the message")


def test_a_large_message_arrives_whole_in_chunks(thunderbird, front, proxy, samples, workshop):
    contract = samples[CONTRACT - 1]
    views = [proxy.render(sample.stored) for sample in samples]
    with thunderbird({"mail.server.server1.offline_download": False}) as session:
        assert listing(session, len(samples)) == [[sample.subject, len(view)]
                                                  for sample, view in zip(samples, views)]
        text, attachments = show(session, CONTRACT)
        (workshop / "thunderbird.png").write_bytes(session.screenshot())
        assert contract.phrase in text and attachments == [ATTACHMENT_NAME]
        assert len(re.findall(rb"BODY(?:\.PEEK)?\[\]<\d+\.\d+>", front.sent)) > 1
        saved = session.run(PRELUDE + """
            const attachment = pane.messageBrowser.contentWindow.currentAttachments[0];
            const path = PathUtils.join(PathUtils.profileDir, attachment.name);
            return attachment.saveToFile(path).then(() => path);""")
    with open(saved, "rb") as file:
        assert file.read() == contract.attachment


def test_synchronizes_for_offline_use(thunderbird, front, samples, tmp_path):
    with thunderbird({}) as session:
        listing(session, len(samples))
        session.run(PRELUDE + "inbox.downloadAllForOffline(null, null);")
        wait_until(lambda: session.run(PRELUDE + """
            return [...inbox.messages].every(m => m.flags & Ci.nsMsgMessageFlags.Offline);"""),
                   "the download")
        front.clear()
        for uid, sample in enumerate(samples, 1):
            assert sample.phrase in show(session, uid)[0]
        assert b"BODY" not in front.sent
    kept = [path.read_bytes() for path in tmp_path.glob("profile/ImapMail/*/INBOX/cur/*")]
    for sample in samples:
        sample.check(next(message for message in kept if sample.subject.encode() in message))


def test_follows_new_mail_keywords_and_a_late_key(thunderbird, front, proxy, direct, mail, samples):
    count = len(samples) + 1
    with thunderbird({"mailnews.tags.$paperknifesigned.tag": "Signed"}) as session:
        listing(session, len(samples))
        tags = session.run(PRELUDE + """
            return [...inbox.messages].map(m => m.getStringProperty("keywords").split(" ")
                .filter(key => MailServices.tags.isValidKey(key))
                .map(key => MailServices.tags.getTagForKey(key)));""")
        assert tags == [["Signed"] if "signed" in sample.status else [] for sample in samples]
        direct.append(mail.protect(plain("Found at last"), to=[CAROL]))
        assert listing(session, count)[-1][0] == "[...]"
        text, attachments = show(session, count)
        assert "paperknife has no secret key" in text and attachments == ["original.eml"]

        front.clear()
        proxy.run("keys", "import", proxy.file(mail.gpg.secret_key(CAROL)))
        wait_until(lambda: listing(session, count)[-1][0] == "Found at last", "the new view")
        assert "The ink is dry." in show(session, count + 1)[0]
        assert len(re.findall(rb"BODY\[HEADER", front.received)) == 1
