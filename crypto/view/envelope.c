/* Peels Cryptographic Layers. What their signatures are worth is decided in author.c. */
#include "crypto/view/envelope.h"

#include "crypto/engine/canonical.h"
#include "crypto/engine/openpgp.h"
#include "crypto/engine/recipients.h"
#include "crypto/engine/smime.h"
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/message.h"
#include "crypto/scheme/first_edition.h"
#include "crypto/scheme/security_multipart.h"
#include "crypto/scheme/smime_tnef.h"
#include "crypto/scheme/unobtrusive.h"
#include "crypto/view/cleartext.h"
#include "crypto/view/fields.h"
#include "crypto/view/limits.h"
#include "mime/charset.h"
#include "mime/date.h"

#include <time.h>

/* One call of envelope_open(). */
struct peeling {
	struct opener *opener;
	struct envelope *envelope;
	bool verify;
	bool inert_file;
	/* At which to judge an X.509 certificate whose signature has no time. */
	int64_t date;
	/* The layer in hand, and the record of it. */
	struct layer layer;
	struct opened_layer *opened;
	/* It proved to be no layer after all, and is the payload. */
	bool declined;
};

/* Lines that are no fields never reach the view, so text must not be taken for a header. */
static bool has_header(struct slice content)
{
	static const char *const usual[] = {"From", "Subject", NULL};
	struct slice rest = content;
	struct mime_field field;
	bool structural = false;
	bool addressed = false;
	bool stray = false;

	while (mime_header_next(&rest, &field)) {
		structural = structural || field_is_structural(field.name);
		addressed = addressed || slice_is_one_of(field.name, usual);
		stray = stray || !mime_field_name_is_valid(field.name);
	}
	if (rest.len == content.len)
		return true;
	/* With no empty line, there would be no body. */
	if (rest.len == 0)
		return structural && !stray;
	return structural || (addressed && !stray);
}

void envelope_ensure_header(struct buf *content)
{
	struct slice text = buf_slice(content);
	const char *header = "Content-Type: application/octet-stream\r\n"
			     "Content-Disposition: attachment\r\n"
			     "Content-Transfer-Encoding: binary\r\n\r\n";

	if (has_header(text))
		return;
	if (slice_find_char(text, '\0') == SLICE_NONE)
		header = mime_is_utf8(text) ? "Content-Type: text/plain; charset=utf-8\r\n"
					      "Content-Transfer-Encoding: 8bit\r\n\r\n"
					    : "Content-Type: text/plain; charset=unknown-8bit\r\n"
					      "Content-Transfer-Encoding: 8bit\r\n\r\n";
	buf_splice(content, 0, 0, slice_of(header));
}

/* Takes `content` as the protected part, and lets go of the layers around it. */
static void descend_into(struct envelope *envelope, struct buf *content)
{
	mime_tree_free(&envelope->tree);
	buf_free(&envelope->unwrapped);
	envelope->unwrapped = buf_take(content);
	envelope_ensure_header(&envelope->unwrapped);
	mime_tree_parse(buf_slice(&envelope->unwrapped), &envelope->tree);
	envelope->payload = envelope->tree.parts;
	if (envelope->tree.limit != MIME_LIMIT_NONE)
		envelope->reason = VIEW_REASON_TOO_COMPLEX;
}

static bool verify_multipart_signed(struct peeling *peeling, struct error *error_r)
{
	const struct layer *layer = &peeling->layer;
	struct keyring *keyring = peeling->opener->keyring;
	struct verification *verification = &peeling->opened->verification;
	struct buf canonical = {0};
	struct buf decoded = {0};
	struct slice data = multipart_signed_data(layer->content, &canonical);
	struct slice signature =
		mime_decoded(layer->signature->encoding, layer->signature->body, &decoded);
	bool ok = true;

	if (layer->kind == LAYER_PGP_SIGNED)
		ok = openpgp_verify_detached(keyring, data, signature, verification, error_r);
	else
		smime_verify_detached(keyring, data, signature, peeling->date, verification);
	buf_free(&canonical);
	buf_free(&decoded);
	return ok;
}

static bool open_multipart_signed(struct peeling *peeling, struct error *error_r)
{
	const struct mime_part *content = peeling->layer.content;
	struct buf text = {0};

	if (peeling->verify && !verify_multipart_signed(peeling, error_r))
		return false;
	peeling->envelope->payload = content;
	/* Signed plain text, passed off as a MIME part, would lose its first paragraph. */
	if (!has_header(content->entity)) {
		buf_add(&text, content->entity);
		descend_into(peeling->envelope, &text);
	}
	return true;
}

