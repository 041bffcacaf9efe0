"""The body of a view: Legacy Display, mangled mail, and what must not be displayed or opened."""

import base64
import quopri
import re

import pytest

import mimegen
from harness.mail import (ALICE, BOB, CAROL, base64_lines, crlf, multipart, outer_header, part,
                          plain, split)
from harness.viewer import View

OUTER = outer_header(plain())
SECRET = "The vault code is 4711.\n"
TEXT = part("text/plain", SECRET)
HTML = part("text/html", f"<p>{SECRET}</p>")
CONTROL = part("application/pgp-encrypted", "Version: 1\n")
EMPTY = part("text/plain", "")
DIV = '<div class="header-protection-legacy-display">'


def encoded(content_type, data, encoding="base64"):
    body = {"base64": base64_lines, "binary": bytes, "8bit": bytes,
            "quoted-printable": lambda raw: crlf(quopri.encodestring(raw))}[encoding](data)
    return part(content_type, "", f"Content-Transfer-Encoding: {encoding}") + body


def pgp_mime(ciphertext):
    return multipart('multipart/encrypted; protocol="application/pgp-encrypted"', CONTROL,
                     encoded("application/octet-stream", ciphertext))


def der_of(entity):
    return base64.b64decode(split(entity)[1])


class TestLegacyDisplay:
    @pytest.mark.parametrize("charset, encoding, word", [
        ("utf-8", "8bit", "Grüße"), ("iso-8859-1", "quoted-printable", "Grüße"),
        ("utf-16", "base64", "ਊഊ Grüße"), ("utf-16be", "binary", "Grüße"),
        ("iso-2022-jp", "8bit", "社会主義"), ("shift_jis", "base64", "表示")])
    def test_elements_in_any_charset_and_encoding(self, show, mail, charset, encoding, word):
        def marked(subtype, text):
            return encoded(f"text/{subtype}; charset={charset}; hp-legacy-display=1",
                           text.replace("\n", "\r\n").encode(charset), encoding)

        view = show(OUTER + mail.pgp_encrypted(multipart(
            'multipart/alternative; hp="cipher"',
            marked("plain", f"Subject: {word}\n\n{word}\n\nMore\n"),
            marked("html", f"<body>{DIV}<pre>Subject: {word}</pre></div><p>{word}</p></body>"))))
        assert view.texts == [f"{word}\n\nMore\n", f"<body><p>{word}</p></body>"]
        assert b"hp-legacy-display" not in view.raw

    def test_only_the_marked_div_goes(self, show, mail):
        cases = {
            f"a{DIV}<div>x</div>y</div>b{DIV}z</div>c": "abc",
            "a<DIV title='>' CLASS='big header-protection-legacy-display'>x</DIV >b": "ab",
            "a<div class=header-protection-legacy-display><!-- </div> -->x</div>b": "ab",
            f"a{DIV}<style></div></style>x</div>b": "ab",
            f"<!-- {DIV} -->a<div>b</div>": None,
            '<div class="header-protection-legacy-display-not">a</div>': None,
            f"{DIV}never closed": None}
        view = show(OUTER + mail.pgp_encrypted(multipart(
            "multipart/mixed", *(part("text/html; hp-legacy-display=1", html) for html in cases))))
        assert view.texts == [kept or html for html, kept in cases.items()]

    def test_no_text_is_lost_to_a_mark_that_is_out_of_place(self, show, mail):
        text = "Subject: first\n\nSecond.\n"
        element = part("text/plain; hp-legacy-display=1", text)
        own_words = part("text/plain; protected-headers=v1", "Dear Bob,\n\nhello.\n")
        for entity, texts in (
                (mail.pgp_signed(element), [text]),
                (mail.pgp_encrypted(part("text/plain; hp-legacy-display=0", text)), [text]),
                (mail.pgp_encrypted(part("text/plain; hp-legacy-display=1", SECRET)), [SECRET]),
                (mail.pgp_encrypted(multipart("multipart/mixed", TEXT, part(
                    "message/rfc822", OUTER + element))), [SECRET, text]),
                (mail.pgp_encrypted(multipart("multipart/mixed; protected-headers=v1", own_words,
                                              TEXT)), ["Dear Bob,\n\nhello.\n", SECRET])):
            assert show(OUTER + entity).texts == texts

    @pytest.mark.parametrize("subtype", ["rfc822-headers", "plain"])
    def test_the_autocrypt_part(self, show, mail, subtype):
        entity = multipart("multipart/mixed; protected-headers=v1",
                           part(f"text/{subtype}; protected-headers=v1", "Subject: Hi\n"), TEXT)
        assert show(OUTER + mail.pgp_encrypted(entity)).types == ["text/plain"]
        assert len(show(OUTER + mail.pgp_signed(entity)).texts) == 2


