/* Goes by content wherever it can, since gateways and plug-ins change the labels. */
#include "crypto/scheme/ciphertext.h"

#include "crypto/scheme/pkcs7_mime.h"
#include "crypto/scheme/security_multipart.h"
#include "crypto/scheme/smime_tnef.h"

/* Encoded bytes of a file that hold its armor headers and first packet. */
#define SNIFF_SIZE (2 * KIB)

struct search {
	const struct mime_part *root;
	struct ciphertexts *found;
	/* PGP/MIME's control part, until the ciphertext that it announces has come. */
	const struct mime_part *control;
};

bool ciphertext_is_body_name(struct slice name)
{
	static const char *const stems[] = {
		"encrypted", "encrypted.eml", "message", "msg", "openpgp-encrypted-message", NULL};
	struct slice stem = ciphertext_inner_name(name);

	return stem.len < name.len && slice_is_one_of(stem, stems);
}

struct slice ciphertext_inner_name(struct slice name)
{
	static const char *const extensions[] = {".asc", ".gpg", ".pgp", NULL};
	size_t dot = slice_rfind_char(name, '.');

	return slice_is_one_of(slice_skip(name, dot), extensions) ? slice_head(name, dot) : name;
}

/* As "a.pdf.asc". */
static bool is_name_of_other_file(struct slice name)
{
	struct slice inner = ciphertext_inner_name(name);

	return inner.len < name.len && slice_find_char(inner, '.') != SLICE_NONE &&
	       !ciphertext_is_body_name(name);
}

bool ciphertext_may_be_in_text(const struct mime_part *part)
{
	struct slice disposition = mime_disposition_of(part->header).type;
	struct buf name = {0};
	bool named = mime_part_filename(&name, part);
	/* Mutt gives its inline OpenPGP a name, and Apple Mail marks files as inline. */
	bool shown = slice_is(disposition, "inline") ? !is_name_of_other_file(buf_slice(&name))
						     : disposition.len == 0 && !named;

	buf_free(&name);
	return shown && (mime_content_type_is(&part->type, "text", "plain") ||
			 mime_content_type_is(&part->type, "text", "html") ||
			 mime_content_type_is(&part->type, "application", "pgp"));
}

bool ciphertext_is_block(const struct ciphertext *ciphertext, const struct armored_block *block)
{
	struct buf packets = {0};

	if (!ciphertext->layer.in_text)
		return false;
	armored_text_decode(block, &packets);

	bool same = slice_equal(buf_slice(&packets), ciphertext->layer.packets);

	buf_free(&packets);
	return same;
}

static bool is_in_attached_message(const struct search *search, const struct mime_part *part)
{
	while (part != search->root) {
		part = part->parent;
		if (part->kind == MIME_PART_MESSAGE)
			return true;
	}
	return false;
}

/* NULL past the limit. */
static struct ciphertext *add(struct search *search, const struct mime_part *part,
			      enum layer_kind kind)
{
	if (search->found->all.count == CIPHERTEXT_MAX_COUNT) {
		search->found->overflowed = true;
		return NULL;
	}

	struct ciphertext *added = ARRAY_PUSH(&search->found->all);

	added->layer = (struct layer){.kind = kind, .content = part};
	added->encrypted = layer_traits(kind)->encrypts || (kind == LAYER_SMIME_SIGNED_DATA &&
							    pkcs7_mime_encloses_encryption(part));
	added->foreign = is_in_attached_message(search, part);
	return added;
}

static bool has_packets(const struct ciphertexts *found, struct slice packets)
{
	for (size_t i = 0; i < found->all.count; i++) {
		const struct layer *layer = &found->all.items[i].layer;

		if (layer->in_text && slice_equal(layer->packets, packets))
			return true;
	}
	return false;
}

static void add_block(struct search *search, const struct mime_part *part,
		      const struct armored_block *block)
{
	struct ciphertext *added = NULL;
	struct buf packets = {0};

	armored_text_decode(block, &packets);
	if (!has_packets(search->found, buf_slice(&packets)))
		added = add(search, part, block->encrypted ? LAYER_PGP_INLINE : LAYER_PGP_LITERAL);
	if (added != NULL) {
		added->foreign = added->foreign || block->quoted;
		added->packets = buf_take(&packets);
		buf_add(&added->charset, block->charset);
		added->layer.in_text = true;
		added->layer.packets = buf_slice(&added->packets);
		added->layer.charset = buf_slice(&added->charset);
	}
	buf_free(&packets);
}

