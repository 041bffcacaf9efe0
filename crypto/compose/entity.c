/* Rewriting a client's MIME tree: transfer encodings, Legacy Display Elements, line ends. */
#include "crypto/compose/entity.h"

#include "crypto/compose/ascii.h"
#include "crypto/compose/legacy.h"
#include "crypto/compose/subject.h"
#include "crypto/scheme/protection.h"
#include "crypto/view/fields.h"
#include "mime/charset.h"
#include "mime/header.h"
#include "mime/lines.h"
#include "mime/parameters.h"
#include "util/log.h"

#include <openssl/rand.h>

#define ENCODING_FIELD "Content-Transfer-Encoding"
/* Escaped for HTML, so much text still fits on a line of 998 bytes. */
#define MAX_UNENCODED_ELEMENT 160

/* How a part's header has to follow its body. */
struct change {
	enum mime_encoding encoding;
	enum legacy_outcome legacy;
};

static void write_part(const struct entity_options *options, const struct mime_part *part,
		       struct slice header, struct buf *out);

void entity_add_random(struct buf *out, size_t len)
{
	struct buf bytes = {0};

	if (RAND_bytes((unsigned char *)buf_reserve(&bytes, len), (int)len) != 1)
		log_fatal("OpenSSL has no random numbers");
	buf_commit(&bytes, len);
	buf_add_hex(out, buf_slice(&bytes));
	buf_free(&bytes);
}

void entity_write_type(struct slice value, const char *const *removed, const char *added,
		       struct buf *out)
{
	struct mime_content_type type;
	struct buf written = {0};

	if (!mime_content_type_parse(value, &type))
		value = SLICE("text/plain");
	mime_parameters_remove(&written, value, removed);
	while (written.len > 0 && (written.data[written.len - 1] == ';' ||
				   ascii_is_space(written.data[written.len - 1])))
		buf_truncate(&written, written.len - 1);
	buf_add_str(&written, added);
	mime_field_write(out, SLICE("Content-Type"), buf_slice(&written));
	buf_free(&written);
}

static struct slice without_final_blanks(struct slice line)
{
	while (line.len > 0 && ascii_is_space(line.data[line.len - 1]))
		line.len--;
	return line;
}

/* RFC 3156 3: whether no mail transport has cause to alter `text`. */
static bool survives_transport(struct slice text)
{
	struct slice line;

	if (!mime_is_7bit(text))
		return false;
	while (slice_next_line(&text, &line)) {
		if (slice_starts_with(line, SLICE("From ")) ||
		    without_final_blanks(line).len != slice_chomp(line).len)
			return false;
	}
	return true;
}

/* Whether text can stand as it is. */
static bool fits(const struct entity_options *options, struct slice text)
{
	return options->canonical ? survives_transport(text)
				  : !options->seven_bit || mime_is_ascii(text);
}

static bool wants_7bit(const struct entity_options *options)
{
	return options->canonical || options->seven_bit;
}

/* A field that has no form in ASCII stays as it is: only SMTPUTF8 carries it anyway. */
static void write_field(const struct entity_options *options, const struct mime_field *field,
			struct buf *out)
{
	if (fits(options, field->raw) || !mime_field_name_is_valid(field->name))
		mime_field_copy(out, field);
	else if (mime_is_ascii(field->value) || !ascii_write_field(field, out))
		mime_field_write(out, field->name, field->value);
}

/* The header of an enclosed view, as it was before we marked it. */
static void unmark_header(struct slice header, struct buf *out)
{
	struct buf subject = {0};
	struct mime_field field;

	while (mime_header_next(&header, &field)) {
		buf_clear(&subject);
		if (slice_is(field.name, "Subject") && subject_clean(field.value, true, &subject))
			mime_field_write(out, field.name, buf_slice(&subject));
		else if (!field_is_forged(&field))
			mime_field_copy(out, &field);
	}
	buf_free(&subject);
}

/* RFC 9788 2.1.2: the parameter is there if, and only if, the element is. */
static void write_legacy_type(struct slice value, enum legacy_outcome legacy, struct buf *out)
{
	static const char *const mark[] = {"hp-legacy-display", NULL};
	static const char *const mark_and_charset[] = {"hp-legacy-display", "charset", NULL};

	if (legacy == LEGACY_ADDED_AS_UTF8)
		entity_write_type(value, mark_and_charset,
				  "; charset=\"utf-8\"; hp-legacy-display=\"1\"", out);
	else
		entity_write_type(value, mark,
				  legacy == LEGACY_ADDED ? "; hp-legacy-display=\"1\"" : "", out);
}

