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

static void collect(const struct mime_tree *tree, uint64_t subject, struct prints *prints)
{
	size_t room = COMPOSE_MAX_PRINTED_TEXT;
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
		uint64_t few_words = prints_add_chosen(prints, buf_slice(&content.text));

		if (few_words != 0 && !has_text)
			prints_add_brief(prints, subject, few_words);
		has_text |= content.text.len > 0;
		buf_free(&content.text);
	}
}

static void pack_parent(struct slice header, struct buf *out)
{
	struct slice value = mime_header_get(header, "In-Reply-To");
	struct buf id = {0};

	if (value.len == 0)
		value = mime_header_get(header, "X-Forwarded-Message-Id");
	if (mime_message_id_next_loose(&value, &id))
		pack_u64(out, short_digest_of(buf_slice(&id)));
	buf_free(&id);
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
	collect(&tree, subject, &prints);
	prints_thin(&prints, COMPOSE_PRINT_SPACING, COMPOSE_FEWEST_PRINTS);

	pack_u64(&label, name);
	record_pack(RECORD_WHOLE, buf_slice(&label), &prints, 1U << PRINT_WHOLE, out);
	pack_parent(view, &label);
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

	collect(tree, subject_digest(tree->parts->header), &prints);
	prints_thin(&prints, SIZE_MAX, COMPOSE_MAX_CLEAR_PRINTS);
	record_pack(recipients.len > 0 ? RECORD_RELEASED : RECORD_CLEAR, recipients, &prints, ~0U,
		    out);
	prints_free(&prints);
}
