"""What arrived encrypted never leaves in the clear: replies, forwards, Bcc and Sent copies."""

import base64
import quopri
import re
import smtplib

import pytest

from harness.dovecot import PASSWORD
from harness.mail import (ALICE, BOB, CAROL, base64_lines, field, multipart, outer_header, part,
                          plain, split, status, with_body)
from harness.outgoing import (is_encrypted, leaves, letter, open_payload, readers, reveals, submit)
from harness.system import HOST, run
from harness.tap import Tap

SECRET = b"Zanzibar7Quince"
SUBJECT = b"Plans for " + SECRET


@pytest.fixture
def smtp_tap(paperknife, dovecot):
    with Tap(dovecot.smtp_port) as recorder:
        paperknife.add_submission(recorder.port)
        yield recorder


@pytest.fixture
def read(dovecot, user, proxy, tap, smtp_tap):
    """Delivers a message, and returns its view."""
    def deliver_and_read(message):
        dovecot.load(user, [message])
        client = proxy.connect()
        return client.message(client.select().one("EXISTS").number)
    return deliver_and_read


def refused(proxy, message, recipients=(CAROL,)):
    with pytest.raises(smtplib.SMTPDataError) as caught:
        submit(proxy, message, recipients)
    assert caught.value.smtp_code // 100 == 5
    return caught.value.smtp_error.decode()


def responses(view, to):
    """Each way in which clients pass on what they have shown."""
    identifier = field(view, "Message-ID")
    quoted = b"> " + split(view)[1]

    def attaching(attachment):
        return with_body(letter("Look", to=to), multipart(
            "multipart/mixed", part("text/plain", "See below."), attachment))

    unmarked = view[len(split(view)[0][0]):]
    return {
        "reply": letter(b"Re: " + SUBJECT, quoted, to, in_reply_to=identifier,
                        thread_topic=SUBJECT),
        "new subject": letter("Other", quoted, to, references=b"<a@b.example>\n " + identifier),
        "prefix": letter(b"AW: Fwd:  " + SUBJECT.upper(), quoted, to),
        "encoded": letter(b"=?utf-8?b?%s?=" % base64.b64encode("转发：".encode() + SUBJECT),
                          base64_lines(quoted), to, content_transfer_encoding="base64"),
        "mutt": letter(b"[%s: %s]" % (ALICE.encode(), SUBJECT), quoted, to),
        "pine": letter(SUBJECT + b" (fwd)", quoted, to),
        "inline": letter("Look", b"--- Forwarded ---\nSubject: %s\n\n%s" % (SUBJECT, quoted), to),
        "inline html": letter("Look", b"<p><b>Subject:</b> %s<br>%s" % (SUBJECT, SECRET), to,
                              content_type="text/html"),
        "html table": letter("Look", b"<table><tr>\n<th>Subject:\n</th>\n<td>%s</td>\n</tr><tr>%s"
                             % (SUBJECT, SECRET), to, content_type="text/html"),
        "attached": attaching(part("message/rfc822", view)),
        "attached bare": attaching(part("message/rfc822", re.sub(
            rb"Subject: .*\n", b"", unmarked))),
        "file": attaching(part("application/octet-stream", base64_lines(view),
                               "Content-Transfer-Encoding: base64")),
        "bounce": b"Resent-From: %s\r\nResent-To: %s\r\n" % (BOB.encode(), to.encode()) + unmarked,
    }


def test_the_leak_detector_sees_through_encodings():
    for shift in range(3):
        text = b"x" * (50 + shift) + SECRET
        assert reveals(b"Header: x\r\n\r\n" + base64_lines(text), SECRET)
        assert reveals(base64_lines(quopri.encodestring(b"x" * 20 + text)), SECRET)
    assert not reveals(base64_lines(b"x" * 200), SECRET)


@pytest.mark.parametrize("scheme, engine", [("openpgp", "builtin"), ("openpgp", "gnupg"),
                                            ("smime", "builtin")])
