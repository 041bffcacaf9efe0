/* Opens enveloped-data (RFC 5652 6) and authEnveloped-data (RFC 5083). */
#include "crypto/engine/fault.h"
#include "crypto/engine/internal.h"
#include "crypto/engine/limits.h"
#include "crypto/engine/smime/frame.h"
#include "crypto/engine/smime/noise.h"
#include "crypto/engine/smime/pki.h"
#include "crypto/engine/smime/x25519.h"

#include <openssl/err.h>

/* RFC 5084 3.2. OpenSSL would accept a tag of one byte, which anyone can guess. */
#define MIN_TAG_SIZE 12
#define CHUNK_SIZE (64 * KIB)

/* Each type has its own ciphers: CBC under authEnveloped-data would authenticate nothing. */
static enum decrypt_outcome judge_cipher(const struct frame *frame)
{
	bool authenticated = frame->type == SMIME_AUTH_ENVELOPED_DATA;

	switch (ber_nid(frame->cipher.content)) {
	case NID_aes_128_gcm:
	case NID_aes_192_gcm:
	case NID_aes_256_gcm:
		return authenticated ? DECRYPT_OK : DECRYPT_DAMAGED;
	case NID_aes_128_cbc:
	case NID_aes_192_cbc:
	case NID_aes_256_cbc:
	case NID_camellia_128_cbc:
	case NID_camellia_192_cbc:
	case NID_camellia_256_cbc:
	case NID_des_ede3_cbc:
		return authenticated ? DECRYPT_DAMAGED : DECRYPT_OK;
	case NID_des_cbc:
	case NID_rc2_cbc:
	case NID_rc4:
		return DECRYPT_WEAK;
	default:
		return DECRYPT_UNSUPPORTED;
	}
}

/* RFC 5083 2.2: the attributes are authenticated under the tag SET, which OpenSSL 3.0 omits. */
static bool start_authentication(const struct frame *frame, EVP_CIPHER_CTX *cipher)
{
	struct slice rest = frame->trailer;
	struct ber attributes, tag;
	int size;

	if (ber_take(&rest, BER_CONTEXT_1, &attributes) &&
	    (EVP_DecryptUpdate(cipher, NULL, &size, (const unsigned char *)"\x31", 1) != 1 ||
	     EVP_DecryptUpdate(cipher, NULL, &size, (const unsigned char *)attributes.raw.data + 1,
			       (int)attributes.raw.len - 1) != 1))
		return false;
	return ber_take(&rest, BER_OCTET_STRING, &tag) && !tag.constructed &&
	       tag.content.len >= MIN_TAG_SIZE;
}

/* In place, by way of a small buffer, since a block cipher's output lags behind its input. */
static bool run_cipher(EVP_CIPHER_CTX *cipher, struct buf *text)
{
	struct buf scratch = {0};
	unsigned char *chunk = (unsigned char *)buf_reserve(
		&scratch, MIN_OF(text->len, CHUNK_SIZE) + 2 * (size_t)EVP_MAX_BLOCK_LENGTH);
	size_t read = 0, written = 0;
	bool ok = true;

	for (bool last = false; ok && !last;) {
		struct slice next = slice_sub(buf_slice(text), read, CHUNK_SIZE);
		int size = 0;

		last = next.len == 0;
		ok = (last ? EVP_DecryptFinal_ex(cipher, chunk, &size)
			   : EVP_DecryptUpdate(cipher, chunk, &size,
					       (const unsigned char *)next.data, (int)next.len)) ==
		     1;
		if (ok && size > 0)
			memcpy(text->data + written, chunk, (size_t)size);
		read += next.len;
		written += (size_t)size;
	}
	buf_truncate(text, written);
	buf_free(&scratch);
	return ok;
}

/* `cms` has been given the content-encryption key. */
static bool open_content(const struct frame *frame, CMS_ContentInfo *cms, struct buf *cleartext_r)
{
	BIO *nothing = BIO_new(BIO_s_null());
	BIO *chain = nothing != NULL ? CMS_dataInit(cms, nothing) : NULL;
	EVP_CIPHER_CTX *cipher = NULL;
	bool ok =
		chain != NULL && BIO_get_cipher_ctx(chain, &cipher) == 1 &&
		(frame->type != SMIME_AUTH_ENVELOPED_DATA || start_authentication(frame, cipher)) &&
		ber_append_octets(&frame->content, cleartext_r) && run_cipher(cipher, cleartext_r);

	BIO_free_all(chain != NULL ? chain : nothing);
	if (!ok)
		buf_free(cleartext_r);
	return ok;
}

