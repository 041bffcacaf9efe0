"""The kinds of mail in test_view_carriers.py, in the less tidy shapes that they also come in."""

import base64

import pytest

from harness.carriers import SECRET, as_html, attachment, encrypted_file, mixed, text, winmail
from harness.mail import BOB, multipart, outer_header, part, plain, split

OUTER = outer_header(plain())
LONG_BANNER = part("text/html", '<table style="border: 0">\n' * 150 + "From outside")
LETTER = "Lorem ipsum.\n" * 50


@pytest.fixture(scope="module")
def armor(mail):
    return mail.gpg.encrypt(SECRET.encode(), [BOB])


def test_a_banner_in_three_languages_is_no_quotation(show, armor):
    banner = "ACHTUNG: Externe Mail!\nATTENTION : Courriel externe.\nCAUTION: External mail.\n"
    assert show(OUTER + text(banner.encode() + armor)).shown == [SECRET]


@pytest.mark.parametrize("head", [
    "*From:* Bob\n*Sent:* Monday\n*To:* Alice\n\n",
    " On Monday, Bob <bob@example.org> wrote: \n \n",
    "De: Freight Ltd.\nEnviado: lunes 4:05 p. m.\nPara: Alice\n\n"])
def test_an_answer_above_unmarked_history_stays_the_body(show, armor, head):
    entity = text(b"I cannot read this.\n\n" + head.encode() + armor)
    view = show(OUTER + entity)
    assert entity in view.raw and "4711" not in view.text
    assert b"4711" in view.files["decrypted-1.eml.bin"]


def test_armor_below_a_quotation_is_the_body(show, armor):
    assert show(OUTER + text(b"Bob wrote:\n> Carol wrote:\n\n" + armor)).shown == [SECRET]


def test_armor_that_was_filled_like_a_paragraph(show, armor):
    filled = b" ".join(armor.split()).replace(b"PGP ", b"PGP \n")
    for entity in (part("text/plain; format=flowed", filled),
                   part("text/html", as_html(armor).replace("+", "&#43;").replace(" ", "&nbsp; "))):
        view = show(OUTER + entity)
        assert (view.status, view.texts) == ("encrypted-only", [SECRET])


def test_an_encrypted_file_that_is_marked_inline(show, mail, armor):
    file = part("text/plain", mail.gpg.encrypt(b"%PDF", [BOB]),
                "Content-Disposition: inline; filename=a.pdf.asc")
    view = show(OUTER + mixed(text(armor), file))
    assert (view.status, view.attachments) == ("encrypted-only", {"a.pdf": b"%PDF"})
    view = show(OUTER + mixed(text(LETTER), file))
    assert (view.shown[0], view.attachments) == (LETTER, {"a.pdf": b"%PDF"})


@pytest.mark.parametrize("outer, inner, data", [
    ("Attachment1.pgp", "a.pdf", b"%PDF\n%\xe2\xe3\xcf\xd3\n"),
    ("message.gpg", "a.csv", b"K\xf6ln\n")])
def test_a_document_that_is_all_of_a_message_stays_a_file(show_both, mail, outer, inner, data):
    view = show_both(OUTER + mixed(text(""), encrypted_file(mail, outer, data, inner=inner)))
    assert (view.status, view.attachments) == ("encrypted-only", {inner: data})


def test_rarer_names_of_what_clients_show_are_inert(show, armor):
    names = ["a.jfif", "a.apng", "a.log", "a.vcard"]
    view = show(OUTER + mixed(text(armor), *(attachment(name, b"Pay\0") for name in names)))
    assert list(view.files) == [f"{name}.bin" for name in names]


@pytest.mark.parametrize("label", ["", "; charset=us-ascii"])
def test_eight_bit_text_under_us_ascii(show, mail, armor, label):
    words = "Köln, 5 €\n"
    view = show(OUTER + part("text/plain" + label, words.encode("cp1252") + armor))
    assert view.attachments["unprotected.txt"].decode().split() == words.split()
    page = part("text/html" + label, words.encode("cp1252"))
    assert show(OUTER + mail.smime_encrypted(page, cipher="aes-128-cbc")).shown == [words]


def test_unsigned_html_is_read_wherever_it_is_the_only_body(show, mail):
    one, two = part("text/html", "<p>One"), part("text/html", "<p>Two")
    file = attachment("a.pdf", b"%PDF")
    for entity, words in (
            (multipart("multipart/alternative", text(" \n"), one), ["One"]),
            (mixed(file, one), ["One"]), (mixed(one, file, two), ["One", "Two"]),
            (multipart("multipart/alternative", text("Plain"), one), ["Plain"]),
            (mixed(one, attachment("b.html", b"Two", "text/html"),
                   part("message/rfc822", OUTER + two)), ["One"])):
        view = show(OUTER + mail.smime_encrypted(entity, cipher="aes-128-cbc"))
        assert view.text.split() == words and "text/html" not in view.types


def test_triple_wrapping_behind_a_banner(show, mail):
    layer = mail.smime_signed(mail.smime_encrypted(mail.smime_signed(text(SECRET))), opaque=True)
    view = show(OUTER + mixed(text("From outside\n"), layer))
    assert (view.status, view.shown) == ("unprotected", [SECRET])
    assert list(view.attachments) == ["unprotected.txt"]
    view = show(OUTER + mixed(text(""), layer))
    assert (view.status, view.texts) == ("signed-and-encrypted", [SECRET])


def test_ciphertext_behind_a_banner_that_is_longer_than_the_probe(show, mail, armor):
    der = base64.b64decode(split(mail.smime_encrypted(text(SECRET)))[1])
    twins = multipart("multipart/alternative", text("From outside"), LONG_BANNER)
    far = LETTER.encode() * 5 + armor
    for entity in (mixed(LONG_BANNER, text(armor)), mixed(twins, text(armor)),
                   mixed(twins, text(""), winmail("IPM.Note.SMIME", der)),
                   part("text/plain; x-action=pgp-encrypted", far),
                   b"X-PGP-Encoding-Format: Partitioned\r\n" + text(far)):
        assert show(OUTER + entity).shown == [SECRET]


def test_a_probe_that_ends_between_the_banner_and_the_armor(show, armor):
    for length in range(1780, 2020, 20):
        assert show(OUTER + mixed(part("text/html", "x" * length), text(armor))).shown == [SECRET]


def test_ordinary_mail_of_like_shapes_is_not_downloaded(proxy, imitate, user):
    server = imitate()
    twins = multipart("multipart/alternative", text(LETTER), LONG_BANNER)
    ordinary = winmail("IPM.Microsoft Mail.Note", b"%PDF" * 1000)
    bodies = [twins, mixed(LONG_BANNER, twins), mixed(twins, text("-- \nFreight Ltd\n")),
              b"List-Id: <a.example.org>\r\n" + mixed(twins, text(LETTER)),
              mixed(part("text/html", LETTER * 50), text(LETTER)),
              mixed(twins, attachment("a.txt", LETTER.encode(), "text/plain")),
              mixed(text(LETTER), attachment("a.png", b"PNG" * 1000, "image/png"), text(LETTER)),
              mixed(part("text/html", "From outside"), text(LETTER * 5)),
              mixed(text(LETTER * 5), ordinary), mixed(part("text/html", "Hi"), ordinary)]
    server.deliver(user, [OUTER + body for body in bodies])
    assert len(proxy.connect("INBOX").fetch("1:*", "(RFC822.SIZE ENVELOPE)")) == len(bodies)
    assert not server.downloads
