/* The table of OpenPGP's hash algorithms. */
#include "crypto/engine/openpgp/digest.h"

#include "util/alloc.h"

static const struct digest digests[] = {
	{1, true, "MD5", "pgp-md5"},
	{2, true, "SHA1", "pgp-sha1"},
	{3, true, "RIPEMD160", "pgp-ripemd160"},
	{8, false, "SHA256", "pgp-sha256"},
	{9, false, "SHA384", "pgp-sha384"},
	{10, false, "SHA512", "pgp-sha512"},
	{11, false, "SHA224", "pgp-sha224"},
	{12, false, "SHA3-256", "pgp-sha3-256"},
	{14, false, "SHA3-512", "pgp-sha3-512"},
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