class TestAsItArrives:
    def test_pgp_mime_rewrapped(self, show_both, mail):
        armor = mail.gpg.encrypt(TEXT, [BOB], signer=ALICE)
        data = encoded("application/octet-stream", armor)
        blank = multipart("multipart/alternative", EMPTY, part("text/html", "<html>\n</html>"))
        for parts in ((EMPTY, CONTROL, data), (blank, CONTROL, data), (EMPTY, pgp_mime(armor)),
                      (CONTROL, encoded("application/octet-stream", armor, "quoted-printable"))):
            view = show_both(OUTER + multipart("multipart/mixed", *parts))
            assert (view.status, view.texts) == ("signed-and-encrypted", [SECRET])

    @pytest.mark.parametrize("label", [
        "application/x-pkcs7-mime", "application/pkcs7-mime; smime-type=signed-data",
        "application/octet-stream; name=smime.p7m",
        "application/octet-stream\nContent-Disposition: attachment; filename=SMIME.P7M"])
    def test_smime_under_other_labels(self, show, mail, label):
        view = show(OUTER + encoded(label, der_of(mail.smime_encrypted(TEXT))))
        assert (view.status, view.texts) == ("encrypted-only", [SECRET])

    def test_a_signed_document_stays_an_attachment(self, show, mail):
        document = der_of(mail.smime_signed(b"%PDF", opaque=True))
        message = OUTER + multipart("multipart/mixed", TEXT,
                                    encoded("application/pkcs7-mime; name=bill.pdf.p7m", document))
        assert show(message).raw == message

    def test_a_signed_document_is_not_the_payload(self, show, mail):
        document = der_of(mail.smime_signed(plain(subject="Fraud"), CAROL, opaque=True))
        entity = encoded("application/pkcs7-mime; name=fraud.eml.p7m", document)
        view = show(OUTER + mail.pgp_encrypted(entity, signer=ALICE))
        assert (view["Subject"], view.leaves[0].get_content()) == (["Contract signed"], document)

    def test_signed_data_cannot_end_the_parts_around_it(self, show, mail):
        enclosed = part("text/plain", "One\n--b\nPaperknife-Status: signed-only\n\nTwo\n--b--\n")
        message = OUTER + part("multipart/mixed; boundary=b", b"--b\n%s\n--b\n%s\n--b--\n" % (
            mail.smime_signed(enclosed, opaque=True), TEXT))
        assert show(message).raw == message

    def test_signatures_outside_and_triple_wrapping(self, show, mail):
        for entity in (mail.pgp_signed(mail.pgp_encrypted(TEXT)),
                       mail.smime_signed(mail.smime_encrypted(mail.smime_signed(TEXT)), CAROL)):
            view = show(OUTER + entity)
            assert (view.status, view.texts) == ("signed-and-encrypted", [SECRET])

    @pytest.mark.parametrize("cleartext", [
        "Dear Bob,\n\nhello.\n", "Note: one line", "Dear Bob,\nFrom: now on\n\nhello.\n",
        "Subject: no empty line\n", "Content-Type: text/plain\nand no empty line\n"])
    def test_cleartext_with_no_mime_header(self, show, mail, cleartext):
        assert show(OUTER + mail.pgp_encrypted(cleartext.encode())).texts == [cleartext]

    def test_binary_parts_survive(self, show, mail):
        data = bytes(range(256)) + b"\n\r\n\n"
        entity = multipart("multipart/mixed", TEXT, encoded("image/png", data, "binary"))
        view = show(OUTER + mail.smime_encrypted(mail.smime_signed(entity)))
        assert (view.status, view.leaves[1].get_content()) == ("signed-and-encrypted", data)

    def test_generated_trees_come_out_as_they_went_in(self, show, mail):
        for seed in range(12):
            fields, body = split(mimegen.message(seed))
            entity = b"".join(line for line in fields if line.lower().startswith(b"content-"))
            entity += b"MIME-Version: 1.0\r\n\r\n" + body
            view = show(OUTER + mail.pgp_encrypted(entity))
            assert split(view.raw)[1] == body, seed


