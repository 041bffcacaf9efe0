/* Writes Signature and One-Pass Signature packets (RFC 9580 5.2.3, 5.4), and has OpenSSL sign. */
#include "crypto/rfc9580/sign.h"

#include "crypto/rfc9580/message.h"
#include "crypto/rfc9580/signature.h"
#include "crypto/rfc9580/wire.h"

#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/rand.h>

#define MAX_SALT_SIZE 32

static void write_key_subpacket(struct buf *out, enum subpacket_type type,
				const struct key_packet *key)
{
	struct slice fingerprint = key_packet_fingerprint(key);

	pack_u8(out, (uint8_t)(2 + fingerprint.len));
	pack_u8(out, (uint8_t)type);
	pack_u8(out, (uint8_t)key->version);
	buf_add(out, fingerprint);
}

static void write_subpacket_area(struct buf *out, unsigned version, struct slice subpackets)
{
	if (version == 6) {
		pack_bytes(out, subpackets);
	} else {
		wire_put_u16(out, (unsigned)subpackets.len);
		buf_add(out, subpackets);
	}
}

static void write_hashed(const struct rfc9580_signing *signing, struct buf *out)
{
	struct buf subpackets = {0};

	pack_u8(&subpackets, 1 + sizeof(uint32_t));
	pack_u8(&subpackets, SUBPACKET_CREATION_TIME);
	pack_u32(&subpackets, (uint32_t)signing->time);
	write_key_subpacket(&subpackets, SUBPACKET_ISSUER_FINGERPRINT, signing->key);
	/* RFC 9580 5.2.3.36 would have these critical, which OpenPGP.js 6 refuses. */
	for (size_t i = 0; i < signing->recipient_count; i++)
		write_key_subpacket(&subpackets, SUBPACKET_INTENDED_RECIPIENT,
				    signing->recipients[i]);
	pack_u8(out, (uint8_t)signing->key->version);
	pack_u8(out, SIGNATURE_BINARY);
	pack_u8(out, (uint8_t)signing->key->algorithm);
	pack_u8(out, (uint8_t)signing->hash->id);
	write_subpacket_area(out, signing->key->version, buf_slice(&subpackets));
	buf_free(&subpackets);
}

static bool sign_eddsa(EVP_PKEY *pkey, struct slice digest, struct buf *out)
{
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	size_t len = (size_t)EVP_PKEY_get_size(pkey);
	bool ok = context != NULL && EVP_DigestSignInit(context, NULL, NULL, NULL, pkey) > 0 &&
		  EVP_DigestSign(context, (unsigned char *)buf_reserve(out, len), &len,
				 wire_octets(digest), digest.len) > 0;

	if (ok)
		buf_commit(out, len);
	EVP_MD_CTX_free(context);
	return ok;
}

static bool sign_digest(const struct rfc9580_signing *signing, struct slice digest, struct buf *out)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, signing->private_key, NULL);
	size_t len = (size_t)EVP_PKEY_get_size(signing->private_key);
	bool ok = context != NULL && EVP_PKEY_sign_init(context) > 0 &&
		  EVP_PKEY_CTX_set_signature_md(context, signing->hash->digest()) > 0 &&
		  EVP_PKEY_sign(context, (unsigned char *)buf_reserve(out, len), &len,
				wire_octets(digest), digest.len) > 0;

	if (ok)
		buf_commit(out, len);
	EVP_PKEY_CTX_free(context);
	return ok;
}

static void write_number(struct buf *out, const BIGNUM *number)
{
	struct buf octets = {0};

	buf_commit(&octets,
		   (size_t)BN_bn2bin(number, (unsigned char *)buf_reserve(
						     &octets, (size_t)BN_num_bytes(number))));
	wire_put_mpi(out, buf_slice(&octets));
	buf_free(&octets);
}

static bool write_pair(struct buf *out, struct slice der)
{
	const unsigned char *cursor = wire_octets(der);
	ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &cursor, (long)der.len);

	if (pair == NULL)
		return false;
	write_number(out, ECDSA_SIG_get0_r(pair));
	write_number(out, ECDSA_SIG_get0_s(pair));
	ECDSA_SIG_free(pair);
	return true;
}

static bool write_material(const struct rfc9580_signing *signing, struct slice digest,
			   struct buf *out)
{
	enum key_algorithm algorithm = key_algorithm_family(signing->key->algorithm);
	struct buf value = {0};

	if (algorithm == KEY_ED25519 || algorithm == KEY_ED448)
		return sign_eddsa(signing->private_key, digest, out);

	bool ok = sign_digest(signing, digest, &value);

	if (algorithm == KEY_RSA)
		wire_put_mpi(out, buf_slice(&value));
	else
		ok = ok && write_pair(out, buf_slice(&value));
	buf_free(&value);
	return ok;
}

static bool write_signature(const struct rfc9580_signing *signing, struct slice salt,
			    struct slice data, struct buf *body)
{
	unsigned char octets[EVP_MAX_MD_SIZE];
	struct slice digest = slice_make(octets, (size_t)EVP_MD_get_size(signing->hash->digest()));
	struct signature_packet signature = {.version = signing->key->version, .salt = salt};

	write_hashed(signing, body);
	signature.hashed = buf_slice(body);
	if (!signature_packet_digest(&signature, signing->hash->digest(), data, octets))
		return false;
	write_subpacket_area(body, signature.version, SLICE(""));
	buf_add(body, slice_head(digest, 2));
	if (signature.version == 6)
		wire_put_counted(body, salt);
	return write_material(signing, digest, body);
}

static void write_one_pass(const struct rfc9580_signing *signing, struct slice salt,
			   struct buf *out)
{
	const struct key_packet *key = signing->key;
	struct buf body = {0};

	pack_u8(&body, key->version == 6 ? 6 : 3);
	pack_u8(&body, SIGNATURE_BINARY);
	pack_u8(&body, (uint8_t)signing->hash->id);
	pack_u8(&body, (uint8_t)key->algorithm);
	if (key->version == 6) {
		wire_put_counted(&body, salt);
		buf_add(&body, key_packet_fingerprint(key));
	} else {
		pack_u64(&body, key_packet_id(key));
	}
	/* No further One-Pass Signature packet follows. */
	pack_u8(&body, 1);
	packet_write(out, PACKET_ONE_PASS_SIGNATURE, buf_slice(&body));
	buf_free(&body);
}

bool rfc9580_sign(const struct rfc9580_signing *signing, struct slice data, bool detached,
		  struct buf *out)
{
	unsigned char random[MAX_SALT_SIZE];
	struct slice salt =
		slice_make(random, signing->key->version == 6 ? signing->hash->salt_size : 0);
	struct buf body = {0};
	bool ok = signing->private_key != NULL && RAND_bytes(random, sizeof(random)) > 0 &&
		  write_signature(signing, salt, data, &body);

	if (ok && !detached) {
		write_one_pass(signing, salt, out);
		rfc9580_literal_write(out, data);
	}
	if (ok)
		packet_write(out, PACKET_SIGNATURE, buf_slice(&body));
	buf_free(&body);
	ERR_clear_error();
	return ok;
}
