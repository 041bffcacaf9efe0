/* Compares the copy of the fields in a body with the fields themselves. */
#include "crypto/scheme/legacy_display_fields.h"

#include "mime/header.h"
#include "mime/words.h"

#include <unictype.h>
#include <unistr.h>

/* Appends `text` less all that senders change when they copy a field. */
static void add_essence(struct buf *out, struct slice text)
{
	struct buf decoded = {0};

	mime_words_decode(&decoded, text);
	for (struct slice rest = buf_slice(&decoded); rest.len > 0;) {
		ucs4_t c;
		size_t len = (size_t)u8_mbtouc(&c, (const uint8_t *)rest.data, rest.len);

		if (c != '"' && !uc_is_cntrl(c) && !uc_is_property_white_space(c))
			buf_add_lower(out, slice_head(rest, len));
		rest = slice_skip(rest, len);
	}
	buf_free(&decoded);
}

void legacy_display_fields_read(struct slice header, struct legacy_display_fields *fields_r)
{
	struct mime_field field;

	*fields_r = (struct legacy_display_fields){0};
	while (fields_r->all.count < LEGACY_DISPLAY_MAX_FIELDS &&
	       mime_header_next(&header, &field)) {
		if (mime_field_name_is_valid(field.name) && !slice_is(field.name, "HP-Outer") &&
		    !slice_starts_with_nocase(field.name, SLICE("Content-")))
			add_essence(ARRAY_PUSH(&fields_r->all), field.raw);
	}
}

void legacy_display_fields_free(struct legacy_display_fields *fields)
{
	for (size_t i = 0; i < fields->all.count; i++)
		buf_free(&fields->all.items[i]);
	ARRAY_FREE(&fields->all);
}

/* How much of `text` repeats `field`, or 0. A '?' stands for a character that its charset lacks. */
static size_t repeated_length(struct slice text, struct slice field)
{
	struct slice rest = text;

	while (field.len > 0) {
		ucs4_t c;
		size_t len = (size_t)u8_mbtouc(&c, (const uint8_t *)field.data, field.len);

		if (slice_starts_with(rest, slice_head(field, len)))
			rest = slice_skip(rest, len);
		else if (len > 1 && slice_starts_with(rest, SLICE("?")))
			rest = slice_skip(rest, 1);
		else
			return 0;
		field = slice_skip(field, len);
	}
	return text.len - rest.len;
}

bool legacy_display_fields_repeated(const struct legacy_display_fields *fields, struct slice text)
{
	/* Each counts once, which also bounds the work. */
	bool used[LEGACY_DISPLAY_MAX_FIELDS] = {0};
	struct buf essence = {0};
	size_t longest = 1;

	add_essence(&essence, text);

	struct slice rest = buf_slice(&essence);

	while (rest.len > 0 && longest > 0) {
		size_t best = 0;

		longest = 0;
		for (size_t i = 0; i < fields->all.count; i++) {
			size_t len =
				used[i] ? 0
					: repeated_length(rest, buf_slice(&fields->all.items[i]));

			if (len > longest) {
				longest = len;
				best = i;
			}
		}
		used[best] = true;
		rest = slice_skip(rest, longest);
	}
	buf_free(&essence);
	return rest.len == 0;
}
