/* Short digests, on OpenSSL. With valid arguments its calls fail only for want of memory. */
#include "crypto/compose/short_digest.h"

#include "util/log.h"
#include "util/pack.h"

#include <openssl/evp.h>

static void require(bool succeeded)
{
	if (!succeeded)
		log_fatal("OpenSSL cannot compute SHA-256");
}

struct short_digest *short_digest_start(void)
{
	EVP_MD_CTX *context = EVP_MD_CTX_new();

	require(context != NULL && EVP_DigestInit_ex(context, EVP_sha256(), NULL));
	return (struct short_digest *)context;
}

void short_digest_add(struct short_digest *digest, struct slice bytes)
{
	require(EVP_DigestUpdate((EVP_MD_CTX *)digest, bytes.data, bytes.len));
}

uint64_t short_digest_finish(struct short_digest *digest)
{
	uint8_t bytes[EVP_MAX_MD_SIZE];
	struct unpack in = unpack_start(slice_make(bytes, sizeof(bytes)));

	require(EVP_DigestFinal_ex((EVP_MD_CTX *)digest, bytes, NULL));
	EVP_MD_CTX_free((EVP_MD_CTX *)digest);
	return unpack_u64(&in);
}

uint64_t short_digest_of(struct slice bytes)
{
	struct short_digest *digest = short_digest_start();

	short_digest_add(digest, bytes);
	return short_digest_finish(digest);
}
