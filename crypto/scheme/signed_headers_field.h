/* The syntax of a Signed field, and the data that it signs (draft-lindsey-usefor-signed-00 2). */
#ifndef CRYPTO_SCHEME_SIGNED_HEADERS_FIELD_H
#define CRYPTO_SCHEME_SIGNED_HEADERS_FIELD_H

#include "mime/header.h"
#include "mime/part.h"

struct signed_reference {
	struct slice name;
	/* Such as "/3/2"; empty at the field's own level. */
	struct slice path;
	/* The part whose header it means; NULL if the message has no such part. */
	const struct mime_part *part;
};

/* All zeroes is an empty one. It points into the field and the tree. */
struct signed_field {
	/* With macros expanded, and duplicates and removed ones gone. */
	ARRAY(struct signed_reference) references;
	/* The value less its sig parameter, and the inside of that parameter, if there is one. */
	struct slice partial;
	struct slice signature;
};

/* Both return NULL, or the problem as a static string. */
const char *signed_field_parse(struct signed_field *field, struct slice value,
			       const struct mime_part *root);
/* Appends the canonical list of fields; `name` is that of the Signed field. */
const char *signed_field_write_data(const struct signed_field *field, struct slice name,
				    bool signing, struct buf *out);

/* Appends the value that the part's Content-MD5 must have (RFC 1864). */
bool signed_field_content_md5(const struct mime_part *part, struct buf *out);

void signed_field_free(struct signed_field *field);

#endif