/*
 * Told that no certificate picks the recipient, OpenSSL checks the size of a transported key as it
 * decrypts it. Otherwise it would later put a random key in its place, and not tell us.
 */
static bool prepare(CMS_ContentInfo *cms)
{
	return cms != NULL && CMS_decrypt(cms, NULL, NULL, NULL, NULL, 0) == 1;
}

/*
 * RFC 3218 2.3.2: wrong padding must look and take the same as a wrong key. So the content is
 * opened all the same, with the random key that OpenSSL makes when it has none. In CBC mode one in
 * 256 of those succeeds, which must not count.
 */
static bool open_transported(const struct frame *frame, CMS_ContentInfo *cms,
			     CMS_RecipientInfo *recipient, EVP_PKEY *key, struct buf *cleartext_r)
{
	if (EVP_PKEY_up_ref(key) != 1)
		return false;
	CMS_RecipientInfo_set0_pkey(recipient, key);

	bool has_key = CMS_RecipientInfo_decrypt(cms, recipient) == 1;
	bool opened = open_content(frame, cms, cleartext_r) && has_key;

	if (!opened)
		buf_free(cleartext_r);
	return opened;
}

static bool open_with_x25519(const struct frame *frame, const struct agreement *agreement,
			     EVP_PKEY *key, struct buf *cleartext_r)
{
	struct buf kek = {0}, converted = {0};
	CMS_ContentInfo *cms = x25519_convert_recipient(agreement, key, &kek, &converted)
				       ? frame_load(frame, buf_slice(&converted))
				       : NULL;
	bool ok = prepare(cms) &&
		  CMS_decrypt_set1_key(cms, (unsigned char *)kek.data, kek.len, NULL, 0) == 1 &&
		  open_content(frame, cms, cleartext_r);

	CMS_ContentInfo_free(cms);
	buf_free(&kek);
	buf_free(&converted);
	return ok;
}

/* Here too OpenSSL would silently replace a key of the wrong size. */
static bool open_agreed(const struct frame *frame, CMS_ContentInfo *cms,
			const struct agreement *agreement, const struct identity *identity,
			struct buf *cleartext_r)
{
	const EVP_CIPHER *cipher = EVP_get_cipherbynid(ber_nid(frame->cipher.content));

	if (cipher == NULL ||
	    !agreement_has_key_size(agreement, (size_t)EVP_CIPHER_get_key_length(cipher)))
		return false;
	if (EVP_PKEY_is_a(identity->key, "X25519"))
		return open_with_x25519(frame, agreement, identity->key, cleartext_r);
	return CMS_decrypt_set1_pkey(cms, identity->key, identity->certificate) == 1 &&
	       open_content(frame, cms, cleartext_r);
}

/* Which of a RecipientInfo's encrypted keys is for the certificate, or -1. */
static int find_encrypted_key(CMS_RecipientInfo *recipient, X509 *certificate)
{
	if (CMS_RecipientInfo_type(recipient) == CMS_RECIPINFO_TRANS)
		return CMS_RecipientInfo_ktri_cert_cmp(recipient, certificate) == 0 ? 0 : -1;
	if (CMS_RecipientInfo_type(recipient) != CMS_RECIPINFO_AGREE)
		return -1;

	STACK_OF(CMS_RecipientEncryptedKey) *keys = CMS_RecipientInfo_kari_get0_reks(recipient);

	for (int i = 0; i < sk_CMS_RecipientEncryptedKey_num(keys); i++) {
		if (CMS_RecipientEncryptedKey_cert_cmp(sk_CMS_RecipientEncryptedKey_value(keys, i),
						       certificate) == 0)
			return i;
	}
	return -1;
}

/* A key is only ever tried with its certificate: the wrong RSA key yields garbage, not an error. */
static enum decrypt_outcome try_recipient(const struct frame *frame, const struct ber *recipient,
					  const struct identities *identities,
					  struct buf *cleartext_r)
{
	CMS_ContentInfo *cms = frame_load(frame, recipient->raw);
	enum decrypt_outcome outcome = prepare(cms) ? DECRYPT_NO_KEY : DECRYPT_DAMAGED;

