/* The words and phrases that any mail may hold, and a table in which to look them up. */
#include "crypto/compose/text/vocabulary.h"

#include "util/alloc.h"

/* A power of two, and over twice the number of entries. */
#define TABLE_SIZE 8192
#define MAX_PHRASE_WORDS 4
/* In the table only: some phrase of a legal notice ends with this word. */
#define MAY_END_PHRASE (1 << 15)

/* Grammar, courtesies and the business of mail itself. Accents and case do not count. */
static const char *const stock_words[] = {
	/* English */
	"a about above absolutely accept accepted access accordingly action additional advance "
	"advise after afternoon again agenda ago agree agreed ahead all already also always am "
	"amazing an and another answer any anyone anything anyway apologies apologise apologize "
	"application appointment appreciate appreciated approval approved april are aren't "
	"around as asap ask asked assist assistance at attach attached attaching attachment "
	"attachments attention august availability available away back be because been before "
	"being believe below best better birthday bit both brief business busy but by call "
	"called calling can can't cancel cancelled cannot care catch chance change changes chat "
	"check checking christmas clarification clarify clear coffee come comes coming comment "
	"comments concerning concerns confirm confirmation confirmed consider consideration "
	"contact contacting convenience convenient conversation cooperation copy correct could "
	"couldn't course currently daily date day days dear december declined delay delayed "
	"details did didn't dinner discuss discussed discussion do document documents does "
	"doesn't doing don't done down draft drop during each earlier earliest early either "
	"else email emails enclosed end enjoy enjoyed enough enquiry evening ever every "
	"everyone everything example excuse family far february feedback feel few file files "
	"final find finds fine first follow following for forward forwarded forwarding free "
	"friday from further fyi get getting give glad go goes going good got grateful great "
	"greatly had happy has have haven't having he hear hearing hello help helpful helps her "
	"here hesitate hey hi him his holiday holidays home hope hopefully hoping hour hours "
	"how however i i'd i'll i'm i've idea if immediate important in inconvenience info "
	"inform information informed inquiry interest interested into invitation invite invoice "
	"ipad iphone android is isn't issue issues it it's its january july june just keep kind "
	"kindly know last late later latest leave let let's letter letting like limited line "
	"link list little ll long look looking looks loop lot love lovely lunch made mail make "
	"makes many march matter may maybe me meantime meet meeting meetings message might mind "
	"minute minutes missed moment monday month monthly more morning most move much must my "
	"need needed needs new news next nice night no not note noted notes nothing notice "
	"november now october of off office ok okay on once one only or order other our out "
	"outlook over part patience payment per perfect phone photo photos pictures plan plans "
	"please pleased pleasure point possible posted previous print printing environment "
	"problem problems progress project prompt proposal provide quarterly queries query "
	"question questions quick quickly quote rather re reach reaching read ready really "
	"receipt receive received reference regard regarding remind reminder reply report "
	"request requested require required respond response rest return review right room safe "
	"said same saturday say schedule see seems send sending sense sent september share "
	"sharing she short shortly should side since so some someone something soon sorry "
	"sounds speak status stay still such suggest suggestions suit suits summary sunday "
	"support sure take taking talk talking team tell test than thank thanks that that's the "
	"their them then there there's these they thing things think this those though thought "
	"thoughts three through thursday time times to today together tomorrow tonight too "
	"touch trip try tuesday two understand understanding unfortunately until up update "
	"updated updates upon urgent us use useful vacation version very via wait waiting want "
	"wanted was way we we'll we're we've wednesday week weekend weekly weeks welcome well "
	"were what what's whatever when whenever where whether which while who why will wish "
	"wishing with within without won't wonderful wondering work working works would write "
	"writing wrote year yes yesterday yet you you'd you'll you're you've your yours",
	"able actually along although amount apology appreciation arrange assured bother bring "
	"brilliant catching chase chasing circle circling closely concern contacted continued crazy "
	"delighted detail directly due eager easier easy excellent excited fantastic feeling figured "
	"follows fully gentle genuinely given gladly greetings hand happily heads heard hectic "
	"helping highly hold hoped inbox incredibly indeed inquiries instead keeping knowing lately "
	"learn lots making meant mention mentioned miss nicely obliged opportunity "
	"otherwise overlooked perhaps ping pleasant pretty prefer promptly properly quite reached "
	"receiving recent recently relaxing remain replying responding restful ring rush seeing "
	"sincere slow sort speaking speedy spoke start stop super swift taken terribly text timely "
	"told total touching trouble truly trust unclear unless valued visit warm warmest ways worry "
	"worries",
	/* German */
	"ab aber alle alles als also am an anbei anfrage angebot anhang anlage antwort auch auf "
	"aus bald bedanke bei beigefügt bereits bescheid besprechung beste besten bestätigung "
	"bin bis bitte brauchen da dahin damen damit dank danke dann darauf das dass dein deine "
	"dem den der des dich die dienstag dies diese diesem dieser dir doch donnerstag du ein "
	"eine einem einen einer einladung entschuldigen er erhalten erinnerung es etwas euch "
	"falls finden frage fragen freitag freue freuen freundlichen für ganz geben geehrte "
	"geehrter geht gern gerne gesendet gibt gut gute guten habe haben hallo hast hat herr "
	"herren frau herzlichen heute hier hoffe hören ich ihnen ihr ihre ihrem ihren ihrer im "
	"in info informationen ist ja jederzeit kann kannst kein keine kommen kontaktieren kurz "
	"kurze können könnten lassen leider liebe lieber mal mehr mein meine meinem melde "
	"melden mich mir mit mittwoch montag morgen nach nachricht natürlich nicht noch nur "
	"nächste oder protokoll rechnung rückfragen rückmeldung schon schöne schönen schönes "
	"sehr sein selbstverständlich sende sich sie sind so sollten stehe stehen tag termin "
	"treffen um und uns unser unsere unterlagen unterstützung urlaub verfügung verständnis "
	"viel viele vielen vom von vor voraus war was weitere weiteren wenden wenn werde werden "
	"wie wir wird wissen woche wochenende wünsche würde zeit zu zum zur zusammenarbeit "
	"zögern über",
	/* French */
	"agréer ai au aussi autre aux avance d'avance avec avez avoir besoin bien bientôt bon "
	"bonjour bonne ce cela ces cette chers cher chère ci complément complémentaire "
	"complémentaires comme contacter d'agréer dans de demain demande des disposition "
	"distinguées distingués donc du elle en entière envoyé est et expression l'expression "
	"faire facture hésitez n'hésitez il information informations j'ai j'espère je joint "
	"jointe journée l'attente la le les ma madame mais me meilleures merci mes moi mon "
	"monsieur ne nos notre nous on ou par pas pièce plus pour prie puis que qui remercie "
	"renseignement renseignements reste retour réponse réunion salutations se semaine "
	"sentiments si soirée sommes sont suis suite sur tout toute toutes trouver trouverez "
	"très tu un une veuillez vos votre vous à été êtes",
	/* Spanish and Portuguese */
	"adjunto agradezco agradeço al alguna alguma anexo antemano ao aquí atención atenção "
	"atento bien bom buen buenas buenos como con contactarme contacto contato cualquier da "
	"del desde dia días disposición disposição do dos duda dudas dude dudes dúvida dúvidas "
	"el ella em enviado entrar es espera espero esta estamos este estoy estou está factura "
	"favor fico gracias hay hola información já las lo los mais mañana me mi muchas muito "
	"muy más na no nos não o obrigada obrigado olá os para pero ponerse conmigo por "
	"pregunta preguntas qualquer que quedo respuesta reunión reunião segue seu si sin su "
	"sua sus te tem tiene todo tu um uma un una usted você y ya",
	/* Italian */
	"a al alla allegato anche anticipo attesa buona buongiorno che chiarimenti chiarimento "
	"ci ciao con contattarmi cortese da dei del della di disposizione domani e esiti "
	"esitare eventuali fattura gentile gli grazie ha ho i il in informazioni la le lei ma "
	"mi non per più qualsiasi questa questo resto rimango ringrazio riscontro riunione se "
	"si sono sua suo ti tutto ulteriori un una vi vostra",
	/* Dutch */
	"aan aarzel al alvast als bedankt ben bericht beste bij bijgevoegd bijlage contact dan "
	"dank dat de deze die dit een en er factuur gerust graag hebben hebt heeft het hierbij "
	"hoor hoop ik in is je kan kunt laat maar meer met mij mocht naar neem nemen niet nog "
	"om ons ook op te u uw van vergadering voor vraag vragen wat we weten wij zijn",
	/* Japanese and Chinese */
	"世 話 願 申 上 致 御 不 明 点 気 軽 問 合 連 絡 確 認 返 信 添 付 資 料 何 卒 宜 失 礼 "
	"今 後 引 続 疲 様 忙 恐 入 縮 手 数 掛 質 遠 慮 幸 存 知 検 討 査 収 送 下 大 変 平 素 "
	"格 別 高 配 賜 厚 会 議 打 件 本 日 以 頂 有 難 対 応 メ ー ル 的 了 是 我 你 您 们 們 "
	"在 和 请 請 谢 謝 如 果 任 问 题 題 疑 随 隨 时 時 联 聯 系 繫 与 與 附 查 感 期 待 回 "
	"复 覆 好 祝 工 作 顺 順 利 支 持 邮 郵 议 到 这 這 个 個 一 告 需 要 帮 助 迎 欢",
};

