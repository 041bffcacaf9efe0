/* The recipient's side of Signed fields: what one claims, and the Verified field that it earns. */
#include "crypto/scheme/signed_headers.h"

#include "crypto/scheme/signed_headers_canonical.h"
#include "crypto/scheme/signed_headers_field.h"

#define VERIFIER "Paperknife <paperknife@localhost>"
/* "=" and four characters. */
#define ARMOR_CHECKSUM_SIZE 5

/* Whether `name` is `base`, alone or with "-1" to "-9". */
static bool is_numbered(struct slice name, struct slice base)
{
	struct slice suffix = slice_skip(name, base.len);

	return slice_starts_with_nocase(name, base) &&
	       (suffix.len == 0 || (suffix.len == 2 && suffix.data[0] == '-' &&
				    suffix.data[1] >= '1' && suffix.data[1] <= '9'));
}

static void write_numbered(struct buf *out, const char *base, unsigned number)
{
	buf_add_str(out, base);
	if (number > 0)
		buf_printf(out, "-%u", number);
}

bool signed_headers_is_signed_field(struct slice name)
{
	return is_numbered(name, SLICE("Signed"));
}

/* Only letters are compared, so that no quoting, folding or encoding hides our name. */
bool signed_headers_is_our_verified_field(struct slice name, struct slice value)
{
	struct buf text = {0};
	size_t letters = 0;
	bool ours;

	if (!is_numbered(name, SLICE("Verified")))
		return false;
	(void)signed_headers_canonicalize(&text, SLICE("Comments"), value, false);
	for (size_t i = 0; i < text.len; i++) {
		char c = ascii_lower(text.data[i]);

		if (c >= 'a' && c <= 'z')
			text.data[letters++] = c;
	}
	ours = slice_find(slice_make(text.data, letters), SLICE("paperknife")) != SLICE_NONE;
	buf_free(&text);
	return ours;
}

/* Section 3.2.2: the body of an armored block, whose checksum may be missing. */
static bool decode_signature(struct slice text, struct buf *out)
{
	struct buf base64 = {0};
	bool ok;

	for (size_t i = 0; i < text.len; i++) {
		if (!ascii_is_space(text.data[i]))
			buf_add_char(&base64, text.data[i]);
	}
	if (base64.len > ARMOR_CHECKSUM_SIZE &&
	    base64.data[base64.len - ARMOR_CHECKSUM_SIZE] == '=')
		buf_truncate(&base64, base64.len - ARMOR_CHECKSUM_SIZE);
	ok = mime_base64_decode(out, buf_slice(&base64)) && out->len > 0;
	buf_free(&base64);
	return ok;
}

static bool covers(const struct signed_field *field, const char *name)
{
	for (size_t i = 0; i < field->references.count; i++) {
		const struct signed_reference *reference = &field->references.items[i];

		if (reference->path.len == 0 && slice_is(reference->name, name))
			return true;
	}
	return false;
}

/* RFC 1864 allows none on a container. One on the whole message is cheap, and is checked too. */
static bool digest_matches(const struct mime_part *part, struct slice claimed)
{
	struct buf digest = {0};
	bool matches = (part->kind == MIME_PART_LEAF || part->depth == 0) &&
		       signed_field_content_md5(part, &digest) &&
		       slice_equal(buf_slice(&digest), claimed);

	buf_free(&digest);
	return matches;
}

/* Checks the Content-MD5 fields that are covered, and lists them in `checked`. */
static bool check_digests(const struct signed_field *field, struct buf *checked)
{
	for (size_t i = 0; i < field->references.count; i++) {
		const struct signed_reference *reference = &field->references.items[i];
		struct mime_field digest;

		if (!slice_is(reference->name, "Content-MD5") ||
		    !mime_header_find(reference->part->header, "Content-MD5", &digest))
			continue;
		if (!digest_matches(reference->part, digest.value))
			return false;
		buf_printf(checked, "%scontent-md5%.*s", checked->len > 0 ? ", " : "",
			   SLICE_ARG(reference->path));
	}
	return true;
}

/* Section 2.3 */
static void write_verified(struct buf *out, unsigned number, struct slice checked)
{
	struct buf name = {0};
	struct buf value = {0};

	write_numbered(&name, "Verified", number);
	buf_add_str(&value, VERIFIER "; signature=good");
	if (checked.len > 0)
		buf_printf(&value, "; hashcheck=\"good %.*s\"", SLICE_ARG(checked));
	mime_field_write(out, buf_slice(&name), buf_slice(&value));
	buf_free(&name);
	buf_free(&value);
}

static const char *judge(const struct signed_field *field, struct slice name, unsigned number,
			 struct signed_headers_claim *claim)
{
	const char *problem = signed_field_write_data(field, name, false, &claim->data);
	struct buf checked = {0};

	if (problem != NULL)
		return problem;
	if (!decode_signature(field->signature, &claim->signature))
		return "the Signed field holds no readable signature";
	if (!covers(field, "From") || !covers(field, "Subject"))
		return "the Signed field does not cover both From and Subject";
	if (check_digests(field, &checked))
		write_verified(&claim->verified, number, buf_slice(&checked));
	else
		problem = "a signed Content-MD5 does not match its body";
	buf_free(&checked);
	return problem;
}

static const char *read_claim(struct slice message, const struct mime_field *found, unsigned number,
			      struct signed_headers_claim *claim)
{
	struct signed_field field = {0};
	struct mime_tree tree;
	const char *problem;

	mime_tree_parse(message, &tree);
	if (tree.limit != MIME_LIMIT_NONE)
		problem = "the message is too complex for its Signed field to be checked";
	else
		problem = signed_field_parse(&field, found->value, tree.parts);
	if (problem == NULL)
		problem = judge(&field, found->name, number, claim);
	signed_field_free(&field);
	mime_tree_free(&tree);
	return problem;
}

bool signed_headers_read(struct slice message, unsigned number,
			 struct signed_headers_claim *claim_r)
{
	struct buf name = {0};
	struct mime_field field;
	bool found;

	*claim_r = (struct signed_headers_claim){0};
	write_numbered(&name, "Signed", number);
	found = mime_header_find(message, buf_cstr(&name), &field);
	if (found && mime_header_count(message, buf_cstr(&name)) > 1)
		claim_r->problem = "the Signed field occurs twice";
	else if (found)
		claim_r->problem = read_claim(message, &field, number, claim_r);
	buf_free(&name);
	return found;
}

void signed_headers_claim_free(struct signed_headers_claim *claim)
{
	buf_free(&claim->data);
	buf_free(&claim->signature);
	buf_free(&claim->verified);
}
