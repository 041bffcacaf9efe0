"""`paperknife compose`, checked by gpg, openssl, notmuch, OpenPGP.js and RFC 9788's examples."""

import base64
import html
import json
import os
import random
import re
from email.header import Header

import pytest

import openpgpjs
from harness import vectors
from harness.mail import (ALICE, BOB, CAROL, base64_lines, crlf, field, multipart, part, split,
                          status, with_body)
from harness.outgoing import (is_encrypted, leaves, letter, open_payload, parsed, readers, reveals,
                              subparts)
from harness.system import run

FORMATS = pytest.mark.parametrize("scheme", ["openpgp", "smime"])
SIGNED = b"Sig: t=p; b="


def configure(proxy, **settings):
    proxy.users[proxy.user].update(settings)


def refusal(proxy, message):
    done = proxy.run("compose", proxy.file(message), check=False)
    assert done.returncode == 1 and done.stdout == b""
    return done.stderr.decode()


def unobtrusive(message):
    """The signature and the bytes that it covers."""
    assert parsed(message).get_content_type() == "multipart/mixed"
    (protected,) = subparts(message)
    first = split(protected)[0][0]
    kind, signature = re.fullmatch(rb"Sig:t=(\w+);b=(.*)", re.sub(rb"\s", b"", first)).groups()
    assert kind == b"p"
    return base64.b64decode(signature, validate=True), protected[len(first):]


def gpg_verify(proxy, mail, signature, data):
    report = mail.gpg.run("--status-fd", "1", "--verify", proxy.file(signature), proxy.file(data))
    assert re.search(rb"GOODSIG \w+ Bob ", report)
    return report


def non_structural(message):
    return [re.sub(rb"\s+", b" ", line).strip() for line in split(message)[0]
            if not line.lower().startswith((b"content-", b"mime-version", b"hp-outer"))]


def hp_outer(payload):
    return [re.sub(rb"\s+", b" ", line[len(b"HP-Outer:"):]).strip() for line in split(payload)[0]
            if line.startswith(b"HP-Outer:")]


def test_encrypts_with_header_protection(proxy, mail, engine):
    message = letter(keywords="merger", comments="hush", thread_topic="An earlier subject",
                     x_client_title="About: Contract signed", user_agent="Test")
    sent = proxy.compose(message)
    payload = open_payload(mail, sent)
    assert readers(mail, sent) == {ALICE, BOB}
    assert field(sent, "Subject") == b"[...]" and field(sent, "User-Agent") == b"Test"
    for secret in (b"Contract signed", b"merger", b"hush", b"earlier subject", b"ink is dry"):
        assert not reveals(sent, secret)
    assert dict(parsed(payload)["Content-Type"].params) == {
        "charset": "utf-8", "hp": "cipher", "protected-headers": "v1", "hp-legacy-display": "1"}
    assert hp_outer(payload) == non_structural(sent)
    assert set(non_structural(message)) <= set(non_structural(payload))
    assert split(payload)[1] == b"Subject: Contract signed\r\n\r\nThe ink is dry.\r\n"
    assert SIGNED not in payload + sent


def test_smime_opens_for_recipient_and_self(proxy, mail):
    configure(proxy, send_format="smime")
    sent = proxy.compose(letter())
    payload = open_payload(mail, sent)
    assert open_payload(mail, sent, BOB) == payload
    assert field(payload, "Subject") == b"Contract signed"
    assert hp_outer(payload) == non_structural(sent)


def test_notmuch_shows_the_protected_subject(proxy, mail, tmp_path):
    (tmp_path / "mail").mkdir()
    (tmp_path / "mail" / "1").write_bytes(proxy.compose(letter()))
    (tmp_path / "notmuch").write_text(f"[database]\npath={tmp_path / 'mail'}\n")
    environment = {**os.environ, "NOTMUCH_CONFIG": str(tmp_path / "notmuch"),
                   "GNUPGHOME": str(mail.gpg.home)}
    run("notmuch", "new", env=environment)
    shown = json.loads(run("notmuch", "show", "--format=json", "--decrypt=true", "*",
                           env=environment))[0][0][0]
    assert shown["headers"]["Subject"] == "Contract signed"
    assert shown["crypto"]["decrypted"]["header-mask"] == {"Subject": "[...]"}
    assert shown["crypto"]["signed"]["status"][0]["status"] == "good"


