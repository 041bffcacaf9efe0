"""Mail that is not one clean layer: inline OpenPGP, encrypted files, and what gateways add."""

import base64
import quopri
import random
import smtplib

import pytest

from harness.carriers import (BANNER, CONTROL, SECRET, as_html, attachment, encrypted_file, mixed,
                              text, winmail)
from harness.mail import (ALICE, BOB, CAROL, base64_lines, crlf, field, multipart, outer_header,
                          part, payload, plain, split, with_body)
from harness.outgoing import letter, submit
from harness.viewer import View

OUTER = outer_header(plain())
FOOTER = "-- \nFreight Ltd, 1 Quay Road\n"
ENCRYPTED = 'multipart/encrypted; protocol="application/pgp-encrypted"'
STRANGER = "Please answer this.\n"


def html(body):
    return part("text/html; charset=utf-8", body)


def der_of(entity):
    return base64.b64decode(split(entity)[1])


@pytest.fixture(scope="module")
def armor(mail):
    return mail.gpg.encrypt(SECRET.encode(), [BOB], signer=ALICE)


@pytest.fixture(scope="module")
def layers(mail):
    """The secret as each kind of body that is a part, or a run of parts, of its own."""
    data = attachment("encrypted.asc", mail.gpg.encrypt(text(SECRET), [BOB]))
    smime = mail.smime_encrypted(text(SECRET))
    armor = mail.gpg.encrypt(SECRET.encode(), [BOB])
    return [[mail.pgp_encrypted(text(SECRET))], [CONTROL, data], [smime], [text(armor)],
            [attachment("message.asc", armor)], [winmail("IPM.Note.SMIME", der_of(smime))]]


def assert_alone(view):
    assert (view.status, view.types, view.text) == ("encrypted-only", ["text/plain"], SECRET)


def assert_added(view, *added):
    """The secret is all that is shown, and the words of `added` are in unprotected.txt."""
    assert (view.status, view.shown) == ("unprotected", [SECRET])
    assert view.attachments["unprotected.txt"].decode().split() == " ".join(added).split()


def assert_inert(view):
    """The secret is in the view, but only in a file that no client shows."""
    assert view.status == "unprotected" and "4711" not in view.text
    assert SECRET.encode()[:-1] not in view.raw
    assert any(name.endswith(".bin") and SECRET.encode()[:-1] in data
               for name, data in view.files.items())


