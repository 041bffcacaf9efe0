/* Where two libraries meet: CFB against OpenSSL's own, and EdDSA keys of small order. */
#include "tests/unit/support/bytes.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/eddsa.h"

#include <openssl/rand.h>

/* Nettle decrypts 512 bytes at a time. */
#define LONGEST (2 * 512 + 33)
#define ED448_SIZE 57

static void cfb_decrypts_every_length_in_every_cipher(void **state)
{
	static const struct {
		unsigned id;
		const EVP_CIPHER *(*cfb)(void);
	} ciphers[] = {
		{2, EVP_des_ede3_cfb64},       {7, EVP_aes_128_cfb128},
		{8, EVP_aes_192_cfb128},       {9, EVP_aes_256_cfb128},
		{11, EVP_camellia_128_cfb128}, {12, EVP_camellia_192_cfb128},
		{13, EVP_camellia_256_cfb128},
	};
	uint8_t key[CIPHER_KEY_MAX], iv[EVP_MAX_IV_LENGTH], clear[LONGEST], sealed[LONGEST];
	EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
	struct buf data = {0};
	int size;

	(void)state;
	assert_true(RAND_bytes(key, sizeof(key)) == 1 && RAND_bytes(iv, sizeof(iv)) == 1 &&
		    RAND_bytes(clear, sizeof(clear)) == 1);
	for (size_t i = 0; i < COUNT_OF(ciphers); i++) {
		assert_int_equal(EVP_EncryptInit_ex2(context, ciphers[i].cfb(), key, iv, NULL), 1);
		assert_int_equal(EVP_EncryptUpdate(context, sealed, &size, clear, LONGEST), 1);
		for (size_t len = 1; len <= LONGEST; len++) {
			buf_set(&data, slice_make(sealed, len));
			assert_true(algorithm_cfb_decrypt(algorithm_cipher(ciphers[i].id), key, iv,
							  &data));
			assert_slices_equal(buf_slice(&data), slice_make(clear, len));
		}
	}
	buf_free(&data);
	EVP_CIPHER_CTX_free(context);
}

/* RFC 8032 5.2: (1, 0), (-1, 0), (0, 1) and (0, -1). With S = 0, they fit any text. */
static void no_ed448_key_of_small_order_signs(void **state)
{
	uint8_t points[4][2 * ED448_SIZE] = {{0}, {[ED448_SIZE - 1] = 0x80}, {1}};

	(void)state;
	memset(points[3], 0xff, ED448_SIZE - 1);
	points[3][0] = points[3][28] = 0xfe;
	for (size_t a = 0; a < COUNT_OF(points); a++) {
		for (size_t r = 0; r < COUNT_OF(points); r++)
			assert_false(eddsa_verify(slice_make(points[a], ED448_SIZE),
						  slice_make(points[r], sizeof(points[r])),
						  SLICE("any text")));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(cfb_decrypts_every_length_in_every_cipher),
		cmocka_unit_test(no_ed448_key_of_small_order_signs),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
