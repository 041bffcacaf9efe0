/* Composing a message for its recipients. */
#include "crypto/compose/entity.h"
#include "crypto/compose/layer.h"
#include "crypto/compose/limits.h"
#include "crypto/compose/note.h"
#include "crypto/compose/payload.h"
#include "crypto/compose/policy.h"
#include "crypto/compose/subject.h"
#include "crypto/compose/text/record.h"
#include "crypto/compose/text/remember.h"
#include "crypto/engine/openpgp.h"
#include "crypto/scheme/signed_headers.h"
#include "crypto/view/fields.h"
#include "mime/address.h"
#include "mime/charset.h"
#include "mime/date.h"
#include "mime/header.h"

#include <time.h>

#define NO_COPY SIZE_MAX

/* The copies of an encrypted message, which all have the same payload (RFC 9787 9.4.1). */
struct mailing {
	struct compose_task *task;
	const struct policy *policy;
	struct payload payload;
	bool *blind; /* for each recipient: the header does not name them */
};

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
			mime_field_copy(&task->header, &field);
	}
	buf_free(&subject);
}

/* Autocrypt Level 1, 2.1. */
static bool add_autocrypt(struct compose_task *task, const struct policy *policy)
{
	const struct policy_format *openpgp =
		&policy->formats[policy->formats[0].format == COMPOSE_FORMAT_OPENPGP ? 0 : 1];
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
	static const struct entity_options options = {.canonical = true, .leaving = true};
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
		.tree = &task->tree, .header = buf_slice(&task->header), .leaving = true};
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