class TestInline:
    def test_as_webmail_and_plug_ins_write_it(self, show_both, armor):
        comment = armor.replace(b"-----\n", b"-----\nComment: %s\n", 1)
        first_line = armor.split(b"\n")[2]
        for entity in (
                text(b"\n" + armor + b"\n"), text(b"\xef\xbb\xbf" + armor),
                text(armor.replace(b"\n\n", b"\n")), text(armor.replace(b"\n", b"\n\n")),
                text(armor.replace(b"\n\n", "\n\u00a0\n".encode())),
                text(armor.replace(first_line, first_line + b"<file://a/b>")),
                part("text/plain", base64_lines(armor), "Content-Transfer-Encoding: base64"),
                part("text/plain; format=flowed", comment % b"a remark, in \ntwo lines"),
                part("text/plain", armor, "Content-Disposition: inline; filename=msg.pgp"),
                part("application/pgp; x-action=encrypt; format=text", armor),
                html(armor), html(b"<pre>" + armor + b"</pre>"),
                html("<html><head><title>Mail</title><style>p {margin: 0}</style></head><p>"
                     + as_html(armor, "&nbsp;</p><p>").replace(" ", "&nbsp;")),
                part("text/html", quopri.encodestring(as_html(armor, "<br>").encode()),
                     "Content-Transfer-Encoding: quoted-printable"),
                mixed(multipart("multipart/alternative",
                                text(comment % b"a.example<http://a.example>"),
                                html(as_html(comment % b"a.example"))))):
            assert_alone(show_both(OUTER + entity))

    def test_cleartext_that_is_a_mime_entity_is_read_but_never_signed(self, show_both, mail):
        entity = mail.pgp_signed(mixed(html("<p>Hi"), attachment("a.pdf", b"%PDF")))
        view = show_both(OUTER + text(mail.gpg.encrypt(entity, [BOB], signer=ALICE)))
        assert (view.status, view.shown) == ("encrypted-only", ["<p>Hi"])
        assert view.attachments == {"a.pdf": b"%PDF"}

    @pytest.mark.parametrize("cleartext", [
        "Subject: lunch\nFrom: noon\n\nYes.\n", "Try this:\nContent-Type: text/html\n\n<p>\n",
        "<html>source</html>\n"])
    def test_text_stays_text(self, show, mail, cleartext):
        view = show(OUTER + text(mail.gpg.encrypt(cleartext.encode(), [BOB])))
        assert (view.types, view.text) == (["text/plain"], cleartext)

    @pytest.mark.parametrize("words, charset, label, header", [
        ("Köln", "utf-8", "iso-8859-1", ""), ("Köln", "utf-8", "utf-8", "Charset: KOI8-R\n"),
        ("Köln, 5 €", "cp1252", "us-ascii", ""), ("Köln", "latin-1", "utf-8", ""),
        ("Привет", "koi8-r", "koi8-r", ""), ("Привет", "koi8-r", "latin1", "Charset: KOI8-R\n"),
        ("社会", "iso-2022-jp", "iso-2022-jp", ""), ("Köln", "utf-16", "us-ascii", "")])
    def test_charsets(self, show, mail, words, charset, label, header):
        armor = mail.gpg.encrypt(words.encode(charset), [BOB])
        armor = armor.replace(b"-----\n", b"-----\n" + header.encode(), 1)
        assert show(OUTER + part(f"text/plain; charset={label}", armor)).text == words

    def test_a_literal_that_says_utf8_outranks_the_label(self, show_both, mail):
        body = b"u\0\0\0\0\0" + "Köln ".encode() + b"\xff"
        armor = mail.gpg.encrypt(bytes([0xcb, len(body)]) + body, [BOB], "--no-literal", "-z0")
        assert show_both(OUTER + part("text/plain; charset=latin1", armor)).text == "Köln \ufffd"

    @pytest.mark.parametrize("options", [(), ("-z0",)])
    def test_armor_that_is_only_signed_shows_its_text(self, show, mail, options):
        signed = mail.gpg.run("--armor", "--local-user", ALICE, *options, "--sign",
                              stdin=b"Hello.\n--\n")
        view = show(OUTER + text(signed))
        assert (view.status, view.texts) == ("unprotected", ["Hello.\n--\n"])
        view = show(OUTER + text(signed + crlf(FOOTER)))
        assert (view.status, view.shown[1:]) == ("unprotected", ["Hello.\n--\n"])
        assert view.shown[0].endswith(FOOTER)

    def test_what_is_no_ciphertext_is_untouched(self, show, mail):
        signed = mail.gpg.run("--armor", "--local-user", ALICE, "--sign", stdin=b"Hello.\n")
        for body in (mail.gpg.run("-u", ALICE, "--clearsign", stdin=b"Hi\n"),
                     signed[:90] + signed[-30:], "It starts with\n-----BEGIN PGP MESSAGE-----\n",
                     "Like so:\n-----BEGIN PGP MESSAGE-----\n...\n-----END PGP MESSAGE-----\n"):
            assert show(OUTER + text(body)).raw == OUTER + text(body)

    def test_explain_says_why_armor_stays_closed(self, show, armor):
        for entity, reason in (
                (text(armor[:-40]), "Not opened: armor that is cut short"),
                (mixed(text("Hi"), attachment("a.txt", b"Hi\n" + armor)), "a file of other"),
                (text(armor[:200] + armor[-40:]), "not opened: damaged")):
            assert reason in show.explain(OUTER + entity)
        assert "not opened" not in show.explain(OUTER + text(armor)).lower()

    def test_large_armor(self, show, mail):
        """Past the size at which the stored form is freed before decryption."""
        words = base64.encodebytes(random.Random(1).randbytes(6_300_000))
        for to, status in ((BOB, "encrypted-only"), (CAROL, "undecryptable")):
            view = show(OUTER + text(mail.gpg.encrypt(words, [to], "-z0")))
            assert (view.status, view.raw.endswith(crlf(words))) == (status, to == BOB)