static void write_header(const struct entity_options *options, const struct mime_part *part,
			 struct slice header, struct change change, struct buf *out)
{
	bool retype = change.legacy != LEGACY_LEFT_OUT ||
		      (mime_parameter_get(part->type.parameters, "hp-legacy-display", NULL) &&
		       legacy_suits(part));
	bool reencode = change.encoding != part->encoding;
	struct slice rest = header;
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		if (retype && slice_is(field.name, "Content-Type"))
			write_legacy_type(field.value, change.legacy, out);
		else if (!reencode || !slice_is(field.name, ENCODING_FIELD))
			write_field(options, &field, out);
	}
	if (retype && mime_header_count(header, "Content-Type") == 0)
		write_legacy_type(SLICE("text/plain"), change.legacy, out);
	if (reencode)
		mime_field_write(out, SLICE(ENCODING_FIELD),
				 slice_of(mime_encoding_name(change.encoding)));
	buf_add_str(out, "\r\n");
}

static void write_untouched(const struct entity_options *options, const struct mime_part *part,
			    struct slice header, struct buf *out)
{
	write_header(options, part, header, (struct change){.encoding = part->encoding}, out);
	mime_add_crlf(out, part->body);
}

/* RFC 2045 6.4 and RFC 2046 5.2: composite types take no encoding; RFC 6532's message/global does.
 */
static bool may_be_encoded(const struct mime_part *part)
{
	if (part->encoding == MIME_ENCODING_UNKNOWN || slice_is(part->type.type, "multipart"))
		return false;
	return !slice_is(part->type.type, "message") || mime_encoding_transforms(part->encoding) ||
	       slice_starts_with_nocase(part->type.subtype, SLICE("global"));
}

static bool must_be_encoded(const struct entity_options *options, const struct mime_part *part)
{
	if (part->encoding == MIME_ENCODING_BINARY && !mime_is_crlf(part->body))
		return true;
	return !fits(options, part->body);
}

static enum mime_encoding safe_encoding(const struct mime_part *part)
{
	bool readable = slice_is(part->type.type, "text") && part->encoding != MIME_ENCODING_BASE64;

	return readable ? MIME_ENCODING_QUOTED_PRINTABLE : MIME_ENCODING_BASE64;
}

static bool encoding_still_fits(const struct entity_options *options, const struct mime_part *part,
				struct slice content)
{
	if (part->encoding == MIME_ENCODING_8BIT)
		return options->legacy_lines.len <= MAX_UNENCODED_ELEMENT && mime_is_crlf(content);
	return mime_is_7bit(content);
}

static void decode_body(const struct mime_part *part, struct buf *content)
{
	struct buf scratch = {0};
	bool has_lines = part->encoding != MIME_ENCODING_BINARY;

	mime_decode(content, part->encoding,
		    has_lines ? mime_as_crlf(part->body, &scratch) : part->body);
	buf_free(&scratch);
}

/* Writes nothing, and is false, for a file in which a line could pass for a delimiter. */
static bool write_as_binary(const struct entity_options *options, const struct mime_part *part,
			    struct slice header, struct buf *out)
{
	struct buf content = {0};
	struct buf delimiter = {0};
	bool safe = mime_base64_decode(&content, part->body);

	for (const struct mime_part *above = part->parent; safe && above != NULL;
	     above = above->parent) {
		buf_set(&delimiter, SLICE("--"));
		mime_parameter_get(above->type.parameters, "boundary", &delimiter);
		safe = slice_find(buf_slice(&content), buf_slice(&delimiter)) == SLICE_NONE;
	}
	if (safe) {
		write_header(options, part, header,
			     (struct change){.encoding = MIME_ENCODING_BINARY}, out);
		buf_add(out, buf_slice(&content));
	}
	buf_free(&content);
	buf_free(&delimiter);
	return safe;
}

static void write_leaf(const struct entity_options *options, const struct mime_part *part,
		       struct slice header, struct buf *out)
{
	bool wants_legacy = options->legacy_lines.len > 0 && legacy_suits(part);
	bool unsafe = must_be_encoded(options, part);
	struct change change = {.encoding = part->encoding};
	struct buf content = {0};

