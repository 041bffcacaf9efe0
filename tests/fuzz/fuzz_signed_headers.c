/* Fuzzes the Signed field, its canonicalization, and the Autocrypt field. The input is a message.
 */
#include "crypto/peers/peer.h"
#include "crypto/peers/sightings.h"
#include "crypto/scheme/signed_headers.h"
#include "mime/header.h"

#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The "signature" is the signed data itself, so that reading can be compared with writing. */
static bool echo(void *context, struct slice data, struct buf *signature_r, struct error *error_r)
{
	(void)context;
	(void)error_r;
	buf_add(signature_r, data);
	return true;
}

static void sign_and_read(struct slice message)
{
	const struct signed_headers_signer signer = {.key = SLICE("0123ABCD"), .sign = echo};
	struct signed_headers_claim claim;
	struct buf out = {0};
	struct error error;

	if (signed_headers_create(message, true, &signer, &out, &error)) {
		assert(signed_headers_read(buf_slice(&out), 0, &claim));
		assert(claim.problem != NULL ||
		       slice_equal(buf_slice(&claim.data), buf_slice(&claim.signature)));
		signed_headers_claim_free(&claim);
	}
	buf_free(&out);
}

static void learn(struct slice message)
{
	struct peer_sighting sighting;
	struct buf sightings = {0};
	struct slice rest;

	peers_sightings_of_header(message, 1800000000, &sightings);
	for (rest = buf_slice(&sightings); rest.len > 0;)
		assert(peer_sighting_unpack(&rest, &sighting));
	buf_free(&sightings);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct slice message = slice_make(data, size);
	struct signed_headers_claim claim;
	struct slice rest = message;
	struct mime_field field;

	for (unsigned number = 0; number < SIGNED_HEADERS_FIELDS; number++) {
		if (signed_headers_read(message, number, &claim))
			signed_headers_claim_free(&claim);
	}
	while (mime_header_next(&rest, &field))
		signed_headers_is_our_verified_field(field.name, field.value);
	sign_and_read(message);
	learn(message);
	return 0;
}
