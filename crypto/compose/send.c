/* Composing a message for its recipients. */
#include "crypto/compose/ascii.h"
#include "crypto/compose/entity.h"
#include "crypto/compose/layer.h"
#include "crypto/compose/mailing.h"
#include "crypto/compose/note.h"
#include "crypto/compose/payload.h"
#include "crypto/compose/policy.h"
#include "crypto/compose/subject.h"
#include "crypto/compose/text/record.h"
#include "crypto/compose/text/remember.h"
#include "crypto/engine/openpgp.h"
#include "crypto/scheme/signed_headers.h"
#include "crypto/view/fields.h"
#include "mime/charset.h"
#include "mime/date.h"
#include "mime/header.h"

#include <time.h>

#define MAX_NAMED_FIELD 40

static void add_field(struct compose_task *task, const struct mime_field *field)
{
	if (!task->request->server.lacks_smtputf8 || mime_is_ascii(field->raw) ||
	    !ascii_write_field(field, &task->header))
		mime_field_copy(&task->header, field);
}

static void clean_header(struct compose_task *task)
{
	static const char *const blind_fields[] = {"Bcc", "Resent-Bcc", NULL};
	/* Otherwise "[encrypted]" is the user's own word, and perhaps an order to their server. */
	bool may_be_marked = task->request->subject_mark || task->ancestry.confidential ||
			     mime_header_count(task->message, "Paperknife-Status") > 0;
	struct slice rest = task->message;
	struct buf subject = {0};
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		buf_clear(&subject);
		if (slice_is(field.name, "Subject") &&
		    subject_clean(field.value, may_be_marked, &subject))
			mime_field_write(&task->header, field.name, buf_slice(&subject));
		else if (!field_is_forged(&field) && !slice_is_one_of(field.name, blind_fields))
			add_field(task, &field);
	}
	buf_free(&subject);
}

/* Autocrypt Level 1, 2.1. */
static bool add_autocrypt(struct compose_task *task, const struct policy *policy)
{
	const struct policy_format *openpgp = policy_openpgp(policy);
	struct slice from = buf_slice(&task->from);
	struct buf certificate = {0};
	struct buf value = {0};

	if (!task->settings->autocrypt || task->settings->send_format == COMPOSE_FORMAT_SMIME ||
	    !openpgp->has_author || !mime_is_ascii(from) ||
	    slice_find_char(from, '"') != SLICE_NONE ||
	    mime_header_count(buf_slice(&task->header), "Autocrypt") > 0)
		return true;
	bool ok = openpgp_own_certificate(task->keyring, from, &certificate, task->error);

	if (ok && certificate.len > 0) {
		buf_printf(&value, "addr=%.*s; %skeydata= ", SLICE_ARG(from),
			   task->settings->encrypt != COMPOSE_POLICY_NEVER
				   ? "prefer-encrypt=mutual; "
				   : "");
		layer_add_foldable_base64(&value, buf_slice(&certificate));
		mime_field_write(&task->header, SLICE("Autocrypt"), buf_slice(&value));
	}
	buf_free(&certificate);
	buf_free(&value);
	return ok;
}

/* RFC 6409 8.2 and 8.3 leave these to the server, which could add them only unprotected. */
static void complete_header(struct compose_task *task)
{
	struct slice from = buf_slice(&task->from);
	struct slice domain = slice_skip(from, slice_rfind_char(from, '@'));
	struct buf *header = &task->header;

	if (mime_header_count(buf_slice(header), "Date") == 0) {
		buf_add_str(header, "Date: ");
		mime_date_write(header, (struct mime_date){.time = time(NULL)});
		buf_add_str(header, "\r\n");
	}
	if (mime_header_count(buf_slice(header), "Message-ID") == 0) {
		buf_add_str(header, "Message-ID: <");
		entity_add_random(header, 16);
		buf_add(header,
			domain.len > 0 && mime_is_ascii(domain) ? domain : SLICE("@invalid"));
		buf_add_str(header, ">\r\n");
	}
}

/* Readers disagree on where such a header ends, and so on what is protected. */
static bool refuse_malformed_header(struct compose_task *task)
{
	struct slice rest = buf_slice(&task->header);
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		if (!mime_field_name_is_valid(field.name)) {
			error_set(
				&task->result->refusal,
				"Not sent: the header has a line that is no header field, so the "
				"message cannot be protected. An empty line must precede the body");
			return true;
		}
	}
	return false;
}

