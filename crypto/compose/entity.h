/* Rewriting a client's MIME tree for the Cryptographic Payload. What needs no change stays. */
#ifndef CRYPTO_COMPOSE_ENTITY_H
#define CRYPTO_COMPOSE_ENTITY_H

#include "mime/part.h"
#include "util/buf.h"

struct entity_options {
	/* Make it safe from transport, for a signature that travels in the clear (RFC 3156 3). */
	bool canonical;
	/* The server takes no 8-bit data. */
	bool seven_bit;
	/* Decode attached files, for a reader that takes binary inside encryption. */
	bool binary;
	/* It goes to other people: take our status out of the messages that it encloses. */
	bool leaving;
	/* The lines of a Legacy Display Element for its Main Body Parts, or empty. */
	struct slice legacy_lines;
};

/*
 * Appends the tree with CRLF line ends, under `header` in place of the root's own. `header` has no
 * empty line, and gives the same type and encoding. Parts that carry a signature are not touched,
 * nor are attached messages, unless they are views or the server cannot take them.
 */
void entity_write(const struct entity_options *options, const struct mime_tree *tree,
		  struct slice header, struct buf *out);
/* The same for mail that leaves as it came: only line ends, enclosed views and, with
 * `seven_bit`, 8-bit parts can change. */
void entity_write_unprotected(const struct mime_tree *tree, struct slice header, bool seven_bit,
			      struct buf *out);

/* Appends a Content-Type field: `value` less the parameters in `removed`, plus `added`. */
void entity_write_type(struct slice value, const char *const *removed, const char *added,
		       struct buf *out);

/* Appends `len` random bytes in hexadecimal, for boundaries and identifiers. */
void entity_add_random(struct buf *out, size_t len);

#endif
