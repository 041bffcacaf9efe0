/* Opens integrity-protected data in place: that of RFC 9580 5.13, and LibrePGP's OCB packet. */
#include "crypto/rfc9580/decrypt.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/chunks.h"

#include <openssl/err.h>

/* RFC 9580 5.13.1. The "quick check" in the prefix is an oracle (13.4), so it is not made. */
static enum rfc9580_result open_v1(struct buf *body, const struct rfc9580_session_key *key)
{
	static const uint8_t zero_iv[EVP_MAX_IV_LENGTH];
	const struct cipher_algorithm *cipher = algorithm_cipher(key->cipher);
	struct slice mdc_header = SLICE("\xd3\x14");

	if (cipher == NULL)
		return RFC9580_UNSUPPORTED;
	buf_consume(body, 1);
	if (key->size != cipher->key_size || body->len == 0)
		return RFC9580_DAMAGED;
	if (!algorithm_cfb_decrypt(cipher, key->key, zero_iv, body))
		return RFC9580_UNAVAILABLE;
	if (!algorithm_strip_sha1(body) || !slice_ends_with(buf_slice(body), mdc_header))
		return RFC9580_DAMAGED;
	buf_truncate(body, body->len - mdc_header.len);
	buf_consume(body, cipher->block_size + 2);
	return RFC9580_OK;
}

enum rfc9580_result rfc9580_decrypt(const struct rfc9580_encrypted *encrypted,
				    const struct rfc9580_session_key *key, size_t max_size,
				    struct rfc9580_content *content_r)
{
	struct buf body = {0};
	enum rfc9580_result result;

	*content_r = (struct rfc9580_content){0};
	if (encrypted->container == RFC9580_CONTAINER_SED)
		return RFC9580_UNSUPPORTED;
	packet_append_body(&body, &encrypted->data);
	result = encrypted->container == RFC9580_CONTAINER_SEIPD_V1
			 ? open_v1(&body, key)
			 : chunks_open(encrypted->data.type, &body, key);
	if (result == RFC9580_OK && key->random)
		result = RFC9580_DAMAGED;
	if (result == RFC9580_OK)
		result = rfc9580_content_read(&body, max_size, content_r);
	buf_free(&body);
	ERR_clear_error();
	return result;
}
