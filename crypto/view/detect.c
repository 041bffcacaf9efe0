/* The test that keeps ordinary mail out of the workers. Rendering starts with the same test. */
#include "crypto/view/detect.h"

#include "crypto/scheme/ciphertext.h"
#include "crypto/scheme/first_edition.h"
#include "crypto/scheme/pkcs7_mime.h"
#include "crypto/scheme/security_multipart.h"
#include "crypto/scheme/signed_headers.h"
#include "crypto/scheme/smime_tnef.h"
#include "crypto/scheme/unobtrusive.h"
#include "crypto/view/fields.h"
#include "crypto/view/mark.h"
#include "mime/outline.h"
#include "mime/parameters.h"
#include "mime/tnef.h"
#include "mime/words.h"

/* A gateway's banner, with its styles and its logo. */
#define MAX_BANNER_SIZE (16 * KIB)
/* One letter, encrypted to one Curve25519 key. */
#define MIN_ARMOR_SIZE 200

static bool header_may_differ(const struct view_settings *settings, struct slice header)
{
	struct slice rest = header;
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		if (field_is_forged(&field) || field_hides_forged(&field) ||
		    signed_headers_is_signed_field(field.name))
			return true;
	}
	return settings->subject_mark && view_mark_may_be_imitated(header);
}

/* These are opened at any depth, as the envelope or as errant layers. */
static bool has_opaque_part(const struct mime_outline *outline)
{
	for (size_t i = 0; i < outline->parts.count; i++) {
		const struct mime_outline_part *part = &outline->parts.items[i];

		if (mime_content_type_is(&part->type, "multipart", "encrypted") ||
		    multipart_encrypted_is_control(&part->type) ||
		    pkcs7_mime_is_label(&part->type, &part->disposition))
			return true;
	}
	return false;
}

static bool has_signed_root(const struct mime_outline *outline)
{
	const struct mime_outline_part *root = outline->parts.items;

	return mime_content_type_is(&root->type, "multipart", "signed") ||
	       (mime_content_type_is(&root->type, "multipart", "mixed") && root->child_count == 1 &&
		unobtrusive_is_label(&root[1].type));
}

static bool part_has_name(const struct mime_outline *outline, size_t index, struct slice wanted)
{
	struct buf name = {0};
	bool has = index < outline->parts.count &&
		   mime_outline_filename(&outline->parts.items[index], &name) &&
		   slice_equal(buf_slice(&name), wanted);

	buf_free(&name);
	return has;
}

/* Most files that end in ".asc" are keys, or the signature of the file next to them. */
static bool is_name_of_encrypted_file(const struct mime_outline *outline, size_t index,
				      struct slice name)
{
	struct slice inner = ciphertext_inner_name(name);

	if (inner.len == name.len)
		return false;
	if (!slice_ends_with_nocase(name, SLICE(".asc")) || ciphertext_is_body_name(name))
		return true;
	return slice_find_char(inner, '.') != SLICE_NONE &&
	       !part_has_name(outline, index - 1, inner) &&
	       !part_has_name(outline, index + 1, inner);
}

/* Appends the file name with its encoded words undone, but in the sender's charset. */
static void add_name(struct buf *out, const struct mime_outline_part *part)
{
	struct buf name = {0};

	mime_outline_filename(part, &name);
	mime_words_decode_bytes(out, buf_slice(&name));
	buf_free(&name);
}

static bool has_encrypted_file(const struct mime_outline *outline)
{
	static const char *const never_encrypted[] = {"pgp-keys", "pgp-signature", NULL};
	struct buf name = {0};
	bool found = false;

	for (size_t i = 0; i < outline->parts.count && !found; i++) {
		const struct mime_outline_part *part = &outline->parts.items[i];

		buf_clear(&name);
		add_name(&name, part);
		found = mime_content_type_is(&part->type, "application", "pgp") ||
			(!slice_is_one_of(part->type.subtype, never_encrypted) &&
			 is_name_of_encrypted_file(outline, i, buf_slice(&name)));
	}
	buf_free(&name);
	return found;
}

/* Parses the start of a message, whose last part is then cut short. `storage` holds the bytes. */
static void parse_start(struct slice header, struct slice start, struct buf *storage,
			struct mime_tree *tree_r)
{
	struct mime_field field;

	while (mime_header_next(&header, &field)) {
		if (field_is_structural(field.name))
			mime_field_copy(storage, &field);
	}
	buf_add_str(storage, "\r\n");
	buf_add(storage, start);
	mime_tree_parse(buf_slice(storage), tree_r);
}

