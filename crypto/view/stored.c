/* Passing a stored message on, and setting aside one that cannot be rendered. */
#include "crypto/view/stored.h"

#include "crypto/engine/keyring.h"
#include "crypto/engine/recipients.h"
#include "crypto/scheme/pkcs7_mime.h"
#include "crypto/view/fields.h"
#include "crypto/view/mark.h"
#include "crypto/view/stand_in.h"
#include "crypto/view/status.h"
#include "mime/lines.h"
#include "mime/parameters.h"
#include "mime/transfer.h"

void stored_write_fields(struct buf *out, struct slice header, bool structural)
{
	struct mime_field field;
	bool started = false;

	while (mime_header_next(&header, &field)) {
		/* After our own field, a stray first line would continue it or end the header. */
		started = started || mime_field_name_is_valid(field.name);
		if (started && (structural || !field_is_structural(field.name)))
			field_pass(out, &field);
	}
}

void stored_write(struct buf *out, struct slice message)
{
	struct slice header;
	struct slice body;

	mime_split(message, &header, &body);
	stored_write_fields(out, header, true);
	buf_add_str(out, "\r\n");
	if (mime_encoding_of(header) == MIME_ENCODING_BINARY && mime_is_crlf(header))
		buf_add(out, body);
	else
		mime_add_crlf(out, body);
}

static enum view_format declared_encryption(struct slice header)
{
	static const char *const unencrypted[] = {"signed-data", "certs-only", "compressed-data"};
	struct mime_content_type type = mime_content_type_of(header);
	struct mime_disposition disposition = mime_disposition_of(header);

	if (mime_content_type_is(&type, "multipart", "encrypted"))
		return VIEW_FORMAT_OPENPGP;
	for (size_t i = 0; i < COUNT_OF(unencrypted); i++) {
		if (mime_parameter_is(type.parameters, "smime-type", unencrypted[i]))
			return VIEW_FORMAT_NONE;
	}
	return pkcs7_mime_is_label(&type, &disposition) ? VIEW_FORMAT_SMIME : VIEW_FORMAT_NONE;
}

static void write_unopened(struct buf *out, const struct verdict *verdict, struct slice message)
{
	struct buf keys = {0};

	if (verdict->set_aside == VIEW_REASON_LOCKED)
		recipients_name_locked(buf_slice(&verdict->wanted), &keys);
	if (stand_in_is_due(&verdict->settings, message.len))
		stand_in_write(out, message, verdict->set_aside, buf_slice(&keys));
	else
		stored_write(out, message);
	buf_free(&keys);
}

void stored_set_aside(const struct verdict *verdict, struct slice message, struct view *view_r)
{
	const struct view_settings *settings = &verdict->settings;
	enum view_reason reason = verdict->set_aside;
	struct slice header;

	if (reason == VIEW_REASON_WITHHELD)
		message = buf_slice(&verdict->header);
	mime_split(message, &header, NULL);
	*view_r = (struct view){.format = declared_encryption(header), .reason = reason};
	if (reason == VIEW_REASON_LOCKED && view_r->format == VIEW_FORMAT_NONE)
		view_r->format = VIEW_FORMAT_OPENPGP;
	buf_add(&view_r->outer_header, header);
	verdict_pack(verdict, &view_r->verdict);
	if (view_r->format != VIEW_FORMAT_NONE || reason == VIEW_REASON_WITHHELD) {
		view_r->status = VIEW_UNDECRYPTABLE;
		view_r->confidential = true;
	}

	bool doubtful = settings->subject_mark && view_mark_may_be_imitated(header);

	view_r->unchanged = !view_r->confidential && !doubtful && !fields_have_forged(header);
	if (view_r->unchanged)
		return;
	status_write(&view_r->bytes, view_r);
	if (view_r->confidential)
		write_unopened(&view_r->bytes, verdict, message);
	else
		stored_write(&view_r->bytes, message);
	if (doubtful || (settings->subject_mark && view_r->confidential))
		view_mark_unread(&view_r->bytes, view_r->status);
}

void view_set_aside(const struct view_settings *settings, struct slice message,
		    enum view_reason reason, struct view *view_r)
{
	struct verdict verdict = {.settings = *settings, .set_aside = reason};

	if (reason == VIEW_REASON_WITHHELD && message.len <= VIEW_MAX_WITHHELD_HEADER)
		buf_add(&verdict.header, message);
	stored_set_aside(&verdict, message, view_r);
	verdict_free(&verdict);
}

bool view_set_aside_locked(struct keyring *keyring, const struct view_settings *settings,
			   struct slice message, struct view *view_r)
{
	struct verdict verdict = {.settings = *settings, .set_aside = VIEW_REASON_LOCKED};
	bool locked = keyring_met_lock(keyring, &verdict.wanted);

	if (locked)
		stored_set_aside(&verdict, message, view_r);
	verdict_free(&verdict);
	return locked;
}
