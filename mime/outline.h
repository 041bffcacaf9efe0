/* What a server's BODYSTRUCTURE tells of a message: its parts' labels and sizes, without bytes. */
#ifndef MIME_OUTLINE_H
#define MIME_OUTLINE_H

#include "mime/part.h"

struct mime_outline_part {
	unsigned depth; /* 0 for the root; a message inside message/rfc822 is one deeper */
	size_t child_count;
	/* Its parameters are in a field's syntax, so parameters.h reads them. */
	struct mime_content_type type;
	struct mime_disposition disposition;
	enum mime_encoding encoding;
	uint64_t size; /* of the encoded body; 0 for a multipart; an estimate on some servers */
	struct buf storage;
};

/* All zeroes is an empty outline. */
struct mime_outline {
	ARRAY(struct mime_outline_part) parts; /* in the message's order, the root first */
	/* The description was malformed or past a limit: conclude nothing, fetch the message. */
	bool unsure;
};

#define MIME_OUTLINE_NO_PARENT SIZE_MAX

/* Appends an unlabelled child of the part with index `parent`, and returns its own index. */
size_t mime_outline_add(struct mime_outline *outline, size_t parent);
/* Gives a part its own copy of these labels. */
void mime_outline_label(struct mime_outline_part *part, const struct mime_content_type *type,
			const struct mime_disposition *disposition);

/* The outline that a faithful server would give. */
void mime_outline_from_tree(const struct mime_tree *tree, struct mime_outline *outline_r);

/* Appends the disposition's "filename", or else the type's "name", as mime_parameter_get() does. */
bool mime_outline_filename(const struct mime_outline_part *part, struct buf *out);

void mime_outline_free(struct mime_outline *outline);

#endif