static const char closing_words[] =
	"regards sincerely cheers thanks best wishes faithfully yours cordially warmly br grüße "
	"grüßen grüsse grüssen gruß gruss vg lg mfg cordialement amicalement salutations "
	"saludos saludo atentamente cumprimentos atenciosamente abraços saluti cordiali groet "
	"groeten hälsningar hilsen pozdrawiam уважением";

static const char contact_words[] =
	"tel telephone phone mobile mob cell fax telefon mobil téléphone teléfono telefono";

static const char personal_words[] =
	"ps password passphrase passcode pin login username passwort kennwort contraseña senha wachtwoord";

/* Of a label in a script without spaces, the first character. */
static const char from_words[] =
	"from von de da van från fra od lähettäjä feladó kimden от від από 差 发 發 寄 送 보낸";
static const char subject_words[] =
	"subject betreff objet sujet asunto oggetto onderwerp assunto ämne emne aihe temat předmět "
	"tárgy konu тема θέμα 件 主 標 제목";

static const char notice_phrases[] =
	"intended recipient, intended recipients, intended solely, intended only, intended "
	"exclusively, intended for the, solely for the, named addressee, named recipient, the "
	"addressee, received this, received it in, in error, by mistake, notify the sender, "
	"inform the sender, contact the sender, notify us, strictly prohibited, is prohibited, "
	"be unlawful, any attachments, any files transmitted, may contain, be privileged, "
	"legally privileged, or privileged, be confidential, are confidential, email is "
	"confidential, mail is confidential, message is confidential, confidentiality notice, "
	"unauthorised use, unauthorized use, unauthorized review, delete it, delete this, "
	"delete the message, must not copy, views or opinions, views expressed, opinions "
	"expressed, those of the author, not necessarily, no liability, accept liability, no "
	"responsibility, for viruses, virus free, registered in, registered office, registered "
	"number, registered address, company number, company no, registration number, vat "
	"number, vat no, regulated by, limited liability partnership, privacy policy, privacy "
	"notice, enthält vertrauliche, vertrauliche und, rechtlich geschützte, richtige "
	"adressat, irrtümlich erhalten, den absender, nicht gestattet, unerlaubte kopieren, "
	"unbefugte weitergabe, sitz der gesellschaft, amtsgericht, registergericht, "
	"handelsregister, geschäftsführer, hrb, ust idnr, pièces jointes, sont confidentiels, "
	"est confidentiel, ses destinataires, le destinataire, par erreur, l'expéditeur, non "
	"autorisée, siège social, rcs, su destinatario, el destinatario, por error, información "
	"confidencial, al remitente, queda prohibida, por engano, o remetente, per errore, il "
	"mittente, al mittente, informazioni riservate, de geadresseerde, de afzender, per "
	"abuis, 機密情報, 誤って, 送信者, 削除, 破棄, 禁止, 保密信息, 收件人, 发件人, 删除";

