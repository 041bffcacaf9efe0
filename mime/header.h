/*
 * Header sections (RFC 5322 2.2): reading fields as slices of the original bytes, and writing
 * fields. Lines may end with CRLF or LF. Field names match without regard to case.
 */
#ifndef MIME_HEADER_H
#define MIME_HEADER_H

#include "util/buf.h"

struct mime_field {
	struct slice raw;   /* all of its lines, with the last line end */
	struct slice name;  /* without blanks before the colon; empty if the line has no colon */
	struct slice value; /* still folded; without white space at either end */
};

/*
 * Splits a message or part. The header includes the empty line; with none, all is header.
 * Either output may be NULL.
 */
void mime_split(struct slice entity, struct slice *header_r, struct slice *body_r);

/*
 * Takes the next field off `rest`. False at the end of the input or at the empty line, which stays
 * in `rest`. Hence every function here that wants a header also accepts a whole message.
 */
bool mime_header_next(struct slice *rest, struct mime_field *field_r);
/* The same, passing over fields of other names. */
bool mime_header_next_named(struct slice *rest, const char *name, struct mime_field *field_r);
/* The same in two steps, for loops that reject most fields by their first byte. */
bool mime_header_next_raw(struct slice *rest, struct slice *raw_r);
struct slice mime_field_name(struct slice raw);

/* The first field of that name. */
bool mime_header_find(struct slice header, const char *name, struct mime_field *field_r);
/* Its value; `data` is NULL only if there is no such field. */
struct slice mime_header_get(struct slice header, const char *name);
size_t mime_header_count(struct slice header, const char *name);

/* Whether a name is one that RFC 5322 3.6.8 allows. */
bool mime_field_name_is_valid(struct slice name);

/* Appends a value without its line breaks (RFC 5322 2.2.3). */
void mime_unfold(struct buf *out, struct slice value);

/* Appends `text` with one space for each run of white space. */
void mime_squeeze_spaces(struct buf *out, struct slice text);

/*
 * Appends a field as it stands, with CRLF after each of its lines. So that no reader sees other
 * fields than we did, a lone CR becomes a space, and a stray continuation line is left out.
 */
void mime_field_copy(struct buf *out, const struct mime_field *field);

/*
 * Appends "name: value" and CRLF, folded at white space into lines of 78 bytes where it can be.
 * Whatever `value` holds, the result is one field: line breaks are unfolded, and other control
 * characters become spaces. A word too long for any line (998) is broken. Bytes that a name may
 * not hold become '_'. For text that is not ASCII, see words.h.
 */
void mime_field_write(struct buf *out, struct slice name, struct slice value);

#endif
