/*
 * The part index: where each part of a view lies, as bytes to store beside it. With it the loop
 * finds a section without parsing MIME.
 */
#ifndef IMAP_INDEX_H
#define IMAP_INDEX_H

#include "mime/part.h"

struct imap_index_part {
	enum mime_part_kind kind;
	enum mime_encoding encoding;
	/* mime_base64_line_length() of a large base64 body, which is read in pieces; else 0. */
	size_t line_length;
	size_t start; /* offsets into the view: start <= body <= end */
	size_t body;
	size_t end;
	size_t descendant_count; /* they are the entries that follow it */
};

/* Appends the index of a view that has this tree. */
void imap_index_write(struct buf *out, const struct mime_tree *tree);

/*
 * Whether `index` is a well-formed tree whose parts lie in order inside one another, and whose root
 * is exactly a view of that size. Check each index from a worker before any other use of it.
 */
bool imap_index_check(struct slice index, size_t view_size);

/* Entry `number` of a checked index, which must have it. The root is 0. */
struct imap_index_part imap_index_get(struct slice index, size_t number);

#endif
