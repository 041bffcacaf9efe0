/*
 * Decrypts SEIPD version 2 and LibrePGP's packet (AES in OCB or GCM mode), and SEIPD version 1
 * (AES, Camellia, 3DES).
 */
#ifndef CRYPTO_RFC9580_DECRYPT_H
#define CRYPTO_RFC9580_DECRYPT_H

#include "crypto/rfc9580/session_key.h"

/*
 * Decrypts, checks integrity, and only then reads the content as rfc9580_content_read() does.
 * The session key may also come from an engine. On failure `content_r` stays empty.
 */
enum rfc9580_result rfc9580_decrypt(const struct rfc9580_encrypted *encrypted,
				    const struct rfc9580_session_key *key, size_t max_size,
				    struct rfc9580_content *content_r);

#endif