/* Each Sig field is verified alone, so that a broken one cannot spoil the others. */
static bool open_unobtrusive(struct peeling *peeling, struct error *error_r)
{
	struct slice fields = peeling->layer.content->entity;
	struct slice object = fields;
	struct buf signature = {0};
	struct buf canonical = {0};
	size_t count = 0;
	bool ok = true;

	peeling->envelope->payload = peeling->layer.content;
	while (unobtrusive_next_signature(&object, &signature))
		count++;
	if (peeling->verify && count <= VIEW_MAX_SIG_FIELDS) {
		object = canonical_entity(object, &canonical);
		while (ok && unobtrusive_next_signature(&fields, &signature))
			ok = signature.len == 0 ||
			     openpgp_verify_detached(peeling->opener->keyring, object,
						     buf_slice(&signature),
						     &peeling->opened->verification, error_r);
	}
	buf_free(&signature);
	buf_free(&canonical);
	return ok;
}

static bool open_signed_data(struct peeling *peeling, struct error *error_r)
{
	const struct mime_part *part = peeling->layer.content;
	struct buf decoded = {0};
	struct buf content = {0};

	(void)error_r;
	if (smime_verify_opaque(peeling->opener->keyring,
				mime_decoded(part->encoding, part->body, &decoded), peeling->date,
				&content, peeling->verify ? &peeling->opened->verification : NULL))
		descend_into(peeling->envelope, &content);
	else
		peeling->declined = true;
	buf_free(&decoded);
	buf_free(&content);
	return true;
}

static enum view_reason reason_of(enum decrypt_outcome outcome)
{
	static const enum view_reason reasons[DECRYPT_OUTCOMES] = {
		[DECRYPT_OK] = VIEW_REASON_NONE,
		[DECRYPT_DAMAGED] = VIEW_REASON_DAMAGED,
		[DECRYPT_NO_KEY] = VIEW_REASON_NO_KEY,
		[DECRYPT_WEAK] = VIEW_REASON_WEAK,
		[DECRYPT_UNSUPPORTED] = VIEW_REASON_UNSUPPORTED,
		[DECRYPT_OVER_LIMIT] = VIEW_REASON_TOO_LARGE,
	};

	return reasons[outcome];
}

static bool call_engine(struct peeling *peeling, struct slice ciphertext, struct slice session_key,
			struct decryption *decryption_r, struct error *error_r)
{
	struct opener *opener = peeling->opener;
	struct decrypt_request request = {
		.ciphertext = ciphertext,
		.session_key = session_key,
		.max_size = view_settings_max_size(&opener->verdict.settings),
		.skip_verification = !peeling->verify,
		.takes_noise = opener->verdict.settings.edition == VIEW_EDITION_FIRST,
	};

	if (layer_traits(peeling->layer.kind)->format == VIEW_FORMAT_SMIME)
		return smime_decrypt(opener->keyring, &request, decryption_r, error_r);
	return openpgp_decrypt(opener->keyring, &request, decryption_r, error_r);
}

static bool decrypt_and_record(struct peeling *peeling, struct slice ciphertext,
			       struct decryption *decryption_r, struct error *error_r)
{
	struct verdict *verdict = &peeling->opener->verdict;

	if (!call_engine(peeling, ciphertext, (struct slice){0}, decryption_r, error_r))
		return false;

	struct verdict_decryption *record = ARRAY_PUSH(&verdict->decryptions);

	record->reason = peeling->envelope->reason = reason_of(decryption_r->outcome);
	record->session_key = buf_take(&decryption_r->session_key);
	buf_add(&verdict->wanted, buf_slice(&decryption_r->wanted));
	return true;
}

static bool decrypt_as_recorded(struct peeling *peeling, struct slice ciphertext,
				struct decryption *decryption_r, struct error *error_r)
{
	struct opener *opener = peeling->opener;

	if (opener->decryption_count == opener->verdict.decryptions.count)
		return error_set(error_r, "the message is not the one that was rendered before; "
					  "run `paperknife refresh`");

	const struct verdict_decryption *record =
		&opener->verdict.decryptions.items[opener->decryption_count++];

	peeling->envelope->reason = record->reason;
	if (record->reason != VIEW_REASON_NONE)
		return true;
	if (!call_engine(peeling, ciphertext, buf_slice(&record->session_key), decryption_r,
			 error_r))
		return false;
	if (decryption_r->outcome != DECRYPT_OK)
		return error_set(error_r,
				 "a message that opened before no longer does (%s); import its key "
				 "again, or run `paperknife refresh`",
				 decrypt_outcome_text(decryption_r->outcome));
	return true;
}

static bool is_first_edition(const struct peeling *peeling)
{
	return peeling->opener->verdict.settings.edition == VIEW_EDITION_FIRST;
}

/* The layer's binary ciphertext, which lies in its part, in its `packets` or in `decoded`. */
static struct slice read_ciphertext(const struct peeling *peeling, struct buf *decoded,
				    struct cleartext_label *label_r)
{
	const struct layer *layer = &peeling->layer;
	const struct mime_part *part = layer->content;
	struct buf binary = {0};
	struct slice ciphertext;