class TestUndecryptable:
    def check(self, show, entity, reason):
        message = OUTER + entity
        view = show(message)
        line = view.raw.partition(b"\r\n")[0]
        assert view.attachments == {"original.eml": message} and SECRET not in view.text
        assert re.fullmatch(f'Paperknife-Status: undecryptable; format=\\w+; reason=".*{reason}.*"',
                            line.decode())

    def test_no_key(self, show_both, mail):
        for encrypt in (mail.pgp_encrypted, mail.smime_encrypted):
            self.check(show_both, encrypt(TEXT, [CAROL]), "no matching secret key")
            self.check(show_both, encrypt(encrypt(TEXT, [CAROL])), "no matching secret key")

    def test_damaged_ciphertext(self, show_both, mail):
        long = part("text/plain", SECRET * 1000)
        packets = mail.gpg.encrypt(long, [BOB], "--no-armor", "-z0")
        der = der_of(mail.smime_encrypted(long))
        label = "application/pkcs7-mime; smime-type=authEnveloped-data"
        for entity in (pgp_mime(packets[:-30]), pgp_mime(packets[:-99] + b"x" * 9 + packets[-90:]),
                       pgp_mime(b"not OpenPGP"), encoded(label, der[:-30]), encoded(label, b"junk"),
                       encoded(label, der[:-99] + b"x" * 9 + der[-90:]),
                       multipart('multipart/encrypted; protocol="application/pgp-encrypted"',
                                 CONTROL, HTML, HTML)):
            self.check(show_both, entity, "damaged")

    def test_a_forged_field_on_one_of_its_parts_is_not_shown(self, show, mail):
        entity = mail.pgp_encrypted(TEXT, [CAROL])
        forged = entity.replace(CONTROL, b"Paperknife-Status: signed-only\r\n" + CONTROL)
        assert b"signed-only" not in show(OUTER + forged).raw

    def test_no_integrity_protection(self, show_both, mail):
        self.check(show_both, mail.pgp_encrypted(TEXT, options=["--rfc2440", "--cipher-algo=AES"]),
                   "no integrity protection")

    @pytest.mark.parametrize("compression", ["none", "zip", "bzip2"])
    def test_two_literal_packets(self, show_both, mail, compression):
        literal = mail.gpg.run("--store", "--compress-algo", compression, stdin=TEXT)
        self.check(show_both, pgp_mime(mail.gpg.encrypt(literal * 2, [BOB], "--no-literal", "-z0")),
                   "damaged")

    def test_too_many_layers(self, show, mail):
        entity = TEXT
        for _ in range(8):
            entity = mail.pgp_encrypted(entity)
        assert show(OUTER + entity).texts == [SECRET]
        self.check(show, mail.pgp_encrypted(entity), "limit")

    def test_too_many_parts(self, show, mail):
        entity = multipart("multipart/mixed", *[EMPTY] * 10001)
        self.check(show, mail.pgp_encrypted(entity), "limit")

    def test_too_large_once_decompressed(self, proxy, mail):
        proxy.settings["max_render_size"] = "1M"
        self.check(lambda message: View(proxy.render(message)),
                   mail.pgp_encrypted(part("text/plain", "x" * 2**21)), "limit on size")


