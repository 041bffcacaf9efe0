/* The results that OpenPGP and S/MIME share: their words and their cleanup. */
#include "crypto/engine/operation.h"

#include "mime/address.h"

const char *signature_outcome_text(enum signature_outcome outcome)
{
	static const char *const texts[SIGNATURE_OUTCOMES] = {
		[SIGNATURE_MALFORMED] = "the signature is malformed or of an unknown kind",
		[SIGNATURE_VALID] = "the signature is valid",
		[SIGNATURE_MISMATCH] = "the signature does not match the content",
		[SIGNATURE_WEAK_DIGEST] = "the signature relies on a weak digest",
		[SIGNATURE_WEAK_KEY] = "the signature relies on a weak key",
		[SIGNATURE_UNKNOWN_KEY] = "the signer's certificate is unknown",
		[SIGNATURE_KEY_REVOKED] = "the signer's certificate is revoked",
		[SIGNATURE_KEY_EXPIRED] =
			"the signer's certificate was expired or not yet valid when it signed",
		[SIGNATURE_KEY_UNFIT] = "the signer's certificate is not fit for signing mail",
		[SIGNATURE_NOT_ACCEPTED] = "the signer's certificate is not trusted",
		[SIGNATURE_BAD_TIME] = "the signature has expired or is dated in the future",
		[SIGNATURE_WRONG_RECIPIENT] = "the signature was made for another recipient",
	};

	return texts[outcome < SIGNATURE_OUTCOMES ? outcome : SIGNATURE_MALFORMED];
}

const char *decrypt_outcome_text(enum decrypt_outcome outcome)
{
	static const char *const texts[DECRYPT_OUTCOMES] = {
		[DECRYPT_DAMAGED] = "the ciphertext is damaged",
		[DECRYPT_OK] = "decrypted",
		[DECRYPT_NO_KEY] = "no matching secret key",
		[DECRYPT_WEAK] = "the encryption is weak or has no integrity protection",
		[DECRYPT_UNSUPPORTED] = "the encryption uses an unsupported algorithm",
		[DECRYPT_OVER_LIMIT] = "the message is over a limit",
	};

	return texts[outcome < DECRYPT_OUTCOMES ? outcome : DECRYPT_DAMAGED];
}

bool signature_outcome_is_improvable(enum signature_outcome outcome)
{
	return outcome == SIGNATURE_UNKNOWN_KEY || outcome == SIGNATURE_NOT_ACCEPTED ||
	       outcome == SIGNATURE_KEY_EXPIRED;
}

void address_names_add(struct address_names *names, struct slice address)
{
	struct buf normal = {0};

	if (mime_addr_spec_normalize(&normal, address) && !address_names_has(names, address))
		*ARRAY_PUSH(&names->list) = slice_dup(buf_slice(&normal));
	buf_free(&normal);
}

bool address_names_has(const struct address_names *names, struct slice address)
{
	struct buf normal = {0};
	bool found = false;

	if (mime_addr_spec_normalize(&normal, address)) {
		for (size_t i = 0; i < names->list.count && !found; i++)
			found = slice_equal(slice_of(names->list.items[i]), buf_slice(&normal));
	}
	buf_free(&normal);
	return found;
}

void address_names_free(struct address_names *names)
{
	for (size_t i = 0; i < names->list.count; i++)
		secret_free(names->list.items[i]);
	ARRAY_FREE(&names->list);
}

void signature_free(struct signature *signature)
{
	buf_free(&signature->key_id);
	address_names_free(&signature->addresses);
	buf_free(&signature->certificate);
	*signature = (struct signature){0};
}

void verification_free(struct verification *verification)
{
	for (size_t i = 0; i < verification->signatures.count; i++)
		signature_free(&verification->signatures.items[i]);
	ARRAY_FREE(&verification->signatures);
	buf_free(&verification->wanted);
}

void decryption_free(struct decryption *decryption)
{
	buf_free(&decryption->cleartext);
	buf_free(&decryption->file_name);
	buf_free(&decryption->session_key);
	verification_free(&decryption->verification);
	buf_free(&decryption->wanted);
	*decryption = (struct decryption){0};
}
