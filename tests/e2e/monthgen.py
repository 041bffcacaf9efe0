"""A seeded month of one person's mail, in the shapes that six clients give it.

Encrypted and ordinary mail come from the same few sentence frames, vocabulary, correspondents and
subjects. The shapes imitate the clients.
"""

import email.policy
import html
import itertools
import random
import textwrap
from dataclasses import dataclass, field
from email.message import EmailMessage
from typing import Optional

from harness.mail import ALICE, BOB


@dataclass
class Language:
    frames: list[str]  # N is a noun, A an adjective, V a verb and D a number
    nouns: list[str]
    adjectives: list[str]
    verbs: list[str]
    courtesies: list[str]
    subjects: list[str]
    closing: str
    notice: str
    labels: list[str]  # From, Date, To, Subject
    charset: str
    space: str = " "


ENGLISH = Language(
    ["The A N will V the N before the N is ready.", "We should V the A N and the N by D.",
     "I think that the N of the A N has to V our N.", "Could you V the N for the A N at D?",
     "Their N did not V the A N, so the N costs D more.", "It is a A N.",
     "After the N we V D of the A N and keep the N for the A N."],
    """contract budget board harbour office supplier price offer shipment warehouse audit salary
    lease customer lawyer merger bank loan tender design engine roof garden school doctor ticket
    hotel train server licence patent survey council permit insurer pension vendor factory crew
    depot ledger estimate deposit bonus schedule prototype campaign archive clinic orchard ferry
    bridge kitchen boiler archive studio festival grant thesis sample margin refund""".split(),
    """new old revised northern joint annual second late cheap signed private local external spare
    urgent broken larger pending foreign original smaller unpaid shared""".split(),
    """move sign cancel review replace extend cover sell approve delay repair reduce close double
    inspect renew split publish collect transfer""".split(),
    ["I hope this message finds you well.", "Thanks a lot for getting back to me so quickly.",
     "Please let me know if you have any questions or concerns.", "I look forward to your reply.",
     "Sorry for the slow response, it has been a hectic week here.",
     "Feel free to give me a ring should anything be unclear."],
    ["Meeting", "Invoice", "Question", "Quick question", "Update", "Next week", "Budget", "Hello"],
    "Kind regards,",
    "This message and any attachments are confidential and may be privileged. If you are not the "
    "intended recipient, please notify the sender and destroy all copies. Example Holdings accepts "
    "no liability for damage caused by any virus transmitted with it.",
    ["From", "Date", "To", "Subject"], "windows-1252")
GERMAN = Language(
    ["Wir müssen den A N vor dem N noch V.", "Der N soll den A N bis zum D V, sagt der N.",
     "Können Sie den N für den A N mit D V?", "Ohne den A N lässt sich der N im N nicht V."],
    """Vertrag Haushalt Vorstand Hafen Lieferant Preis Kunde Anwalt Kredit Entwurf Motor Garten Arzt
    Zug Antrag Bericht Zuschuss Betrieb Umzug Keller Auftrag Prüfer Standort Rabatt""".split(),
    "neuen alten geänderten nördlichen zweiten späten günstigen örtlichen größeren offenen".split(),
    "prüfen kündigen verlängern ersetzen verkaufen genehmigen schließen kürzen ändern".split(),
    ["Vielen Dank für Ihre schnelle Rückmeldung.", "Ich wünsche Ihnen ein erholsames Wochenende.",
     "Bei Fragen stehe ich Ihnen gerne jederzeit zur Verfügung."],
    ["Termin", "Rechnung", "Kurze Frage", "Urlaub"], "Mit freundlichen Grüßen",
    "Diese E-Mail enthält vertrauliche Informationen. Wenn Sie nicht der richtige Adressat sind, "
    "informieren Sie bitte sofort den Absender und vernichten Sie diese Mail.",
    ["Von", "Gesendet", "An", "Betreff"], "iso-8859-1")
