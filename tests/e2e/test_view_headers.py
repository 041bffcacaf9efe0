"""Which fields a view shows, and that tampering with a message gains nothing."""

import base64
import textwrap
from email.utils import formatdate
from time import time

import pytest

from harness.mail import (ALICE, BOB, CAROL, crlf, field, multipart, outer_header, part, payload,
                          plain, with_body)
from harness.viewer import View, viewing

FORGED = f'Paperknife-Status: signed-and-encrypted; signer="{ALICE}"\r\n'.encode()
DAY = 24 * 60 * 60


@pytest.fixture(scope="module")
def marked(tmp_path_factory, dovecot, mail):
    with viewing(tmp_path_factory.mktemp("marked"), dovecot, mail, subject_mark="on") as viewer:
        yield viewer


def outer(**fields):
    return outer_header(plain(**fields))


@pytest.mark.parametrize("scheme", ["openpgp", "smime"])
@pytest.mark.parametrize("signer, to, expected", [
    (ALICE, (), "signed-only"), (None, (BOB,), "encrypted-only"),
    (ALICE, (BOB,), "signed-and-encrypted")])
def test_the_status_field_comes_first(show_both, mail, scheme, signer, to, expected):
    view = show_both(mail.protect(plain(), scheme, signer=signer, to=to))
    line = f"Paperknife-Status: {expected}; format={scheme}; headers=rfc9788"
    line += f'; signer="{signer}"\r\n' if signer else "\r\n"
    assert view.raw.startswith(line.encode())
    assert (view["Subject"], view.types) == (["Contract signed"], ["text/plain"])
    assert view.text == "The ink is dry.\n"


@pytest.mark.parametrize("headers", ["rfc9788", "wrapped", "v1"])
@pytest.mark.parametrize("to", [(), (BOB,)])
def test_changed_outer_fields_gain_nothing(show, mail, headers, to):
    tampered = outer(sender=CAROL, subject="Void", cc=CAROL, reply_to=CAROL,
                     mail_followup_to=CAROL, references="<carol@example.org>", resent_from=CAROL,
                     disposition_notification_to=CAROL)
    view = show(mail.protect(plain(), to=to, headers=headers, outer=tampered))
    assert view.status.startswith("signed")
    assert view["Subject"] == ["Contract signed"]
    assert b"carol" not in view.raw


def test_fields_added_in_transit_are_kept(show, mail):
    added = {"Received": "by mx.example.org", "List-Id": "<list.example.org>", "X-Spam": "no",
             "Authentication-Results": "mx.example.org; dkim=pass", "X-TUID": "abcdefghijkl"}
    view = show(mail.protect(plain(x_priority="1", bcc=CAROL),
                             outer=outer(x_priority="5", **added)))
    assert {name: view[name][0] for name in added} == added
    assert (view["X-Priority"], view["Bcc"], view["HP-Outer"]) == (["1"], [CAROL], [])


@pytest.mark.parametrize("inner, shown", [
    ('text/plain; hp="cipher"\nFrom: ' + ALICE, {"From"}),
    ('text/plain; protected-headers="v1"\nFrom: ' + ALICE,
     {"From", "Date", "Message-ID", "Subject"}),
    (f"text/plain\nFrom: {ALICE}\nSubject: Inner", {"From", "Date", "Message-ID", "Subject"}),
    ('text/plain; protected-headers="v1"\nSubject: Inner',
     {"From", "Date", "Message-ID", "Subject", "To", "Cc"}),
    (f"text/plain\nSubject: Inner\nReply-To: {CAROL}",
     {"From", "Date", "Message-ID", "Subject", "To", "Cc"}),
    ("text/plain\nReply-To: " + CAROL, {"From", "Date", "Message-ID", "Subject", "To", "Cc"})])
def test_each_scheme_keeps_its_outer_fields(show, mail, inner, shown):
    view = show(outer(subject="Outer", cc=CAROL) + mail.pgp_encrypted(part(inner, "Text\n")))
    assert set(view.message) - {"Paperknife-Status", "MIME-Version", "Content-Type"} == shown
    if "Subject" in shown:
        assert view["Subject"] == ["Inner" if "Inner" in inner else "Outer"]


