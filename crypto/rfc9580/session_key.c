/* Reads and writes Public Key Encrypted Session Key packets (RFC 9580 5.1). */
#include "crypto/rfc9580/session_key.h"

#include "crypto/rfc9580/agreement.h"
#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/rsa_block.h"
#include "crypto/rfc9580/wire.h"

#include <openssl/err.h>
#include <openssl/rand.h>

/* `encoded` is the key, after its cipher's ID in version 3, and then the key's checksum if any. */
static enum rfc9580_result decode(struct slice encoded, unsigned version, bool has_checksum,
				  struct rfc9580_session_key *key_r)
{
	struct unpack in = unpack_start(encoded);
	unsigned cipher = version == 3 ? unpack_u8(&in) : key_r->cipher;
	struct slice key = slice_head(in.rest, in.rest.len - (has_checksum ? 2 : 0));

	if ((has_checksum && !wire_ends_with_checksum(in.rest)) || key.len == 0 ||
	    key.len > sizeof(key_r->key))
		return RFC9580_NO_KEY;
	*key_r = (struct rfc9580_session_key){.cipher = cipher, .size = key.len};
	memcpy(key_r->key, key.data, key.len);
	return RFC9580_OK;
}

/* X25519 and X448 wrap the key alone, and leave the cipher's ID before it in the clear. */
static enum rfc9580_result open_agreed(const struct rfc9580_recipient *recipient,
				       const struct rfc9580_secret *own,
				       struct rfc9580_session_key *key_r)
{
	bool ecdh = own->key->algorithm == KEY_ECDH;
	struct unpack in = unpack_start(recipient->fields);
	struct slice point = ecdh ? wire_mpi(&in) : unpack_raw(&in, own->key->material.len);
	struct slice wrapped = wire_counted(&in);
	size_t clear = !ecdh && recipient->version == 3 ? 1 : 0;
	enum rfc9580_result result = RFC9580_NO_KEY;
	struct buf encoded = {0};

	buf_add(&encoded, slice_head(wrapped, clear));
	if (unpack_done(&in))
		result = agreement_unwrap(own, point, slice_skip(wrapped, clear), &encoded);
	if (result == RFC9580_OK)
		result = decode(buf_slice(&encoded), recipient->version, ecdh, key_r);
	buf_free(&encoded);
	return result;
}

bool rfc9580_session_key_make(unsigned cipher, struct rfc9580_session_key *key_r)
{
	*key_r = (struct rfc9580_session_key){.cipher = cipher, .size = algorithm_key_size(cipher)};
	return RAND_priv_bytes(key_r->key, sizeof(key_r->key)) > 0;
}

bool rfc9580_session_key_invent(const struct rfc9580_encrypted *encrypted,
				struct rfc9580_session_key *key_r)
{
	struct unpack parameters = unpack_start(slice_skip(encrypted->data.body, 1));
	bool ok = rfc9580_session_key_make(encrypted->container == RFC9580_CONTAINER_SEIPD_V1
						   ? CIPHER_AES_256
						   : unpack_u8(&parameters),
					   key_r);

	key_r->random = true;
	return ok;
}

enum rfc9580_result rfc9580_session_key_recover(const struct rfc9580_encrypted *encrypted,
						const struct rfc9580_recipient *recipient,
						const struct rfc9580_secret *own,
						struct rfc9580_session_key *key_r)
{
	enum rfc9580_result result = RFC9580_UNSUPPORTED;

	if (!rfc9580_session_key_invent(encrypted, key_r))
		return RFC9580_UNAVAILABLE;
	switch (own->key->algorithm) {
	case KEY_RSA:
	case KEY_RSA_ENCRYPT_ONLY:
		result = rsa_block_open(recipient, own,
					encrypted->container != RFC9580_CONTAINER_SEIPD_V1, key_r);
		break;
	case KEY_ECDH:
	case KEY_X25519:
	case KEY_X448:
		result = open_agreed(recipient, own, key_r);
		break;
	default:
		break;
	}
	ERR_clear_error();
	return result;
}

static bool write_agreed(const struct key_packet *recipient, struct slice encoded, size_t clear,
			 struct buf *out)
{
	struct buf point = {0}, wrapped = {0};

	buf_add(&wrapped, slice_head(encoded, clear));

	bool ok = agreement_wrap(recipient, slice_skip(encoded, clear), &point, &wrapped);

	if (recipient->algorithm == KEY_ECDH)
		wire_put_mpi(out, buf_slice(&point));
	else
		buf_add(out, buf_slice(&point));
	wire_put_counted(out, buf_slice(&wrapped));
	buf_free(&point);
	buf_free(&wrapped);
	return ok;
}

bool rfc9580_session_key_write(const struct key_packet *recipient, unsigned version,
			       const struct rfc9580_session_key *key, struct buf *out)
{
	bool montgomery = recipient->algorithm == KEY_X25519 || recipient->algorithm == KEY_X448;
	struct slice octets = slice_make(key->key, key->size);
	struct buf body = {0}, encoded = {0};

	pack_u8(&body, (uint8_t)version);
	if (version == 3) {
		pack_u64(&body, key_packet_id(recipient));
		pack_u8(&encoded, (uint8_t)key->cipher);
	} else {
		pack_u8(&body, (uint8_t)(1 + key_packet_fingerprint(recipient).len));
		pack_u8(&body, (uint8_t)recipient->version);
		buf_add(&body, key_packet_fingerprint(recipient));
	}
	pack_u8(&body, (uint8_t)recipient->algorithm);
	buf_add(&encoded, octets);
	if (!montgomery)
		wire_put_u16(&encoded, wire_checksum(octets));

	bool ok = key_algorithm_family(recipient->algorithm) == KEY_RSA
			  ? rsa_block_write(recipient, buf_slice(&encoded), &body)
			  : write_agreed(recipient, buf_slice(&encoded), montgomery && version == 3,
					 &body);

	if (ok)
		packet_write(out, PACKET_PKESK, buf_slice(&body));
	buf_free(&body);
	buf_free(&encoded);
	ERR_clear_error();
	return ok;
}