class TestAdditions:
    def test_blank_parts_and_wrappers_are_none(self, show_both, layers):
        blank = multipart("multipart/alternative", text(" \n"), html("<p>&nbsp;</p>"))
        for parts in layers:
            assert_alone(show_both(OUTER + mixed(*parts)))
            assert_alone(show_both(OUTER + mixed(blank, mixed(*parts), attachment(
                "ATT00001.htm", b"<html></html>", "text/html"))))

    def test_a_banner_and_a_footer_as_parts(self, show_both, layers):
        banner = multipart("multipart/alternative", text(BANNER), html(f"<b>{BANNER}</b>"))
        for parts in layers:
            assert_added(show_both(OUTER + mixed(banner, *parts, text(FOOTER))), BANNER, FOOTER)

    def test_text_round_the_armor(self, show_both, armor):
        body = BANNER.encode() + armor + FOOTER.encode()
        for entity in (text(body), html(as_html(body)),
                       multipart("multipart/alternative", text(body), html(as_html(body))),
                       multipart("multipart/alternative", text(armor), html(as_html(body)))):
            assert_added(show_both(OUTER + entity), BANNER, FOOTER)

    def test_a_third_part_in_multipart_encrypted(self, show_both, layers):
        control, data = layers[1]
        for parts in ((control, data, text(FOOTER)), (text(FOOTER), control, data),
                      (text(FOOTER), data), (control, mixed(data, text(FOOTER)))):
            assert_added(show_both(OUTER + multipart(ENCRYPTED, *parts)), FOOTER)

    def test_a_control_part_that_says_more(self, show, layers):
        control = part("application/pgp-encrypted", "Version: 1\nComment: a plug-in\n")
        assert_alone(show(OUTER + multipart(ENCRYPTED, control, layers[1][1])))

    def test_symantecs_rewrapping(self, show_both, mail):
        data = mail.gpg.encrypt(text(SECRET), [BOB], "--no-armor", signer=ALICE)
        view = show_both(OUTER + mixed(text(""), attachment("Version.txt", b"Version: 1\r\n"),
                                       attachment("Message.pgp", data)))
        assert (view.status, view.texts) == ("signed-and-encrypted", [SECRET])

    def test_the_cleartext_is_as_if_sent_alone_but_for_the_status(self, show, mail):
        inner = payload(plain(subject="Inner", content_type="text/html"), outer=OUTER)
        layer = mail.smime_encrypted(mail.smime_signed(inner), cipher="aes-128-cbc")
        message = outer_header(plain(sender=CAROL)) + mixed(text(BANNER), layer)
        view = show(message)
        assert (view["Paperknife-Status"], view["Subject"]) == ([], ["Inner"])
        assert (view.types[1], view["From"]) == ("text/html", [f"Alice <{ALICE}>"])
        assert "earns no status:\n  text, attached as unprotected.txt" in show.explain(message)

    def test_clear_attachments_stay_but_none_can_be_shown(self, show, mail, armor):
        key = mail.gpg.certificate(ALICE)
        view = show(OUTER + mixed(
            text(armor), attachment("alice.asc", key, "application/pgp-keys"),
            attachment("a.pdf", b"<p>", "text/html", "Content-ID: <a>"),
            attachment("b.HTML ", b"<p>"), attachment("c.txt", b"Pay", "text/plain"),
            part("image/png", "PNG", "Content-ID: <b>"), part("message/rfc822", b"A: b\n\nPay")))
        assert (view.status, view.texts) == ("unprotected", [SECRET])
        assert view.attachments == {
            "alice.asc": key, "a.pdf": b"<p>", "b.HTML.bin": b"<p>", "c.txt.bin": b"Pay",
            "attachment.bin": b"PNG", "message.eml.bin": b"A: b\r\n\r\nPay"}
        assert view.types[2:4] == ["application/pgp-keys", "application/pdf"]
        assert b"Content-ID" not in view.raw

    def test_with_no_key(self, show, mail):
        for layer in (mail.pgp_encrypted, mail.smime_encrypted):
            message = OUTER + mixed(text(BANNER), layer(text(SECRET), [CAROL]))
            assert show(message).status == "undecryptable"
        example = OUTER + text(b"Is this right?\n" + mail.gpg.encrypt(b"Test", [CAROL]))
        assert show(example).raw == example
        assert "inline OpenPGP: not opened: no matching secret key" in show.explain(example)

    def test_partly_encrypted_inert(self, proxy, user, direct, mail, layers):
        proxy.users[user]["partly_encrypted"] = "inert"
        bodies = [mixed(text(BANNER), *parts) for parts in layers]
        bodies.append(mixed(text(BANNER), encrypted_file(mail, "a.pdf.pgp", SECRET.encode())))
        for body in [*bodies, mixed(*layers[1])]:
            direct.append(OUTER + body)
        client = proxy.connect("INBOX")
        for number, body in enumerate(bodies, 1):
            view = View(client.message(number))
            assert_inert(view)
            assert body in view.raw
        assert_alone(View(client.message(len(bodies) + 1)))

    def test_refresh_applies_the_setting(self, proxy, user, direct, armor):
        direct.append(OUTER + text(BANNER.encode() + armor))
        assert_added(View(proxy.connect("INBOX").message(1)), BANNER)
        proxy.users[user]["partly_encrypted"] = "inert"
        proxy.restart()
        assert_added(View(proxy.connect("INBOX").message(1)), BANNER)
        proxy.run("refresh")
        assert_inert(View(proxy.connect("INBOX").message(1)))