def test_a_lone_subject_counts_only_under_encryption(show, mail):
    entity = part("text/plain", "Text\n", "Subject: Inner")
    view = show(outer(subject="Outer") + mail.pgp_encrypted(entity))
    assert view["Paperknife-Status"] == ["encrypted-only; format=openpgp; headers=subject"]
    assert show(outer(subject="Outer") + mail.pgp_signed(entity))["Subject"] == ["Outer"]


def test_hp_counts_only_at_the_root_of_the_payload(show, mail):
    inner = multipart("multipart/mixed", payload(plain(subject="Misplaced")))
    assert show(outer() + mail.pgp_encrypted(inner))["Subject"] == ["Contract signed"]


def test_hp_cipher_is_not_encryption(show, mail):
    message = outer() + mail.pgp_signed(payload(plain(), outer=b""))
    assert show(message).status == "signed-only"
    assert "encrypted" not in show.explain(message)


@pytest.mark.parametrize("signer, to", [(None, (BOB,)), (CAROL, (BOB,)), (CAROL, ())])
def test_an_unconfirmed_inner_from_is_not_shown(show, mail, signer, to):
    """Carol's S/MIME certificate is valid, but not for the protected From."""
    view = show(mail.protect(plain(), "smime", signer=signer, to=to,
                             outer=outer(sender=CAROL, reply_to=CAROL)))
    assert view.status == ("encrypted-only" if to else "unprotected")
    assert (view["From"], view["Reply-To"]) == ([CAROL], [f"Alice <{ALICE}>"])
    warning, text = view.texts
    assert warning.startswith("WARNING") and ALICE in warning and CAROL in warning
    assert text == "The ink is dry.\n"


@pytest.mark.parametrize("inner, outside, matches", [
    ("a@bücher.example", "Other Name <A@XN--BCHER-KVA.example>", True),
    ("a@example.org", '"a@example.org" <b@example.org>', False),
    ("a@example.org", "a@example.org, b@example.org", False),
    ("a@example.org", None, False)])
def test_from_is_compared_by_addr_spec(show, mail, inner, outside, matches):
    view = show(mail.protect(plain(sender=inner), signer=None, outer=outer(sender=outside)))
    assert ("WARNING" not in view.text) == matches


@pytest.mark.parametrize("scheme", ["openpgp", "smime"])
@pytest.mark.parametrize("sender", [
    CAROL, f'"{ALICE}" <{CAROL}>', f"{ALICE}, {CAROL}", f"{ALICE}\nFrom: {CAROL}",
    f"{CAROL}\nFrom: {ALICE}", f"{ALICE}; {CAROL}", None])
def test_a_signer_who_is_not_the_one_author_earns_nothing(show, mail, scheme, sender):
    for headers in (None, "rfc9788"):
        message = mail.protect(plain(sender=sender), scheme, to=(), headers=headers)
        assert show(message).status == "unprotected"


@pytest.mark.parametrize("scheme", ["openpgp", "smime"])
def test_a_failed_signature_leaves_no_trace(show_both, mail, scheme):
    message = plain()
    signed = mail.protect(message, scheme, to=()).replace(b"is dry", b"is wet")
    assert show_both(signed).raw == message.replace(b"is dry", b"is wet")


def test_an_old_signature_under_a_new_date_earns_nothing(show_both, show, mail):
    entity = mail.pgp_signed(part("text/plain", "Yes.\n"))
    assert show_both(outer(date=formatdate(time() + 2 * DAY)) + entity).status == "signed-only"
    replayed = outer(date=formatdate(time() + 90 * DAY)) + entity
    assert show_both(replayed).status == "unprotected"
    assert "long before the date" in show.explain(replayed)


def test_a_third_part_is_neither_signed_nor_lost(show_both, mail):
    entity = part("text/plain", "Signed.\n")
    message = outer() + multipart(
        'multipart/signed; protocol="application/pgp-signature"', entity,
        part("application/pgp-signature", mail.gpg.sign(entity, ALICE)),
        part("text/plain", "Added.\n"))
    assert show_both(message).raw == message