static void search_text(struct search *search, const struct mime_part *part)
{
	struct buf text = {0};
	struct armored_block block;
	bool may_have = armored_text_may_begin(mime_decoded(part->encoding, part->body, &text));

	buf_clear(&text);
	if (may_have)
		armored_text_of(&text, part);

	struct armored_reader reader = {.rest = buf_slice(&text)};

	while (!search->found->overflowed && armored_text_next(&reader, &block))
		add_block(search, part, &block);
	if (may_have && (reader.rest.len == text.len || armored_text_may_begin(reader.rest)))
		search->found->has_stray_armor = true;
	buf_free(&text);
}

static struct slice start_of(const struct mime_part *part, struct buf *decoded)
{
	return mime_decoded(part->encoding, slice_head(part->body, SNIFF_SIZE), decoded);
}

/* One octet tells binary OpenPGP from other data too seldom, so a label has to agree. */
static bool starts_encrypted(const struct mime_part *part, bool announced)
{
	struct buf name = {0};
	struct buf decoded = {0};

	mime_part_filename(&name, part);

	bool labelled = announced || multipart_encrypted_is_control(&part->type) ||
			mime_content_type_is(&part->type, "application", "pgp") ||
			ciphertext_inner_name(buf_slice(&name)).len < name.len;
	bool starts = armored_text_starts_encrypted(start_of(part, &decoded), labelled);

	buf_free(&name);
	buf_free(&decoded);
	return starts;
}

static bool is_pgp_mime_data(const struct search *search, const struct mime_part *part)
{
	const struct mime_part *control = search->control;

	/* Ciphertext that is damaged from its first bytes still arrived encrypted. */
	if (control != NULL && control->next == part &&
	    mime_content_type_is(&part->type, "application", NULL))
		return true;
	return part != search->root &&
	       ((control != NULL && control->parent == part->parent) ||
		mime_content_type_is(&part->parent->type, "multipart", "encrypted")) &&
	       starts_encrypted(part, true);
}

static bool search_tnef(struct search *search, const struct mime_part *part)
{
	struct buf entity = {0};
	bool encrypted = false;
	bool found = smime_tnef_unpack(part, &entity, &encrypted);
	struct ciphertext *added = found ? add(search, part, LAYER_TNEF) : NULL;

	if (added != NULL)
		added->encrypted = encrypted;
	buf_free(&entity);
	return found;
}

static void search_file(struct search *search, const struct mime_part *part)
{
	struct buf decoded = {0};

	if (starts_encrypted(part, false))
		add(search, part, LAYER_PGP_FILE);
	else if (armored_text_may_begin(start_of(part, &decoded)))
		search->found->has_stray_armor = true;
	buf_free(&decoded);
}

static void search_leaf(struct search *search, const struct mime_part *part)
{
	size_t count = search->found->all.count;
	struct layer layer;

	if (multipart_encrypted_is_version(part)) {
		search->control = part;
	} else if (pkcs7_mime_identify_errant(part, &layer)) {
		add(search, part, layer.kind);
	} else if (is_pgp_mime_data(search, part)) {
		search->control = NULL;
		add(search, part, LAYER_PGP_ENCRYPTED);
	} else if (ciphertext_may_be_in_text(part)) {
		search_text(search, part);
		/* application/pgp may be binary. */
		if (search->found->all.count == count &&
		    mime_content_type_is(&part->type, "application", NULL))
			search_file(search, part);
	} else if (!search_tnef(search, part)) {
		search_file(search, part);
	}
}

void ciphertexts_find(const struct mime_part *root, struct ciphertexts *found_r)
{
	struct search search = {.root = root, .found = found_r};

	*found_r = (struct ciphertexts){0};
	for (size_t i = 0; i <= root->descendant_count && !found_r->overflowed; i++) {
		if (root[i].kind == MIME_PART_LEAF)
			search_leaf(&search, &root[i]);
	}
}

void ciphertexts_free(struct ciphertexts *found)
{
	for (size_t i = 0; i < found->all.count; i++) {
		buf_free(&found->all.items[i].packets);
		buf_free(&found->all.items[i].charset);
	}
	ARRAY_FREE(&found->all);
}
