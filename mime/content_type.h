/* Content-Type (RFC 2045 5) and Content-Disposition (RFC 2183), as slices of the field. */
#ifndef MIME_CONTENT_TYPE_H
#define MIME_CONTENT_TYPE_H

#include "mime/parameters.h"

struct mime_content_type {
	struct slice type; /* in the sender's letter case */
	struct slice subtype;
	struct slice parameters; /* the rest of the value, for parameters.h */
};

struct mime_disposition {
	struct slice type; /* "inline", "attachment"; empty if there is no such field */
	struct slice parameters;
};

/* From the field's value. If it is malformed: false, and text/plain (RFC 2045 5.2). */
bool mime_content_type_parse(struct slice value, struct mime_content_type *type_r);
/* From the first such field of a header; text/plain if it is missing or malformed. */
struct mime_content_type mime_content_type_of(struct slice header);

/* Compares without regard to case. A NULL `subtype` matches any. */
bool mime_content_type_is(const struct mime_content_type *content_type, const char *type,
			  const char *subtype);

/* From the field's value. False, and empty, if a comment in it never ends. */
bool mime_disposition_parse(struct slice value, struct mime_disposition *disposition_r);
/* From the first such field of a header. */
struct mime_disposition mime_disposition_of(struct slice header);

#endif