def test_the_marker_reaches_no_server_disk_or_log(proxy, mail, direct, read, tap, smtp_tap,
                                                  deliveries, scheme, engine):
    proxy.users[proxy.user]["send_format"] = scheme
    proxy.settings["log_level"] = "debug"
    view = read(mail.protect(plain(SUBJECT, SECRET + b"\n"), scheme))
    assert SECRET in view
    client = proxy.connect()
    for name in ("Archive", "Drafts", "Sent"):
        client.command("CREATE", name)
    client.append(view, "Archive")

    def chosen(to):
        every = responses(view, to)
        few = (scheme, engine) != ("openpgp", "builtin")
        return [(name, every[name]) for name in (("reply", "mutt", "attached") if few else every)]

    for name, message in chosen(ALICE):
        client.append(message, "Drafts", r"\Draft")
        submit(proxy, message)
        client.append(message, "Sent")
        payload = open_payload(mail, deliveries.pop().message, signed=name != "bounce")
        assert reveals(payload, SECRET), name
        assert b"Paperknife-Status" not in payload, name
    for name, message in chosen(CAROL):
        text = refused(proxy, message)
        assert CAROL in text and "[cleartext]" in text and not reveals(text.encode(), SECRET), name
        client.append(message, "Sent")
    assert deliveries == []

    for name in ("Archive", "Drafts", "Sent"):
        client.select(name)
        assert all(reveals(items["BODY[]"], SECRET)
                   for items in client.fetch("1:*", "BODY.PEEK[]").values())
    assert b"APPEND" in tap.sent and b"RCPT TO" in smtp_tap.sent, "the taps cannot see into TLS"
    for seen in (tap.sent, smtp_tap.sent, proxy.state_bytes(), proxy.log.encode()):
        assert seen and not reveals(bytes(seen), SECRET)


def test_msmtp_sends_a_reply_and_reports_a_refusal(proxy, mail, read, deliveries):
    view = read(mail.protect(plain(SUBJECT, SECRET)))

    def msmtp(message):
        run("msmtp", f"--host={HOST}", f"--port={proxy.smtp_port}", "--auth=plain",
            f"--user={proxy.user}", f"--passwordeval=echo {PASSWORD}", f"--from={BOB}", "-t",
            stdin=message)

    msmtp(responses(view, ALICE)["reply"])
    assert SECRET in open_payload(mail, deliveries[0].message)
    with pytest.raises(RuntimeError, match=CAROL):
        msmtp(responses(view, CAROL)["reply"])
    assert len(deliveries) == 1


def test_unrelated_mail_is_not_held_back(proxy, mail, read, deliveries):
    read(mail.protect(plain(SUBJECT)))
    read(mail.protect(plain("Lunch"), headers=None))
    signed = read(mail.protect(plain("Minutes"), to=()))
    for message in (letter(SUBJECT, to=CAROL), letter("Re: Plans", to=CAROL),
                    letter("Re: Lunch", to=CAROL, in_reply_to="<other@example.org>"),
                    letter("Re: Minutes", to=CAROL, in_reply_to=field(signed, "Message-ID"))):
        submit(proxy, message, [CAROL])
    assert [is_encrypted(delivery.message) for delivery in deliveries] == [False] * 4


def test_forward_of_mail_whose_subject_was_open(proxy, mail, read):
    read(mail.protect(plain("Lunch", SECRET), headers=None))
    assert CAROL in refused(proxy, letter("Fwd: Lunch", SECRET, CAROL))
    inline = b"----- Forwarded message -----\nSubject: Lunch\n\n" + SECRET
    assert CAROL in refused(proxy, letter("Look at this", inline, CAROL))
    submit(proxy, letter("Look at this", inline, CAROL, references="<other@example.org>"), [CAROL])


def test_nested_encryption_makes_a_message_confidential(proxy, mail, read):
    view = read(with_body(plain("Wrapped"), multipart(
        "multipart/mixed", part("text/plain", "Hello"),
        mail.pgp_encrypted(part("text/plain", SECRET)))))
    assert CAROL in refused(proxy, letter("Other", to=CAROL, in_reply_to=field(view, "Message-ID")))


def test_knowledge_outlasts_a_restart_and_the_cache(proxy, mail, read):
    view = read(mail.protect(plain(SUBJECT, SECRET)))
    proxy.stop()
    for path in proxy.state_dir.glob("cache*"):
        path.unlink()
    assert CAROL in refused(proxy, responses(view, CAROL)["prefix"])


def test_override_serves_one_message(proxy, mail, read, deliveries):
    view = read(mail.protect(plain(SUBJECT, SECRET)))
    reply = responses(view, CAROL)["reply"]
    submit(proxy, reply.replace(b"Subject: ", b"Subject: [cleartext] ", 1), [CAROL])
    assert field(deliveries[0].message, "Subject") == b"Re: " + SUBJECT
    assert b"cleartext" not in deliveries[0].message
    assert CAROL in refused(proxy, reply)


