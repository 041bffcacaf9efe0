/* Content-Transfer-Encoding (RFC 2045 6), both ways. Every function appends to `out`. */
#ifndef MIME_TRANSFER_H
#define MIME_TRANSFER_H

#include "util/buf.h"

/* Stored part indexes hold these numbers. */
enum mime_encoding {
	MIME_ENCODING_7BIT = 0,
	MIME_ENCODING_8BIT = 1,
	MIME_ENCODING_BINARY = 2,
	MIME_ENCODING_BASE64 = 3,
	MIME_ENCODING_QUOTED_PRINTABLE = 4,
	MIME_ENCODING_UNKNOWN = 5,
};

/* From the field's value. */
enum mime_encoding mime_encoding_parse(struct slice value);
/* From the first such field of a header; 7bit if it has none. */
enum mime_encoding mime_encoding_of(struct slice header);
/* The name to write in the field; NULL for MIME_ENCODING_UNKNOWN. */
const char *mime_encoding_name(enum mime_encoding encoding);

/* Whether encoded and decoded bytes differ: base64 or quoted-printable. */
static inline bool mime_encoding_transforms(enum mime_encoding encoding)
{
	return encoding == MIME_ENCODING_BASE64 || encoding == MIME_ENCODING_QUOTED_PRINTABLE;
}

/*
 * The decoders salvage what they can, as RFC 2045 advises, and return whether the input was well
 * formed. Base64 may have white space anywhere; missing padding is a fault, but loses nothing.
 */
bool mime_base64_decode(struct buf *out, struct slice text);
bool mime_qp_decode(struct buf *out, struct slice text);
/* Other encodings are copied. False also for MIME_ENCODING_UNKNOWN. */
bool mime_decode(struct buf *out, enum mime_encoding encoding, struct slice body);
/* `body` itself if there is nothing to decode, else the result, replacing what `scratch` held. */
struct slice mime_decoded(enum mime_encoding encoding, struct slice body, struct buf *scratch);

/*
 * The number of digits in a line, if `text` is well-formed base64 whose lines, but for the last,
 * all have that many and end with CRLF; else 0. Such text can be decoded from any line on.
 */
size_t mime_base64_line_length(struct slice text);

/* On one line, with no line end. */
void mime_base64_encode(struct buf *out, struct slice bytes);
/* In lines of 76 characters, each ended by CRLF. */
void mime_base64_encode_lines(struct buf *out, struct slice bytes);
/*
 * CRLF stays a line break; a lone CR or LF is encoded, so decoding gives the same bytes. Also
 * encodes what transport may alter or misread: trailing blanks, and "From ", "." or "--" at the
 * start of a line (RFC 3156 3).
 */
void mime_qp_encode(struct buf *out, struct slice text);
/* Other encodings are copied. */
void mime_encode(struct buf *out, enum mime_encoding encoding, struct slice bytes);

/* The value of a hexadecimal digit, or -1. */
int mime_hex_digit(char c);
/* The byte that two hexadecimal digits at the start of `text` stand for, or -1. */
int mime_hex_pair(struct slice text);
/* Decodes "=XX" or "%XX". False if some `escape` lacks its digits; that one is kept as it is. */
bool mime_hex_unescape(struct buf *out, char escape, struct slice text);

#endif
