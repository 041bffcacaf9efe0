/* Finds a section in the part index, and makes its data from the view's bytes. */
#include "imap/section.h"

#include "mime/header.h"

#define NO_PART SIZE_MAX
#define ENCODING_BIT(encoding) (1U << (encoding))

static size_t find_child(struct slice index, size_t parent, uint32_t number)
{
	size_t last = parent + imap_index_get(index, parent).descendant_count;

	for (size_t child = parent + 1; child <= last;
	     child += 1 + imap_index_get(index, child).descendant_count) {
		if (--number == 0)
			return child;
	}
	return NO_PART;
}

/* RFC 9051 6.4.5.1: a message that is no multipart is its own part 1. */
static size_t follow_path(const struct imap_section *section, struct slice index)
{
	size_t at = 0;

	for (size_t i = 0; i < section->path.count; i++) {
		bool is_last = i + 1 == section->path.count;
		enum mime_part_kind kind = imap_index_get(index, at).kind;

		if (kind == MIME_PART_MULTIPART)
			at = find_child(index, at, section->path.items[i]);
		else if (section->path.items[i] != 1 || (kind == MIME_PART_LEAF && !is_last))
			return NO_PART;
		if (at == NO_PART)
			return NO_PART;
		if (!is_last && imap_index_get(index, at).kind == MIME_PART_MESSAGE)
			at++;
	}
	return at;
}

/* The index entry whose header or body the section means, or NO_PART. */
static size_t find_part(const struct imap_section *section, struct slice index)
{
	size_t at = follow_path(section, index);

	if (at == NO_PART || section->path.count == 0 || section->text == IMAP_SECTION_WHOLE ||
	    section->text == IMAP_SECTION_MIME)
		return at;
	/* HEADER and TEXT are those of the message inside. */
	return imap_index_get(index, at).kind == MIME_PART_MESSAGE ? at + 1 : NO_PART;
}

static bool is_of_body(const struct imap_section *section)
{
	return section->text == IMAP_SECTION_WHOLE || section->text == IMAP_SECTION_TEXT;
}

static bool is_whole_message(const struct imap_section *section)
{
	return section->text == IMAP_SECTION_WHOLE && section->path.count == 0;
}

static bool is_filtered(const struct imap_section *section)
{
	return section->text == IMAP_SECTION_FIELDS || section->text == IMAP_SECTION_FIELDS_NOT;
}

/* The encodings, as bits, that BINARY meets in this entry and its descendants. */
static unsigned encodings_in(struct slice index, size_t number)
{
	size_t last = number + imap_index_get(index, number).descendant_count;
	unsigned encodings = 0;

	for (; number <= last; number++)
		encodings |= ENCODING_BIT(imap_index_get(index, number).encoding);
	return encodings;
}

/* Whether there is more to do than to copy. */
static bool needs_decoding(const struct imap_section *section, struct slice index, size_t number)
{
	const unsigned copied = ENCODING_BIT(MIME_ENCODING_7BIT) |
				ENCODING_BIT(MIME_ENCODING_8BIT) |
				ENCODING_BIT(MIME_ENCODING_BINARY);

	return section->binary && is_of_body(section) &&
	       (encodings_in(index, number) & ~copied) != 0;
}

static struct imap_byte_range narrow(const struct imap_section *section,
				     struct imap_byte_range range)
{
	if (section->partial) {
		size_t skip = (size_t)MIN_OF(section->origin, range.len);

		range.offset += skip;
		range.len = (size_t)MIN_OF(section->length, range.len - skip);
	}
	return range;
}

static struct slice apply_partial(const struct imap_section *section, struct slice data)
{
	struct imap_byte_range range = narrow(section, (struct imap_byte_range){0, data.len});

	return slice_sub(data, range.offset, range.len);
}

/* Whether a BINARY partial can be decoded from just the lines that hold it. */
static bool is_piecewise(const struct imap_section *section, const struct imap_index_part *part)
{
	return section->binary && section->partial && part->line_length > 0 &&
	       is_of_body(section) && !is_whole_message(section);
}

static size_t bytes_per_line(const struct imap_index_part *part)
{
	return part->line_length / 4 * 3;
}

static struct imap_byte_range lines_of_partial(const struct imap_section *section,
					       const struct imap_index_part *part)
{
	uint64_t size = part->end - part->body;
	uint64_t stride = part->line_length + strlen("\r\n");
	uint64_t skip = MIN_OF(section->origin, size) / bytes_per_line(part) * stride;
	/* It may begin in the middle of one line, and end in the middle of another. */
	uint64_t len = (MIN_OF(section->length, size) / bytes_per_line(part) + 2) * stride;

	skip = section->origin < size ? MIN_OF(skip, size) : size;
	return (struct imap_byte_range){part->body + (size_t)skip,
					(size_t)MIN_OF(len, size - skip)};
}

static struct slice decode_lines(const struct imap_section *section,
				 const struct imap_index_part *part, struct slice lines,
				 struct buf *scratch)
{
	struct slice bytes = mime_decoded(MIME_ENCODING_BASE64, lines, scratch);

	return slice_sub(bytes, (size_t)(section->origin % bytes_per_line(part)),
			 (size_t)MIN_OF(section->length, bytes.len));
}

/* `data` may lie in `scratch`. */
static struct slice replace_nuls(struct slice data, struct buf *scratch)
{
	struct buf copy = {0};

	if (slice_find_char(data, '\0') == SLICE_NONE)
		return data;
	buf_add(&copy, data);
	for (size_t i = 0; i < copy.len; i++) {
		if (copy.data[i] == '\0')
			copy.data[i] = '\x80';
	}
	buf_free(scratch);
	*scratch = copy;
	return buf_slice(scratch);
}