struct field_signing {
	struct compose_task *task;
	bool reached_key;
};

static bool sign_fields(void *context, struct slice data, struct buf *signature_r,
			struct error *error_r)
{
	struct field_signing *signing = context;
	const char *micalg;

	signing->reached_key = true;
	return openpgp_sign(signing->task->keyring, buf_slice(&signing->task->from), data, false,
			    signature_r, &micalg, error_r);
}

/* Writes nothing, and is still true, for a header that the Signed field cannot describe. */
static bool send_with_signed_field(struct compose_task *task)
{
	struct entity_options options = {.canonical = true,
					 .seven_bit = task->request->server.lacks_8bitmime,
					 .leaving = true};
	struct field_signing signing = {.task = task};
	struct buf message = {0};
	struct buf key = {0};
	bool ok = openpgp_signing_key_id(task->keyring, buf_slice(&task->from), &key, task->error);
	struct signed_headers_signer signer = {buf_slice(&key), sign_fields, &signing};

	entity_write(&options, &task->tree, buf_slice(&task->header), &message);
	ok = ok && (signed_headers_create(buf_slice(&message), true, &signer, &task->result->bytes,
					  task->error) ||
		    !signing.reached_key);
	buf_free(&message);
	buf_free(&key);
	return ok;
}

static bool send_signed(struct compose_task *task, enum compose_format format)
{
	enum compose_signature style = format == COMPOSE_FORMAT_OPENPGP
					       ? task->settings->signature
					       : COMPOSE_SIGNATURE_MULTIPART;
	struct payload_request request = {
		.tree = &task->tree,
		.header = buf_slice(&task->header),
		.leaving = true,
		.seven_bit = task->request->server.lacks_8bitmime,
	};
	struct slice from = buf_slice(&task->from);
	struct buf *out = &task->result->bytes;
	struct payload payload;

	if (style == COMPOSE_SIGNATURE_SIGNED_HEADER) {
		if (!send_with_signed_field(task))
			return false;
		if (out->len > 0)
			return true;
		style = COMPOSE_SIGNATURE_UNOBTRUSIVE;
	}
	payload_build(&request, &payload);
	buf_add(out, buf_slice(&payload.outer));
	struct slice bytes = buf_slice(&payload.bytes);
	bool ok = style == COMPOSE_SIGNATURE_UNOBTRUSIVE
			  ? layer_sign_unobtrusively(task->keyring, from, bytes, out, task->error)
			  : layer_sign_multipart(task->keyring, format, from, bytes, out,
						 task->error);

	payload_free(&payload);
	return ok;
}

/*
 * What the override lets out is no secret from its recipients, but still is from others. Where the
 * refusal hung on one sentence, the override says that this is none at all.
 */
static void note_clear_text(struct compose_task *task)
{
	const struct ancestry *ancestry = &task->ancestry;
	bool released =
		(ancestry->confidential && !ancestry->is_doubtful) || ancestry->repeats_released;
	size_t count =
		released ? MIN_OF(task->request->recipients.count, RECORD_MAX_RECIPIENTS) : 0;
	struct buf recipients = {0};
	struct buf records = {0};

	for (size_t i = 0; i < count; i++)
		record_pack_recipient(&recipients, task->request->recipients.items[i].address);
	remember_clear(&task->tree, buf_slice(&recipients), &records);
	note_records(buf_slice(&records), &task->result->notes);
	if (!released && !subject_is_commonplace(mime_header_get(task->message, "Subject")))
		note_subject(NOTE_CLEAR_SUBJECT, task->message, &task->result->notes);
	buf_free(&recipients);
	buf_free(&records);
}

static bool send_clear(struct compose_task *task, const struct policy *policy)
{
	const struct policy_format *signer = policy_signer(task, policy);
	struct compose_result *result = task->result;

	if (signer == NULL && policy_demands_signature(task)) {
		error_set(
			&result->refusal,
			"Not sent: your settings require a signature, but you have no signing key "
			"for the address in From. Import one, or set sign = auto");
		return true;
	}
	if (signer == NULL) {
		entity_write_unprotected(&task->tree, buf_slice(&task->header),
					 task->request->server.lacks_8bitmime, &result->bytes);
	} else {
		if (refuse_malformed_header(task))
			return true;
		complete_header(task);
		if (!send_signed(task, signer->format))
			return false;
	}
	compose_end_copy(task, 0);
	note_clear_text(task);
	result->outcome = signer != NULL ? COMPOSE_SIGNED : COMPOSE_UNPROTECTED;
	return true;
}

