/* Parses a Signed field, and gathers the fields that it refers to. */
#include "crypto/scheme/signed_headers_field.h"

#include "crypto/scheme/signed_headers.h"
#include "crypto/scheme/signed_headers_canonical.h"
#include "mime/lexer.h"

#include <openssl/evp.h>

#define MALFORMED "the Signed field is malformed"

/* Section 2.1 */
static const struct {
	const char *name;
	const char *fields;
} macros[] = {
	{"mail-standard", "date,from,reply-to,to,cc,in-reply-to,references,subject,keywords,"
			  "content-type,content-id"},
	{"news-standard", "date,newsgroups,distribution,message-id,from,reply-to,followup-to,"
			  "references,subject,keywords,control,content-type,content-id"},
};

static bool is_name_character(char c)
{
	return (ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z') || ascii_is_digit(c) || c == '-';
}

static bool is_reference_character(char c)
{
	return is_name_character(c) || c == '/';
}

/* Section 2.2. Parts count from 1, and a message/rfc822 part has just one. */
static const struct mime_part *follow_path(const struct mime_part *part, struct slice path)
{
	struct slice rest = slice_skip(path, 1);
	struct slice step;
	uint64_t number;

	if (slice_ends_with(path, SLICE("/")))
		return NULL;
	while (part != NULL && slice_next_token(&rest, '/', &step)) {
		if (!slice_to_u64(step, part->child_count, &number) || number == 0)
			return NULL;
		part = mime_part_child(part, number - 1);
	}
	return part;
}

static void apply_reference(struct signed_field *field, struct signed_reference reference,
			    bool remove)
{
	struct signed_reference *items = field->references.items;

	for (size_t i = 0; i < field->references.count; i++) {
		if (items[i].part != reference.part ||
		    !slice_equal_nocase(items[i].name, reference.name))
			continue;
		if (remove)
			memmove(&items[i], &items[i + 1],
				(--field->references.count - i) * sizeof(*items));
		return;
	}
	if (!remove)
		*ARRAY_PUSH(&field->references) = reference;
}

static bool read_reference(struct signed_field *field, struct mime_lexer *lexer,
			   const struct mime_part *root)
{
	bool remove = mime_lexer_take(lexer, '-');
	struct signed_reference reference;
	struct slice names;
	struct slice text;

	if (!remove)
		mime_lexer_take(lexer, '+');
	if (!mime_lexer_run(lexer, is_reference_character, &text))
		return false;
	names = slice_head(text, slice_find_char(text, '/'));
	if (names.len == 0)
		return false;
	reference.path = slice_skip(text, names.len);
	reference.part = follow_path(root, reference.path);
	for (size_t i = 0; i < COUNT_OF(macros); i++) {
		if (slice_is(text, macros[i].name))
			names = slice_of(macros[i].fields);
	}
	while (slice_next_token(&names, ',', &reference.name))
		apply_reference(field, reference, remove);
	return true;
}

static bool read_parameter(struct mime_lexer *lexer, struct slice *name_r, struct slice *value_r)
{
	if (!mime_lexer_skip(lexer) || !mime_lexer_run(lexer, mime_is_token_char, name_r) ||
	    name_r->len == 0 || !mime_lexer_take(lexer, '=') || !mime_lexer_skip(lexer))
		return false;
	if (mime_lexer_at(lexer, '"'))
		return mime_lexer_quoted(lexer, value_r);
	return mime_lexer_run(lexer, mime_is_token_char, value_r) && value_r->len > 0;
}

static const char *read_parameters(struct signed_field *field, struct mime_lexer *lexer)
{
	struct slice whole = field->partial;
	struct slice protocol = {0};

	while (!mime_lexer_done(lexer)) {
		size_t start = whole.len - lexer->rest.len;
		struct slice name;
		struct slice value;

		if (!mime_lexer_take(lexer, ';') || !read_parameter(lexer, &name, &value))
			return MALFORMED;
		if (slice_is(name, "protocol"))
			protocol = value;
		if (!slice_is(name, "sig"))
			continue;
		/* Nothing signs what would follow, not even a comment. */
		if (value.data + value.len + 1 != whole.data + whole.len)
			return MALFORMED;
		field->partial = slice_head(whole, start);
		field->signature = value;
	}
	return slice_is(protocol, "foobar") ? NULL : "the Signed field names an unknown protocol";
}

const char *signed_field_parse(struct signed_field *field, struct slice value,
			       const struct mime_part *root)
{
	struct mime_lexer lexer = mime_lexer_start(value);
	size_t count = 0;

	field->partial = value;
	do {
		if (!mime_lexer_skip(&lexer) || !read_reference(field, &lexer, root))
			return MALFORMED;
		if (++count > SIGNED_HEADERS_MAX_REFERENCES)
			return "the Signed field lists too many fields";
	} while (mime_lexer_take(&lexer, ','));
	return read_parameters(field, &lexer);
}

/* A field that is absent adds nothing, and is thereby signed as absent. */
static const char *write_referenced(const struct signed_reference *reference, bool signing,
				    struct buf *out)
{
	struct mime_field field;
	struct slice rest;
	bool seen = false;

	if (reference->part == NULL)
		return "the Signed field refers to a part that is not there";
	rest = reference->part->header;
	while (mime_header_next(&rest, &field)) {
		if (!slice_equal_nocase(field.name, reference->name))
			continue;
		if (seen)
			return "a field that the Signed field covers occurs twice";
		if (!signed_headers_canonicalize(out, field.name, field.value, signing))
			return "a field that the Signed field covers is malformed";
		seen = true;
	}
	return NULL;
}

static uint64_t bytes_to_search(const struct signed_field *field)
{
	uint64_t total = 0;

	for (size_t i = 0; i < field->references.count; i++) {
		if (field->references.items[i].part != NULL)
			total += field->references.items[i].part->header.len;
	}
	return total;
}

const char *signed_field_write_data(const struct signed_field *field, struct slice name,
				    bool signing, struct buf *out)
{
	const char *problem =
		signed_headers_canonicalize(out, name, field->partial, signing) ? NULL : MALFORMED;

	if (bytes_to_search(field) > SIGNED_HEADERS_MAX_SEARCHED)
		return "the header is too large for so many signed fields";
	for (size_t i = 0; problem == NULL && i < field->references.count; i++)
		problem = write_referenced(&field->references.items[i], signing, out);
	return problem;
}

bool signed_field_content_md5(const struct mime_part *part, struct buf *out)
{
	struct buf scratch = {0};
	struct slice content = mime_decoded(part->encoding, part->body, &scratch);
	unsigned char digest[EVP_MAX_MD_SIZE];
	unsigned size;
	bool ok = EVP_Digest(content.data, content.len, digest, &size, EVP_md5(), NULL) > 0;

	if (ok)
		mime_base64_encode(out, slice_make(digest, size));
	buf_free(&scratch);
	return ok;
}

void signed_field_free(struct signed_field *field)
{
	ARRAY_FREE(&field->references);
}
