/* The extraction of base subjects. The names are those of the grammar in RFC 5256 5. */
#include "imap/search/subject.h"

static bool take_prefix(struct slice *text, struct slice prefix)
{
	if (!slice_starts_with_nocase(*text, prefix))
		return false;
	*text = slice_skip(*text, prefix.len);
	return true;
}

static bool take_suffix(struct slice *text, struct slice suffix)
{
	if (!slice_ends_with_nocase(*text, suffix))
		return false;
	text->len -= suffix.len;
	return true;
}

static bool take_blob(struct slice *text)
{
	if (!slice_starts_with(*text, SLICE("[")))
		return false;
	for (size_t i = 1; i < text->len && text->data[i] != '['; i++) {
		if (text->data[i] == ']') {
			*text = slice_skip(*text, i + 1);
			take_prefix(text, SLICE(" "));
			return true;
		}
	}
	return false;
}

static bool take_refwd(struct slice *text)
{
	struct slice rest = *text;

	if (!take_prefix(&rest, SLICE("re")) && !take_prefix(&rest, SLICE("fwd")) &&
	    !take_prefix(&rest, SLICE("fw")))
		return false;
	take_prefix(&rest, SLICE(" "));
	take_blob(&rest);
	if (!take_prefix(&rest, SLICE(":")))
		return false;
	*text = rest;
	return true;
}

/* Step 2. */
static void remove_trailers(struct slice *text, bool *is_reply)
{
	for (;;) {
		if (take_suffix(text, SLICE("(fwd)")))
			*is_reply = true;
		else if (!take_suffix(text, SLICE(" ")))
			return;
	}
}

/* Steps 3 to 5. A blob before a mark is never the last text, so one rule removes both kinds. */
static void remove_leaders(struct slice *text, bool *is_reply)
{
	for (;;) {
		struct slice rest = *text;

		if (take_refwd(text))
			*is_reply = true;
		else if (take_blob(&rest) && rest.len > 0)
			*text = rest;
		else if (!take_prefix(text, SLICE(" ")))
			return;
	}
}

struct slice imap_base_subject(struct slice subject, bool *is_reply_r)
{
	*is_reply_r = false;
	for (;;) {
		remove_trailers(&subject, is_reply_r);
		remove_leaders(&subject, is_reply_r);

		/* Step 6. */
		struct slice inner = subject;

		if (!take_prefix(&inner, SLICE("[fwd:")) || !take_suffix(&inner, SLICE("]")))
			return subject;
		subject = inner;
		*is_reply_r = true;
	}
}
