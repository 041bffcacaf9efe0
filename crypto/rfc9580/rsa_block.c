/*
 * Opens an RSA block without telling whether it was well formed (RFC 9580 13.5). The padding is
 * read here, since gpg-agent returns it and OpenSSL 3.0 would report on it.
 */
#include "crypto/rfc9580/rsa_block.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/wire.h"

#include <openssl/rsa.h>

/* 0x00, 0x02, eight octets that are not zero, and 0x00. */
#define MIN_PADDING_SIZE 11
#define CHECKSUM_SIZE 2
/* With a key that stores its larger prime first, up to one in four of its answers is wrong. */
#define MAX_AGENT_RUNS 16

/* Decrypts with the `secret` key, or else encrypts. */
static bool run_rsa(EVP_PKEY *pkey, bool secret, int padding, struct slice in, struct buf *out)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, pkey, NULL);
	size_t len = (size_t)EVP_PKEY_get_size(pkey);
	bool ok = context != NULL &&
		  (secret ? EVP_PKEY_decrypt_init : EVP_PKEY_encrypt_init)(context) > 0 &&
		  EVP_PKEY_CTX_set_rsa_padding(context, padding) > 0 &&
		  (secret ? EVP_PKEY_decrypt
			  : EVP_PKEY_encrypt)(context, (unsigned char *)buf_reserve(out, len), &len,
					      wire_octets(in), in.len) > 0;

	if (ok)
		buf_commit(out, len);
	EVP_PKEY_CTX_free(context);
	return ok;
}

static void pad_again(struct slice message, size_t size, struct buf *block)
{
	buf_add(block, SLICE("\x00\x02"));
	while (block->len + 1 + message.len < size)
		pack_u8(block, 0xff);
	pack_u8(block, 0);
	buf_add(block, message);
}

static bool encrypts_to(const struct key_packet *key, struct slice block, struct slice ciphertext)
{
	EVP_PKEY *pkey = key_packet_public(key);
	struct buf again = {0};
	bool same = pkey != NULL && run_rsa(pkey, false, RSA_NO_PADDING, block, &again) &&
		    slice_equal(buf_slice(&again), ciphertext);

	EVP_PKEY_free(pkey);
	buf_free(&again);
	return same;
}

/* libgcrypt does not check its result, so it is believed only if it encrypts to the ciphertext. */
static enum rfc9580_result ask_agent(const struct rfc9580_secret *own, struct slice ciphertext,
				     struct buf *block)
{
	for (unsigned run = 0; run < MAX_AGENT_RUNS; run++) {
		struct buf answer = {0};
		bool unpadded = false;
		enum rfc9580_result result =
			own->agent(own->agent_context, wire_trim(ciphertext), &answer, &unpadded);

		buf_clear(block);
		if (unpadded)
			pad_again(buf_slice(&answer), ciphertext.len, block);
		else
			wire_pad(block, wire_trim(buf_slice(&answer)), ciphertext.len);
		buf_free(&answer);
		if (result != RFC9580_OK || unpadded ||
		    encrypts_to(own->key, buf_slice(block), ciphertext))
			return result;
	}
	return RFC9580_UNAVAILABLE;
}

/* RFC9580_NO_KEY if the packet holds no number under the modulus, which anyone can see. */
static enum rfc9580_result decrypt_block(const struct rfc9580_secret *own, struct slice fields,
					 struct buf *block)
{
	struct unpack in = unpack_start(fields), material = unpack_start(own->key->material);
	struct slice modulus = wire_trim(wire_mpi(&material));
	enum rfc9580_result result = RFC9580_UNSUPPORTED;
	struct buf ciphertext = {0};

	if (!wire_pad(&ciphertext, wire_trim(wire_mpi(&in)), modulus.len) || !unpack_done(&in) ||
	    slice_compare(buf_slice(&ciphertext), modulus) >= 0)
		result = RFC9580_NO_KEY;
	else if (own->private_key != NULL)
		result = run_rsa(own->private_key, true, RSA_NO_PADDING, buf_slice(&ciphertext),
				 block)
				 ? RFC9580_OK
				 : RFC9580_UNAVAILABLE;
	else if (own->agent != NULL)
		result = ask_agent(own, buf_slice(&ciphertext), block);
	buf_free(&ciphertext);
	return result;
}

/* All ones for zero, and otherwise zero. `value` is under 2^31. */
static unsigned mask_if_zero(unsigned value)
{
	return 0U - ((value - 1) >> 31);
}

static unsigned choose(unsigned mask, unsigned if_set, unsigned otherwise)
{
	return (mask & if_set) | (~mask & otherwise);
}

/* Takes a key of `size` octets, if that is what the block has. Its content steers no branch. */
static void take_key(struct slice block, bool names_cipher, size_t size,
		     struct rfc9580_session_key *key)
{
	size_t message_size = names_cipher + size + CHECKSUM_SIZE;

	if (block.len < MIN_PADDING_SIZE + message_size)
		return;

	const unsigned char *octets = wire_octets(block);
	const unsigned char *message = octets + block.len - message_size;
	const unsigned char *found = message + names_cipher;
	unsigned cipher = names_cipher ? message[0] : key->cipher;
	unsigned wrong = octets[0] | (octets[1] ^ 2U) | message[-1];

	for (const unsigned char *padding = octets + 2; padding < message - 1; padding++)
		wrong |= mask_if_zero(*padding) & 1;
	wrong |= wire_checksum(slice_make(found, size)) ^
		 ((unsigned)found[size] << 8 | found[size + 1]);
	wrong |= (unsigned)(algorithm_key_size(cipher) ^ size);

	unsigned right = mask_if_zero(wrong);

	for (size_t i = 0; i < size; i++)
		key->key[i] = (uint8_t)choose(right, found[i], key->key[i]);
	key->cipher = choose(right, cipher, key->cipher);
	key->size = choose(right, (unsigned)size, (unsigned)key->size);
	key->random = choose(right, false, key->random);
}

enum rfc9580_result rsa_block_open(const struct rfc9580_recipient *recipient,
				   const struct rfc9580_secret *own, bool size_is_known,
				   struct rfc9580_session_key *key)
{
	struct buf block = {0};
	enum rfc9580_result result = decrypt_block(own, recipient->fields, &block);
	size_t known_size = key->size;

	for (size_t size = 16; result == RFC9580_OK && size <= sizeof(key->key); size += 8) {
		if (!size_is_known || size == known_size)
			take_key(buf_slice(&block), recipient->version == 3, size, key);
	}
	buf_free(&block);
	return result == RFC9580_NO_KEY ? RFC9580_OK : result;
}

bool rsa_block_write(const struct key_packet *recipient, struct slice message, struct buf *out)
{
	EVP_PKEY *pkey = key_packet_public(recipient);
	struct buf ciphertext = {0};
	bool ok = pkey != NULL && run_rsa(pkey, false, RSA_PKCS1_PADDING, message, &ciphertext);

	wire_put_mpi(out, buf_slice(&ciphertext));
	buf_free(&ciphertext);
	EVP_PKEY_free(pkey);
	return ok;
}
