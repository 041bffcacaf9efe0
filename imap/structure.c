/* Turns a server's BODYSTRUCTURE into an outline. */
#include "imap/structure.h"

#include "imap/scan.h"
#include "mime/lexer.h"
#include "mime/limits.h"

struct reader {
	struct imap_scan scan;
	struct mime_outline *outline;
	struct buf scratch;
};

/* What is gathered of one part before the outline takes it. */
struct labels {
	struct buf type, subtype, parameters;
	struct buf disposition, disposition_parameters;
};

static bool read_part(struct reader *reader, size_t parent);

/* Servers differ in where they put spaces, so any are passed before each element. */
static bool take(struct reader *reader, char c)
{
	imap_scan_space(&reader->scan);
	return imap_scan_char(&reader->scan, c);
}

static bool is_at(struct reader *reader, char c)
{
	imap_scan_space(&reader->scan);
	return imap_scan_peek(&reader->scan) == c;
}

/* A string, NIL, or an atom in a string's place. The value lasts until the next one is read. */
static bool read_text(struct reader *reader, struct slice *text_r)
{
	imap_scan_space(&reader->scan);
	return imap_scan_nstring(&reader->scan, &reader->scratch, text_r) ||
	       imap_scan_atom(&reader->scan, text_r);
}

static bool read_name(struct reader *reader, struct buf *out)
{
	struct slice text;

	if (!read_text(reader, &text))
		return false;
	buf_add(out, text);
	return true;
}

static bool skip_value(struct reader *reader)
{
	struct slice raw;

	imap_scan_space(&reader->scan);
	return imap_scan_value(&reader->scan, &raw);
}

static bool skip_to_close(struct reader *reader)
{
	while (!take(reader, ')')) {
		if (!skip_value(reader))
			return false;
	}
	return true;
}

static bool is_token(struct slice text)
{
	for (size_t i = 0; i < text.len; i++) {
		if (!mime_is_token_char(text.data[i]))
			return false;
	}
	return true;
}

/* Appends the list in a field's syntax. */
static bool read_parameters(struct reader *reader, struct buf *out)
{
	struct slice text;

	if (!take(reader, '('))
		return read_text(reader, &text) && text.len == 0;
	while (!take(reader, ')')) {
		if (!read_text(reader, &text) || !is_token(text))
			return false;
		buf_add_char(out, ';');
		buf_add(out, text);
		buf_add_char(out, '=');
		if (!read_text(reader, &text))
			return false;
		mime_quote(out, text);
	}
	return true;
}

/* Extension data may stop anywhere. Some servers give a disposition as a bare string. */
static bool read_disposition(struct reader *reader, struct labels *labels)
{
	if (is_at(reader, ')'))
		return true;
	if (!take(reader, '('))
		return read_name(reader, &labels->disposition);
	return read_name(reader, &labels->disposition) &&
	       (is_at(reader, ')') || read_parameters(reader, &labels->disposition_parameters)) &&
	       skip_to_close(reader);
}

/* Fails where the extension data is missing: without the parameters, too little is known. */
static bool read_multipart(struct reader *reader, size_t index, struct labels *labels)
{
	while (is_at(reader, '(')) {
		if (!read_part(reader, index))
			return false;
	}
	buf_add(&labels->type, SLICE("multipart"));
	return read_name(reader, &labels->subtype) && read_parameters(reader, &labels->parameters);
}

/* The id, description, encoding and size. */
static bool read_fields(struct reader *reader, struct mime_outline_part *part)
{
	struct slice id, description, encoding;

	if (!read_text(reader, &id) || !read_text(reader, &description) ||
	    !read_text(reader, &encoding))
		return false;
	part->encoding = encoding.len > 0 ? mime_encoding_parse(encoding) : MIME_ENCODING_7BIT;
	imap_scan_space(&reader->scan);
	return imap_scan_u64(&reader->scan, &part->size);
}

static bool read_single(struct reader *reader, size_t index, struct labels *labels)
{
	uint64_t lines;

	if (!read_name(reader, &labels->type) || !read_name(reader, &labels->subtype) ||
	    !read_parameters(reader, &labels->parameters) ||
	    !read_fields(reader, &reader->outline->parts.items[index]))
		return false;
	if (is_at(reader, '(')) {
		/* An envelope, and the message that it belongs to. */
		if (!skip_value(reader) || !read_part(reader, index))
			return false;
	} else if (slice_is(buf_slice(&labels->type), "multipart") ||
		   (slice_is(buf_slice(&labels->type), "message") &&
		    slice_is(buf_slice(&labels->subtype), "rfc822"))) {
		/* A container whose inside the server does not tell. */
		return false;
	}
	/* Servers omit the line count of text, or give one for other types. Then comes the MD5. */
	imap_scan_space(&reader->scan);
	imap_scan_u64(&reader->scan, &lines);
	return is_at(reader, ')') || skip_value(reader);
}

static void store_labels(struct mime_outline_part *part, const struct labels *labels)
{
	struct mime_content_type type = {buf_slice(&labels->type), buf_slice(&labels->subtype),
					 buf_slice(&labels->parameters)};
	struct mime_disposition disposition = {buf_slice(&labels->disposition),
					       buf_slice(&labels->disposition_parameters)};

	mime_outline_label(part, &type, &disposition);
}

static void labels_free(struct labels *labels)
{
	buf_free(&labels->type);
	buf_free(&labels->subtype);
	buf_free(&labels->parameters);
	buf_free(&labels->disposition);
	buf_free(&labels->disposition_parameters);
}

/* Recurses no deeper than MIME_MAX_DEPTH. */
static bool read_part(struct reader *reader, size_t parent)
{
	struct mime_outline *outline = reader->outline;
	struct labels labels = {0};
	size_t index;
	bool ok;

	if (outline->parts.count == MIME_MAX_PARTS || !take(reader, '('))
		return false;
	index = mime_outline_add(outline, parent);
	ok = outline->parts.items[index].depth < MIME_MAX_DEPTH &&
	     (is_at(reader, '(') ? read_multipart : read_single)(reader, index, &labels) &&
	     read_disposition(reader, &labels) && skip_to_close(reader) && labels.type.len > 0 &&
	     labels.subtype.len > 0;
	store_labels(&outline->parts.items[index], &labels);
	labels_free(&labels);
	return ok;
}

void imap_structure_parse(struct slice value, struct mime_outline *outline_r)
{
	struct reader reader = {.scan = imap_scan_start(value), .outline = outline_r};

	*outline_r = (struct mime_outline){0};
	outline_r->unsure = !read_part(&reader, MIME_OUTLINE_NO_PARENT);
	buf_free(&reader.scratch);
}
