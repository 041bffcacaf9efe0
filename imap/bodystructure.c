/* Writes BODYSTRUCTURE, and copies all but its extension data to BODY on the way. */
#include "imap/bodystructure.h"

#include "imap/content_limits.h"
#include "imap/envelope.h"
#include "mime/lexer.h"
#include "mime/lines.h"

enum label {
	LABEL_TYPE,
	LABEL_ID,
	LABEL_DESCRIPTION,
	LABEL_ENCODING,
	LABEL_MD5,
	LABEL_DISPOSITION,
	LABEL_LANGUAGE,
	LABEL_LOCATION,
	LABEL_MIME_VERSION,
	LABEL_COUNT,
};

static const char *const label_names[LABEL_COUNT] = {
	[LABEL_TYPE] = "Content-Type",
	[LABEL_ID] = "Content-ID",
	[LABEL_DESCRIPTION] = "Content-Description",
	[LABEL_ENCODING] = "Content-Transfer-Encoding",
	[LABEL_MD5] = "Content-MD5",
	[LABEL_DISPOSITION] = "Content-Disposition",
	[LABEL_LANGUAGE] = "Content-Language",
	[LABEL_LOCATION] = "Content-Location",
	[LABEL_MIME_VERSION] = "MIME-Version",
};

/* The first field of each name; all zeroes where there is none. */
struct labels {
	struct mime_field fields[LABEL_COUNT];
};

struct writer {
	struct buf *out;
	struct buf *body;
	size_t copied; /* how much of `out` has been copied to `body` or passed over */
	size_t addresses_left;
	struct slice uncounted; /* the rest of the message */
	size_t lines;		/* before it */
};

static void write_part(struct writer *writer, const struct mime_part *part);

static void extension_begin(struct writer *writer)
{
	buf_add(writer->body, slice_skip(buf_slice(writer->out), writer->copied));
}

static void extension_end(struct writer *writer)
{
	writer->copied = writer->out->len;
}

/* A running count, so that no line is read again for each message that it is nested in. */
static size_t count_lines(struct writer *writer, const char *until)
{
	size_t len = (size_t)(until - writer->uncounted.data);

	writer->lines += mime_count_lines(slice_head(writer->uncounted, len));
	writer->uncounted = slice_skip(writer->uncounted, len);
	return writer->lines;
}

static void labels_read(const struct mime_part *part, struct labels *labels_r)
{
	bool is_message = part->parent == NULL || part->parent->kind == MIME_PART_MESSAGE;
	struct slice rest = part->header;
	struct mime_field field;

	*labels_r = (struct labels){0};
	while (mime_header_next(&rest, &field)) {
		for (size_t i = 0; i < LABEL_COUNT; i++) {
			if (labels_r->fields[i].raw.len == 0 &&
			    slice_is(field.name, label_names[i]))
				labels_r->fields[i] = field;
		}
	}
	/* RFC 2045 4: in a message that does not claim to be MIME, the other fields mean nothing.
	 */
	if (is_message && labels_r->fields[LABEL_MIME_VERSION].raw.len == 0 &&
	    labels_r->fields[LABEL_TYPE].raw.len == 0)
		*labels_r = (struct labels){0};
}

/* The token that is the whole of a value, or nothing. */
static struct slice sole_token(struct slice value)
{
	struct mime_lexer lexer = mime_lexer_start(value);
	struct slice token;

	if (mime_lexer_skip(&lexer) && mime_lexer_run(&lexer, mime_is_token_char, &token) &&
	    mime_lexer_done(&lexer))
		return token;
	return (struct slice){0};
}

static struct mime_content_type reported_type(const struct mime_part *part,
					      const struct labels *labels)
{
	const struct mime_field *field = &labels->fields[LABEL_TYPE];
	struct mime_content_type type = part->type;

	/* Dovecot shows what it could read of a malformed type, not text/plain. */
	if (field->raw.len > 0 && !mime_content_type_parse(field->value, &type))
		type = (struct mime_content_type){.type = sole_token(field->value)};
	if (part->kind == MIME_PART_MESSAGE) {
		type.type = SLICE("message");
		type.subtype = SLICE("rfc822");
	} else if (part->kind == MIME_PART_LEAF &&
		   (mime_content_type_is(&type, "multipart", NULL) ||
		    mime_content_type_is(&type, "message", "rfc822"))) {
		/* These types promise a structure, and this container was not opened. */
		type.type = SLICE("application");
		type.subtype = SLICE("octet-stream");
	}
	return type;
}

static void write_word(struct buf *out, struct slice text)
{
	imap_envelope_write_text(out, text);
	buf_add_char(out, ' ');
}

/* Closes a list of words that was opened at `start`; an empty one becomes NIL. */
static void close_list(struct buf *out, size_t start)
{
	bool empty = out->len == start + 1;

	buf_truncate(out, out->len - 1);
	buf_add(out, empty ? SLICE("NIL") : SLICE(")"));
}

