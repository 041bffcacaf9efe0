/* The MIME structures of PGP/MIME, S/MIME and unobtrusive signatures, for writing. */
#include "crypto/compose/layer.h"

#include "crypto/compose/entity.h"
#include "crypto/engine/openpgp.h"
#include "crypto/engine/smime.h"
#include "mime/header.h"
#include "mime/transfer.h"

#define BOUNDARY_BYTES 12
/* Encodes to 72 characters. */
#define BYTES_PER_LINE 54
/* More than a signature with its certificates takes, and than a session key does. */
#define SIGNATURE_ROOM (16 * KIB)
#define RECIPIENT_ROOM KIB
/* The recipient's server has a limit too, which is not known here. */
#define ALWAYS_COMPRESSED MIB

void layer_add_foldable_base64(struct buf *out, struct slice bytes)
{
	for (size_t at = 0; at < bytes.len; at += BYTES_PER_LINE) {
		if (at > 0)
			buf_add_char(out, ' ');
		mime_base64_encode(out, slice_sub(bytes, at, BYTES_PER_LINE));
	}
}

/* Ends the header and opens the first part. */
static void open_multipart(const char *type, struct buf *boundary_r, struct buf *out)
{
	entity_add_random(boundary_r, BOUNDARY_BYTES);
	buf_printf(out,
		   "Content-Type: %s;\r\n boundary=\"%s\"\r\nMIME-Version: 1.0\r\n\r\n--%s\r\n",
		   type, buf_cstr(boundary_r), buf_cstr(boundary_r));
}

static void next_part(struct buf *boundary, struct buf *out)
{
	buf_printf(out, "\r\n--%s\r\n", buf_cstr(boundary));
}

static void close_multipart(struct buf *boundary, struct buf *out)
{
	buf_printf(out, "\r\n--%s--\r\n", buf_cstr(boundary));
	buf_free(boundary);
}

bool layer_sign_unobtrusively(struct keyring *keyring, struct slice from, struct slice payload,
			      struct buf *out, struct error *error_r)
{
	struct buf signature = {0};
	struct buf boundary = {0};
	struct buf value = {0};
	const char *micalg;
	bool ok = openpgp_sign(keyring, from, payload, false, &signature, &micalg, error_r);

	if (ok) {
		buf_add_str(&value, "t=p; b=");
		layer_add_foldable_base64(&value, buf_slice(&signature));
		open_multipart("multipart/mixed", &boundary, out);
		mime_field_write(out, SLICE("Sig"), buf_slice(&value));
		buf_add(out, payload);
		close_multipart(&boundary, out);
	}
	buf_free(&signature);
	buf_free(&value);
	return ok;
}

static void write_signature_part(enum compose_format format, struct slice signature,
				 struct buf *out)
{
	if (format == COMPOSE_FORMAT_OPENPGP) {
		buf_add_str(out, "Content-Type: application/pgp-signature; "
				 "name=\"signature.asc\"\r\n\r\n");
		buf_add(out, signature);
		return;
	}
	buf_add_str(out, "Content-Type: application/pkcs7-signature; name=\"smime.p7s\"\r\n"
			 "Content-Disposition: attachment; filename=\"smime.p7s\"\r\n"
			 "Content-Transfer-Encoding: base64\r\n\r\n");
	mime_base64_encode_lines(out, signature);
}

bool layer_sign_multipart(struct keyring *keyring, enum compose_format format, struct slice from,
			  struct slice payload, struct buf *out, struct error *error_r)
{
	bool openpgp = format == COMPOSE_FORMAT_OPENPGP;
	struct buf signature = {0};
	struct buf boundary = {0};
	struct buf type = {0};
	const char *micalg;
	bool ok = openpgp ? openpgp_sign(keyring, from, payload, true, &signature, &micalg, error_r)
			  : smime_sign(keyring, from, payload, true, &signature, &micalg, error_r);

	if (ok) {
		buf_printf(&type,
			   "multipart/signed; micalg=%s;\r\n protocol=\"application/%s-signature\"",
			   micalg, openpgp ? "pgp" : "pkcs7");
		open_multipart(buf_cstr(&type), &boundary, out);
		buf_add(out, payload);
		next_part(&boundary, out);
		write_signature_part(format, buf_slice(&signature), out);
		close_multipart(&boundary, out);
	}
	buf_free(&signature);
	buf_free(&type);
	return ok;
}

/* RFC 3156 6.1: a signature that some recipient could not get past goes in a layer of its own. */
static bool sign_and_encrypt(struct keyring *keyring, const struct encrypt_request *request,
			     struct buf *out, struct error *error_r)
{
	bool combined = true;

	if (request->sign && !openpgp_can_sign_inside(keyring, request, &combined, error_r))
		return false;
	if (combined)
		return openpgp_encrypt(keyring, request, out, error_r);