def test_override_still_serves_after_its_copies_have_been_read_back(proxy, mail, read, deliveries):
    """Clients save a draft while the user types, and list Drafts and Sent at once."""
    view = read(mail.protect(plain(SUBJECT, SECRET)))
    client = proxy.connect("INBOX")
    for flags in (r"\Draft", r"\Seen", r"\Draft"):
        reply = letter(b"[cleartext] Re: " + SUBJECT, SECRET, CAROL,
                       in_reply_to=field(view, "Message-ID"))
        uid = client.append(reply, flags=flags)
        client.ok("NOOP")
        assert status(client.message(uid, uid=True)) == "encrypted-only"
        submit(proxy, reply, [CAROL])
        assert field(deliveries.pop().message, "Subject") == b"Re: " + SUBJECT
    assert CAROL in refused(proxy, responses(view, CAROL)["reply"])


def test_a_resumed_draft_does_not_make_its_thread_confidential(proxy, smtp_tap, deliveries):
    """Mutt sends and saves the view of the draft, edited, with all its fields."""
    client = proxy.connect("INBOX")
    client.append(draft := letter("Picnic", to=CAROL), flags=r"\Draft")
    client.ok("NOOP")
    resumed = client.message(1) + b"One more thing.\r\n"
    submit(proxy, resumed, [CAROL])
    client.append(resumed)
    client.ok("NOOP")
    assert leaves(client.message(2)) == leaves(resumed)
    submit(proxy, letter("Re: Picnic", to=CAROL, references=field(draft, "Message-ID")), [CAROL])
    assert [is_encrypted(delivery.message) for delivery in deliveries] == [False, False]


def test_a_sender_cannot_plant_the_override(proxy, mail, read):
    view = read(mail.protect(plain("[cleartext] Re: Hello", SECRET)))
    proxy.connect().append(view + b"Edited, so that it is encrypted anew.\r\n")
    for subject in ("[cleartext] Re: Hello", "Re: [cleartext] Re: Hello", "[cleartext] Re: Hi"):
        assert CAROL in refused(proxy, letter(subject, SECRET, CAROL,
                                              in_reply_to=field(view, "Message-ID")))
    submit(proxy, letter("[cleartext] Re: [cleartext] Re: Hello", to=CAROL), [CAROL])


@pytest.mark.parametrize("policy", ["hcp_no_confidentiality", "hcp_shy"])
def test_reference_hcp(proxy, mail, read, deliveries, policy):
    proxy.users[proxy.user]["header_policy"] = policy
    proxy.run("keys", "import", proxy.file(mail.gpg.certificate(CAROL)))
    message = plain(SUBJECT, sender=f"Agent Orchid <{ALICE}>", cc=CAROL, keywords="merger",
                    message_id="<inner@example.org>")
    outer = outer_header(plain("Hidden", sender=ALICE, message_id="<outer@example.org>"))
    read(mail.protect(message, outer=outer))
    submit(proxy, letter(b"Re: " + SUBJECT + b" ASAP", to=f"Agent Orchid <{ALICE}>", cc=CAROL,
                         keywords="merger", in_reply_to="<inner@example.org>",
                         references="<root@example.org> <inner@example.org>"), [ALICE, CAROL])
    (sent,) = (delivery.message for delivery in deliveries)
    assert [field(sent, name) for name in ("To", "Cc", "Keywords", "In-Reply-To", "References")] \
        == [ALICE.encode(), None, None, b"<outer@example.org>",
            b"<root@example.org> <outer@example.org>"]
    assert field(sent, "Subject") == (b"[...]" if policy == "hcp_shy" else b"Re: Hidden")
    assert field(open_payload(mail, sent), "Cc") == CAROL.encode()


def test_hidden_values_stay_out_of_uncommon_fields(proxy, mail, read, deliveries):
    message = plain(SUBJECT, sender=f"Agent Orchid <{ALICE}>", cc=CAROL,
                    message_id="<inner@example.org>")
    outer = outer_header(plain("Hidden", sender=ALICE, message_id="<outer@example.org>"))
    read(mail.protect(message, outer=outer))
    hidden = {"Supersedes": "<inner@example.org>", "Mail-Reply-To": CAROL,
              "Disposition-Notification-To": f"Agent Orchid <{ALICE}>"}
    fields = "".join(f"{name}: {value}\r\n" for name, value in hidden.items())
    submit(proxy, f"{fields}Return-Receipt-To: {BOB}\r\n".encode() + letter())
    sent = deliveries[0].message
    assert field(sent, "Return-Receipt-To") == BOB.encode()
    for name, value in hidden.items():
        assert (field(sent, name), field(open_payload(mail, sent), name)) == (None, value.encode())