	for (size_t i = 0; i < identities->list.count && outcome == DECRYPT_NO_KEY; i++) {
		const struct identity *identity = &identities->list.items[i];
		CMS_RecipientInfo *info =
			sk_CMS_RecipientInfo_value(CMS_get0_RecipientInfos(cms), 0);
		int index = find_encrypted_key(info, identity->certificate);
		struct agreement agreement;
		bool opened;

		if (index < 0)
			continue;
		if (CMS_RecipientInfo_type(info) == CMS_RECIPINFO_TRANS)
			opened = open_transported(frame, cms, info, identity->key, cleartext_r);
		else
			opened = agreement_parse(recipient, index, &agreement) &&
				 open_agreed(frame, cms, &agreement, identity, cleartext_r);
		outcome = opened ? DECRYPT_OK : DECRYPT_DAMAGED;
	}
	CMS_ContentInfo_free(cms);
	return outcome;
}

/*
 * In CBC mode one wrong key in 256 gives valid padding. To take that for success would show
 * garbage, and would tell whoever planted the message that its RSA padding was right.
 */
static bool is_wrong_key(const struct frame *frame, const struct decrypt_request *request,
			 struct slice cleartext)
{
	return frame->type == SMIME_ENVELOPED_DATA && !request->takes_noise &&
	       noise_may_be(cleartext);
}

static enum decrypt_outcome try_recipients(const struct frame *frame,
					   const struct decrypt_request *request,
					   const struct identities *identities,
					   struct buf *cleartext_r)
{
	struct slice rest = frame->set.content;
	struct ber recipient;
	size_t count = 0, failures = 0;

	while (ber_next(&rest, &recipient)) {
		if (++count > ENGINE_MAX_CMS_RECIPIENTS || failures == ENGINE_MAX_KEY_TRIALS)
			return DECRYPT_OVER_LIMIT;

		enum decrypt_outcome outcome =
			try_recipient(frame, &recipient, identities, cleartext_r);

		if (outcome == DECRYPT_OK && !is_wrong_key(frame, request, buf_slice(cleartext_r)))
			return DECRYPT_OK;
		buf_free(cleartext_r);
		failures += outcome != DECRYPT_NO_KEY;
	}
	return failures > 0 || rest.len > 0 ? DECRYPT_DAMAGED : DECRYPT_NO_KEY;
}

static enum decrypt_outcome open_frame(struct keyring *keyring, const struct frame *frame,
				       const struct decrypt_request *request,
				       struct buf *cleartext_r)
{
	enum decrypt_outcome outcome = judge_cipher(frame);

	if (outcome != DECRYPT_OK)
		return outcome;
	if (frame->trailer.len > ENGINE_MAX_CMS_ATTRIBUTES_SIZE ||
	    frame->cipher.raw.len > ENGINE_MAX_CMS_ATTRIBUTES_SIZE)
		return DECRYPT_OVER_LIMIT;
	outcome = try_recipients(frame, request, pki_identities(keyring->pki), cleartext_r);
	if (cleartext_r->len <= request->max_size)
		return outcome;
	buf_free(cleartext_r);
	return DECRYPT_OVER_LIMIT;
}

bool smime_decrypt(struct keyring *keyring, const struct decrypt_request *request,
		   struct decryption *decryption_r, struct error *error_r)
{
	struct frame frame;

	*decryption_r = (struct decryption){.outcome = DECRYPT_DAMAGED};
	if (frame_parse(request->ciphertext, &frame) && frame.type != SMIME_SIGNED_DATA)
		decryption_r->outcome =
			open_frame(keyring, &frame, request, &decryption_r->cleartext);
	decryption_r->malleable = frame.type != SMIME_AUTH_ENVELOPED_DATA;
	ERR_clear_error();
	if (decryption_r->outcome == DECRYPT_DAMAGED)
		return fault_rule_out(error_r);
	return decryption_r->outcome != DECRYPT_NO_KEY ||
	       keyring_want(keyring, WANTED_X509_SECRET, 0, &decryption_r->wanted, error_r);
}