def awkward_letter():
    return with_body(letter("Grüße", to=CAROL, sig="t=p; b=AAAA", x_blank="ends so  "), multipart(
        "multipart/mixed",
        part("text/plain; charset=utf-8", "From here  \n-- \nGrüße\n.\n" + "x" * 1200,
             "Content-Transfer-Encoding: 8bit"),
        part("text/plain", "From me=20\n", "Content-Transfer-Encoding: quoted-printable"),
        b"Content-Type: application/x-raw\r\nContent-Transfer-Encoding: binary\r\n\r\n\0\n\xff\r",
        part("message/rfc822", letter(body="Within\n"))))


def test_unobtrusive_signature_is_canonical(proxy, mail, engine):
    message = awkward_letter()
    sent = proxy.compose(message)
    signature, covered = unobtrusive(sent)
    assert re.search(rb"VALIDSIG( \S+){8} 00 ", gpg_verify(proxy, mail, signature, covered))
    assert covered.isascii() and not re.search(rb"[ \t]\r\n|\nFrom |[^\r]\n|[^\n]{1000}", covered)
    assert parsed(covered).get_param("hp") == "clear"
    assert field(covered, "Sig") is None and hp_outer(covered) == []
    assert parsed(covered)["Subject"] == parsed(sent)["Subject"] == "Grüße"
    assert leaves(covered) == leaves(message)


@pytest.mark.skipif(not openpgpjs.is_installed(), reason="OpenPGP.js is missing: npm ci in tests/")
def test_openpgpjs_verifies_the_sig_field(proxy, mail):
    signature, covered = unobtrusive(proxy.compose(awkward_letter()))
    library = openpgpjs.OpenPGPjs()
    try:
        assert library.verify_detached(covered, signature, mail.gpg.certificate(BOB))
    finally:
        library.close()


@FORMATS
def test_multipart_signed(proxy, mail, scheme):
    configure(proxy, signature="multipart", send_format=scheme)
    message = awkward_letter()
    sent = proxy.compose(message)
    covered, signature = subparts(sent)
    if scheme == "openpgp":
        gpg_verify(proxy, mail, split(signature)[1], covered)
    else:
        assert mail.authority.verify(sent) == covered
    assert parsed(sent).get_content_type() == "multipart/signed"
    assert parsed(covered).get_param("hp") == "clear" and leaves(covered) == leaves(message)


def test_signed_field(proxy):
    configure(proxy, signature="signed-header")
    sent = proxy.compose(letter(to=CAROL))
    assert field(sent, "Signed") and leaves(sent) == leaves(letter())
    assert status(proxy.render(sent)) == "signed-headers"


def test_a_header_that_the_signed_field_cannot_describe_gets_a_sig_field(proxy):
    configure(proxy, signature="signed-header")
    sent = proxy.compose(b"To: dave@example.org\r\n" + letter(to=CAROL))
    assert field(sent, "Signed") is None and status(proxy.render(sent)) == "signed-only"


def test_autocrypt_field_carries_the_certificate(proxy, mail):
    value = re.sub(rb"\s", b"", field(proxy.compose(letter(to=CAROL)), "Autocrypt"))
    attributes = dict(item.split(b"=", 1) for item in value.split(b";"))
    assert attributes[b"addr"] == BOB.encode() and attributes[b"prefer-encrypt"] == b"mutual"
    packets = mail.gpg.run("--list-packets", stdin=base64.b64decode(attributes[b"keydata"]))
    assert BOB.encode() in packets and b":public sub key" in packets and b"secret" not in packets


