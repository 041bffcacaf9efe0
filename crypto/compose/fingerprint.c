/* Recognizing a view when a client uploads it again. */
#include "crypto/compose/fingerprint.h"

#include "mime/header.h"
#include "mime/lines.h"
#include "util/log.h"

#include <openssl/evp.h>

/* What mbsync, Mutt, Alpine and Thunderbird write into their own copies of a message. */
static const char *const bookkeeping_fields[] = {
	"X-TUID",     "Status",		  "X-Status",	       "Content-Length", "Lines", "X-UID",
	"X-Keywords", "X-Mozilla-Status", "X-Mozilla-Status2", "X-Mozilla-Keys", NULL,
};

static bool is_bookkeeping(const struct mime_field *field)
{
	return slice_is_one_of(field->name, bookkeeping_fields) ||
	       slice_starts_with(field->raw, SLICE("From "));
}

static struct slice without_final_line_ends(struct slice text)
{
	while (slice_ends_with(text, SLICE("\n")))
		text = slice_chomp(text);
	return text;
}

void view_fingerprint(struct slice message, uint8_t fingerprint_r[VIEW_FINGERPRINT_SIZE])
{
	EVP_MD_CTX *digest = EVP_MD_CTX_new();
	struct buf header = {0};
	struct buf scratch = {0};
	struct mime_field field;

	while (mime_header_next(&message, &field)) {
		if (!is_bookkeeping(&field))
			mime_field_copy(&header, &field);
	}
	struct slice body = mime_as_crlf(without_final_line_ends(message), &scratch);

	if (digest == NULL || !EVP_DigestInit_ex(digest, EVP_sha256(), NULL) ||
	    !EVP_DigestUpdate(digest, header.data, header.len) ||
	    !EVP_DigestUpdate(digest, body.data, body.len) ||
	    !EVP_DigestFinal_ex(digest, fingerprint_r, NULL))
		log_fatal("OpenSSL cannot compute SHA-256");
	EVP_MD_CTX_free(digest);
	buf_free(&header);
	buf_free(&scratch);
}

void view_upload_restore(struct buf *original, struct slice upload)
{
	struct slice rest = buf_slice(original);
	struct buf header = {0};
	struct mime_field wanted;
	struct mime_field field;

	if (!mime_header_find(upload, "X-TUID", &wanted) ||
	    slice_equal(wanted.value, mime_header_get(rest, "X-TUID")))
		return;
	while (mime_header_next(&rest, &field)) {
		if (!slice_is(field.name, "X-TUID"))
			mime_field_copy(&header, &field);
	}
	mime_field_copy(&header, &wanted);
	buf_splice(original, 0, original->len - rest.len, buf_slice(&header));
	buf_free(&header);
}