	struct encrypt_request enveloping = *request;
	struct buf signed_layer = {0};
	bool ok = layer_sign_multipart(keyring, COMPOSE_FORMAT_OPENPGP, request->from,
				       request->cleartext, &signed_layer, error_r);

	enveloping.sign = false;
	enveloping.cleartext = buf_slice(&signed_layer);
	ok = ok && openpgp_encrypt(keyring, &enveloping, out, error_r);
	buf_free(&signed_layer);
	return ok;
}

static bool encrypt_openpgp(struct keyring *keyring, const struct encrypt_request *request,
			    struct buf *out, struct error *error_r)
{
	struct buf boundary = {0};

	open_multipart("multipart/encrypted; protocol=\"application/pgp-encrypted\"", &boundary,
		       out);
	buf_add_str(out, "Content-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n");
	next_part(&boundary, out);
	buf_add_str(out, "Content-Type: application/octet-stream; name=\"encrypted.asc\"\r\n\r\n");
	bool ok = sign_and_encrypt(keyring, request, out, error_r);

	close_multipart(&boundary, out);
	return ok;
}

static void write_pkcs7_mime(const char *smime_type, bool binary, struct slice cms, struct buf *out)
{
	buf_printf(out,
		   "Content-Transfer-Encoding: %s\r\n"
		   "Content-Type: application/pkcs7-mime; name=\"smime.p7m\";\r\n"
		   " smime-type=\"%s\"\r\n"
		   "MIME-Version: 1.0\r\n\r\n",
		   binary ? "binary" : "base64", smime_type);
	mime_encode(out, binary ? MIME_ENCODING_BINARY : MIME_ENCODING_BASE64, cms);
}

static bool sign_for_enveloping(struct keyring *keyring, enum layer_packing packing,
				const struct encrypt_request *request, struct buf *out,
				struct error *error_r)
{
	struct buf cms = {0};
	const char *micalg;

	if (packing == PACKING_TIGHT)
		return layer_sign_multipart(keyring, COMPOSE_FORMAT_SMIME, request->from,
					    request->cleartext, out, error_r);
	bool ok = smime_sign(keyring, request->from, request->cleartext, false, &cms, &micalg,
			     error_r);

	write_pkcs7_mime("signed-data", packing == PACKING_BINARY, buf_slice(&cms), out);
	buf_free(&cms);
	return ok;
}

/*
 * Under a signature the cipher is CBC, which every client reads. Without one nothing else would
 * show tampering, so it is GCM. Either gives way to what the recipients have announced.
 */
static bool encrypt_smime(struct keyring *keyring, enum layer_packing packing,
			  const struct encrypt_request *request, struct buf *out,
			  struct error *error_r)
{
	struct encrypt_request enveloping = *request;
	struct buf signed_layer = {0};
	struct buf cms = {0};
	bool ok = !request->sign ||
		  sign_for_enveloping(keyring, packing, request, &signed_layer, error_r);

	enveloping.sign = false;
	enveloping.authenticated = !request->sign;
	if (request->sign)
		enveloping.cleartext = buf_slice(&signed_layer);
	ok = ok && smime_encrypt(keyring, &enveloping, &cms, error_r);
	buf_free(&signed_layer);
	if (ok)
		write_pkcs7_mime(smime_identify(buf_slice(&cms)) == SMIME_AUTH_ENVELOPED_DATA
					 ? "authEnveloped-data"
					 : "enveloped-data",
				 false, buf_slice(&cms), out);
	buf_free(&cms);
	return ok;
}

/* Armor has shorter lines than MIME's base64, and is the larger of the two. */
static uint64_t encoded_size(uint64_t size)
{
	return size * 66 / 48;
}

uint64_t layer_encrypted_size(enum compose_format format, bool sign, size_t cleartext_size,
			      size_t recipient_count)
{
	uint64_t size = cleartext_size + (sign ? SIGNATURE_ROOM : 0);

	if (format == COMPOSE_FORMAT_SMIME && sign)
		size = encoded_size(size);
	return encoded_size(size + size / 1024 + (recipient_count + 1) * RECIPIENT_ROOM);
}

bool layer_encrypt(struct keyring *keyring, enum compose_format format, enum layer_packing packing,
		   const struct encrypt_request *request, struct buf *out, struct error *error_r)
{
	struct encrypt_request packed = *request;

	packed.compress = packing != PACKING_USUAL || request->cleartext.len > ALWAYS_COMPRESSED;
	if (format == COMPOSE_FORMAT_OPENPGP)
		return encrypt_openpgp(keyring, &packed, out, error_r);
	return encrypt_smime(keyring, packing, request, out, error_r);
}