class TestDefences:
    def test_html_split_round_ciphertext(self, show_both, show, layers, armor):
        start, end = '<p>Hi<img src="http://a.example/', '">'
        for parts in layers:
            view = show_both(OUTER + mixed(html(start), *parts, html(end)))
            assert (view.status, view.shown) == ("unprotected", [SECRET])
            assert "text/html" not in view.types and "a.example" not in view.text
        in_a_link = OUTER + html(start.encode() + armor + end.encode())
        assert show_both(in_a_link).raw == in_a_link
        assert "inside HTML markup" in show.explain(in_a_link)

    def test_a_second_ciphertext_far_below(self, show_both, mail, layers, armor):
        decoy = mail.gpg.encrypt(STRANGER.encode(), [BOB])
        entities = [mixed(text(decoy), *parts) for parts in layers
                    if b"message.asc" not in parts[0]]
        for entity in (text(decoy + b"\n" * 5000 + armor), *entities,
                       multipart("multipart/alternative", text(decoy), html(as_html(armor)))):
            view = show_both(OUTER + entity)
            assert view.shown == [STRANGER]
            assert_inert(view)

    def test_a_second_ciphertext_behind_one_for_someone_else(self, show, mail, armor):
        assert_inert(show(OUTER + text(mail.gpg.encrypt(b"Test", [CAROL]) + armor)))

    def test_armor_inside_the_cleartext(self, show, mail, armor):
        view = show(OUTER + mail.pgp_encrypted(text(STRANGER.encode() + armor)))
        assert "4711" not in view.text and b"4711" in view.files["decrypted-1.eml.bin"]

    def test_ciphertext_in_a_quote_or_an_attached_message(self, show_both, mail, armor):
        for entity in (
                text(b"> " + armor.replace(b"\n", b"\n> ")),
                text(STRANGER.encode() + b" >> " + armor.replace(b"\n", b"\n >> ")),
                html(f"{STRANGER}<blockquote><div>{as_html(armor)}</div></blockquote>"),
                text(STRANGER.encode() + b"-----Original Message-----\n" + armor),
                text(STRANGER.encode() + b"\nVon: Alice\nGesendet: Montag\nAn: Bob\n\n" + armor),
                mixed(part("message/rfc822", OUTER + text(armor))),
                mixed(text(STRANGER), part("message/rfc822", OUTER + mixed(
                    encrypted_file(mail, "a.pdf.pgp", SECRET.encode()))))):
            view = show_both(OUTER + entity)
            assert_inert(view)
            assert entity in view.raw

    def test_quoted_history_after_the_own_armor(self, show, mail, armor):
        history = b"Bob wrote:\n> " + mail.gpg.encrypt(b"Earlier", [BOB]).replace(b"\n", b"\n> ")
        view = show(OUTER + text(armor + history))
        assert_added(view, history.decode())
        assert View(view.files["decrypted-1.eml.bin"]).text == "Earlier"

    def test_signed_armor_is_not_shown_beside_cleartext(self, show, mail, armor):
        signed = mail.gpg.run("--armor", "--local-user", CAROL, "--sign", stdin=STRANGER.encode())
        assert_added(show(OUTER + text(signed + armor)), signed.decode())


