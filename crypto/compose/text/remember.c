/* Making the records of a whole message. */
#include "crypto/compose/text/remember.h"

#include "crypto/compose/limits.h"
#include "crypto/compose/short_digest.h"
#include "crypto/compose/subject.h"
#include "crypto/compose/text/content.h"
#include "crypto/compose/text/record.h"
#include "mime/header.h"
#include "mime/message_id.h"
#include "mime/parameters.h"

#define MAX_SHORT_PRINTS 3

static uint64_t subject_digest(struct slice header)
{
	struct buf folded = {0};

	subject_fold(mime_header_get(header, "Subject"), &folded);
	uint64_t digest = short_digest_of(subject_base(buf_slice(&folded)));

	buf_free(&folded);
	return digest;
}

/* What others added round the ciphertext, in a view that therefore has no status. */
static bool was_never_encrypted(const struct mime_tree *tree, const struct mime_part *part)
{
	return mime_parameter_is(mime_disposition_of(part->header).parameters, "filename",
				 "unprotected.txt") &&
	       mime_header_count(tree->parts->header, "Paperknife-Status") == 0;
}

/* The short digest of the message that it answers or forwards; or 0. */
static uint64_t parent_of(struct slice header)
{
	struct slice value = mime_header_get(header, "In-Reply-To");
	struct buf id = {0};

	if (value.len == 0)
		value = mime_header_get(header, "X-Forwarded-Message-Id");
	uint64_t parent =
		mime_message_id_next_loose(&value, &id) ? short_digest_of(buf_slice(&id)) : 0;

	buf_free(&id);
	return parent;
}

/*
 * A quotation may be of clear mail, and a sentence or two may turn out to be the author's stock
 * phrases. So a short message needs its few words even beside these, if they say enough.
 */
static bool needs_few_words(struct prints_choice text)
{
	if (text.written > 0)
		return text.written <= MAX_SHORT_PRINTS && text.rank == BRIEF_FIGURE;
	return text.rank >= (text.quoted > 0 ? BRIEF_PROSE : BRIEF_NAME);
}

/* A copy that is edited as new still answers the same message, whatever its Subject. */
static void add_brief(struct slice header, uint64_t hash, bool telling, struct prints *prints)
{
	uint64_t parent = telling ? parent_of(header) : 0;

	prints_add_brief(prints, subject_digest(header), hash);
	if (parent != 0)
		prints_add_brief(prints, parent, hash);
}

/* Returns what was chosen of its first text. */
static struct prints_choice collect(const struct mime_tree *tree, struct prints *prints)
{
	struct slice header = tree->parts->header;
	size_t room = COMPOSE_MAX_PRINTED_TEXT;
	struct prints_choice first = {0};
	bool has_text = false;

	for (size_t i = 0; i < tree->count; i++) {
		const struct mime_part *part = &tree->parts[i];
		struct content content;

		if (!content_is_in(part) || was_never_encrypted(tree, part))
			continue;
		content_read(part, room, &content);
		room -= MIN_OF(room, content.text.len);
		if (content.identity != 0)
			prints_add_whole(prints, content.identity);
		/* With nothing else to say, the picture may be the message. */
		if (content.is_decoration && first.written + first.quoted == 0)
			add_brief(header, content.identity, true, prints);
		struct prints_choice choice = prints_add_chosen(prints, buf_slice(&content.text));

		if (!has_text)
			first = choice;
		has_text |= content.text.len > 0;
		buf_free(&content.text);
	}
	if (needs_few_words(first))
		add_brief(header, first.few_words, first.rank > BRIEF_NAME, prints);
	return first;
}

/*
 * The user may never have had what someone else forwards, or quotes with no more than a greeting.
 * A message that seems to answer that one may then be a copy of this one, with nothing else to
 * tell it by.
 */
static bool only_passes_on(struct slice view, struct prints_choice text)
{
	struct buf subject = {0};

	subject_fold(mime_header_get(view, "Subject"), &subject);
	bool forwards = subject_prefix_of(buf_slice(&subject)) == SUBJECT_PREFIX_FORWARD;

	buf_free(&subject);
	return mime_header_count(view, "Received") > 0 &&
	       (forwards || (text.written == 0 && text.rank < BRIEF_PROSE));
}

/* A draft is saved under many subjects as it is typed, which must not make its text a stock phrase.
 */
static bool may_be_draft(struct slice view)
{
	return mime_header_count(view, "Received") == 0 &&
	       !slice_starts_with(mime_header_get(view, "Paperknife-Status"),
				  SLICE("signed-and-encrypted"));
}

void remember_decrypted(struct slice view, uint64_t name, struct buf *out)
{
	uint64_t subject = subject_digest(view);
	struct prints prints = {0};
	struct buf label = {0};
	struct mime_tree tree;

	mime_tree_parse(view, &tree);
	struct prints_choice text = collect(&tree, &prints);
	uint64_t parent = only_passes_on(view, text) ? 0 : parent_of(view);

	prints_thin(&prints, COMPOSE_PRINT_SPACING, COMPOSE_FEWEST_PRINTS);

	pack_u64(&label, name);
	record_pack(RECORD_WHOLE, buf_slice(&label), &prints, 1U << PRINT_WHOLE, out);
	if (parent != 0)
		pack_u64(&label, parent);
	record_pack(RECORD_QUOTED, buf_slice(&label), &prints, 1U << PRINT_QUOTED, out);
	buf_truncate(&label, sizeof(name));
	if (!may_be_draft(view)) {
		pack_u8(&label, (uint8_t)(subject >> 8));
		pack_u8(&label, (uint8_t)subject);
	}
	record_pack(RECORD_WRITTEN, buf_slice(&label), &prints, 1U << PRINT_WRITTEN, out);

	mime_tree_free(&tree);
	prints_free(&prints);
	buf_free(&label);
}

/* These are not thinned: any of them may be among those that a decrypted message keeps. */
void remember_clear(const struct mime_tree *tree, struct slice recipients, struct buf *out)
{
	struct prints prints = {0};

	collect(tree, &prints);
	prints_thin(&prints, SIZE_MAX, COMPOSE_MAX_CLEAR_PRINTS);
	record_pack(recipients.len > 0 ? RECORD_RELEASED : RECORD_CLEAR, recipients, &prints, ~0U,
		    out);
	prints_free(&prints);
}