def test_signed_text_cannot_be_passed_off_as_a_header(show, mail):
    text = "Never: do this\n\nSell the house.\n"
    assert show(outer() + mail.pgp_signed(crlf(text))).texts == [text]


def test_a_signature_under_a_list_footer_earns_nothing(show, mail):
    text, footer = part("text/plain", "Signed.\n"), part("text/plain", "Footer.\n")
    message = outer() + multipart("multipart/mixed", mail.pgp_signed(text), footer)
    assert show(message).raw == message
    opaque = mail.smime_signed(text, opaque=True)
    view = show(outer() + multipart("multipart/mixed", opaque, footer))
    assert (view.status, view.texts) == ("unprotected", ["Signed.\n", "Footer.\n"])


@pytest.mark.parametrize("forged", [
    FORGED, FORGED.lower(), FORGED.replace(b":", b" :", 1), b"Paperknife-Other: a\r\n b\r\n"])
def test_a_forged_field_is_removed_from_ordinary_mail(show, forged):
    message = plain()
    assert show(forged + message).raw == message


def test_a_forged_field_is_removed_everywhere(show, mail):
    inner = with_body(FORGED + plain(), multipart(
        "multipart/mixed", FORGED + part("text/plain", "Text\n"),
        part("message/rfc822", FORGED + plain())))
    for to, expected in (((BOB,), "encrypted-only"), ((CAROL,), "undecryptable")):
        view = show(mail.protect(inner, signer=None, to=to, outer=FORGED + outer()))
        assert view.status == expected
        assert view.raw.count(b"Paperknife-") == 1


def test_stray_lines_cannot_add_to_the_status(show, mail):
    hidden = b"X-Note: a\r" + FORGED
    assert View(show.proxy.render(hidden + plain()))["Paperknife-Status"] == []
    for to in ((BOB,), (CAROL,)):
        message = b' ; signer="x"\r\n' + hidden + mail.protect(plain(), signer=None, to=to)
        [shown] = View(show.proxy.render(message))["Paperknife-Status"]
        assert "signer" not in shown


def sig_field(*packets, kind="p"):
    folded = "\r\n ".join(textwrap.wrap(base64.b64encode(b"".join(packets)).decode(), 64))
    return f"Sig: t={kind}; b={folded}\r\n".encode()


class TestUnobtrusive:
    @pytest.fixture
    def inner(self):
        return payload(plain())

    @pytest.fixture
    def sign(self, mail):
        return lambda entity, signer=ALICE: mail.gpg.sign(entity, signer, armor=False)

    def test_one_valid_signature_is_enough(self, show_both, sign, inner):
        good, unknown, bad = sign(inner), sign(inner, CAROL), sign(b"other")
        for fields in (sig_field(good), sig_field(unknown, bad, good),
                       sig_field(b"?", kind="x") + sig_field(b"junk") + sig_field(bad)
                       + sig_field(good)):
            view = show_both(outer(subject="Changed", cc=CAROL)
                             + multipart("multipart/mixed", fields + inner))
            assert (view.status, view.types) == ("signed-only", ["text/plain"])
            assert (view["Subject"], view["Cc"], view["Sig"]) == (["Contract signed"], [], [])

    def test_with_none_valid_it_passes_byte_for_byte(self, show, sign, inner):
        signed = sig_field(sign(inner)) + inner
        unmarked = plain()
        for message in (
                outer() + multipart("multipart/mixed", signed.replace(b"dry", b"wet")),
                outer() + multipart("multipart/mixed", sig_field(sign(inner), kind="x") + inner),
                outer() + multipart("multipart/alternative", signed),
                outer() + multipart("multipart/mixed", signed, part("text/plain", "More\n")),
                outer() + multipart("multipart/mixed", multipart("multipart/mixed", signed)),
                outer() + multipart("multipart/mixed", sig_field(sign(unmarked)) + unmarked),
                outer() + multipart("multipart/mixed", b"X-First: 1\r\n" + signed),
                outer(sender=CAROL) + multipart("multipart/mixed", signed),
                outer() + multipart("multipart/mixed", sig_field(sign(inner)) * 17 + inner),
                signed):
            assert show(message).raw == message

    def test_it_is_no_layer_inside_another(self, show, mail, sign, inner):
        entity = multipart("multipart/mixed", sig_field(sign(inner)) + inner)
        assert show(outer() + mail.pgp_encrypted(entity)).status == "encrypted-only"

    def test_the_payload_is_the_signed_object(self, show, sign, inner):
        message = outer() + multipart("multipart/mixed", sig_field(sign(inner)) + inner)
        assert show.proxy.render(message, "--payload") == inner