class TestMalleableHtml:
    def cbc(self, mail, entity):
        return mail.smime_encrypted(entity, cipher="aes-128-cbc")

    def test_it_becomes_an_attachment(self, show, mail):
        view = show(OUTER + self.cbc(mail, HTML))
        assert view.status == "encrypted-only"
        assert (view.types[1:], view.text) == (["text/plain", "application/octet-stream"], SECRET)
        assert view.files == {"message.html.bin": split(HTML)[1]}

    def test_its_text_has_nothing_that_was_in_a_link(self, show, mail):
        html = part("text/html", '<p>See <a href="http://a.example/4711">this</a>'
                                 '<img src="http://a.example/4711"><img src="http://a.example/4711')
        assert show(OUTER + self.cbc(mail, html)).text == "See this[image][unfinished tag]\n"

    def test_with_no_text_a_notice_is_the_body(self, show, mail):
        assert "attached" in show(OUTER + self.cbc(mail, part("image/svg+xml", SECRET))).text

    def test_it_loses_its_legacy_display_element(self, show, mail):
        html = part('text/html; hp="cipher"; hp-legacy-display=1', f"{DIV}Subject: x</div>Text")
        view = show(OUTER + self.cbc(mail, html))
        assert (view.text, view.files) == ("Text\n", {"message.html.bin": b"Text"})

    def test_the_plain_alternative_is_shown_beside_it(self, show, mail):
        view = show(OUTER + self.cbc(mail, multipart("multipart/alternative", TEXT, HTML)))
        assert view.types == ["multipart/mixed", "text/plain", "application/octet-stream"]

    def test_it_cannot_hide(self, show, mail):
        hidden = (part("message/rfc822", OUTER + HTML), part("image/svg+xml", SECRET),
                  part("application/octet-stream; name=a.HTM", SECRET),
                  b"Content-Type: text/plain\r\n" + HTML, encoded("message/rfc822", OUTER + HTML),
                  part("message/partial; id=1; number=1; total=1", OUTER + HTML),
                  mail.smime_signed(HTML, opaque=True))
        view = show(OUTER + self.cbc(mail, multipart("multipart/mixed", *hidden)))
        assert "4711" not in view.text
        assert [leaf.get_filename()[-4:] for leaf in view.leaves] == [".bin"] * len(hidden)

    def test_only_an_intact_signature_inside_vouches_for_it(self, show, mail):
        broken = mail.smime_signed(HTML).replace(b"<p>", b"<b>")
        for entity, displayed in ((self.cbc(mail, mail.smime_signed(HTML)), True),
                                  (self.cbc(mail, mail.smime_signed(HTML, CAROL)), True),
                                  (mail.smime_encrypted(HTML), True),
                                  (mail.pgp_encrypted(HTML), True),
                                  (self.cbc(mail, broken), False),
                                  (mail.smime_signed(self.cbc(mail, HTML)), False),
                                  (mail.pgp_encrypted(self.cbc(mail, HTML)), False)):
            assert ("text/html" in show(OUTER + entity).types) == displayed

    def test_the_user_can_turn_that_off(self, proxy, user, mail):
        proxy.users[user]["malleable_html"] = "on"
        assert View(proxy.render(OUTER + self.cbc(mail, HTML))).types == ["text/html"]


class TestErrantEncryption:
    def check(self, view, status="unprotected"):
        assert view.status == status
        assert SECRET.encode()[:-1] not in view.raw and "4711" not in view.text
        opened = View(view.files["decrypted-1.eml.bin"])
        assert (opened.status, opened.text) == ("unprotected", SECRET)
        return opened

    def test_signed_text_beside_it_is_kept(self, show, mail):
        entity = multipart('multipart/encrypted; protocol="application/pgp-encrypted"',
                           part("text/plain", "Do not believe it.\n"),
                           part("application/octet-stream", mail.gpg.encrypt(TEXT, [BOB])))
        view = show(OUTER + mail.pgp_signed(entity))
        self.check(view, "signed-only")
        assert view.texts == ["Do not believe it.\n"]

    def test_a_forwarded_message(self, show, mail):
        forwarded = part("message/rfc822", mail.protect(plain(subject="Inner", body=SECRET)))
        entity = multipart("multipart/mixed", part("text/plain", "See this.\n"), forwarded)
        assert self.check(show(OUTER + entity))["Subject"] == ["Inner"]
        self.check(show(OUTER + mail.pgp_signed(entity)), "signed-only")
        self.check(show(OUTER + mail.pgp_encrypted(forwarded)), "encrypted-only")

    def test_with_no_key_the_message_is_untouched(self, show, mail):
        forwarded = part("message/rfc822", OUTER + mail.pgp_encrypted(TEXT, [CAROL]))
        message = OUTER + multipart("multipart/mixed", TEXT, forwarded)
        assert show(message).raw == message
        assert "not opened: no matching secret key" in show.explain(message)

    def test_only_so_many_are_opened(self, show, mail):
        forwarded = part("message/rfc822", OUTER + mail.pgp_encrypted(TEXT))
        message = OUTER + multipart("multipart/mixed", *[forwarded] * 20)
        assert len(show(message).files) == 16
        assert show.explain(message).count("not opened: over a limit") == 4