class TestFiles:
    def test_each_is_opened_under_its_inner_name(self, show_both, mail, armor):
        view = show_both(OUTER + mixed(
            text(armor), encrypted_file(mail, "Attachment1.pgp", b"%PDF", inner="Grüße.pdf"),
            encrypted_file(mail, "b.zip.gpg", b"PK"), encrypted_file(mail, "c.7z.pgp", b"7z\0"),
            encrypted_file(mail, "d.docx.asc", b"PK", "--armor", inner="_CONSOLE"),
            encrypted_file(mail, "e.pgp", b"PK", "--cipher-algo=TWOFISH", inner="f.odt")))
        assert (view.status, view.texts) == ("encrypted-only", [SECRET])
        assert view.attachments == {"Grüße.pdf": b"%PDF", "b.zip": b"PK", "c.7z": b"7z\0",
                                    "d.docx": b"PK", "f.odt": b"PK"}

    def test_names_are_made_safe_and_what_could_be_shown_is_inert(self, show, mail, armor):
        names = {
            "../../.ssh/a.pdf": "a.pdf", "C:\\b.pdf": "b.pdf", "..": "decrypted.bin",
            'c"\r\nContent-Type: x;.pdf': "c_  Content-Type_ x;.pdf", "-.d.pdf. ": "d.pdf",
            "e\u202efdp.zip": "efdp.zip", "NUL.pdf": "_NUL.pdf",
            "=?utf-8?q?=2Ehtml?=.pdf": "=_utf-8_q_=2Ehtml_=.pdf",
            "ü" * 120 + ".pdf": "ü" * 97 + ".pdf", "PGPexch.htm": "PGPexch.htm.bin",
            "f.TXT": "f.TXT.bin", "g.jpg": "g.jpg.bin", "h.eml": "h.eml.bin", "i.py": "i.py.bin"}
        view = show(OUTER + mixed(text(armor), *(
            encrypted_file(mail, "a.pgp", b"Data", inner=name) for name in names)))
        assert view.attachments == dict.fromkeys(names.values(), b"Data")
        assert (view.status, view.texts) == ("encrypted-only", [SECRET])

    def test_the_partitioned_format_keeps_its_charset(self, show, mail):
        body = part("text/plain; charset=utf-8", mail.gpg.encrypt("Да".encode("cp1251"), [BOB]),
                    "X-Content-PGP-Universal-Saved-Content-Type: text/plain; charset=cp1251")
        view = show(OUTER + mixed(body, encrypted_file(mail, "PGPexch.htm.pgp", b"<p>")))
        assert (view.status, view.texts) == ("encrypted-only", ["Да"])
        assert view.files == {"PGPexch.htm.bin": b"<p>"}

    def test_a_file_beside_a_signed_body_voids_the_signature(self, show, mail):
        view = show(OUTER + mixed(mail.pgp_encrypted(text(SECRET), signer=ALICE),
                                  encrypted_file(mail, "bill.pdf.pgp", b"Pay Carol")))
        assert view["Paperknife-Status"] == ["encrypted-only; format=openpgp; headers=none"]

    def test_beside_clear_text_it_is_only_added(self, show, mail):
        for name in ("a.pdf.gpg", "a.pdf.asc", "=?utf-8?b?YS5wZGYucGdw?="):
            entity = mixed(text(STRANGER * 200), encrypted_file(mail, name, b"%PDF"))
            view = show(OUTER + entity)
            assert entity in view.raw
            assert (view.status, view.attachments["a.pdf"]) == ("unprotected", b"%PDF")

    def test_one_that_does_not_open_is_kept(self, show, mail, armor):
        closed = encrypted_file(mail, "a.pdf.pgp", b"%PDF", to=CAROL)
        message = OUTER + mixed(text(armor), closed)
        assert show(message).attachments == {"a.pdf.pgp": der_of(closed)}
        assert "OpenPGP file: not opened: no matching secret key" in show.explain(message)

    def test_past_the_limits_none_is_lost(self, show, mail, armor):
        files = [encrypted_file(mail, "a.pdf.pgp", b"%PDF")] * 140
        message = OUTER + mixed(text(armor), *files)
        assert "Not opened: all ciphertext after the first 128" in show.explain(message)
        names = [leaf.get_filename() for leaf in show(message).leaves[1:]]
        assert names == ["a.pdf"] * 64 + ["a.pdf.pgp"] * 76


