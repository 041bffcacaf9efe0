"""Whatever is put round a signed payload, or inside what it attaches, all of its text is shown."""

from email.utils import formatdate
from time import time

import pytest

from harness.mail import ALICE, BOB, crlf, multipart, outer_header, part, payload, plain, with_body

DAY = 24 * 60 * 60
WARNING = "Someone sends this in my name. Do not pay.\n"
FRAUD = plain(subject="New bank details", body="Pay to 6666.\n", x_pep_version="2.1",
              x_pep_wrapped_message_info="INNER")
PEP_NOTICE = ("This message was encrypted with p≡p (https://pep.software). If you are seeing this "
              "message,\nyour client does not support raising message attachments. Please click on "
              "the message attachment\nto view it, or better yet, consider using p≡p!\n")
DIV = '<div class="header-protection-legacy-display">'


def outer(**fields):
    return outer_header(plain(subject="Outer", **fields))


def text(words):
    return part("text/plain; charset=utf-8", words)


@pytest.fixture
def every_way(show, mail):
    """The views of a signed entity: as it is, and with all that a stranger can add."""
    def views(entity):
        signed = mail.pgp_signed(entity)
        found = [show(outer() + signed),
                 show(outer(x_pep_version="2.1") + mail.pgp_encrypted(signed))]
        assert [view.status for view in found] == ["signed-only", "signed-and-encrypted"]
        return found
    return views


class TestForwards:
    @pytest.mark.parametrize("words, label", [
        (WARNING, ""), (WARNING, "; forwarded=no"), ("p≡p or pEp: " + WARNING, ""), ("", ""),
        (PEP_NOTICE + WARNING, "; forwarded=no"), (PEP_NOTICE, "; forwarded=yes")])
    def test_a_forward_is_not_taken_for_a_pep_wrapper(self, every_way, words, label):
        entity = multipart("multipart/mixed", text(words), part("message/rfc822" + label, FRAUD))
        for view in every_way(b"X-pEp-Version: 2.1\r\n" + entity):
            assert (view["Subject"], view.texts) == (["Outer"], [words, "Pay to 6666.\n"])

    @pytest.mark.parametrize("words, label, marker", [
        ("pEp-Wrapped-Message-Info: OUTER\n", "", "pEp-Wrapped-Message-Info: INNER\n\n"),
        (PEP_NOTICE, "; forwarded=no", ""), ("", "; forwarded=no", "")])
    def test_a_pep_wrapper_is_known_by_its_own_words(self, every_way, words, label, marker):
        inner = plain(subject="Inner", body=marker + "Inner text.\n")
        for view in every_way(multipart("multipart/mixed", text(words),
                                        part("message/rfc822" + label, inner),
                                        part("application/pgp-keys", "key\n"))):
            assert (view["Subject"], view.texts) == (["Inner"], ["Inner text.\n"])
            assert view.leaves[1].get_content() == b"key\r\n"

    def test_the_pep_marker_takes_no_text_with_it(self, every_way):
        body = f"pEp-Wrapped-Message-Info: INNER\n{WARNING}\nMore.\n"
        for view in every_way(multipart("multipart/mixed", text(PEP_NOTICE),
                                        part("message/rfc822", plain(body=body)))):
            assert view.texts == [body]

    @pytest.mark.parametrize("fields, subject", [
        ("Content-Disposition: attachment", "Outer"), ("Content-Description: A fraud", "Outer"),
        ("Content-Disposition: inline; filename=fraud.eml", "Outer"),
        (f"From: {ALICE}\nSubject: Do not pay", "Do not pay")])
    def test_an_attached_message_is_not_taken_for_a_wrapped_one(self, every_way, fields, subject):
        for view in every_way(part("message/rfc822", FRAUD, fields)):
            assert (view["Subject"], view.types[0]) == ([subject], "message/rfc822")