JAPANESE = Language(
    ["ANのNはD日までにNとVする予定です。", "Nについて、ANをNの前にVしてください。",
     "NがANをVしたため、NはD万円になります。"],
    """契約 予算 役員 港湾 事務所 価格 倉庫 監査 給与 顧客 合併 銀行 設計 工場 特許 保険 年金 試作
    広告 病院 学校 列車""".split(),
    "新しい 古い 北側の 共同の 年次の 海外の 未払の 予備の".split(),
    "移転 解約 延長 売却 承認 修理 削減 閉鎖 更新 公開".split(),
    ["いつも大変お世話になっております。", "お忙しいところ恐れ入りますが、ご確認をお願いいたします。"],
    ["会議", "請求書", "ご連絡"], "よろしくお願いいたします。",
    "本メールには機密情報が含まれています。誤って受信された場合は、送信者に連絡の上、削除してください。",
    ["差出人", "日時", "宛先", "件名"], "iso-2022-jp", space="")


@dataclass
class Client:
    """How it writes. `refers`: an inline forward names the original in References."""
    wraps: int
    html: bool
    marks_quotes: bool
    forward: str
    rule: str
    separator: str
    refers: bool = True
    legacy_charset: bool = False


CLIENTS = {
    "Thunderbird": Client(72, False, True, "Fwd: {}", "-------- Forwarded Message --------",
                          "-- \n"),
    "Outlook": Client(0, True, False, "FW: {}", "_" * 32, "", legacy_charset=True),
    "Apple Mail": Client(0, True, True, "Fwd: {}", "Begin forwarded message:\n", ""),
    "Gmail": Client(76, True, True, "Fwd: {}", "---------- Forwarded message ---------", "-- \n"),
    "Roundcube": Client(71, False, True, "Fwd: {}", "-------- Original Message --------", "-- \n"),
    "Mutt": Client(68, False, True, "[{1}: {0}]", "----- Forwarded message -----\n", "-- \n",
                   refers=False, legacy_charset=True),
}


@dataclass
class Person:
    name: str
    address: str
    language: Language
    client: Client
    card: str
    has_notice: bool


@dataclass
class Letter:
    author: Person
    to: str
    subject: str
    identifier: str
    written: list[str]  # the paragraphs that are its own
    text: str
    references: list[str] = field(default_factory=list)
    answers: bool = False
    file: Optional[bytes] = None


