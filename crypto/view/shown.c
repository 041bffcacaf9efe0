/*
 * Anyone can put encryption or fields round a signed payload. So of such a payload, nothing is left
 * out on their word, or on the word of a marker alone: only what is blank or is shown elsewhere.
 */
#include "crypto/view/shown.h"

#include "crypto/scheme/first_edition.h"
#include "crypto/view/attachment.h"
#include "crypto/view/fields.h"
#include "mime/charset.h"

void shown_read(const struct mime_part *root, enum view_edition edition, struct slice outer_header,
		bool encrypted, struct shown *shown_r)
{
	*shown_r = (struct shown){
		.root = root,
		.edition = edition,
		.protection =
			edition == VIEW_EDITION_FIRST
				? first_edition_header_protection(root, outer_header, encrypted)
				: header_protection_identify(root, encrypted),
	};
}

static const struct legacy_display_fields *repeated_fields(const struct shown *shown)
{
	return shown->lossless ? &shown->repeated : NULL;
}

void shown_settle(struct shown *shown, bool is_signed, bool encrypted)
{
	struct header_protection *protection = &shown->protection;

	shown->lossless = is_signed && shown->edition != VIEW_EDITION_FIRST;
	/* RFC 9788 4.5.3.1: only under encryption, which round hp="clear" is not the signer's. */
	shown->omits_legacy_display =
		encrypted && !(shown->lossless &&
			       mime_parameter_is(shown->root->type.parameters, "hp", "clear"));
	if (!shown->omits_legacy_display)
		return;
	if (shown->lossless)
		legacy_display_fields_read(header_protection_fields(protection), &shown->repeated);
	header_protection_omit_legacy_display(protection, repeated_fields(shown));
}

static bool has_structural_field(struct slice header)
{
	struct mime_field field;
	bool found = false;

	while (!found && mime_header_next(&header, &field))
		found = field_is_structural(field.name);
	return found;
}

/* Whether "Name: ..." is more likely a sentence, as after "Warning", than any program's field. */
static bool is_plain_word(struct slice name)
{
	static const char *const fields[] = {
		"Autocrypt",   "Bcc",	       "Cc",	   "Date",     "From",	     "Importance",
		"OpenPGP",     "Organization", "Priority", "Received", "References", "Sender",
		"Sensitivity", "Subject",      "To",	   NULL};

	return slice_find_char(name, '-') == SLICE_NONE && !slice_is_one_of(name, fields);
}

/* Appends the lines of a header that are text. `is_shown` says that the view has its fields. */
static void add_header_text(struct buf *out, struct slice header, bool is_shown)
{
	bool is_mime = has_structural_field(header);
	struct mime_field field;

	while (mime_header_next(&header, &field)) {
		bool is_text = !mime_field_name_is_valid(field.name) ||
			       (!is_shown && (!is_mime || is_plain_word(field.name)));

		if (is_text && !field_is_forged(&field))
			mime_charset_to_utf8(out, SLICE("utf-8"), field.raw);
	}
}

/* Signed plain text can be passed off as a MIME part, whose header its first paragraph then is. */
static void add_text_taken_for_header(const struct shown *shown, struct frame *frame)
{
	const struct header_protection *protection = &shown->protection;
	bool has_fields = protection->scheme != VIEW_HEADERS_NONE &&
			  protection->scheme != VIEW_HEADERS_SUBJECT;
	struct buf text = {0};

	add_header_text(&text, shown->root->header,
			has_fields && protection->fields == shown->root);
	if (protection->body != shown->root)
		add_header_text(&text, protection->body->header,
				protection->fields == protection->body);
	if (slice_trim(buf_slice(&text)).len > 0)
		frame_write_text(ARRAY_PUSH(&frame->before), buf_slice(&text));
	buf_free(&text);
}

static void add_key(const struct mime_part *key, struct frame *frame)
{
	struct buf decoded = {0};

	attachment_write(ARRAY_PUSH(&frame->after), "application/pgp-keys", SLICE("key.asc"), NULL,
			 mime_decoded(key->encoding, key->body, &decoded));
	buf_free(&decoded);
}

void shown_fill_frame(const struct shown *shown, struct frame *frame)
{
	if (shown->lossless)
		add_text_taken_for_header(shown, frame);
	for (const struct mime_part *key = shown->protection.keys; key != NULL; key = key->next)
		add_key(key, frame);
}

struct body_style shown_style(const struct shown *shown, struct keyring *keyring)
{
	struct body_style style = {keyring, shown->edition, BODY_PAYLOAD, repeated_fields(shown)};

	if (shown->omits_legacy_display)
		style.rules |= BODY_OMIT_LEGACY_DISPLAY;
	if (shown->protection.scheme == VIEW_HEADERS_PEP)
		style.rules |= BODY_OMIT_PEP_MARKER;
	return style;
}

void shown_free(struct shown *shown)
{
	legacy_display_fields_free(&shown->repeated);
}