def test_a_reply_that_the_client_only_signed_is_encrypted(proxy, mail, read, deliveries):
    view = read(mail.protect(plain(SUBJECT, SECRET)))
    reply = mail.protect(responses(view, ALICE)["reply"], signer=BOB, to=())
    submit(proxy, reply)
    assert not reveals(deliveries[0].message, SECRET)
    assert split(reply)[1] in open_payload(mail, deliveries[0].message)
    assert CAROL in refused(proxy, reply)


def test_a_reply_that_the_client_encrypted_has_its_subject_covered(proxy, mail, read, deliveries):
    view = read(mail.protect(plain(SUBJECT, SECRET)))
    reply = mail.protect(responses(view, ALICE)["reply"], signer=BOB, to=[ALICE], headers=None)
    submit(proxy, reply)
    sent = deliveries[0].message
    assert field(sent, "Subject") == b"Re: [...]" and not reveals(sent, SECRET)
    assert split(sent)[1] == split(reply)[1]


def test_bcc_recipients_get_copies_of_their_own(proxy, mail, smtp_tap, deliveries):
    proxy.run("keys", "import", proxy.file(mail.gpg.certificate(CAROL)))
    submit(proxy, letter(bcc=CAROL), [CAROL, ALICE])
    assert [(delivery.recipients, readers(mail, delivery.message)) for delivery in deliveries] == [
        ([ALICE], {ALICE, BOB}), ([CAROL], {ALICE, BOB, CAROL})]
    payloads = [open_payload(mail, delivery.message) for delivery in deliveries]
    assert payloads[0] == payloads[1] and b"carol" not in payloads[0] + deliveries[0].message


def test_recipients_of_different_formats(proxy, mail, smtp_tap, deliveries):
    dave = mail.new_gnupg()
    dave.generate("Dave <dave@example.org>")
    proxy.run("keys", "import", mail.identity(CAROL).certificate,
              proxy.file(dave.certificate("dave")))
    submit(proxy, letter(to=f"dave@example.org, {CAROL}"), ["dave@example.org", CAROL])
    assert [delivery.recipients for delivery in deliveries] == [["dave@example.org"], [CAROL]]
    dave.import_keys(mail.gpg.certificate(BOB))
    assert dave.decrypt(deliveries[0].message) == open_payload(mail, deliveries[1].message, CAROL)


def test_sent_copy_saved_after_sending(proxy, direct, smtp_tap, deliveries):
    """The header's recipients would not have it encrypted: the proxy must remember that it was."""
    for message in (letter(body=SECRET, cc=CAROL), letter(body=SECRET, cc=CAROL, message_id=None)):
        submit(proxy, message, [ALICE])
        client = proxy.connect()
        uid = client.append(message)
        direct.select()
        assert is_encrypted(deliveries.pop().message) and is_encrypted(direct.message(uid))
        client.select()
        assert status(client.message(uid)) == "encrypted-only"
        assert leaves(client.message(uid)) == leaves(message)


def test_a_locked_key_sends_nothing_and_still_saves_drafts(paperknife, user, mail, direct, smtp_tap,
                                                           deliveries):
    home = mail.new_gnupg()
    (home.home / "gpg-agent.conf").write_text("pinentry-program /bin/false\ns2k-count 65536\n")
    home.generate(f"Bob <{BOB}>", passphrase="locked")
    home.stop_agent()
    paperknife.add_user(user, openpgp="gnupg", gnupg_home=home.home)
    with pytest.raises(smtplib.SMTPDataError) as caught:
        submit(paperknife, letter(body=SECRET), [CAROL])
    assert caught.value.smtp_code // 100 == 4 and deliveries == []
    assert SECRET not in smtp_tap.sent
    paperknife.connect().append(letter(body=SECRET), flags=r"\Draft")
    direct.select()
    assert SECRET in home.run("--decrypt", stdin=direct.message(1), passphrase="locked")