class Month:
    def __init__(self, seed: int) -> None:
        self.chance = random.Random(seed)
        self._serial = itertools.count(1)
        languages = [ENGLISH] * 4 + [GERMAN, JAPANESE]
        clients = list(CLIENTS.values())
        # Those who encrypt share Alice's key. They write in the clear as well.
        self.encrypting = [self._person(f"Alice{n}", ALICE, languages[n % 6],
                                        clients[(n + n // 6) % 6]) for n in range(12)]
        self.keyless = [self._person(f"Carol{n}", f"carol{n}@example.net", languages[n % 6],
                                     clients[(n + n // 6) % 6]) for n in range(60)]
        self._bob = self._person("Bob", BOB, ENGLISH, clients[0])

    def _person(self, name: str, address: str, language: Language, client: Client) -> Person:
        post = " ".join(self._word(ENGLISH.nouns).title() for _ in range(3))
        card = (f"{name} Example\n{post} Manager, Example Holdings\n"
                f"14 Quay Street, Bristol BS1 2JL\nTel +44 117 496 0{self.chance.randrange(999)}")
        return Person(name, address, language, client, card, self.chance.random() < 0.5)

    def bob(self, language: Language) -> Person:
        """Bob, at any of the clients."""
        return Person("Bob", BOB, language, self.chance.choice(list(CLIENTS.values())),
                      self._bob.card, True)

    def _word(self, words: list[str]) -> str:
        """By Zipf's law, from the words and then their compounds: up to some thousands in all."""
        rank = int(5 * (len(words) ** 2 / 5) ** self.chance.random()) - 5
        head, tail = divmod(rank, len(words))
        return words[head] + words[tail].lower() if head else words[tail]

    def sentence(self, language: Language) -> str:
        frame = self.chance.choice(language.frames)
        kinds = {"N": language.nouns, "A": language.adjectives, "V": language.verbs}
        return language.space.join(
            (self._word(kinds[piece[0]]) if piece[0] in kinds else str(self.chance.randrange(900)))
            + piece[1:] if piece[0] in "NAVD" and not piece[1:2].islower() else piece
            for piece in (frame.split() if language.space else frame))

    def subject(self, language: Language) -> str:
        if self.chance.random() < 0.5:
            return self.chance.choice(language.subjects)
        return language.space.join([self.chance.choice(language.adjectives).capitalize(),
                                    *self.chance.sample(language.nouns, 2)])

    def write(self, author: Person, to: str, subject: Optional[str] = None, pasted: str = "",
              below: str = "") -> Letter:
        language, chance = author.language, self.chance
        written = [language.space.join(self.sentence(language) for _ in range(chance.randint(2, 5)))
                   for _ in range(chance.choice([1, 1, 2, 2, 3, 6]))]
        paragraphs = ["Hello,", *written, pasted, chance.choice(language.courtesies)]
        width = author.client.wraps // (1 if language.space else 2) or 9999
        text = "\n\n".join(textwrap.fill(each, width) for each in paragraphs if each)
        text += f"\n\n{language.closing}\n{author.client.separator}{author.card}\n"
        if author.has_notice:
            text += "\n" + textwrap.fill(language.notice, width) + "\n"
        return Letter(author, to, subject or self.subject(language),
                      f"<{next(self._serial)}@month.example>", written, text + below,
                      file=chance.randbytes(3000) if chance.random() < 0.1 else None)

    @staticmethod
    def _header_block(author: Person, original: Letter) -> str:
        values = [f"{original.author.name} Example <{original.author.address}>",
                  "2 March 2026 10:00", original.to, original.subject]
        return f"\n{author.client.rule}\n" + "".join(
            f"{label}: {value}\n" for label, value in zip(author.language.labels, values)) + "\n"

    def reply(self, author: Person, to: str, original: Letter) -> Letter:
        if author.client.marks_quotes:
            below = (f"\nOn 2 March 2026 at 10:00, {original.author.name} Example "
                     f"<{original.author.address}> wrote:\n"
                     + textwrap.indent(original.text, "> ", lambda _: True))
        else:
            below = self._header_block(author, original) + original.text
        letter = self.write(author, to, "Re: " + original.subject.removeprefix("Re: "), below=below)
        letter.references, letter.answers = [*original.references, original.identifier], True
        return letter

    def forward(self, author: Person, to: str, original: Letter, renamed: bool = False) -> Letter:
        subject = author.client.forward.format(original.subject, original.author.address)
        letter = self.write(author, to, None if renamed else subject,
                            below=self._header_block(author, original) + original.text)
        letter.references = [original.identifier] if author.client.refers else []
        letter.file = original.file
        return letter

    def edit_as_new(self, author: Person, to: str, original: Letter) -> Letter:
        return Letter(author, to, original.subject, f"<{next(self._serial)}@month.example>",
                      original.written, original.text, file=original.file)


def _as_html(text: str) -> str:
    page, depth = "<html><head><style>p { margin: 0 }</style></head><body>", 0
    for line in text.splitlines():
        content = line.lstrip("> ")
        wanted = line[:len(line) - len(content)].count(">")
        page += "<blockquote>" * (wanted - depth) + "</blockquote>" * (depth - wanted)
        page += f"<div><span>{html.escape(content) or '<br>'}</span></div>\n"
        depth = wanted
    return page + "</body></html>"


def as_message(letter: Letter) -> bytes:
    """Written by Python's email package."""
    message = EmailMessage(email.policy.SMTP.clone(cte_type="7bit"))
    client = letter.author.client
    message["From"] = f"{letter.author.name} Example <{letter.author.address}>"
    message["To"], message["Subject"] = letter.to, letter.subject
    message["Date"], message["Message-ID"] = "Mon, 02 Mar 2026 10:00:00 +0000", letter.identifier
    if letter.references:
        message["References"] = " ".join(letter.references)
    if letter.answers:
        message["In-Reply-To"] = letter.references[-1]
    charset = letter.author.language.charset if client.legacy_charset else "utf-8"
    message.set_content(letter.text, charset=charset)
    if client.html:
        message.add_alternative(_as_html(letter.text), "html", charset=charset)
    if letter.file:
        message.add_attachment(letter.file, "application", "pdf", filename="scan.pdf")
    return message.as_bytes()
