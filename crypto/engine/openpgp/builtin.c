/* Decrypting, signing and encrypting with librnp. */
#include "crypto/engine/openpgp/builtin.h"

#include "crypto/engine/limits.h"
#include "crypto/engine/openpgp/librnp.h"
#include "mime/transfer.h"

#include <errno.h>

/* A context for one operation, and the chosen key in it: NULL if librnp does not take it. */
struct loaded_key {
	rnp_ffi_t ffi;
	rnp_key_handle_t handle;
};

/* The other subkeys are left out, or librnp might prefer one of them. */
static struct loaded_key load_key(const struct pgp_choice *choice)
{
	struct loaded_key loaded = {librnp_new(), NULL};
	struct buf kept = {0};

	certificate_write_for_key(&choice->certificate->structure, choice->key->component, &kept);
	if (librnp_import(loaded.ffi, buf_slice(&kept), choice->key->secret))
		loaded.handle = librnp_find(loaded.ffi, choice->key->packet);
	buf_free(&kept);
	return loaded;
}

static void unload_key(struct loaded_key *loaded)
{
	rnp_key_handle_destroy(loaded->handle);
	rnp_ffi_destroy(loaded->ffi);
}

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

/*
 * librnp reports whatever stops Botan, such as a thread that cannot start, as a wrong key or as
 * damage. Only errno shows that the system refused something.
 */
static bool system_refused(void)
{
	return errno == ENOMEM || errno == EAGAIN || errno == EPERM || errno == EACCES ||
	       errno == ENOSYS || errno == EMFILE || errno == ENFILE;
}

static enum rfc9580_result run_decryption(rnp_op_verify_t operation, struct buf *signatures)
{
	rnp_recipient_handle_t recipient = NULL;
	bool is_protected = false;
	size_t count = 0;

	rnp_op_verify_set_flags(operation, RNP_VERIFY_IGNORE_SIGS_ON_DECRYPT);

	rnp_result_t result = rnp_op_verify_execute(operation);