def test_shy_policy(proxy, mail):
    configure(proxy, header_policy="hcp_shy")
    sent = proxy.compose(letter(to=f"Alice A <{ALICE}>, B <{BOB}>",
                                date="Wed, 11 Jan 2023 16:08:43 -0500"))
    assert [field(sent, name).decode() for name in ("From", "To", "Date", "Subject")] == [
        BOB, f"{ALICE}, {BOB}", "Wed, 11 Jan 2023 21:08:43 +0000", "[...]"]
    assert split(open_payload(mail, sent))[1].startswith(crlf(
        f"From: Bob <{BOB}>\nTo: Alice A <{ALICE}>, B <{BOB}>\nSubject: Contract signed\n"
        "Date: Wed, 11 Jan 2023 16:08:43 -0500\n\n"))


def test_no_confidentiality_policy_needs_no_legacy_display(proxy, mail):
    configure(proxy, header_policy="hcp_no_confidentiality")
    sent = proxy.compose(letter())
    payload = open_payload(mail, sent)
    assert field(sent, "Subject") == b"Contract signed"
    assert parsed(payload).get_param("hp") == "cipher" and b"hp-legacy-display" not in payload


def test_legacy_display_goes_into_main_body_parts_only(proxy, mail):
    subject = "<b>\"A&B's\"</b> </div>"
    page = '<html><head><title><body></title></head><!-- <body> --><BODY a=">">'
    message = with_body(letter("=?utf-8?b?%s?=" % base64.b64encode(
        subject.replace(" ", "\r\n\r\n").encode()).decode()), multipart(
        "multipart/mixed",
        multipart("multipart/alternative", part("text/plain", "one"),
                  multipart("multipart/related", part("text/html", page + "two</BODY></html>"),
                            part("text/html", "related")),
                  part("text/plain", "attached", "Content-Disposition: attachment"),
                  part("text/calendar", "other")),
        part("text/plain", "second"), part("message/rfc822", letter())))
    payload = open_payload(mail, proxy.compose(message))
    (_, text), (_, markup), *others = leaves(payload)
    assert text == f"Subject: {subject}\r\n\r\none"
    assert markup == (f'{page}<div class="header-protection-legacy-display">\r\n<pre>Subject: '
                      + html.escape(subject).replace("&#x27;", "&apos;")
                      + "</pre></div>two</BODY></html>")
    assert others == leaves(message)[2:]
    assert payload.count(b"hp-legacy-display") == 2 and len(re.findall(rb"\bhp=", payload)) == 1


@pytest.mark.parametrize("charset, subject, body, expected", [
    ("iso-8859-1", "Grüße", "Käse", "iso-8859-1"), ("iso-2022-jp", "契約", "署名", "iso-2022-jp"),
    ("utf-16", "Grüße", "Käse", "utf-16"), ("iso-8859-1", "契約", "Käse", "utf-8"),
    ("us-ascii", "Grüße", "cheese", "utf-8")])
def test_legacy_display_is_in_the_charset_of_the_part(proxy, mail, charset, subject, body,
                                                      expected):
    sent = proxy.compose(letter(Header(subject, "utf-8").encode(),
                                base64_lines(body.encode(charset)),
                                content_type=f"text/plain; charset={charset}",
                                content_transfer_encoding="base64"))
    payload = parsed(open_payload(mail, sent))
    assert payload.get_content_charset() == expected
    assert payload.get_content() == f"Subject: {subject}\r\n\r\n{body}"
    assert parsed(proxy.render(sent)).get_content() == body


def test_8bit_text_comes_back_as_it_was_written(proxy):
    message = letter(body="Käse \n", content_transfer_encoding="8bit")
    assert split(proxy.render(proxy.compose(message)))[1] == split(message)[1]


def test_legacy_display_part(proxy, mail):
    configure(proxy, legacy_display="part")
    sent = proxy.compose(letter())
    payload = open_payload(mail, sent)
    assert leaves(payload) == [("text/rfc822-headers", "Subject: Contract signed\r\n"),
                               *leaves(letter())]
    assert parsed(subparts(payload)[0]).get_param("protected-headers") == "v1"
    assert leaves(proxy.render(sent)) == leaves(letter())