static void write_parameters(struct buf *out, struct slice parameters, bool is_text)
{
	struct mime_parameter_list list;
	size_t start = out->len;

	mime_parameter_list_parse(parameters, &list);
	buf_add_char(out, '(');
	for (size_t i = 0; i < list.all.count; i++) {
		write_word(out, buf_slice(&list.all.items[i].name));
		write_word(out, buf_slice(&list.all.items[i].value));
	}
	if (is_text && mime_parameter_list_find(&list, "charset") == NULL)
		buf_add(out, SLICE("\"charset\" \"us-ascii\" "));
	close_list(out, start);
	mime_parameter_list_free(&list);
}

static void write_disposition(struct buf *out, const struct mime_field *field)
{
	struct mime_disposition disposition;

	if (field->raw.len == 0 || !mime_disposition_parse(field->value, &disposition)) {
		buf_add(out, SLICE("NIL"));
		return;
	}
	buf_add_char(out, '(');
	write_word(out, disposition.type);
	write_parameters(out, disposition.parameters, false);
	buf_add_char(out, ')');
}

/* RFC 3282 2 */
static void write_languages(struct buf *out, struct slice value)
{
	struct mime_lexer lexer = mime_lexer_start(value);
	size_t start = out->len;
	struct slice tag;

	buf_add_char(out, '(');
	while (mime_lexer_skip(&lexer) && mime_lexer_run(&lexer, mime_is_atom_char, &tag) &&
	       tag.len > 0) {
		write_word(out, tag);
		if (!mime_lexer_take(&lexer, ','))
			break;
	}
	close_list(out, start);
}

static void write_extension(struct writer *writer, const struct mime_part *part,
			    const struct labels *labels)
{
	struct buf *out = writer->out;

	extension_begin(writer);
	buf_add_char(out, ' ');
	if (part->kind == MIME_PART_MULTIPART)
		write_parameters(out, part->type.parameters, false);
	else
		imap_envelope_write_field(out, &labels->fields[LABEL_MD5]);
	buf_add_char(out, ' ');
	write_disposition(out, &labels->fields[LABEL_DISPOSITION]);
	buf_add_char(out, ' ');
	write_languages(out, labels->fields[LABEL_LANGUAGE].value);
	buf_add_char(out, ' ');
	imap_envelope_write_field(out, &labels->fields[LABEL_LOCATION]);
	extension_end(writer);
}

static void write_multipart(struct writer *writer, const struct mime_part *part)
{
	/* The grammar demands a part. */
	static const struct mime_part empty = {
		.type = {SLICE_INIT("text"), SLICE_INIT("plain"), {0}}};

	if (part->children == NULL)
		write_part(writer, &empty);
	for (const struct mime_part *child = part->children; child != NULL; child = child->next)
		write_part(writer, child);
	buf_add_char(writer->out, ' ');
	imap_envelope_write_text(writer->out, part->type.subtype);
}

static void write_message(struct writer *writer, const struct mime_part *part)
{
	size_t lines_before = count_lines(writer, part->body.data);

	buf_add_char(writer->out, ' ');
	imap_envelope_write(writer->out, part->children->header, &writer->addresses_left);
	buf_add_char(writer->out, ' ');
	write_part(writer, part->children);
	buf_printf(writer->out, " %zu",
		   count_lines(writer, part->body.data + part->body.len) - lines_before);
}

static void write_single(struct writer *writer, const struct mime_part *part,
			 const struct labels *labels)
{
	struct mime_content_type type = reported_type(part, labels);
	struct slice encoding = sole_token(labels->fields[LABEL_ENCODING].value);
	bool is_text = slice_is(type.type, "text");
	struct buf *out = writer->out;

	write_word(out, type.type);
	write_word(out, type.subtype);
	write_parameters(out, type.parameters, is_text);
	buf_add_char(out, ' ');
	imap_envelope_write_field(out, &labels->fields[LABEL_ID]);
	buf_add_char(out, ' ');
	imap_envelope_write_field(out, &labels->fields[LABEL_DESCRIPTION]);
	buf_add_char(out, ' ');
	write_word(out, encoding.len > 0 ? encoding : SLICE("7bit"));
	buf_add_u64(out, part->body.len);
	if (part->kind == MIME_PART_MESSAGE)
		write_message(writer, part);
	else if (is_text)
		buf_printf(out, " %zu", mime_count_lines(part->body));
}

/* Recurses no deeper than the tree, which MIME_MAX_DEPTH bounds. */
static void write_part(struct writer *writer, const struct mime_part *part)
{
	struct labels labels;

	labels_read(part, &labels);
	buf_add_char(writer->out, '(');
	if (part->kind == MIME_PART_MULTIPART)
		write_multipart(writer, part);
	else
		write_single(writer, part, &labels);
	write_extension(writer, part, &labels);
	buf_add_char(writer->out, ')');
}

void imap_bodystructure_write(struct buf *body, struct buf *bodystructure,
			      const struct mime_tree *tree)
{
	struct writer writer = {
		.out = bodystructure,
		.body = body,
		.copied = bodystructure->len,
		.addresses_left = IMAP_MAX_NESTED_ADDRESSES,
		.uncounted = tree->parts->entity,
	};

	write_part(&writer, tree->parts);
	buf_add(body, slice_skip(buf_slice(bodystructure), writer.copied));
}