	if (layer->kind == LAYER_PGP_INLINE && is_first_edition(peeling)) {
		*label_r = (struct cleartext_label){0};
		first_edition_read_inline(part, decoded, &label_r->charset);
		ciphertext = buf_slice(decoded);
	} else {
		cleartext_label_read(layer, label_r);
		if (layer->in_text)
			return layer->packets;
		ciphertext = mime_decoded(part->encoding, part->body, decoded);
	}
	if (layer_traits(layer->kind)->format != VIEW_FORMAT_OPENPGP)
		return ciphertext;
	ciphertext = armor_unwrap(ciphertext, &binary);
	if (ciphertext.data == binary.data) {
		buf_free(decoded);
		*decoded = binary;
	}
	return ciphertext;
}

static void descend_into_cleartext(struct peeling *peeling, struct decryption *decryption,
				   const struct cleartext_label *label)
{
	enum layer_kind kind = peeling->layer.kind;

	if (kind == LAYER_PGP_FILE)
		cleartext_make_file(decryption, label, peeling->inert_file);
	else if (kind == LAYER_PGP_INLINE && is_first_edition(peeling))
		first_edition_make_part(&decryption->cleartext, buf_slice(&label->charset));
	else if (kind == LAYER_PGP_INLINE || kind == LAYER_PGP_LITERAL)
		cleartext_make_body(decryption, label);
	descend_into(peeling->envelope, &decryption->cleartext);
}

/* Those of an inner layer are left out, since they are cleartext of the layer around it. */
static void name_missing_keys(struct peeling *peeling, struct slice ciphertext)
{
	struct envelope *envelope = peeling->envelope;

	for (size_t i = 0; i + 1 < envelope->layers.count; i++) {
		if (layer_traits(envelope->layers.items[i].kind)->encrypts)
			return;
	}
	if (layer_traits(peeling->layer.kind)->format == VIEW_FORMAT_SMIME)
		recipients_name_smime(ciphertext, &envelope->missing_keys);
	else
		recipients_name_openpgp(ciphertext, &envelope->missing_keys);
}

static bool open_encrypted(struct peeling *peeling, struct error *error_r)
{
	struct decryption decryption = {0};
	struct cleartext_label label;
	struct buf decoded = {0};
	struct slice ciphertext = read_ciphertext(peeling, &decoded, &label);

	/* Else a large message would be held three times: stored, decoded and decrypted. */
	if (peeling->opener->spendable != NULL && ciphertext.len >= VIEW_SPEND_SIZE &&
	    (peeling->layer.in_text || ciphertext.data == decoded.data))
		buf_free(peeling->opener->spendable);

	bool ok = peeling->opener->pinned
			  ? decrypt_as_recorded(peeling, ciphertext, &decryption, error_r)
			  : decrypt_and_record(peeling, ciphertext, &decryption, error_r);

	if (ok && peeling->envelope->reason == VIEW_REASON_NO_KEY)
		name_missing_keys(peeling, ciphertext);
	buf_free(&decoded);
	if (ok && peeling->envelope->reason == VIEW_REASON_NONE) {
		peeling->opened->malleable = decryption.malleable;
		peeling->opened->verification = decryption.verification;
		decryption.verification = (struct verification){0};
		descend_into_cleartext(peeling, &decryption, &label);
	}
	cleartext_label_free(&label);
	decryption_free(&decryption);
	return ok;
}

static bool open_literal(struct peeling *peeling, struct error *error_r)
{
	size_t max_size = view_settings_max_size(&peeling->opener->verdict.settings);
	struct buf packets = {0};
	struct rfc9580_content content;
	struct cleartext_label label;

	(void)error_r;
	buf_add(&packets, peeling->layer.packets);
	peeling->declined = rfc9580_content_read(&packets, max_size, &content) != RFC9580_OK;

	struct decryption as_decrypted = {.cleartext = buf_take(&content.literal),
					  .file_name = buf_take(&content.file_name),
					  .is_utf8 = content.is_utf8};

	cleartext_label_read(&peeling->layer, &label);
	if (!peeling->declined)
		descend_into_cleartext(peeling, &as_decrypted, &label);
	cleartext_label_free(&label);
	decryption_free(&as_decrypted);
	rfc9580_content_free(&content);
	return true;
}

static bool open_tnef(struct peeling *peeling, struct error *error_r)
{
	struct buf entity = {0};
	bool encrypted;

	(void)error_r;
	peeling->declined = !smime_tnef_unpack(peeling->layer.content, &entity, &encrypted);
	if (!peeling->declined)
		descend_into(peeling->envelope, &entity);
	return true;
}

