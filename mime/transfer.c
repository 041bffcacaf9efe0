/* The names of the transfer encodings, and the choice of codec by them. */
#include "mime/transfer.h"

#include "mime/header.h"
#include "mime/lexer.h"

static const char *const names[] = {
	[MIME_ENCODING_7BIT] = "7bit",
	[MIME_ENCODING_8BIT] = "8bit",
	[MIME_ENCODING_BINARY] = "binary",
	[MIME_ENCODING_BASE64] = "base64",
	[MIME_ENCODING_QUOTED_PRINTABLE] = "quoted-printable",
	[MIME_ENCODING_UNKNOWN] = NULL,
};

enum mime_encoding mime_encoding_parse(struct slice value)
{
	struct mime_lexer lexer = mime_lexer_start(value);
	struct slice token;
	enum mime_encoding encoding = MIME_ENCODING_7BIT;

	/* The field takes no parameters, but some senders add a semicolon. */
	if (!mime_lexer_skip(&lexer) || !mime_lexer_run(&lexer, mime_is_token_char, &token) ||
	    !(mime_lexer_done(&lexer) || mime_lexer_at(&lexer, ';')))
		return MIME_ENCODING_UNKNOWN;
	while (encoding != MIME_ENCODING_UNKNOWN && !slice_is(token, names[encoding]))
		encoding++;
	return encoding;
}

enum mime_encoding mime_encoding_of(struct slice header)
{
	struct slice value = mime_header_get(header, "Content-Transfer-Encoding");

	return value.data != NULL ? mime_encoding_parse(value) : MIME_ENCODING_7BIT;
}

const char *mime_encoding_name(enum mime_encoding encoding)
{
	return names[encoding];
}

bool mime_decode(struct buf *out, enum mime_encoding encoding, struct slice body)
{
	if (encoding == MIME_ENCODING_BASE64)
		return mime_base64_decode(out, body);
	if (encoding == MIME_ENCODING_QUOTED_PRINTABLE)
		return mime_qp_decode(out, body);
	buf_add(out, body);
	return encoding != MIME_ENCODING_UNKNOWN;
}

struct slice mime_decoded(enum mime_encoding encoding, struct slice body, struct buf *scratch)
{
	if (!mime_encoding_transforms(encoding))
		return body;
	buf_clear(scratch);
	mime_decode(scratch, encoding, body);
	return buf_slice(scratch);
}

void mime_encode(struct buf *out, enum mime_encoding encoding, struct slice bytes)
{
	if (encoding == MIME_ENCODING_BASE64)
		mime_base64_encode_lines(out, bytes);
	else if (encoding == MIME_ENCODING_QUOTED_PRINTABLE)
		mime_qp_encode(out, bytes);
	else
		buf_add(out, bytes);
}