POLICIES = [
    ({}, f"{ALICE}, {CAROL}", "signed-only"),
    ({}, "ALICE@Example.ORG", "signed-and-encrypted"),
    ({"encrypt": "never"}, ALICE, "signed-only"),
    ({"sign": "never"}, ALICE, "encrypted-only"),
    ({"sign": "never", "send_format": "smime"}, ALICE, "encrypted-only"),
    ({"sign_never_to": "x@example.net, @example.org"}, CAROL, "unprotected"),
    ({"encrypt_never_to": ALICE}, ALICE, "signed-only"),
    ({"encrypt": "never", "encrypt_always_to": "@example.org"}, ALICE, "signed-and-encrypted"),
    ({"encrypt_always_to": "@example.org", "encrypt_never_to": CAROL}, CAROL, "signed-only"),
    ({"encrypt": "always"}, f"{ALICE}, {CAROL}", None),
    ({"encrypt_always_to": ALICE}, f"{ALICE}, {CAROL}", None)]


def test_policy(proxy):
    defaults = proxy.users[proxy.user]
    for settings, to, expected in POLICIES:
        proxy.users[proxy.user] = {**defaults, **settings}
        if expected is None:
            complaint = refusal(proxy, letter(to=to))
            assert CAROL in complaint and ALICE not in complaint and "[cleartext]" in complaint
        else:
            assert status(proxy.render(proxy.compose(letter(to=to)))) == expected, settings


def test_user_without_keys(paperknife, user, engine):
    paperknife.add_user(user, openpgp=engine)
    message = awkward_letter().replace(b"\0\n\xff\r", b"")
    assert paperknife.compose(message) == message
    configure(paperknife, sign="always")
    assert "no signing key" in refusal(paperknife, message)


def test_bad_input_is_refused(proxy):
    assert "no recipient" in refusal(proxy, letter(to=None))
    assert "no header field" in refusal(proxy, letter().replace(b"\r\n\r\n", b"\r\n"))


def test_missing_fields_are_added_under_protection(proxy, mail):
    sent = proxy.compose(f"From: {BOB}\nTo: {ALICE}\n\nHello\n".encode())
    payload = open_payload(mail, sent)
    assert parsed(payload)["Date"].datetime and leaves(payload) == [("text/plain", "Hello\r\n")]
    assert re.fullmatch(rb"<\w+@example.org>", field(payload, "Message-ID"))


def test_bcc_override_and_marks_are_removed(proxy):
    sent = proxy.compose(letter("[cleartext] Re: [signed] Hello", bcc="dave@example.org",
                                paperknife_status="signed-only"))
    assert not is_encrypted(sent) and field(sent, "Subject") == b"Re: Hello"
    assert not re.search(rb"(?i)dave@|paperknife|cleartext|\[signed", sent)


def test_mail_that_the_client_protected_passes(proxy, mail):
    for scheme in ("openpgp", "smime"):
        for to in ((), (ALICE,)):
            message = mail.protect(letter(body="From here \n"), scheme, signer=BOB, to=to)
            assert proxy.compose(message) == message


def test_the_clients_inline_ciphertext_passes_with_its_html_twin(proxy, mail):
    armor = mail.gpg.encrypt(b"The ink is dry.\n", [ALICE, BOB])
    twins = part("text/plain", armor), part("text/html", b"<pre>%s</pre>" % armor)
    message = with_body(letter(), multipart("multipart/alternative", *twins))
    assert proxy.compose(message) == message and b"The ink is dry" in proxy.render(message)
    assert is_encrypted(proxy.compose(message.replace(b"<pre>", b"Wet ink<pre>")))


@pytest.mark.parametrize("marks, expected", [("no", b"Lease [signed]"), ("yes", b"Lease")])
def test_a_mark_is_the_users_own_word_unless_marks_are_on(proxy, marks, expected):
    configure(proxy, subject_mark=marks)
    assert field(proxy.compose(letter("Lease [signed]", to=CAROL)), "Subject") == expected


@pytest.mark.parametrize("before, after", [
    ("", "<p>Hello"), ("<!DOCTYPE html>", "Hello"), ("<html><head></head>", "<p>Hello"),
    ("<!-- <body> --><title><body></title><BODY a='>'>", "Hello</body>")])