static bool send_encrypted(struct compose_task *task, const struct policy *policy)
{
	if (refuse_malformed_header(task))
		return true;
	complete_header(task);
	return mailing_encrypt(task, policy);
}

/* A signature keeps nothing confidential, so it does not excuse a reply from encryption. */
static bool client_has_protected(const struct compose_task *task)
{
	return task->protection == PROTECTION_ENCRYPTED ||
	       (task->protection == PROTECTION_SIGNED &&
		(task->overridden || !policy_requires_encryption(task)));
}

/* RFC 6531 3.2 and RFC 6152 3. Whatever could be encoded has been. */
static void refuse_eight_bits(struct compose_task *task, struct slice copy)
{
	const struct compose_server *server = &task->request->server;
	struct compose_result *result = task->result;
	struct slice rest = copy;
	struct mime_field field;

	while (server->lacks_smtputf8 && mime_header_next(&rest, &field)) {
		if (mime_is_ascii(field.raw) || !mime_field_name_is_valid(field.name))
			continue;
		result->outcome = COMPOSE_REFUSED;
		error_set(
			&result->refusal,
			"Not sent: the %.*s field is not ASCII and cannot be encoded, and the mail server does not offer SMTPUTF8. Write that field in ASCII",
			SLICE_ARG(slice_head(field.name, MAX_NAMED_FIELD)));
		return;
	}
	if (server->lacks_8bitmime && !mime_is_ascii(rest)) {
		result->outcome = COMPOSE_REFUSED;
		error_set(
			&result->refusal,
			"Not sent: the message has 8-bit data that encoding would break, as under a signature, and the mail server does not offer 8BITMIME. Have your client send it as quoted-printable");
	}
}

static void explain(const struct compose_task *task, const struct policy *policy)
{
	const struct compose_result *result = task->result;
	struct buf *out = &task->result->explanation;

	buf_printf(out, "Decision: %s\n", compose_outcome_name(result->outcome));
	if (result->outcome == COMPOSE_REFUSED)
		buf_printf(out, "Reason: %s\n", result->refusal.text);
	else if (policy->reason.len > 0)
		buf_printf(out, "Reason: %.*s\n", SLICE_ARG(buf_slice(&policy->reason)));
	policy_explain_keys(task, policy, out);
}

static bool protect(struct compose_task *task, struct policy *policy)
{
	if (task->request->recipients.count == 0) {
		error_set(&task->result->refusal,
			  "Not sent: the message has no recipient. Give it a To, Cc or Bcc field");
		return true;
	}
	if (client_has_protected(task)) {
		compose_pass_on(task);
		if (task->protection == PROTECTION_SIGNED)
			note_clear_text(task);
		return true;
	}
	if (!policy_open(task, policy) || !policy_decide(task, policy) ||
	    !add_autocrypt(task, policy))
		return false;
	if (task->settings->discover_keys)
		policy_list_unknown(task, policy, &task->result->unknown);
	if (task->result->unknown.len > 0) {
		task->result->outcome = COMPOSE_WANTS_KEYS;
		return true;
	}
	if (policy->decision == POLICY_REFUSE) {
		task->result->refusal = policy->refusal;
		return true;
	}
	return policy->decision == POLICY_ENCRYPT ? send_encrypted(task, policy)
						  : send_clear(task, policy);
}

bool compose_send(struct compose_task *task)
{
	struct policy policy = {0};

	for (size_t i = 0; i < task->request->recipients.count; i++)
		*ARRAY_PUSH(&task->result->copy_of) = 0;
	clean_header(task);
	bool ok = protect(task, &policy);

	/* All copies have the same outer fields, and where there are several, the rest is base64.
	 */
	if (ok && task->result->outcome != COMPOSE_REFUSED && task->result->copy_sizes.count > 0)
		refuse_eight_bits(task, slice_head(buf_slice(&task->result->bytes),
						   task->result->copy_sizes.items[0]));
	if (ok && task->request->explain)
		explain(task, &policy);
	policy_free(&policy);
	return ok;
}
