/*
 * Decrypted attachments go beside the sender's tree, never into it: there, a header that a client
 * reads otherwise than we do could make them the tail of an HTML part (RFC 9787 6.2.2).
 */
#include "crypto/view/frame.h"

#include "util/log.h"

#include <openssl/evp.h>

#define BOUNDARY_BYTES 16

/* The same for the same body, and one that the body cannot contain. */
static void make_boundary(struct buf *out, struct slice body)
{
	unsigned char digest[EVP_MAX_MD_SIZE];

	if (EVP_Digest(body.data, body.len, digest, NULL, EVP_sha256(), NULL) != 1)
		log_fatal("OpenSSL cannot compute SHA-256");
	buf_add_str(out, "=_");
	buf_add_hex(out, slice_make(digest, BOUNDARY_BYTES));
}

static void write_part(struct buf *out, const char *boundary, const char *header,
		       struct slice content)
{
	buf_printf(out, "--%s\r\n%s", boundary, header);
	buf_add(out, content);
	buf_add_str(out, "\r\n");
}

void frame_write(struct buf *out, struct slice notice, struct slice body,
		 const struct errant_layers *errant)
{
	struct buf storage = {0};

	make_boundary(&storage, body);

	const char *boundary = buf_cstr(&storage);

	buf_printf(out, "Content-Type: multipart/mixed;\r\n boundary=\"%s\"\r\n\r\n", boundary);
	if (notice.len > 0)
		write_part(out, boundary, "Content-Type: text/plain; charset=us-ascii\r\n\r\n",
			   notice);
	write_part(out, boundary, "", body);
	for (size_t i = 0; i < errant->encrypted.count; i++) {
		const struct buf *attachment = &errant->encrypted.items[i].attachment;

		if (attachment->len > 0)
			write_part(out, boundary, "", buf_slice(attachment));
	}
	buf_printf(out, "--%s--\r\n", boundary);
	buf_free(&storage);
}
