/* The two things that gpg does with secret keys: removing encryption, and signing. */
#include "crypto/engine/gnupg/context.h"

#include "crypto/rfc9580/armor.h"
#include "mime/transfer.h"

/* gpg writes it as "CIPHER:HEX", or "CIPHER.MODE:HEX". */
static void read_session_key(const char *text, struct rfc9580_session_key *key_r)
{
	struct slice hex = slice_of(strchr(text, ':'));

	key_r->cipher = (unsigned)strtoul(text, NULL, 10);
	key_r->size = 0;
	for (hex = slice_skip(hex, 1); mime_hex_pair(hex) >= 0 && key_r->size < sizeof(key_r->key);
	     hex = slice_skip(hex, 2))
		key_r->key[key_r->size++] = (uint8_t)mime_hex_pair(hex);
}

/* With `armor` in gpg.conf, gpg armors even what it unwraps. */
static void remove_armor(struct buf *output)
{
	struct buf packets = {0};

	if (!slice_starts_with(buf_slice(output), SLICE("-----BEGIN")))
		return;
	armor_unwrap(buf_slice(output), &packets);
	buf_free(output);
	*output = packets;
}

static enum rfc9580_result judge_run(const struct gnupg_status *status)
{
	/* GOODMDC, because with ignore-mdc-error in gpg.conf DECRYPTION_OKAY says nothing. */
	if (status->integrity_good && !status->decryption_failed)
		return RFC9580_OK;
	if (status->session_key_recovered && (status->decryption_failed || status->finished))
		return RFC9580_DAMAGED;
	if (status->private_key_error != 0)
		return gnupg_input_is_at_fault(status->private_key_error) ? RFC9580_NO_KEY
									  : RFC9580_UNAVAILABLE;
	return status->unreadable_input ? RFC9580_DAMAGED : RFC9580_UNAVAILABLE;
}

/*
 * Unwrapping stops short of the packets inside: gpg neither decompresses them, which it would
 * do without bound, nor verifies them, which auto-key-retrieve would report to the sender.
 */
enum rfc9580_result gnupg_unwrap(struct gnupg *gnupg, struct slice session_key_packet,
				 struct slice container, struct buf *packets_r,
				 struct rfc9580_session_key *key_r, struct error *error_r)
{
	struct gnupg_stream input, output;

	if (!gnupg_may_ask_agent(gnupg, error_r) || !gnupg_begin(gnupg, error_r))
		return RFC9580_UNAVAILABLE;
	buf_reserve(packets_r, container.len);
	if (gnupg->prompts_forbidden && gnupg->agent_can_be_quiet)
		gpgme_set_pinentry_mode(gnupg->context, GPGME_PINENTRY_MODE_ERROR);

	gpgme_error_t code = gpgme_op_decrypt_ext(
		gnupg->context, GPGME_DECRYPT_UNWRAP,
		gnupg_stream_read(&input, session_key_packet, container),
		gnupg_stream_write(&output, packets_r, 2 * container.len + KIB));
	gpgme_decrypt_result_t report = gpgme_op_decrypt_result(gnupg->context);
	char *session_key = report != NULL ? report->session_key : NULL;
	enum rfc9580_result result = judge_run(&gnupg->status);

	gpgme_set_pinentry_mode(gnupg->context, GPGME_PINENTRY_MODE_DEFAULT);
	gnupg_stream_close(&input);
	gnupg_stream_close(&output);
	if (session_key != NULL) {
		read_session_key(session_key, key_r);
		wipe(session_key, strlen(session_key));
	}
	if (result == RFC9580_OK && code != 0)
		result = RFC9580_UNAVAILABLE;
	if (result == RFC9580_UNAVAILABLE) {
		gpgme_error_t cause = gnupg->status.private_key_error;

		gnupg_fail(gnupg, "decrypt", cause != 0 ? cause : code, error_r);
	}
	if (result == RFC9580_OK)
		remove_armor(packets_r);
	else
		buf_free(packets_r);
	return result;
}

bool gnupg_sign(struct gnupg *gnupg, const struct gnupg_secret *secret, struct slice data,
		bool detached, struct buf *out, struct gnupg_signed *made_r, struct error *error_r)
{
	struct gnupg_stream input, output;
	struct buf signed_data = {0};

	if (!gnupg_begin(gnupg, error_r))
		return false;

	gpgme_error_t code = gpgme_signers_add(gnupg->context, secret->primary);

	gnupg_stream_read(&input, data, SLICE(""));
	gnupg_stream_write(&output, &signed_data, SIZE_MAX);
	if (code == 0)
		code = gpgme_op_sign(gnupg->context, input.data, output.data,
				     detached ? GPGME_SIG_MODE_DETACH : GPGME_SIG_MODE_NORMAL);
	gnupg_stream_close(&input);
	gnupg_stream_close(&output);
	gpgme_signers_clear(gnupg->context);

	gpgme_sign_result_t report = code == 0 ? gpgme_op_sign_result(gnupg->context) : NULL;
	bool ok = report != NULL && report->signatures != NULL;

	if (ok) {
		struct slice fingerprint = slice_of(report->signatures->fpr);

		/* A version 4 fingerprint ends with the key ID. */
		made_r->key_id =
			key_id_parse(slice_skip(fingerprint, fingerprint.len - KEY_ID_DIGITS).data);
		made_r->digest = report->signatures->hash_algo;
		remove_armor(&signed_data);
		buf_add(out, buf_slice(&signed_data));
	}
	buf_free(&signed_data);
	return ok || gnupg_fail(gnupg, "sign", code, error_r);
}