static bool open_layer(struct peeling *peeling, struct error *error_r)
{
	static bool (*const openers[])(struct peeling *, struct error *) = {
		[LAYER_PGP_SIGNED] = open_multipart_signed,
		[LAYER_PGP_ENCRYPTED] = open_encrypted,
		[LAYER_PGP_INLINE] = open_encrypted,
		[LAYER_PGP_FILE] = open_encrypted,
		[LAYER_PGP_LITERAL] = open_literal,
		[LAYER_UNOBTRUSIVE] = open_unobtrusive,
		[LAYER_SMIME_SIGNED] = open_multipart_signed,
		[LAYER_SMIME_SIGNED_DATA] = open_signed_data,
		[LAYER_SMIME_ENVELOPED_DATA] = open_encrypted,
		[LAYER_SMIME_AUTH_ENVELOPED_DATA] = open_encrypted,
		[LAYER_TNEF] = open_tnef,
	};
	struct envelope *envelope = peeling->envelope;
	const struct layer_traits *traits = layer_traits(peeling->layer.kind);

	peeling->opened = ARRAY_PUSH(&envelope->layers);
	peeling->opened->kind = peeling->layer.kind;
	if (traits->encrypts && envelope->encryption == VIEW_FORMAT_NONE)
		envelope->encryption = traits->format;

	/* RFC 9787 6.2.3.1: signatures in and under inline OpenPGP are never validated. */
	if (peeling->layer.kind == LAYER_PGP_INLINE || peeling->layer.kind == LAYER_PGP_LITERAL)
		peeling->verify = false;

	if (envelope->layers.count > VIEW_MAX_LAYERS)
		envelope->reason = VIEW_REASON_TOO_COMPLEX;
	else if (peeling->layer.content == NULL)
		envelope->reason = VIEW_REASON_DAMAGED;
	else
		return openers[peeling->layer.kind](peeling, error_r);
	return true;
}

/* Whether the protected part of the layer in hand is another, which is then the one in hand. */
static bool find_inner_layer(struct peeling *peeling)
{
	const struct mime_part *part = peeling->envelope->payload;

	/* The draft's "MIME structure": it is never part of a multilayer envelope. */
	if (peeling->layer.kind == LAYER_UNOBTRUSIVE)
		return false;
	return layer_identify(part, LAYER_INNER, &peeling->layer) &&
	       (is_first_edition(peeling) || layer_is_whole(part, &peeling->layer));
}

static bool peel(struct peeling *peeling, struct error *error_r)
{
	struct envelope *envelope = peeling->envelope;

	*envelope = (struct envelope){0};
	do {
		if (!open_layer(peeling, error_r))
			return false;
		if (envelope->reason != VIEW_REASON_NONE) {
			envelope->payload = NULL;
			break;
		}
		if (peeling->declined) {
			verification_free(&peeling->opened->verification);
			envelope->layers.count--;
			break;
		}
	} while (find_inner_layer(peeling));
	return true;
}

bool envelope_open(struct opener *opener, const struct layer *layer, struct slice header,
		   struct envelope *envelope_r, struct error *error_r)
{
	struct mime_date date;
	struct peeling peeling = {
		.opener = opener,
		.envelope = envelope_r,
		.verify = !opener->pinned,
		.date = mime_date_parse(mime_header_get(header, "Date"), &date) ? date.time
										: time(NULL),
		.layer = *layer,
	};

	return peel(&peeling, error_r);
}

bool envelope_open_errant(struct opener *opener, const struct layer *layer, bool inert,
			  struct envelope *envelope_r, struct error *error_r)
{
	struct peeling peeling = {
		.opener = opener, .envelope = envelope_r, .inert_file = inert, .layer = *layer};

	return peel(&peeling, error_r);
}

static bool has_intact_signature(const struct verification *verification)
{
	for (size_t i = 0; i < verification->signatures.count; i++) {
		if (verification->signatures.items[i].intact)
			return true;
	}
	return false;
}

/* The innermost layer that says anything decides: outside it, anyone could have signed. */
bool envelope_is_malleable(const struct envelope *envelope)
{
	for (size_t i = envelope->layers.count; i-- > 0;) {
		const struct opened_layer *layer = &envelope->layers.items[i];

		if (layer_traits(layer->kind)->encrypts)
			return layer->malleable;
		if (has_intact_signature(&layer->verification))
			return false;
	}
	return false;
}

void envelope_free(struct envelope *envelope)
{
	for (size_t i = 0; i < envelope->layers.count; i++)
		verification_free(&envelope->layers.items[i].verification);
	ARRAY_FREE(&envelope->layers);
	buf_free(&envelope->missing_keys);
	mime_tree_free(&envelope->tree);
	buf_free(&envelope->unwrapped);
	*envelope = (struct envelope){0};
}
