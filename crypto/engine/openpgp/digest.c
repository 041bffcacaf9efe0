/* The table of OpenPGP's hash algorithms. */
#include "crypto/engine/openpgp/digest.h"

#include "util/alloc.h"

static const struct digest digests[] = {
	{1, "MD5", "pgp-md5", true},
	{2, "SHA1", "pgp-sha1", true},
	{3, "RIPEMD160", "pgp-ripemd160", true},
	{8, "SHA256", "pgp-sha256", false},
	{9, "SHA384", "pgp-sha384", false},
	{10, "SHA512", "pgp-sha512", false},
	{11, "SHA224", "pgp-sha224", false},
	{12, "SHA3-256", "pgp-sha3-256", false},
	{14, "SHA3-512", "pgp-sha3-512", false},
};

const struct digest *digest_by_id(unsigned id)
{
	for (size_t i = 0; i < COUNT_OF(digests); i++) {
		if (digests[i].id == id)
			return &digests[i];
	}
	return NULL;
}

const struct digest *digest_by_name(struct slice name)
{
	for (size_t i = 0; i < COUNT_OF(digests); i++) {
		if (slice_is(name, digests[i].name))
			return &digests[i];
	}
	return NULL;
}
