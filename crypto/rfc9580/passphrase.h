/* Version 6 secret keys under a passphrase (RFC 9580 3.7, 5.5.3). Private to this folder. */
#ifndef CRYPTO_RFC9580_PASSPHRASE_H
#define CRYPTO_RFC9580_PASSPHRASE_H

#include "crypto/rfc9580/key_packet.h"
#include "crypto/rfc9580/transfer.h"

/* Both append what follows the public fields in the new packet, from the S2K usage octet on. */
enum rfc9580_unlock_result passphrase_remove(enum packet_type type, const struct key_packet *key,
					     struct slice passphrase, struct buf *out,
					     struct error *error_r);
bool passphrase_apply(enum packet_type type, const struct key_packet *key, struct slice passphrase,
		      struct buf *out, struct error *error_r);

#endif