class TestLegacyDisplay:
    SUBJECT = "=?utf-8?q?Gr=C3=BC=C3=9Fe_&_=3Cmore=3E?="

    def seen(self, show, mail, entity, headers="rfc9788"):
        view = show(mail.protect(with_body(plain(subject=self.SUBJECT), entity), headers=headers))
        assert view.status == "signed-and-encrypted"
        return view.texts

    def test_a_copy_of_the_fields_is_left_out(self, show, mail):
        for label, body in (
                ("plain; charset=utf-8", f'Subject: Grüße &\n <more>\nTo: "Bob" <{BOB}>\n\nText'),
                ("plain; charset=us-ascii", "Subject: Gr??e & <more>\n\nText"),
                ("html; charset=us-ascii",
                 f"{DIV}<pre>Subject: Gr&#252;&szlig;e &amp; &lt;more&gt;</pre></div>Text")):
            entity = part(f"text/{label}; hp-legacy-display=1", body)
            assert self.seen(show, mail, entity) == ["Text"]

    def test_other_text_under_the_mark_is_kept(self, show, mail):
        for label, body in (
                ("plain", WARNING + "\nPay."), ("plain", "Subject: Do not pay\n\nPay."),
                ("plain", f"Subject: Grüße & <more>\n{WARNING}\nPay."),
                ("plain", "Subject: Grüße & <more>\n" * 2 + "\nPay."),
                ("html", f"{DIV}{WARNING}</div>Pay."), ("html", f"{DIV}<img src=cid:a></div>Pay.")):
            entity = part(f"text/{label}; charset=utf-8; hp-legacy-display=1", body)
            assert self.seen(show, mail, entity) == [body]

    @pytest.mark.parametrize("subtype", ["rfc822-headers", "plain"])
    def test_a_part_goes_only_if_it_is_a_copy(self, show, mail, subtype):
        for words, kept in ((f"Subject: {self.SUBJECT}\n", False), ("Note: do not pay\n", True)):
            entity = multipart("multipart/mixed",
                               part(f"text/{subtype}; protected-headers=v1", words), text("Pay."))
            assert self.seen(show, mail, entity, "v1") == [words] * kept + ["Pay."]

    def test_encryption_added_to_hp_clear_hides_nothing(self, every_way):
        body = "Subject: Contract signed\n\nText"
        entity = payload(plain(body=body, content_type="text/plain; hp-legacy-display=1"))
        assert [view.texts for view in every_way(entity)] == [[body], [body]]


@pytest.mark.parametrize("first, label", [
    ("Subject: do not pay\n", ""), ("Do not follow this:\n", "Content-Type: text/plain\n"),
    ("Bob: do not follow this\n", "Content-Type: text/plain\nUser-Agent: Mutt\n")])
def test_text_that_reads_as_a_header_is_shown(show, mail, first, label):
    view = show(outer() + mail.pgp_signed(crlf(f"{first}{label}\nPay.\n")))
    assert (view.status, view.texts) == ("signed-only", [first, "Pay.\n"])


class TestReplay:
    THEN = time() - 100 * DAY

    @pytest.fixture(scope="class")
    def old_key(self, mail):
        home = mail.new_gnupg()
        home.run(f"--faked-system-time={self.THEN - DAY:.0f}", "--quick-generate-key", ALICE,
                 "ed25519", "sign", "never")
        return home

    def test_no_trick_with_the_date_makes_an_old_signature_count(self, proxy, old_key, tmp_path):
        (tmp_path / "key").write_bytes(old_key.certificate(ALICE))
        proxy.run("keys", "import", tmp_path / "key")

        def explained(entity, when, date):
            signature = old_key.sign(entity, ALICE, f"--faked-system-time={when:.0f}")
            return proxy.render(outer(date=date) + multipart(
                'multipart/signed; protocol="application/pgp-signature"', entity,
                part("application/pgp-signature", signature)), "--explain").decode()

        then, yes = formatdate(self.THEN), text("Yes.\n")
        assert "Status: signed-only" in explained(yes, self.THEN, then)
        for entity, date in ((yes, None), (yes, "today"), (yes, f"{then}\nDate: {formatdate()}"),
                             (yes, f"{then}\nDate: today"), (payload(plain(date=None)), then)):
            assert "does not count: it was made long" in explained(entity, self.THEN, date)
            assert "Status: signed-only" in explained(entity, time(), date)
