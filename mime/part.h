/*
 * The tree of a message's parts (RFC 2046), as slices of its bytes, which must outlive the tree.
 * Any input has a tree; parsing takes one pass and does not recurse.
 */
#ifndef MIME_PART_H
#define MIME_PART_H

#include "mime/content_type.h"
#include "mime/transfer.h"

/* Stored part indexes hold these numbers. */
enum mime_part_kind {
	MIME_PART_LEAF = 0,	 /* also a container that a limit left unopened */
	MIME_PART_MULTIPART = 1, /* has no children if its boundary is missing or never occurs */
	MIME_PART_MESSAGE = 2,	 /* message/rfc822: has exactly one child, the message inside */
};

struct mime_part {
	enum mime_part_kind kind;
	/* Header and body: what a signature covers. The line end before a delimiter is outside. */
	struct slice entity;
	struct slice header; /* with the empty line, if there is one */
	struct slice body;   /* still transfer-encoded */
	/* With the defaults applied: text/plain, or message/rfc822 in a digest. */
	struct mime_content_type type;
	enum mime_encoding encoding;
	bool closed;	/* a multipart whose closing delimiter was found */
	unsigned depth; /* 0 for the root */
	size_t child_count;
	size_t descendant_count; /* they follow it directly in the tree's array */
	const struct mime_part *parent;
	const struct mime_part *children; /* the first one */
	const struct mime_part *next;	  /* sibling */
};

enum mime_limit {
	MIME_LIMIT_NONE,
	MIME_LIMIT_DEPTH,
	MIME_LIMIT_PARTS,
	MIME_LIMIT_HEADER_SIZE,
};

struct mime_tree {
	struct mime_part *parts; /* in the order of the bytes; parts[0] is the root */
	size_t count;		 /* at least 1 */
	enum mime_limit limit;	 /* the first of limits.h that the message passed */
};

void mime_tree_parse(struct slice entity, struct mime_tree *tree_r);

/*
 * The same, but as Dovecot reads it: the boundary is that of mime_parameter_list_parse(), and the
 * line end between two delimiter lines stays with the inner multipart. For IMAP's answers only;
 * never verify a signature over these parts.
 */
void mime_tree_parse_as_server(struct slice entity, struct mime_tree *tree_r);

/* All zeroes is allowed. */
void mime_tree_free(struct mime_tree *tree);

/* Child number `index`, from 0, or NULL. */
const struct mime_part *mime_part_child(const struct mime_part *part, size_t index);

/* Appends the body as UTF-8, decoded from its transfer encoding and charset (see charset.h). */
void mime_part_text(struct buf *out, const struct mime_part *part);

/*
 * The same for `content`, which is that body decoded. But if the part names no charset, or
 * US-ASCII, content that is not UTF-8 is read as Windows-1252.
 */
void mime_part_guess_text(struct buf *out, const struct mime_part *part, struct slice content);

/* Appends the disposition's "filename", or else the type's "name", as UTF-8. False if neither. */
bool mime_part_filename(struct buf *out, const struct mime_part *part);

/* A phrase such as "more than 10000 MIME parts". */
const char *mime_limit_text(enum mime_limit limit);

#endif
