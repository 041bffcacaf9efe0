/* Decrypting, signing and encrypting with librnp. */
#include "crypto/engine/openpgp/builtin.h"

#include "crypto/engine/limits.h"
#include "crypto/engine/openpgp/digest.h"
#include "mime/transfer.h"

/*
 * librnp hands a signature out only as JSON, in which the first "raw" member is the packet's
 * header in hexadecimal, and the second its body.
 */
static void add_signature_packet(rnp_op_verify_signature_t signature, struct buf *packets)
{
	struct slice member = SLICE("\"raw\":\"");
	rnp_signature_handle_t handle = NULL;
	char *json = NULL;

	if (rnp_op_verify_signature_get_handle(signature, &handle) == RNP_SUCCESS &&
	    rnp_signature_packet_to_json(handle, RNP_JSON_DUMP_RAW, &json) == RNP_SUCCESS) {
		struct slice rest = slice_of(json);

		for (int piece = 0; piece < 2; piece++) {
			rest = slice_skip(slice_skip(rest, slice_find(rest, member)), member.len);
			for (; mime_hex_pair(rest) >= 0; rest = slice_skip(rest, 2))
				buf_add_char(packets, (char)mime_hex_pair(rest));
		}
	}
	rnp_buffer_destroy(json);
	rnp_signature_handle_destroy(handle);
}

static enum rfc9580_result run_decryption(rnp_op_verify_t operation, struct buf *signatures)
{
	rnp_recipient_handle_t recipient = NULL;
	bool is_protected = false;
	size_t count = 0;

	rnp_op_verify_set_flags(operation, RNP_VERIFY_IGNORE_SIGS_ON_DECRYPT);

	rnp_result_t result = rnp_op_verify_execute(operation);

	rnp_op_verify_get_used_recipient(operation, &recipient);
	if (recipient == NULL)
		return RFC9580_NO_KEY;
	rnp_op_verify_get_protection_info(operation, NULL, NULL, &is_protected);
	if (result != RNP_SUCCESS || !is_protected)
		return RFC9580_DAMAGED;
	rnp_op_verify_get_signature_count(operation, &count);
	if (count > ENGINE_MAX_SIGNATURES)
		return RFC9580_OVER_LIMIT;
	for (size_t i = 0; i < count; i++) {
		rnp_op_verify_signature_t signature = NULL;

		if (rnp_op_verify_get_signature_at(operation, i, &signature) == RNP_SUCCESS)
			add_signature_packet(signature, signatures);
	}
	return RFC9580_OK;
}

static void add_file_name(rnp_op_verify_t operation, struct buf *out)
{
	char *name = NULL;

	if (rnp_op_verify_get_file_info(operation, &name, NULL) == RNP_SUCCESS)
		buf_add_str(out, name);
	rnp_buffer_destroy(name);
}

enum rfc9580_result builtin_decrypt(const struct pgp_certificate *certificate,
				    struct slice session_key_packet, struct slice container,
				    size_t max_size, struct rfc9580_content *content_r)
{
	enum rfc9580_result result = RFC9580_DAMAGED;
	rnp_op_verify_t operation = NULL;
	struct librnp_source source;
	struct librnp_sink sink;

	if (rnp_op_verify_create(&operation, certificate->ffi,
				 librnp_source_open(&source, session_key_packet, container),
				 librnp_sink_open(&sink, &content_r->literal, max_size)) ==
	    RNP_SUCCESS)
		result = run_decryption(operation, &content_r->signatures);
	if (result == RFC9580_OK)
		add_file_name(operation, &content_r->file_name);
	rnp_op_verify_destroy(operation);
	librnp_source_close(&source);
	librnp_sink_close(&sink);
	if (sink.overflowed)
		result = RFC9580_OVER_LIMIT;
	if (result != RFC9580_OK)
		rfc9580_content_free(content_r);
	return result;
}

/* A digest must be as wide as an ECDSA key's curve. */
static const struct digest *digest_for(const struct pgp_key *key)
{
	uint32_t bits = 0;

	rnp_key_get_bits(key->handle, &bits);
	return digest_by_name(bits > 256 && bits < 1024 ? SLICE("SHA512") : SLICE("SHA256"));
}

bool builtin_sign(const struct pgp_choice *signer, struct slice data, bool detached,
		  struct buf *out, unsigned *digest_r, struct error *error_r)
{
	const struct digest *digest = digest_for(signer->key);
	rnp_op_sign_t operation = NULL;
	struct librnp_source source;
	struct librnp_sink sink;
	rnp_result_t result = (detached ? rnp_op_sign_detached_create : rnp_op_sign_create)(
		&operation, signer->certificate->ffi, librnp_source_open(&source, data, SLICE("")),
		librnp_sink_open(&sink, out, SIZE_MAX));

	if (result == RNP_SUCCESS)
		result = rnp_op_sign_set_hash(operation, digest->name);
	if (result == RNP_SUCCESS)
		result = rnp_op_sign_add_signature(operation, signer->key->handle, NULL);
	if (result == RNP_SUCCESS)
		result = rnp_op_sign_execute(operation);
	rnp_op_sign_destroy(operation);
	librnp_source_close(&source);
	librnp_sink_close(&sink);
	*digest_r = digest->id;
	return result == RNP_SUCCESS ||
	       error_set(error_r, "the OpenPGP key %s cannot sign: %s",
			 key_id_text(signer->key->id).text, rnp_result_to_string(result));
}

/*
 * AES-256 in SEIPD version 1 is what every implementation in use reads. Nothing is compressed,
 * so that the size tells nothing of the content.
 */
bool builtin_encrypt(const struct pgp_choice *recipients, size_t count, struct slice data,
		     bool is_message, struct buf *out, struct error *error_r)
{
	rnp_op_encrypt_t operation = NULL;
	struct librnp_source source;
	struct librnp_sink sink;
	rnp_result_t result = rnp_op_encrypt_create(&operation, recipients[0].certificate->ffi,
						    librnp_source_open(&source, data, SLICE("")),
						    librnp_sink_open(&sink, out, SIZE_MAX));

	for (size_t i = 0; i < count && result == RNP_SUCCESS; i++)
		result = rnp_op_encrypt_add_recipient(operation, recipients[i].key->handle);
	if (result == RNP_SUCCESS)
		result = rnp_op_encrypt_set_cipher(operation, RNP_ALGNAME_AES_256);
	if (result == RNP_SUCCESS && is_message)
		result = rnp_op_encrypt_set_flags(operation, RNP_ENCRYPT_NOWRAP);
	if (result == RNP_SUCCESS)
		result = rnp_op_encrypt_execute(operation);
	rnp_op_encrypt_destroy(operation);
	librnp_source_close(&source);
	librnp_sink_close(&sink);
	return result == RNP_SUCCESS ||
	       error_set(error_r, "OpenPGP encryption failed: %s", rnp_result_to_string(result));
}