static struct entry {
	uint64_t run;
	uint16_t flags; /* none in an empty entry */
} table[TABLE_SIZE];

static struct entry *entry_of(uint64_t run)
{
	size_t at = run % TABLE_SIZE;

	while (table[at].flags != 0 && table[at].run != run)
		at = (at + 1) % TABLE_SIZE;
	return &table[at];
}

static void learn(uint64_t run, uint16_t flags)
{
	struct entry *entry = entry_of(run);

	entry->run = run;
	entry->flags |= flags;
}

static void learn_words(const char *list, uint16_t flags, struct buf *storage)
{
	struct words words = words_split(slice_of(list), storage);

	for (size_t i = 0; i < words.count; i++)
		learn(words_extend(0, words.items[i].hash), flags);
}

/* Phrases are hashed from their last word back, which is how they are looked for. */
static void learn_phrases(struct slice list, struct buf *storage)
{
	struct slice phrase;

	while (slice_next_token(&list, ',', &phrase)) {
		struct words words = words_split(phrase, storage);
		uint64_t run = 0;

		for (size_t i = words.count; i > 0; i--) {
			run = words_extend(run, words.items[i - 1].hash);
			if (i == words.count)
				learn(run, MAY_END_PHRASE);
		}
		learn(run, WORD_ENDS_NOTICE_PHRASE);
	}
}