/* What the override lets out is no secret from its recipients, but still is from others. */
static void note_clear_text(struct compose_task *task)
{
	bool released = task->ancestry.confidential || task->ancestry.repeats_released;
	size_t count =
		released ? MIN_OF(task->request->recipients.count, RECORD_MAX_RECIPIENTS) : 0;
	struct buf recipients = {0};
	struct buf records = {0};

	for (size_t i = 0; i < count; i++)
		record_pack_recipient(&recipients, task->request->recipients.items[i].address);
	remember_clear(&task->tree, buf_slice(&recipients), &records);
	note_records(buf_slice(&records), &task->result->notes);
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
		entity_write_unprotected(&task->tree, buf_slice(&task->header), &result->bytes);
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

/* Appends each address that the header names, normalized, between line ends. */
static void list_named_recipients(struct slice header, struct buf *out)
{
	static const char *const fields[] = {"To", "Cc", "Resent-To", "Resent-Cc"};
	struct mime_address_list named = {0};

	for (size_t i = 0; i < COUNT_OF(fields); i++)
		mime_address_list_parse_fields(&named, header, fields[i]);
	buf_add_char(out, '\n');
	for (size_t i = 0; i < named.all.count; i++) {
		if (mime_addr_spec_normalize(out, named.all.items[i].addr_spec))
			buf_add_char(out, '\n');
	}
	mime_address_list_free(&named);
}

static bool *find_blind_recipients(const struct compose_task *task)
{
	size_t count = task->request->recipients.count;
	bool *blind = xcalloc(count, sizeof(*blind));
	struct buf named = {0};
	struct buf line = {0};

	list_named_recipients(buf_slice(&task->header), &named);
	for (size_t i = 0; i < count; i++) {
		buf_set(&line, SLICE("\n"));
		mime_addr_spec_normalize(&line, task->request->recipients.items[i].address);
		buf_add_char(&line, '\n');
		blind[i] = slice_find(buf_slice(&named), buf_slice(&line)) == SLICE_NONE;
	}
	buf_free(&named);
	buf_free(&line);
	return blind;
}

/* The copy for recipient `first`, and if the header names them, for all like them. */
static bool add_encrypted_copy(struct mailing *mailing, size_t first)
{
	struct compose_task *task = mailing->task;
	const struct policy *policy = mailing->policy;
	const struct policy_format *format = policy->format_of.items[first];
	struct compose_result *result = task->result;
	ARRAY(struct recipient) readers = {0};
	size_t start = result->bytes.len;

	for (size_t i = 0; i < policy->recipients.count; i++) {
		if (policy->format_of.items[i] != format || (mailing->blind[i] && i != first))
			continue;
		*ARRAY_PUSH(&readers) = policy->recipients.items[i];
		if (i == first || !mailing->blind[first])
			result->copy_of.items[i] = result->copy_sizes.count;
	}
	struct encrypt_request request = {
		.from = buf_slice(&task->from),
		.recipients = readers.items,
		.recipient_count = readers.count,
		.cleartext = buf_slice(&mailing->payload.bytes),
		.sign = format->sign,
	};

	buf_add(&result->bytes, buf_slice(&mailing->payload.outer));
	bool ok =
		layer_encrypt(task->keyring, format->format, &request, &result->bytes, task->error);

	compose_end_copy(task, start);
	ARRAY_FREE(&readers);
	return ok;
}

static bool add_encrypted_copies(struct mailing *mailing, bool blind)
{
	struct compose_result *result = mailing->task->result;

	for (size_t i = 0; i < result->copy_of.count; i++) {
		if (result->bytes.len > COMPOSE_MAX_OUTPUT_SIZE)
			break;
		if (mailing->blind[i] == blind && result->copy_of.items[i] == NO_COPY &&
		    !add_encrypted_copy(mailing, i))
			return false;
	}
	return true;
}

/* The Sent copy is known by the client's name for the message; replies, by the one that we gave. */
static void note_sent(struct compose_task *task, struct slice outer, enum compose_format format)
{
	struct noted_message sent = {
		.header = buf_slice(&task->header), .exposed = outer, .format = format};
	struct buf name = {0};

	note_name_message(task->message, SLICE(""), &name);
	sent.name = buf_slice(&name);
	note_encrypted_message(NOTE_SENT, &sent, &task->result->notes);
	if (mime_header_count(task->message, "Message-ID") == 0) {
		buf_clear(&name);
		note_name_message(sent.header, SLICE(""), &name);
		sent.name = buf_slice(&name);
		note_encrypted_message(NOTE_SENT, &sent, &task->result->notes);
	}
	buf_free(&name);
}

static void build_encrypted_payload(struct compose_task *task, struct payload *payload_r)
{
	struct hcp hcp = {
		.policy = task->settings->header_policy,
		.secrets = buf_slice(&task->ancestry.secrets),
		.minimal = task->ancestry.is_view,
	};

	complete_header(task);
	if (hcp.minimal && hcp.policy == COMPOSE_HCP_NO_CONFIDENTIALITY)
		hcp.policy = COMPOSE_HCP_BASELINE;
	struct payload_request request = {
		.tree = &task->tree,
		.header = buf_slice(&task->header),
		.hcp = &hcp,
		.legacy = task->settings->legacy_display,
		.leaving = true,
	};

	payload_build(&request, payload_r);
}

static bool send_encrypted(struct compose_task *task, const struct policy *policy)
{
	struct mailing mailing = {.task = task, .policy = policy};
	struct compose_result *result = task->result;

	if (refuse_malformed_header(task))
		return true;
	build_encrypted_payload(task, &mailing.payload);
	mailing.blind = find_blind_recipients(task);
	for (size_t i = 0; i < result->copy_of.count; i++)
		result->copy_of.items[i] = NO_COPY;
	bool ok = add_encrypted_copies(&mailing, false) && add_encrypted_copies(&mailing, true);

	if (result->bytes.len > COMPOSE_MAX_OUTPUT_SIZE) {
		error_set(&result->refusal,
			  "Not sent: each Bcc recipient gets an encrypted copy, and together these "
			  "exceed %zu MiB. Send the message to fewer at a time",
			  COMPOSE_MAX_OUTPUT_SIZE / MIB);
	} else {
		result->outcome = policy->format_of.items[0]->sign ? COMPOSE_SIGNED_AND_ENCRYPTED
								   : COMPOSE_ENCRYPTED;
		note_sent(task, buf_slice(&mailing.payload.outer),
			  policy->format_of.items[0]->format);
	}
	payload_free(&mailing.payload);
	free(mailing.blind);
	return ok;
}

/* A signature keeps nothing confidential, so it does not excuse a reply from encryption. */
static bool client_has_protected(const struct compose_task *task)
{
	return task->shape == SHAPE_ENCRYPTED ||
	       (task->shape == SHAPE_SIGNED &&
		(task->overridden || !policy_requires_encryption(task)));
}

bool compose_send(struct compose_task *task)
{
	struct policy policy;

	if (task->request->recipients.count == 0) {
		error_set(&task->result->refusal,
			  "Not sent: the message has no recipient. Give it a To, Cc or Bcc field");
		return true;
	}
	for (size_t i = 0; i < task->request->recipients.count; i++)
		*ARRAY_PUSH(&task->result->copy_of) = 0;
	clean_header(task);
	if (client_has_protected(task)) {
		compose_pass_on(task);
		if (task->shape == SHAPE_SIGNED)
			note_clear_text(task);
		return true;
	}
	bool ok = policy_open(task, &policy) && policy_decide(task, &policy) &&
		  add_autocrypt(task, &policy);

	if (ok && policy.verdict == POLICY_REFUSE)
		task->result->refusal = policy.refusal;
	else if (ok)
		ok = policy.verdict == POLICY_ENCRYPT ? send_encrypted(task, &policy)
						      : send_clear(task, &policy);
	policy_free(&policy);
	return ok;
}
