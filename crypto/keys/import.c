/* Finds the keys in a file, however it was saved, and hands each to the reader of its format. */
#include "crypto/keys/reader.h"

#include "crypto/rfc9580/armor.h"
#include "mime/transfer.h"
#include "util/text.h"

#include <openssl/err.h>

#define BLOCK_BEGIN SLICE("-----BEGIN ")
#define BLOCK_END SLICE("\n-----END ")

const struct key_record *reader_find(const struct key_import *import, enum key_kind kind,
				     struct slice id)
{
	const struct key_record *record = key_records_find(&import->records, kind, id);

	if (record == NULL && import->known != NULL)
		record = key_records_find(import->known, kind, id);
	return record;
}

bool reader_ask_passphrase(struct key_import *import, const char *what, struct buf *passphrase_r,
			   struct error *error_r)
{
	if (import->passphrase == NULL)
		return error_set(error_r, "%s needs a passphrase", what);
	return import->passphrase(import->context, what, passphrase_r, error_r);
}

bool reader_wrong_passphrase(const char *what, struct error *error_r)
{
	return error_set(error_r, "wrong passphrase for %s", what);
}

static enum read_result read_binary(struct key_import *import, struct slice bytes,
				    enum key_kind kind, struct error *error_r)
{
	enum read_result result = reader_der(import, bytes, kind, error_r);

	if (result == READ_OTHER && kind != KEY_X509_ANCHOR)
		result = reader_openpgp(import, bytes, error_r);
	return result;
}

static enum read_result read_block(struct key_import *import, struct slice block,
				   enum key_kind kind, struct error *error_r)
{
	enum read_result result = READ_OTHER;
	struct slice rest = block, first_line;
	struct buf scratch = {0};

	if (!slice_starts_with(slice_skip(block, BLOCK_BEGIN.len), SLICE("PGP ")))
		result = reader_pem(import, block, kind, error_r);
	else if (kind != KEY_X509_ANCHOR)
		result = reader_openpgp(import, armor_unwrap(block, &scratch), error_r);
	buf_free(&scratch);
	/* `openssl ecparam -genkey` writes these before the key. */
	if (result != READ_OTHER || slice_starts_with(block, SLICE("-----BEGIN EC PARAMETERS")))
		return result == READ_FAILED ? READ_FAILED : READ_OK;
	slice_next_line(&rest, &first_line);
	error_set(error_r, "the block \"%.*s\" is damaged, or is not %s",
		  SLICE_ARG(slice_head(slice_trim(first_line), 64)),
		  kind == KEY_X509_ANCHOR ? "an X.509 certificate or revocation list"
					  : "a key or certificate");
	return READ_FAILED;
}

/* Text that was pasted from a mail or a web page is indented, or has spaces at its line ends. */
static void trim_lines(struct slice text, struct buf *out)
{
	struct slice line;

	while (slice_next_line(&text, &line)) {
		/* Files joined with `cat` keep their byte-order marks, and may lack a last line
		 * end. */
		size_t begin = slice_find(slice_skip(line, 1), BLOCK_BEGIN);

		if (begin != SLICE_NONE && slice_find(line, SLICE("-----END ")) < begin) {
			buf_add(out, slice_head(line, begin + 1));
			buf_add_char(out, '\n');
			line = slice_skip(line, begin + 1);
		}
		buf_add(out, text_trim(line));
		buf_add_char(out, '\n');
	}
}

static enum read_result read_text(struct key_import *import, struct slice text, enum key_kind kind,
				  struct error *error_r)
{
	enum read_result result = READ_OTHER;
	size_t begin;

	while (result != READ_FAILED && (begin = slice_find(text, BLOCK_BEGIN)) != SLICE_NONE) {
		text = slice_skip(text, begin);

		size_t end = slice_find(text, BLOCK_END);

		if (end == SLICE_NONE || slice_find(slice_skip(text, 1), BLOCK_BEGIN) < end) {
			error_set(error_r, "a block has no END line; the file is cut short");
			return READ_FAILED;
		}
		end += 1 + slice_find_char(slice_skip(text, end + 1), '\n') + 1;
		result = read_block(import, slice_head(text, end), kind, error_r);
		text = slice_skip(text, end);
	}
	return result;
}

static const char *why_unreadable(struct slice content, enum key_kind kind)
{
	if (content.len == 0)
		return "it is empty";
	if (slice_find(content, BLOCK_BEGIN) != SLICE_NONE)
		return "it has a NUL byte amid its text; export it again";
	if (kind == KEY_X509_ANCHOR)
		return "it holds no X.509 certificate in PEM or DER";
	return "it holds no OpenPGP key, PKCS#12 bundle, or X.509 key or certificate in PEM or DER";
}

static bool read_file(struct key_import *import, struct slice content, enum key_kind kind,
		      struct error *error_r)
{
	struct buf decoded = {0}, text = {0}, binary = {0};
	enum read_result result = READ_OTHER;

	if (text_decode(content, &decoded)) {
		trim_lines(buf_slice(&decoded), &text);
		result = read_text(import, buf_slice(&text), kind, error_r);
		/* Bare base64, as in an Autocrypt field. */
		if (result == READ_OTHER && mime_base64_decode(&binary, buf_slice(&text)))
			result = read_binary(import, buf_slice(&binary), kind, error_r);
	}
	if (result == READ_OTHER)
		result = read_binary(import, content, kind, error_r);
	buf_free(&decoded);
	buf_free(&text);
	buf_free(&binary);
	ERR_clear_error();
	if (result == READ_OTHER)
		error_set(error_r, "%s", why_unreadable(content, kind));
	return result == READ_OK;
}

bool key_import_file(struct key_import *import, struct slice content, struct error *error_r)
{
	return read_file(import, content, KEY_X509_CERTIFICATE, error_r);
}

bool key_import_anchors(struct key_import *import, struct slice content, struct error *error_r)
{
	return read_file(import, content, KEY_X509_ANCHOR, error_r);
}