static bool shows_ciphertext(const struct mime_tree *tree)
{
	struct buf decoded = {0};
	bool found = false;

	for (size_t i = 0; i < tree->count && !found; i++) {
		const struct mime_part *part = &tree->parts[i];

		/* A multipart is searched too: some servers make up its boundary anew each time. */
		found = armored_text_may_begin(
				mime_decoded(part->encoding, part->body, &decoded)) ||
			smime_tnef_may_start(part);
	}
	buf_free(&decoded);
	return found;
}

/* Mutt and PGP Desktop say so, however far down a gateway has pushed the armor. */
static bool announces_armor(struct slice header, const struct mime_outline *outline)
{
	for (size_t i = 0; i < outline->parts.count; i++) {
		if (mime_parameter_is(outline->parts.items[i].type.parameters, "x-action",
				      "pgp-encrypted"))
			return true;
	}
	return mime_header_count(header, "X-PGP-Encoding-Format") > 0;
}

/* How many parts the probe shows enough of. It may end in the first lines of one more. */
static size_t count_seen(const struct mime_tree *probed)
{
	const struct mime_part *last = &probed->parts[probed->count - 1];

	return probed->count - (last->depth > 0 && last->body.len < MIN_ARMOR_SIZE &&
				!mime_content_type_is(&last->type, "text", "html"));
}

/* Whether the last of these parts is HTML, but for its pictures. */
static bool ends_in_html(const struct mime_part *parts, size_t count)
{
	while (count > 1 && mime_content_type_is(&parts[count - 1].type, "image", NULL))
		count--;
	return mime_content_type_is(&parts[count - 1].type, "text", "html");
}

/*
 * A mail program puts plain text before HTML, and no HTML beside winmail.dat. So either of them
 * after a short piece of HTML is a body behind a banner, unless it is a list's footer.
 */
static bool has_body_behind_banner(struct slice header, const struct mime_outline *outline,
				   const struct mime_tree *probed)
{
	size_t seen = count_seen(probed);
	uint64_t before = 0;

	if (!mime_content_type_is(&outline->parts.items->type, "multipart", "mixed") ||
	    !ends_in_html(probed->parts, seen))
		return false;
	for (size_t i = 0; i < outline->parts.count && before <= MAX_BANNER_SIZE; i++) {
		const struct mime_outline_part *part = &outline->parts.items[i];

		before += MIN_OF(part->size, MAX_BANNER_SIZE + 1);
		if (i < seen || part->depth != 1)
			continue;
		if (mime_tnef_is_label(&part->type, &part->disposition))
			return true;
		if (mime_content_type_is(&part->type, "text", "plain") &&
		    !slice_is(part->disposition.type, "attachment") &&
		    !mime_outline_filename(part, NULL) && part->size >= MIN_ARMOR_SIZE)
			return mime_header_count(header, "List-Id") == 0;
	}
	return false;
}

static bool may_have_ciphertext(struct slice header, const struct mime_outline *outline,
				const struct mime_tree *probed)
{
	return has_encrypted_file(outline) || shows_ciphertext(probed) ||
	       announces_armor(header, outline) || has_body_behind_banner(header, outline, probed);
}

static bool shows_inline_of_first_edition(const struct mime_tree *tree)
{
	const struct mime_part *first = tree->parts;

	if (first->kind == MIME_PART_MULTIPART && first->children != NULL)
		first = first->children;
	return mime_content_type_is(&first->type, "text", "plain") &&
	       first_edition_may_start_inline(first->encoding, first->body);
}

bool view_outline_shows_protection(const struct mime_outline *outline)
{
	return outline->parts.count > 0 && (has_opaque_part(outline) || has_signed_root(outline));
}

bool view_may_differ(const struct view_settings *settings, struct slice header,
		     const struct mime_outline *outline, struct slice start)
{
	struct buf storage = {0};
	struct mime_tree tree;

	if (outline->unsure || outline->parts.count == 0 || header_may_differ(settings, header) ||
	    view_outline_shows_protection(outline))
		return true;
	parse_start(header, slice_head(start, VIEW_PROBE_SIZE), &storage, &tree);

	bool differs = settings->edition == VIEW_EDITION_FIRST
			       ? shows_inline_of_first_edition(&tree)
			       : may_have_ciphertext(header, outline, &tree);

	mime_tree_free(&tree);
	buf_free(&storage);
	return differs;
}
