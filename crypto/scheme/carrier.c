/* Chooses a message's own ciphertext, and sorts the other parts. */
#include "crypto/scheme/carrier.h"

#include "crypto/scheme/pkcs7_mime.h"
#include "crypto/scheme/security_multipart.h"
#include "mime/header.h"

/* An empty document as a server writes it, with room to spare. */
#define MAX_BLANK_FILE_SIZE (4 * KIB)

enum claim {
	CLAIM_NONE,
	/* It is the body if the message has nothing else. */
	CLAIM_IF_ALONE,
	CLAIM_BODY,
};

static enum claim claim_of_file(const struct mime_part *part)
{
	struct buf name = {0};
	enum claim claim = CLAIM_NONE;

	mime_part_filename(&name, part);
	if (name.len == 0 || ciphertext_is_body_name(buf_slice(&name)))
		claim = CLAIM_BODY;
	else if (slice_find_char(ciphertext_inner_name(buf_slice(&name)), '.') == SLICE_NONE)
		claim = CLAIM_IF_ALONE;
	buf_free(&name);
	return claim;
}

static enum claim claim_of(const struct ciphertext *ciphertext)
{
	const struct layer *layer = &ciphertext->layer;

	/* RFC 9787 6.2.1: errant signed-data is shown in its place, and earns nothing. */
	if (ciphertext->foreign ||
	    (layer->kind == LAYER_SMIME_SIGNED_DATA && !ciphertext->encrypted))
		return CLAIM_NONE;
	if (!ciphertext->encrypted)
		return CLAIM_IF_ALONE;
	if (layer->kind == LAYER_PGP_FILE)
		return claim_of_file(layer->content);
	if (layer->kind != LAYER_TNEF && layer_traits(layer->kind)->format == VIEW_FORMAT_SMIME &&
	    pkcs7_mime_is_document(layer->content))
		return CLAIM_IF_ALONE;
	return CLAIM_BODY;
}

static struct ciphertext *choose_own(const struct ciphertexts *found, enum claim *claim_r)
{
	for (size_t i = 0; i < found->all.count; i++) {
		*claim_r = claim_of(&found->all.items[i]);
		if (*claim_r == CLAIM_BODY || (*claim_r == CLAIM_IF_ALONE && found->all.count == 1))
			return &found->all.items[i];
	}
	return NULL;
}

/* Appends the part's text less each copy of the own armor. */
static void add_text_beside(struct buf *out, const struct ciphertext *own,
			    const struct mime_part *part)
{
	struct buf text = {0};
	struct armored_block block;

	armored_text_of(&text, part);

	struct armored_reader reader = {.rest = buf_slice(&text)};
	struct slice unwritten = reader.rest;

	while (armored_text_next(&reader, &block)) {
		if (!ciphertext_is_block(own, &block))
			continue;
		buf_add(out, slice_head(unwritten, (size_t)(block.raw.data - unwritten.data)));
		unwritten = reader.rest;
	}
	buf_add(out, unwritten);
	buf_free(&text);
}

/* `previous` has the words of the text before, which an HTML alternative repeats. */
static void take_text(struct carrier *carrier, const struct mime_part *part, struct buf *previous)
{
	struct buf text = {0};
	struct buf words = {0};

	add_text_beside(&text, carrier->own, part);
	mime_squeeze_spaces(&words, slice_trim(buf_slice(&text)));
	if (words.len > 0 && !slice_equal(buf_slice(&words), buf_slice(previous))) {
		if (carrier->text.len > 0)
			buf_add_char(&carrier->text, '\n');
		buf_add(&carrier->text, slice_trim(buf_slice(&text)));
		buf_add_char(&carrier->text, '\n');
		buf_set(previous, buf_slice(&words));
		carrier->has_additions = true;
	}
	buf_free(&text);
	buf_free(&words);
}

/* Exchange turns a body's further parts into files with such names. */
static bool is_senders_file(const struct mime_part *part)
{
	struct buf name = {0};
	bool is = mime_part_filename(&name, part) &&
		  !slice_starts_with(buf_slice(&name), SLICE("ATT0"));

	buf_free(&name);
	return is;
}

static bool is_blank_file(const struct mime_part *part)
{
	struct buf text = {0};

	if (part->body.len > MAX_BLANK_FILE_SIZE)
		return false;
	if (part->kind == MIME_PART_MULTIPART)
		return part->closed || slice_trim(part->body).len == 0;
	if (mime_content_type_is(&part->type, "text", NULL) && !is_senders_file(part))
		armored_text_of(&text, part);
	else
		buf_add(&text, part->body);

	bool blank = slice_trim(buf_slice(&text)).len == 0;

	buf_free(&text);
	return blank;
}

/* The ciphertext that is the whole of this part, or NULL. */
static const struct ciphertext *ciphertext_of(const struct carrier *carrier,
					      const struct mime_part *part)
{
	for (size_t i = 0; i < carrier->found.all.count; i++) {
		const struct ciphertext *ciphertext = &carrier->found.all.items[i];

		if (ciphertext->layer.content == part && !ciphertext->layer.in_text)
			return ciphertext;
	}
	return NULL;
}

static void sort_parts(struct carrier *carrier, const struct mime_part *root)
{
	struct buf previous = {0};

	for (size_t i = 0; i <= root->descendant_count; i++) {
		const struct mime_part *part = &root[i];
		const struct ciphertext *ciphertext = ciphertext_of(carrier, part);

		if ((part->kind == MIME_PART_MULTIPART && part->children != NULL) ||
		    ciphertext == carrier->own || multipart_encrypted_is_version(part))
			continue;
		i += part->descendant_count;
		if (ciphertext == NULL && ciphertext_may_be_in_text(part)) {
			take_text(carrier, part, &previous);
		} else if (!is_blank_file(part)) {
			*ARRAY_PUSH(&carrier->files) = (struct carried_file){part, ciphertext};
			if (ciphertext == NULL || ciphertext->layer.kind != LAYER_PGP_FILE)
				carrier->has_additions = true;
		}
	}
	buf_free(&previous);
}

static void forget_own(struct carrier *carrier)
{
	buf_free(&carrier->text);
	ARRAY_FREE(&carrier->files);
	*carrier = (struct carrier){.found = carrier->found};
}

void carrier_read(const struct mime_part *root, struct carrier *carrier_r)
{
	enum claim claim = CLAIM_NONE;

	*carrier_r = (struct carrier){0};
	ciphertexts_find(root, &carrier_r->found);

	struct ciphertext *own = choose_own(&carrier_r->found, &claim);

	if (own == NULL)
		return;
	carrier_r->own = own;
	sort_parts(carrier_r, root);
	if (claim == CLAIM_IF_ALONE && !carrier_is_alone(carrier_r))
		forget_own(carrier_r);
	else if (own->layer.kind == LAYER_PGP_FILE)
		own->layer.kind = LAYER_PGP_INLINE;
}

bool carrier_is_alone(const struct carrier *carrier)
{
	return carrier->text.len == 0 && carrier->files.count == 0;
}

void carrier_free(struct carrier *carrier)
{
	forget_own(carrier);
	ciphertexts_free(&carrier->found);
	*carrier = (struct carrier){0};
}
