/* The notes that a rendered message leaves. */
#include "crypto/compose/confidential.h"

#include "crypto/compose/ancestry.h"
#include "crypto/compose/note.h"
#include "crypto/compose/secrets.h"
#include "crypto/compose/short_digest.h"
#include "crypto/compose/text/remember.h"
#include "crypto/view/view.h"
#include "mime/header.h"
#include "util/pack.h"

/* RFC 9788 4.2.1: what the sender exposed is in HP-Outer. Other schemes have only the outside. */
static void add_exposed_header(const struct view *view, struct buf *out)
{
	struct slice rest = buf_slice(&view->payload_header);
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		if (slice_is(field.name, "HP-Outer") && field.value.len > 0) {
			mime_unfold(out, field.value);
			buf_add_str(out, "\r\n");
		}
	}
	if (out->len == 0)
		buf_add(out, buf_slice(&view->outer_header));
}

/*
 * Having been saved must not stop a draft from being sent to someone without a key. Only whoever
 * wrote the whole cleartext can have put the field there, so it gives away no one else's secret.
 */
static bool is_harmless_draft(const struct view *view)
{
	return view->tamperproof &&
	       mime_header_get(buf_slice(&view->payload_header), NOTE_DRAFT_FIELD).data != NULL;
}

static void note_decrypted(struct slice shown, struct noted_message message, struct buf *out)
{
	struct buf records = {0};

	remember_decrypted(shown, short_digest_of(message.name), &records);
	message.records = buf_slice(&records);
	note_encrypted_message(NOTE_DECRYPTED, &message, out);
	buf_free(&records);
}

static enum compose_format format_of(const struct view *view)
{
	if (view->format == VIEW_FORMAT_NONE)
		return COMPOSE_FORMAT_AUTO;
	return view->format == VIEW_FORMAT_SMIME ? COMPOSE_FORMAT_SMIME : COMPOSE_FORMAT_OPENPGP;
}

void confidential_notes(const struct view *view, struct slice fingerprint, struct buf *out)
{
	struct slice shown = buf_slice(view->unchanged ? &view->outer_header : &view->bytes);
	struct buf exposed = {0};
	struct buf name = {0};

	/* What stayed shut has shown the client nothing that the server does not have. */
	if (!view->confidential || view->status == VIEW_UNDECRYPTABLE)
		return;
	note_name_message(shown, fingerprint, &name);
	if (is_harmless_draft(view)) {
		if (note_pack_key(out, NOTE_DRAFT, buf_slice(&name)))
			pack_bytes(out, SLICE(""));
		note_subject(NOTE_DRAFT, shown, out);
	} else {
		add_exposed_header(view, &exposed);
		note_decrypted(shown,
			       (struct noted_message){.name = buf_slice(&name),
						      .header = shown,
						      .exposed = buf_slice(&exposed),
						      .format = format_of(view)},
			       out);
	}
	buf_free(&exposed);
	buf_free(&name);
}

static void examine_cached(struct slice view, struct buf *out)
{
	struct slice status = mime_header_get(view, ANCESTRY_STATUS_FIELD);
	bool smime = slice_find(status, SLICE("format=smime")) != SLICE_NONE;
	struct buf name = {0};
	struct buf origin = {0};
	struct buf records = {0};

	/* One with no status may have a decrypted attachment. */
	if (status.len > 0 && !ancestry_status_says_decrypted(status))
		return;
	note_name_message(view, SLICE(""), &name);
	remember_decrypted(view, short_digest_of(buf_slice(&name)), &records);
	secrets_add_origin(view,
			   status.len == 0 ? COMPOSE_FORMAT_AUTO
			   : smime	   ? COMPOSE_FORMAT_SMIME
					   : COMPOSE_FORMAT_OPENPGP,
			   buf_slice(&records), &origin);
	pack_bytes(out, buf_slice(&name));
	pack_bytes(out, buf_slice(&origin));
	pack_bytes(out, buf_slice(&records));
	buf_free(&name);
	buf_free(&origin);
	buf_free(&records);
}

void confidential_examine_cached(struct slice views, struct buf *out)
{
	for (struct unpack in = unpack_start(views); unpack_more(&in);)
		examine_cached(unpack_bytes(&in), out);
}

bool confidential_next_finding(struct unpack *in, struct cached_finding *finding_r)
{
	if (!unpack_more(in))
		return false;
	finding_r->name = unpack_bytes(in);
	finding_r->origin = unpack_bytes(in);
	finding_r->records = unpack_bytes(in);
	return !in->failed;
}

void confidential_notes_of_cached(const struct cached_finding *finding, struct slice secrets,
				  struct buf *out)
{
	struct buf value = {0};

	buf_add(&value, secrets);
	/* The view does not say what stood outside, and a description may show nothing else. */
	if (secrets_hide_names(secrets))
		secrets_add_origin(SLICE(""), COMPOSE_FORMAT_AUTO, finding->records, &value);
	else
		buf_add(&value, finding->origin);
	note_pack_digest_key(out, NOTE_DECRYPTED, short_digest_of(finding->name));
	pack_bytes(out, buf_slice(&value));
	note_records(finding->records, out);
	buf_free(&value);
}