	if (result != RNP_SUCCESS && system_refused())
		return RFC9580_UNAVAILABLE;
	rnp_op_verify_get_used_recipient(operation, &recipient);
	if (recipient == NULL)
		return RFC9580_NO_KEY;
	rnp_op_verify_get_protection_info(operation, NULL, NULL, &is_protected);
	/* It stopped at a packet that it cannot read, such as a version 6 signature. */
	if (result == RNP_ERROR_BAD_PARAMETERS)
		return RFC9580_UNSUPPORTED;
	if (result != RNP_SUCCESS || !is_protected)
		return RFC9580_DAMAGED;
	rnp_op_verify_get_signature_count(operation, &count);
	if (count > ENGINE_MAX_SIGNATURES)
		return RFC9580_OVER_LIMIT;
	for (size_t i = 0; i < count; i++) {
		rnp_op_verify_signature_t signature = NULL;

		/* Asked for a signature that it could not parse, librnp frees memory twice. */
		if (rnp_op_verify_get_signature_at(operation, i, &signature) == RNP_SUCCESS &&
		    rnp_op_verify_signature_get_status(signature) != RNP_ERROR_SIGNATURE_UNKNOWN)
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

enum rfc9580_result builtin_decrypt(const struct pgp_choice *own, struct slice session_key_packet,
				    struct slice container, size_t max_size,
				    struct rfc9580_content *content_r, struct error *error_r)
{
	enum rfc9580_result result = RFC9580_UNAVAILABLE;
	rnp_op_verify_t operation = NULL;
	struct librnp_source source;
	struct librnp_sink sink = {0};

	errno = 0;

	struct loaded_key key = load_key(own);

	librnp_source_open(&source, session_key_packet, container);
	if (key.handle == NULL && !system_refused())
		result = RFC9580_UNSUPPORTED;
	else if (key.handle != NULL &&
		 rnp_op_verify_create(&operation, key.ffi, source.input,
				      librnp_sink_open(&sink, &content_r->literal, max_size)) ==
			 RNP_SUCCESS)
		result = run_decryption(operation, &content_r->signatures);
	if (result == RFC9580_OK)
		add_file_name(operation, &content_r->file_name);
	if (result == RFC9580_UNAVAILABLE)
		error_set_errno(error_r, "librnp cannot decrypt for now");
	rnp_op_verify_destroy(operation);
	librnp_source_close(&source);
	librnp_sink_close(&sink);
	unload_key(&key);
	if (sink.overflowed)
		result = RFC9580_OVER_LIMIT;
	if (result != RFC9580_OK)
		rfc9580_content_free(content_r);
	return result;
}

bool builtin_sign(const struct pgp_choice *signer, const char *digest, struct slice data,
		  bool detached, struct buf *out, struct error *error_r)
{
	struct loaded_key key = load_key(signer);
	rnp_op_sign_t operation = NULL;
	struct librnp_source source;
	struct librnp_sink sink;
	rnp_result_t result = (detached ? rnp_op_sign_detached_create : rnp_op_sign_create)(
		&operation, key.ffi, librnp_source_open(&source, data, SLICE("")),
		librnp_sink_open(&sink, out, SIZE_MAX));

	if (result == RNP_SUCCESS)
		result = rnp_op_sign_set_hash(operation, digest);
	if (result == RNP_SUCCESS)
		result = rnp_op_sign_add_signature(operation, key.handle, NULL);
	if (result == RNP_SUCCESS)
		result = rnp_op_sign_execute(operation);
	rnp_op_sign_destroy(operation);
	librnp_source_close(&source);
	librnp_sink_close(&sink);
	unload_key(&key);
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
	struct loaded_key *keys = xcalloc(count, sizeof(*keys));

	for (size_t i = 0; i < count; i++)
		keys[i] = load_key(&recipients[i]);

	rnp_op_encrypt_t operation = NULL;
	struct librnp_source source;
	struct librnp_sink sink;
	rnp_result_t result = rnp_op_encrypt_create(&operation, keys[0].ffi,
						    librnp_source_open(&source, data, SLICE("")),
						    librnp_sink_open(&sink, out, SIZE_MAX));

	for (size_t i = 0; i < count && result == RNP_SUCCESS; i++)
		result = rnp_op_encrypt_add_recipient(operation, keys[i].handle);
	if (result == RNP_SUCCESS)
		result = rnp_op_encrypt_set_cipher(operation, RNP_ALGNAME_AES_256);
	if (result == RNP_SUCCESS && is_message)
		result = rnp_op_encrypt_set_flags(operation, RNP_ENCRYPT_NOWRAP);
	if (result == RNP_SUCCESS)
		result = rnp_op_encrypt_execute(operation);
	rnp_op_encrypt_destroy(operation);
	librnp_source_close(&source);
	librnp_sink_close(&sink);
	for (size_t i = 0; i < count; i++)
		unload_key(&keys[i]);
	free(keys);
	return result == RNP_SUCCESS ||
	       error_set(error_r, "OpenPGP encryption failed: %s", rnp_result_to_string(result));
}

bool builtin_generate(const char *user_id, struct buf *out, struct error *error_r)
{
	rnp_ffi_t ffi = librnp_new();
	rnp_key_handle_t key = NULL, subkey = NULL;
	/* librnp's keys expire after two years, and nobody is there to extend this one. */
	bool ok = rnp_generate_key_25519(ffi, user_id, NULL, &key) == RNP_SUCCESS &&
		  rnp_key_get_subkey_at(key, 0, &subkey) == RNP_SUCCESS &&
		  rnp_key_set_expiration(key, 0) == RNP_SUCCESS &&
		  rnp_key_set_expiration(subkey, 0) == RNP_SUCCESS && librnp_export(key, true, out);

	rnp_key_handle_destroy(subkey);
	rnp_key_handle_destroy(key);
	rnp_ffi_destroy(ffi);
	return ok || error_set(error_r, "librnp failed to make a key");
}
