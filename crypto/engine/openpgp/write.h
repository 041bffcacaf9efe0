/* Signs and encrypts with keys that have been chosen, by whichever means can. */
#ifndef CRYPTO_ENGINE_OPENPGP_WRITE_H
#define CRYPTO_ENGINE_OPENPGP_WRITE_H

#include "crypto/engine/keyring.h"
#include "crypto/engine/openpgp/builtin.h"

struct pgp_choices {
	ARRAY(struct pgp_choice) list;
};

/* Whether librnp knows a key and its primary key. So does gpg then, and so do most readers. */
bool pgp_choice_is_classic(const struct pgp_choice *choice);

/*
 * Appends a binary message that is signed for `recipients`, or with NULL a detached signature.
 * `micalg_r` is static.
 */
bool pgp_write_signed(struct keyring *keyring, const struct pgp_choice *signer, struct slice data,
		      const struct pgp_choices *recipients, struct buf *out, const char **micalg_r,
		      struct error *error_r);

/* Whether all of them take SEIPD version 2, and so know RFC 9580. */
bool pgp_choices_take_seipd_v2(const struct pgp_choices *recipients);

/* Appends a compressed message. False, and nothing, unless all of them take ZIP or all ZLIB. */
bool pgp_write_compressed(const struct pgp_choices *recipients, struct slice data, bool is_message,
			  struct buf *out);

/* Appends armor. If `is_message`, `data` is a binary message already, such as a signed one. */
bool pgp_write_encrypted(const struct pgp_choices *recipients, struct slice data, bool is_message,
			 struct buf *out, struct error *error_r);

#endif
