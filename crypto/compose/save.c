/* Composing a message for the user's own mailbox: drafts, Sent copies, and views that come back. */
#include "crypto/compose/layer.h"
#include "crypto/compose/note.h"
#include "crypto/compose/payload.h"
#include "crypto/compose/policy.h"
#include "crypto/view/fields.h"
#include "mime/date.h"
#include "mime/header.h"

#include <time.h>

#define SENT_COPY_MAX_AGE (2 * 24 * 60 * 60)

enum need {
	NEED_NONE,
	NEED_PRECAUTION, /* encrypted if the user has a key, but not confidential for that */
	NEED_ENCRYPTION, /* or it is refused */
};

/* What has passed through a mail server has been seen as it is, and is no one's Sent copy. */
static bool was_delivered(const struct composition *work)
{
	return mime_header_count(work->message, "Received") > 0;
}

/* Copies the client's fields, less ours, and returns whether there were any of ours. */
static bool clean_header(struct composition *work, bool keep_tuid)
{
	struct slice rest = work->message;
	struct mime_field field;
	bool marked = false;

	while (mime_header_next(&rest, &field)) {
		if (field_is_forged(&field))
			marked = true;
		else if (keep_tuid || !slice_is(field.name, "X-TUID"))
			mime_field_copy(&work->header, &field);
	}
	return marked;
}

/* An undecryptable view of release 0.1.0 is its original under our status field. */
static void save_ciphertext(struct composition *work)
{
	bool marked = clean_header(work, true);

	if (was_delivered(work))
		buf_clear(&work->ancestry.secrets);
	if (marked || compose_header_leaks(work))
		compose_pass_on(work);
	else
		work->result->outcome = COMPOSE_UNCHANGED;
}

/* RFC 9787 9.5: to the user alone, and never signed. */
static bool encrypt_to_self(struct composition *work, enum compose_format format, enum need need)
{
	struct hcp hcp = {
		.policy = work->settings->header_policy == COMPOSE_HCP_SHY ? COMPOSE_HCP_SHY
									   : COMPOSE_HCP_BASELINE,
		.secrets = buf_slice(&work->ancestry.secrets),
		.minimal = true,
	};
	struct buf *out = &work->result->bytes;
	struct payload payload;
	struct mime_field tuid;

	clean_header(work, false);
	if (need == NEED_PRECAUTION)
		buf_add_str(&work->header, NOTE_DRAFT_FIELD ": not confidential\r\n");
	payload_build(&(struct payload_request){.tree = &work->tree,
						.header = buf_slice(&work->header),
						.hcp = &hcp,
						.legacy = COMPOSE_LEGACY_NONE},
		      &payload);
	buf_add(out, buf_slice(&payload.outer));
	/* Outside only, where the next upload of the same message can replace it. */
	if (mime_header_find(work->message, "X-TUID", &tuid))
		mime_field_copy(out, &tuid);
	struct encrypt_request request = {.from = buf_slice(&work->from),
					  .cleartext = buf_slice(&payload.bytes)};
	bool ok = layer_encrypt(work->keyring, format, PACKING_USUAL, &request, out, work->error);

	/* Once read back, the copy looks like mail whose sender planted the override. */
	if (work->overridden)
		note_subject(NOTE_OVERRIDE, work->message, &work->result->notes);
	compose_end_copy(work, 0);
	work->result->outcome = COMPOSE_ENCRYPTED;
	payload_free(&payload);
	return ok;
}

static bool is_draft(const struct composition *work)
{
	return work->request->purpose == COMPOSE_SAVE_DRAFT ||
	       (work->request->purpose == COMPOSE_SAVE &&
		mime_header_count(work->message, "X-Mozilla-Draft-Info") > 0);
}

/* What is known without a look at the keys. */
static enum need evident_need(const struct composition *work)
{
	if (work->ancestry.confidential)
		return NEED_ENCRYPTION;
	/* Mutt keeps a resumed draft's status field, even in the Sent copy. */
	if (work->ancestry.was_harmless_draft)
		return NEED_PRECAUTION;
	if (is_draft(work) &&
	    (work->settings->encrypt_drafts || work->demanded || work->ancestry.was_encrypted))
		return NEED_PRECAUTION;
	return work->ancestry.was_encrypted ? NEED_ENCRYPTION : NEED_NONE;
}

static bool may_be_sent_copy(const struct composition *work)
{
	return !is_draft(work) && !was_delivered(work) &&
	       (work->protection == PROTECTION_NONE || policy_requires_encryption(work));
}

static bool is_by_user(const struct composition *work, const struct policy *policy)
{
	return work->request->purpose == COMPOSE_SAVE_SENT || is_draft(work) ||
	       policy->formats[0].has_author || policy->formats[1].has_author;
}

/* Whatever it refers to, someone else's message that came in the clear has nothing left to leak. */
static bool arrived_in_the_clear(const struct composition *work, const struct policy *policy)
{
	return was_delivered(work) && !is_by_user(work, policy) && !work->ancestry.is_view &&
	       !work->ancestry.was_encrypted && !work->request->encloses_view;
}

static bool is_old(const struct composition *work)
{
	struct mime_date date;

	return mime_date_parse(mime_header_get(work->message, "Date"), &date) &&
	       date.time < time(NULL) - SENT_COPY_MAX_AGE;
}

/*
 * A client may save its copy before it sends, so ask what sending would do. An old message is only
 * being archived: it left long ago, and for all that is known here, in the clear.
 */
static bool foresee_need(const struct composition *work, struct policy *policy, enum need *need)
{
	if (!is_by_user(work, policy) || policy_self(policy) == NULL)
		return true;
	if (!policy_decide(work, policy))
		return false;
	if (policy->decision != POLICY_CLEAR)
		*need = is_old(work) ? NEED_PRECAUTION : NEED_ENCRYPTION;
	return true;
}

static void refuse(struct composition *work)
{
	struct buf reason = {0};

	ancestry_explain(&work->ancestry, &reason);
	error_set(&work->result->refusal,
		  "Not stored: %s, and you have no usable key of your own to encrypt it to. Import "
		  "or generate one",
		  buf_cstr(&reason));
	buf_free(&reason);
}

static bool meet_need(struct composition *work, const struct policy *policy, enum need need)
{
	const struct policy_format *self = policy_self(policy);

	if (arrived_in_the_clear(work, policy))
		need = NEED_NONE;
	if (need != NEED_NONE && self != NULL)
		return encrypt_to_self(work, self->format, need);
	if (need == NEED_ENCRYPTION || work->ancestry.was_encrypted)
		refuse(work);
	else
		work->result->outcome = COMPOSE_UNCHANGED;
	return true;
}

bool compose_save(struct composition *work)
{
	enum need need = evident_need(work);
	struct policy policy;

	if (work->protection == PROTECTION_ENCRYPTED) {
		save_ciphertext(work);
		return true;
	}
	if (need == NEED_NONE && !may_be_sent_copy(work)) {
		work->result->outcome = COMPOSE_UNCHANGED;
		return true;
	}
	/* The Sent copy of a harmless draft is as confidential as any other. */
	bool settled = need == NEED_ENCRYPTION || !may_be_sent_copy(work);
	bool ok = policy_open(work, &policy) && (settled || foresee_need(work, &policy, &need)) &&
		  meet_need(work, &policy, need);

	policy_free(&policy);
	return ok;
}