def test_legacy_display_opens_the_html_body(proxy, mail, before, after):
    sent = proxy.compose(letter(body=before + after, content_type="text/html"))
    ((_, html),) = leaves(open_payload(mail, sent))
    assert html.startswith(before + "<div class=") and html.endswith("</div>" + after)


def test_a_label_alone_is_not_encryption(proxy):
    message = with_body(letter(), multipart(
        'multipart/encrypted; protocol="application/pgp-encrypted"',
        part("application/pgp-encrypted", "Version: 1\n"), part("text/plain", "ink is dry")))
    assert not reveals(proxy.compose(message), b"ink is dry")


def random_entity(chance, depth=0):
    kind = chance.choice(["text"] * 3 + ["data"] + ["multipart"] * 3 * (depth < 3)
                         + ["message"] * (0 < depth < 3))
    if kind == "multipart":
        return multipart("multipart/" + chance.choice(["mixed", "alternative", "related"]),
                         *(random_entity(chance, depth + 1) for _ in range(chance.randint(1, 3))))
    if kind == "message":
        return part("message/rfc822", with_body(letter(), random_entity(chance, depth + 1)))
    if kind == "data":
        return part("application/octet-stream", base64_lines(chance.randbytes(200)),
                    "Content-Transfer-Encoding: base64")
    text = "".join(chance.choices(["From ", "é", " ", "\n", "\n", "-- ", ".", "=", "<body>", "a"],
                                  k=chance.randint(0, 30)))
    return part(f"text/{chance.choice(['plain', 'html'])}; charset=utf-8", text,
                "Content-Transfer-Encoding: 8bit")


@FORMATS
@pytest.mark.parametrize("to, expected", [(ALICE, "signed-and-encrypted"), (CAROL, "signed-only")])
def test_compose_then_render_gives_the_message_back(proxy, scheme, to, expected):
    configure(proxy, send_format=scheme, autocrypt="no")
    for seed in range(5):
        message = with_body(letter(f"=?utf-8?q?N=C2=BA_{seed}?=", to=to, x_own="kept"),
                            random_entity(random.Random(f"{scheme}{to}{seed}")))
        view = proxy.render(proxy.compose(message))
        assert status(view) == expected, seed
        assert non_structural(view)[1:] == non_structural(message), seed
        assert leaves(view) == leaves(message), seed


def assert_same_fields(ours, example):
    """Field for field and in order. We add one parameter to Content-Type."""
    def described(message):
        return [(name, (value.content_type, {**value.params, "protected-headers": None})
                 if name == "Content-Type" else str(value))
                for name, value in parsed(message).items()]
    assert described(ours) == described(example)


@pytest.mark.skipif(not vectors.ROOT.is_dir(), reason=f"no test vectors in {vectors.ROOT}")
def test_appendix_d(paperknife, dovecot, mail):
    def example(name):
        return crlf((vectors.ROOT / "rfc9788" / "examples" / name).read_bytes())

    people = {name: mail.identity(f"{name}@example.net") for name in ("alice", "bob")}
    users = {name: dovecot.new_user() for name in people}
    for name, other, policy in (("bob", "alice", None), ("alice", "bob", "hcp_no_confidentiality")):
        paperknife.add_user(users[name], header_policy=policy)
        paperknife.run("keys", "trust", "--user", users[name], mail.authority.certificate)
        paperknife.run("keys", "import", "--user", users[name], people[name].key,
                       people[name].certificate, people[other].certificate)

    for section, author, reader in (("D.1", "bob", "alice"), ("D.2", "alice", "bob")):
        sent = paperknife.compose(example(f"{section}.1-unprotected.eml"), user=users[author])
        payload = open_payload(mail, sent, f"{reader}@example.net")
        assert_same_fields(sent, example(f"{section}.2.2-outer.hdr"))
        assert_same_fields(payload, example(f"{section}.2.1-payload.eml"))
        assert split(payload)[1] == split(example(f"{section}.2.1-payload.eml"))[1]
        dovecot.load(users[reader], [sent])
        view = paperknife.connect("INBOX", users[reader]).message(1)
        assert status(view) == "signed-and-encrypted"