	if (options->binary && part->encoding == MIME_ENCODING_BASE64 &&
	    !slice_is(part->type.type, "text") && write_as_binary(options, part, header, out))
		return;
	if (!may_be_encoded(part) || (!wants_legacy && !unsafe)) {
		if (wants_7bit(options) && !unsafe && part->encoding <= MIME_ENCODING_BINARY)
			change.encoding = MIME_ENCODING_7BIT;
		write_header(options, part, header, change, out);
		mime_add_crlf(out, part->body);
		return;
	}
	decode_body(part, &content);
	if (wants_legacy)
		change.legacy = legacy_add_element(part, options->legacy_lines, &content);
	if (unsafe || !encoding_still_fits(options, part, buf_slice(&content)))
		change.encoding = safe_encoding(part);
	write_header(options, part, header, change, out);
	mime_encode(out, change.encoding, buf_slice(&content));
	buf_free(&content);
}

/* Delimiters, preamble and epilogue. They cannot be encoded, and no reader sees the last two. */
static void write_between_parts(const struct entity_options *options, struct slice text,
				struct buf *out)
{
	struct slice line;

	if (!options->canonical && fits(options, text)) {
		mime_add_crlf(out, text);
		return;
	}
	while (slice_next_line(&text, &line)) {
		struct slice kept = without_final_blanks(line);

		if (slice_starts_with(kept, SLICE("--")) || survives_transport(kept))
			buf_add(out, kept);
		if (slice_ends_with(line, SLICE("\n")))
			buf_add_str(out, "\r\n");
	}
}

static void write_container(const struct entity_options *options, const struct mime_part *part,
			    struct slice header, struct buf *out)
{
	struct change change = {.encoding = part->encoding};
	/* An attached message may be evidence, or carry a DKIM signature, so it keeps its bytes. */
	struct entity_options enclosed = {.seven_bit =
						  options->seven_bit && !mime_is_ascii(part->body),
					  .leaving = options->leaving};
	struct buf body = {0};
	size_t done = 0;

	for (const struct mime_part *child = part->children; child != NULL; child = child->next) {
		size_t start = (size_t)(child->entity.data - part->body.data);

		write_between_parts(options, slice_sub(part->body, done, start - done), &body);
		write_part(part->kind == MIME_PART_MESSAGE ? &enclosed : options, child,
			   child->header, &body);
		done = start + child->entity.len;
	}
	write_between_parts(options, slice_skip(part->body, done), &body);
	if (wants_7bit(options) && part->encoding != MIME_ENCODING_7BIT &&
	    mime_is_7bit(buf_slice(&body)))
		change.encoding = MIME_ENCODING_7BIT;
	else if (options->binary && !mime_is_7bit(buf_slice(&body)))
		change.encoding = MIME_ENCODING_BINARY;
	write_header(options, part, header, change, out);
	buf_add(out, buf_slice(&body));
	buf_free(&body);
}

static bool is_enclosed_view(const struct mime_part *part)
{
	return part->parent != NULL && part->parent->kind == MIME_PART_MESSAGE &&
	       mime_header_count(part->header, "Paperknife-Status") > 0;
}

/* The parser bounds the depth of this recursion. */
static void write_part(const struct entity_options *options, const struct mime_part *part,
		       struct slice header, struct buf *out)
{
	struct buf unmarked = {0};

	if (part->parent != NULL && part->entity.len == 0)
		return;
	if (options->leaving && is_enclosed_view(part)) {
		unmark_header(header, &unmarked);
		header = buf_slice(&unmarked);
	}
	if (protection_is_signed(part))
		write_untouched(options, part, header, out);
	else if (part->child_count == 0 || part->encoding > MIME_ENCODING_BINARY)
		write_leaf(options, part, header, out);
	else
		write_container(options, part, header, out);
	buf_free(&unmarked);
}

void entity_write_unprotected(const struct mime_tree *tree, struct slice header, bool seven_bit,
			      struct buf *out)
{
	struct entity_options options = {
		.seven_bit = seven_bit && !mime_is_ascii(tree->parts->body), .leaving = true};
	bool rewrite = options.seven_bit || !mime_is_crlf(tree->parts->body);

	for (size_t i = 0; i < tree->count; i++)
		rewrite = rewrite || is_enclosed_view(&tree->parts[i]);
	if (rewrite)
		entity_write(&options, tree, header, out);
	else
		write_untouched(&options, tree->parts, header, out);
}

void entity_write(const struct entity_options *options, const struct mime_tree *tree,
		  struct slice header, struct buf *out)
{
	/* Past a limit one leaf stands for many parts, and encoding it would destroy them. */
	if (tree->limit != MIME_LIMIT_NONE)
		write_untouched(options, tree->parts, header, out);
	else
		write_part(options, tree->parts, header, out);
}