bool imap_section_is_header(const struct imap_section *section)
{
	return section->path.count == 0 && !is_of_body(section);
}

struct slice imap_section_from_header(const struct imap_section *section, struct slice header,
				      struct buf *scratch)
{
	if (is_filtered(section)) {
		bool ended;

		buf_clear(scratch);
		ended = imap_field_set_filter(&section->fields,
					      section->text == IMAP_SECTION_FIELDS_NOT, header,
					      scratch);
		/* Dovecot ends this one section with an empty line even if the message has none. */
		if (!ended && section->text == IMAP_SECTION_FIELDS && section->path.count == 0)
			buf_add(scratch, SLICE("\r\n"));
		header = buf_slice(scratch);
	}
	return replace_nuls(apply_partial(section, header), scratch);
}

struct imap_byte_range imap_section_range(const struct imap_section *section, struct slice index)
{
	size_t number = find_part(section, index);
	struct imap_index_part part;
	struct imap_byte_range range;

	if (number == NO_PART)
		return (struct imap_byte_range){0, 0};
	part = imap_index_get(index, number);
	if (is_piecewise(section, &part))
		return lines_of_partial(section, &part);
	range.offset = is_of_body(section) && !is_whole_message(section) ? part.body : part.start;
	range.len = (is_of_body(section) ? part.end : part.body) - range.offset;
	/* Dovecot counts the line end before a delimiter as a bodiless message's empty line. */
	if (is_filtered(section) && part.body == part.end)
		range.len += MIN_OF(strlen("\r\n"), imap_index_get(index, 0).end - part.end);
	if (is_filtered(section) || needs_decoding(section, index, number))
		return range;
	return narrow(section, range);
}

/* Copies a range of the view, decoding each part in it. */
struct decoder {
	struct slice rest;
	size_t position; /* of `rest` in the view */
	struct buf *out;
};

static struct slice take_until(struct decoder *decoder, size_t position)
{
	struct slice taken = slice_head(decoder->rest, position - decoder->position);

	decoder->rest = slice_skip(decoder->rest, taken.len);
	decoder->position = position;
	return taken;
}

/* RFC 3516 4.2: a header must not name an encoding that has been undone. */
static void add_header_as_binary(struct buf *out, struct slice header)
{
	struct mime_field field;

	while (mime_header_next(&header, &field)) {
		if (!slice_is(field.name, "Content-Transfer-Encoding"))
			buf_add(out, field.raw);
	}
	if (header.len > 0)
		buf_add(out, SLICE("Content-Transfer-Encoding: binary\r\n"));
	buf_add(out, header);
}

/* Returns whether the part's encoding was well formed. */
static bool decode_part(struct decoder *decoder, struct imap_index_part part)
{
	/* RFC 2045 6.4 forbids encoding a container; one that claims it was split as it is. */
	if (!mime_encoding_transforms(part.encoding) || part.descendant_count > 0)
		return true;
	if (decoder->position <= part.start) {
		buf_add(decoder->out, take_until(decoder, part.start));
		add_header_as_binary(decoder->out, take_until(decoder, part.body));
	}
	return mime_decode(decoder->out, part.encoding, take_until(decoder, part.end));
}

static enum imap_section_result decode_parts(struct decoder *decoder, struct slice index,
					     size_t number)
{
	size_t last = number + imap_index_get(index, number).descendant_count;

	if (encodings_in(index, number) & ENCODING_BIT(MIME_ENCODING_UNKNOWN))
		return IMAP_SECTION_UNKNOWN_CTE;
	for (; number <= last; number++) {
		if (!decode_part(decoder, imap_index_get(index, number)))
			return IMAP_SECTION_BAD_ENCODING;
	}
	buf_add(decoder->out, decoder->rest);
	return IMAP_SECTION_OK;
}

enum imap_section_result imap_section_from_range(const struct imap_section *section,
						 struct slice index, struct slice bytes,
						 struct buf *scratch, struct slice *data_r)
{
	size_t number = find_part(section, index);
	enum imap_section_result result = IMAP_SECTION_OK;
	struct imap_index_part part;

	*data_r = (struct slice){0};
	if (number == NO_PART)
		return IMAP_SECTION_OK;
	part = imap_index_get(index, number);
	if (is_piecewise(section, &part)) {
		*data_r = decode_lines(section, &part, bytes, scratch);
	} else if (needs_decoding(section, index, number)) {
		struct decoder decoder = {bytes, imap_section_range(section, index).offset,
					  scratch};

		buf_clear(scratch);
		result = decode_parts(&decoder, index, number);
		*data_r = apply_partial(section, buf_slice(scratch));
	} else if (is_filtered(section)) {
		*data_r = imap_section_from_header(section, bytes, scratch);
	} else {
		*data_r = section->binary && is_of_body(section) ? bytes
								 : replace_nuls(bytes, scratch);
	}
	return result;
}

bool imap_section_rewrites_body(const struct imap_section *section, struct slice index,
				struct slice bytes)
{
	size_t number = find_part(section, index);

	if (number == NO_PART || !is_of_body(section))
		return false;
	return section->binary ? needs_decoding(section, index, number)
			       : slice_find_char(bytes, '\0') != SLICE_NONE;
}

const char *imap_section_failure(enum imap_section_result result)
{
	return result == IMAP_SECTION_UNKNOWN_CTE
		       ? "[UNKNOWN-CTE] A part has an unknown Content-Transfer-Encoding; fetch it with BODY"
		       : "[PARSE] A part's transfer encoding is damaged; fetch it with BODY";
}

void imap_section_free(struct imap_section *section)
{
	ARRAY_FREE(&section->path);
	imap_field_set_free(&section->fields);
}