static void fill_table(void)
{
	struct buf storage = {0};

	for (size_t i = 0; i < COUNT_OF(stock_words); i++)
		learn_words(stock_words[i], WORD_IS_STOCK, &storage);
	learn_words(closing_words, WORD_IS_STOCK | WORD_IS_CLOSING, &storage);
	learn_words(contact_words, WORD_IS_CONTACT, &storage);
	learn_words(personal_words, WORD_IS_PERSONAL, &storage);
	learn_words(from_words, WORD_IS_FROM, &storage);
	learn_words(subject_words, WORD_IS_SUBJECT, &storage);
	learn_phrases(slice_of(notice_phrases), &storage);
	buf_free(&storage);
}

static bool ends_phrase(struct words words, size_t last)
{
	uint64_t run = 0;

	for (size_t back = 0; back < MAX_PHRASE_WORDS && back <= last; back++) {
		run = words_extend(run, words.items[last - back].hash);
		if ((entry_of(run)->flags & WORD_ENDS_NOTICE_PHRASE) != 0)
			return true;
	}
	return false;
}

/* An initial, the hour, the day of the month. */
static bool is_slight(const struct word *word)
{
	return word->weight == WORD_WEIGHT &&
	       word->letters <= ((word->flags & WORD_HAS_LETTER) != 0 ? 1 : 2);
}

void vocabulary_mark(struct words words)
{
	static bool filled;

	if (!filled)
		fill_table();
	filled = true;
	for (size_t i = 0; i < words.count; i++) {
		struct word *word = &words.items[i];
		uint16_t flags = entry_of(words_extend(0, word->hash))->flags;

		word->flags |= flags & ~MAY_END_PHRASE;
		if (is_slight(word))
			word->flags |= WORD_IS_STOCK;
		if ((flags & MAY_END_PHRASE) != 0 && ends_phrase(words, i))
			word->flags |= WORD_ENDS_NOTICE_PHRASE;
	}
}

unsigned vocabulary_of_label(struct slice label)
{
	struct buf storage = {0};
	struct words words = words_split(label, &storage);

	vocabulary_mark(words);
	unsigned flags = words.count > 0 ? words.items[0].flags : 0;

	buf_free(&storage);
	return flags;
}
