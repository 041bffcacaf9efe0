/*
 * Decrypted attachments go beside the sender's tree, never into it: there, a header that a client
 * reads otherwise than we do could make them the tail of an HTML part (RFC 9787 6.2.2).
 */
#include "crypto/view/frame.h"

#include "mime/lines.h"
#include "mime/transfer.h"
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

bool frame_is_empty(const struct frame *frame)
{
	return frame->before.count == 0 && frame->after.count == 0;
}

void frame_add_notice(struct frame *frame, struct slice notice)
{
	struct buf *part = ARRAY_PUSH(&frame->before);

	buf_add_str(part, "Content-Type: text/plain; charset=us-ascii\r\n\r\n");
	buf_add(part, notice);
}

void frame_write_text(struct buf *part, struct slice text)
{
	struct buf canonical = {0};

	buf_add_str(part, "Content-Type: text/plain; charset=utf-8\r\n"
			  "Content-Transfer-Encoding: quoted-printable\r\n\r\n");
	mime_qp_encode(part, mime_as_crlf(text, &canonical));
	buf_free(&canonical);
}

static void write_part(struct buf *out, const char *boundary, struct slice part)
{
	buf_printf(out, "--%s\r\n", boundary);
	buf_add(out, part);
	buf_add_str(out, "\r\n");
}

void frame_write(struct buf *out, const struct frame *frame, struct slice body)
{
	struct buf storage = {0};

	make_boundary(&storage, body);

	const char *boundary = buf_cstr(&storage);

	buf_printf(out, "Content-Type: multipart/mixed;\r\n boundary=\"%s\"\r\n\r\n", boundary);
	for (size_t i = 0; i < frame->before.count; i++)
		write_part(out, boundary, buf_slice(&frame->before.items[i]));
	write_part(out, boundary, body);
	for (size_t i = 0; i < frame->after.count; i++)
		write_part(out, boundary, buf_slice(&frame->after.items[i]));
	buf_printf(out, "--%s--\r\n", boundary);
	buf_free(&storage);
}

void frame_free(struct frame *frame)
{
	for (size_t i = 0; i < frame->before.count; i++)
		buf_free(&frame->before.items[i]);
	for (size_t i = 0; i < frame->after.count; i++)
		buf_free(&frame->after.items[i]);
	ARRAY_FREE(&frame->before);
	ARRAY_FREE(&frame->after);
}
