/* Marks the Subject, and keeps senders from doing the same. */
#include "crypto/view/mark.h"

#include "mime/charset.h"
#include "mime/header.h"
#include "mime/words.h"
#include "util/alloc.h"

#include <unictype.h>
#include <uninorm.h>
#include <unistr.h>

#define UNCHECKED_MARK "[unchecked]"
/* In a skeleton: a letter of another script, which may be drawn like any of ours. */
#define ANY_LETTER '?'

static const char *const marks[VIEW_STATUS_COUNT] = {
	[VIEW_SIGNED_ONLY] = "[signed]",
	[VIEW_ENCRYPTED_ONLY] = "[encrypted]",
	[VIEW_SIGNED_AND_ENCRYPTED] = "[signed+encrypted]",
	[VIEW_SIGNED_HEADERS] = "[signed headers]",
	[VIEW_UNDECRYPTABLE] = "[undecryptable]",
};

/* The skeletons of the marks, and of what a reader would take for one. */
static const char *const imitations[] = {
	"signed",	 "encrypted",	  "signedencrypted", "signedandencrypted",
	"signedheaders", "undecryptabie", "signedoniy",	     "encryptedoniy",
};

static size_t leading_mark_length(struct slice text)
{
	if (!slice_starts_with(text, SLICE("[")))
		return 0;
	for (size_t i = 0; i < COUNT_OF(marks); i++) {
		struct slice mark = slice_of(marks[i] != NULL ? marks[i] : UNCHECKED_MARK);

		if (slice_starts_with(text, mark))
			return mark.len;
	}
	return 0;
}

bool view_mark_remove(struct slice subject, struct buf *out)
{
	bool found = false;

	while (subject.len > 0) {
		size_t len = leading_mark_length(subject);

		if (len == 0) {
			buf_add_char(out, subject.data[0]);
			len = 1;
		} else {
			found = true;
			len += len < subject.len && subject.data[len] == ' ';
		}
		subject = slice_skip(subject, len);
	}
	return found;
}

static ucs4_t take_character(struct slice *text)
{
	ucs4_t c;

	*text = slice_skip(*text, (size_t)u8_mbtouc(&c, (const uint8_t *)text->data, text->len));
	return c;
}

/* Adds what is left of a character without its width, style, accent and case. */
static void skeleton_add(struct buf *skeleton, ucs4_t c)
{
	ucs4_t parts[UC_DECOMPOSITION_MAX_LENGTH];
	int tag;

	while (uc_decomposition(c, &tag, parts) > 0)
		c = parts[0];
	if (c == '1' || c == 'l' || c == 'L' || c == '|' || c == '!')
		c = 'i';
	if (!uc_is_alnum(c) || uc_is_property_default_ignorable_code_point(c))
		return;
	if (c < 0x80)
		buf_add_char(skeleton, ascii_lower((char)c));
	else
		buf_add_char(skeleton, ANY_LETTER);
}

/* One letter has to be ours, or every foreign word of that length would match. */
static bool skeleton_matches(struct slice skeleton, struct slice word)
{
	size_t exact = 0;

	if (skeleton.len != word.len)
		return false;
	for (size_t i = 0; i < word.len; i++) {
		if (skeleton.data[i] == word.data[i])
			exact++;
		else if (skeleton.data[i] != ANY_LETTER)
			return false;
	}
	return exact > 0;
}

static bool is_imitation(struct slice skeleton)
{
	for (size_t i = 0; i < COUNT_OF(imitations); i++) {
		if (skeleton_matches(skeleton, slice_of(imitations[i])))
			return true;
	}
	return false;
}

/* Any bracket will do for a look-alike, but round ones are everyday punctuation. */
static bool is_bracket(ucs4_t c, uc_general_category_t side)
{
	return c != '(' && c != ')' && uc_is_general_category(c, side);
}

/* Appends UTF-8 `subject`, saying of each look-alike that the sender wrote it. */
static bool defuse(struct slice subject, struct buf *out)
{
	struct slice rest = subject;
	struct slice from_bracket = {0};
	struct slice inside = {0};
	struct buf skeleton = {0};
	bool found = false;

	while (rest.len > 0) {
		struct slice before = rest;
		ucs4_t c = take_character(&rest);

		if (is_bracket(c, UC_OPEN_PUNCTUATION)) {
			from_bracket = before;
			inside = rest;
			buf_clear(&skeleton);
		} else if (from_bracket.len > 0 && !is_bracket(c, UC_CLOSE_PUNCTUATION)) {
			skeleton_add(&skeleton, c);
		} else if (from_bracket.len > 0) {
			if (is_imitation(buf_slice(&skeleton))) {
				buf_add(out, slice_head(subject, subject.len - from_bracket.len));
				buf_add_str(out, "(sender wrote: ");
				buf_add(out, slice_head(inside, inside.len - before.len));
				buf_add_char(out, ')');
				subject = rest;
				found = true;
			}
			from_bracket.len = 0;
		}
	}
	buf_add(out, subject);
	buf_free(&skeleton);
	return found;
}

/* Appends the field's value defused and encoded anew, if it has a look-alike. */
static bool defuse_value(struct slice value, struct buf *out)
{
	struct buf decoded = {0};
	struct buf defused = {0};

	mime_words_decode(&decoded, value);

	bool found = defuse(buf_slice(&decoded), &defused);

	if (found)
		mime_words_encode(out, buf_slice(&defused));
	buf_free(&decoded);
	buf_free(&defused);
	return found;
}

static bool may_need_defusing(struct slice value, struct buf *scratch)
{
	return !mime_is_ascii(value) || slice_find(value, SLICE("=?")) != SLICE_NONE ||
	       defuse(value, scratch);
}

static bool any_subject(struct slice header, bool (*test)(struct slice, struct buf *))
{
	struct buf scratch = {0};
	struct mime_field field;
	bool found = false;

	while (!found && mime_header_next(&header, &field))
		found = slice_is(field.name, "Subject") && test(field.value, &scratch);
	buf_free(&scratch);
	return found;
}

bool view_mark_is_imitated(struct slice header)
{
	return any_subject(header, defuse_value);
}

bool view_mark_may_be_imitated(struct slice header)
{
	return any_subject(header, may_need_defusing);
}

static void write_subject(struct buf *out, const char *mark, struct slice subject, bool defusing)
{
	struct buf value = {0};

	if (mark != NULL)
		buf_printf(&value, "%s ", mark);
	if (!defusing || !defuse_value(subject, &value))
		buf_add(&value, subject);
	mime_field_write(out, SLICE("Subject"), slice_trim(buf_slice(&value)));
	buf_free(&value);
}

static void rewrite_subjects(struct buf *message, const char *mark, bool defusing)
{
	struct slice rest = buf_slice(message);
	struct buf fields = {0};
	struct mime_field field;
	bool found = false;

	while (mime_header_next(&rest, &field)) {
		if (slice_is(field.name, "Subject")) {
			write_subject(&fields, mark, field.value, defusing);
			found = true;
		} else {
			buf_add(&fields, field.raw);
		}
	}
	if (!found && mark != NULL)
		write_subject(&fields, mark, (struct slice){0}, false);
	buf_splice(message, 0, message->len - rest.len, buf_slice(&fields));
	buf_free(&fields);
}

void view_mark_apply(struct buf *message, enum view_status status)
{
	if (marks[status] != NULL || view_mark_is_imitated(buf_slice(message)))
		rewrite_subjects(message, marks[status], true);
}

void view_mark_unread(struct buf *message, enum view_status status)
{
	rewrite_subjects(message, marks[status] != NULL ? marks[status] : UNCHECKED_MARK, false);
}
