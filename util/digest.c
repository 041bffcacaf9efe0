/* Digests of stored messages, on OpenSSL. */
#include "util/digest.h"

#include "util/log.h"

#include <openssl/evp.h>

struct digest digest_of(struct slice bytes)
{
	struct digest digest;

	if (!EVP_Digest(bytes.data, bytes.len, digest.bytes, NULL, EVP_sha256(), NULL))
		log_fatal("OpenSSL cannot compute SHA-256");
	return digest;
}

struct digest digest_of_opening(struct slice message)
{
	struct slice body = message;
	struct slice line;

	while (slice_next_line(&body, &line) && slice_chomp(line).len > 0)
		continue;
	return digest_of(slice_head(message, message.len - body.len + DIGEST_OPENING_TEXT));
}
