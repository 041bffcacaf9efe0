/* OpenPGP's hash algorithms (RFC 9580 9.5), and which are too weak to sign mail with. */
#ifndef CRYPTO_ENGINE_OPENPGP_DIGEST_H
#define CRYPTO_ENGINE_OPENPGP_DIGEST_H

#include "util/slice.h"

struct digest {
	unsigned id;
	bool weak;
	const char *name;
	/* RFC 3156 5 */
	const char *micalg;
};

/* NULL if unknown. */
const struct digest *digest_by_id(unsigned id);
const struct digest *digest_by_name(struct slice name);

#endif