class TestWinmail:
    def test_signed_mail_in_it(self, show, mail):
        for message_class, data in (
                ("IPM.Note.SMIME", der_of(mail.smime_signed(text("Hi\n"), opaque=True))),
                ("IPM.Note.SMIME.MultipartSigned", mail.smime_signed(text("Hi\n")))):
            view = show(OUTER + winmail(message_class, data))
            assert (view.status, view.texts) == ("signed-only", ["Hi\n"])
            added = OUTER + mixed(text("Pay.\n"), winmail(message_class, data))
            assert show(added).raw == added

    def test_with_more_in_it_or_cut_short_it_is_untouched(self, show, mail):
        der = der_of(mail.smime_encrypted(text(SECRET)))
        for entity in (winmail("IPM.Note", der), winmail("IPM.Note.SMIME", b"More", der),
                       winmail("IPM.Note.SMIME", der)[:-80]):
            assert show(OUTER + entity).raw == OUTER + entity


def test_a_reply_to_whatever_was_decrypted_is_not_sent_in_the_clear(
        proxy, dovecot, user, deliveries, mail, armor):
    proxy.add_submission(dovecot.smtp_port)
    bodies = [text(BANNER.encode() + armor), text(b"> " + armor.replace(b"\n", b"\n> ")),
              mixed(text(BANNER), mail.smime_encrypted(text(SECRET))),
              mixed(text(STRANGER), encrypted_file(mail, "a.pdf.pgp", b"%PDF"))]
    messages = [with_body(plain(subject=f"Letter {number}"), body)
                for number, body in enumerate(bodies)]
    dovecot.load(user, messages)
    proxy.connect("INBOX").fetch("1:*", "BODY.PEEK[]")
    for message in messages:
        reply = letter("Re: your letter", f"> {SECRET}", CAROL,
                       in_reply_to=field(message, "Message-ID"))
        with pytest.raises(smtplib.SMTPDataError, match="encrypted mail"):
            submit(proxy, reply, [CAROL])
    submit(proxy, letter("Lunch", "At noon?", CAROL), [CAROL])
    assert len(deliveries) == 1


def test_ordinary_mail_is_not_downloaded(proxy, imitate, user, mail, armor):
    server = imitate()
    key, filler = mail.gpg.certificate(ALICE), "Lorem ipsum.\n" * 500
    far_below = text(filler.encode() + armor)
    bodies = [text(filler), mixed(text(BANNER), html(filler)), far_below,
              text(mail.gpg.run("-u", ALICE, "--clearsign", stdin=b"Hi\n")),
              mixed(text(""), winmail("IPM.Microsoft Mail.Note", b"%PDF" * 1000)),
              mixed(text(filler), attachment("alice.asc", key),
                    attachment("alice@example.org.asc", key, "application/pgp-keys")),
              mixed(text(filler), attachment("a.tar", b"tar"), attachment("a.tar.asc", b"sig"))]
    server.deliver(user, [OUTER + body for body in [*bodies, text(armor)]])
    assert len(proxy.connect("INBOX").fetch("1:*", "(RFC822.SIZE ENVELOPE)")) == len(bodies) + 1
    assert len(server.downloads) == 1
    assert b"nor the first 2048 bytes" in proxy.render(OUTER + far_below, "--explain")