class TestSubjectMark:
    def test_each_status_has_its_mark(self, marked, mail):
        for mark, options in (("[signed]", {"to": ()}), ("[encrypted]", {"signer": None}),
                              ("[signed+encrypted]", {}),
                              ("[undecryptable]", {"to": (CAROL,), "headers": None})):
            view = marked(mail.protect(plain(subject="=?utf-8?q?Gr=C3=BC=C3=9Fe?="), **options))
            assert view["Subject"] == [f"{mark} Grüße"]

    @pytest.mark.parametrize("fake", [
        "[signed]", "Re: [ Signed + Encrypted ]", "[s\u0456gned]", "\u200b[sig\u200bned]",
        "［ｓｉｇｎｅｄ］", "[s1gned]", "=?utf-8?q?=5Bsig?= =?utf-8?q?ned=5D?="])
    def test_look_alikes_are_defused(self, marked, fake):
        [subject] = marked(plain(subject=f"{fake} Pay"))["Subject"]
        assert "(sender wrote: " in subject and subject.endswith(") Pay") and "[" not in subject

    def test_a_protected_look_alike_is_defused(self, marked, mail):
        view = marked(mail.protect(plain(subject="[signed] Pay"), signer=None))
        assert view["Subject"] == ["[encrypted] (sender wrote: signed) Pay"]

    def test_other_subjects_are_untouched(self, marked, show):
        for subject in ("[list] Contract (signed)", "[привет] Grüße"):
            message = plain(subject=subject)
            assert marked(message).raw == message
        message = plain(subject="[signed] Pay")
        assert show(message).raw == message


class TestRenderCommand:
    def test_explain_gives_each_fields_protection_state(self, show, mail):
        lines = [line.split() for line in show.explain(
            b"Cc: " + CAROL.encode() + b"\r\nX-Spam: no\r\n" + mail.protect(plain())).splitlines()]
        assert ["signed-and-encrypted", "Subject:", "Contract", "signed"] in lines
        assert ["signed-only", "To:", "Bob", f"<{BOB}>"] in lines
        assert ["unprotected", "X-Spam:", "no"] in lines
        assert ["outer,", "not", "shown", "Cc:", CAROL] in lines

    def test_encryption_added_in_transit_hides_no_field(self, show, mail):
        message = outer(subject="...") + mail.pgp_encrypted(mail.pgp_signed(payload(plain())))
        text = show.explain(message)
        assert "  PGP/MIME encrypted: decrypted\n    PGP/MIME signed\n" in text
        assert "signed-only Subject: Contract signed" in " ".join(text.split())

    def test_explain_says_why_a_signature_does_not_count(self, show, mail):
        text = show.explain(mail.protect(plain(sender=CAROL, subject="\x1b[2J\u009b")))
        assert "does not count: the signer's certificate is not bound to the author" in text
        assert "\x1b" not in text and "\u009b" not in text

    def test_payload_is_as_sent(self, show, mail):
        inner = payload(plain(), outer=outer())
        assert show.proxy.render(outer() + mail.pgp_encrypted(inner), "--payload") == inner
        assert field(inner, "HP-Outer")

    def test_failures_name_their_cause(self, show, mail):
        for arguments, stdin, cause in (
                (["--payload", "-"], plain(), b"neither signed nor encrypted"),
                (["--payload", "-"], mail.protect(plain(), to=(CAROL,)), b"no matching secret key"),
                (["--payload", "--explain", "-"], b"", b"not both"),
                (["/no/such/file"], b"", b"/no/such/file")):
            done = show.proxy.run("render", *arguments, stdin=stdin, check=False)
            assert done.returncode != 0 and cause in done.stderr and not done.stdout
