/* OpenPGP key IDs, as numbers and as the hexadecimal text that the libraries use. */
#ifndef CRYPTO_ENGINE_OPENPGP_KEY_ID_H
#define CRYPTO_ENGINE_OPENPGP_KEY_ID_H

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define KEY_ID_DIGITS 16

struct key_id_text {
	char text[KEY_ID_DIGITS + 1];
};

static inline struct key_id_text key_id_text(uint64_t key_id)
{
	struct key_id_text result;

	snprintf(result.text, sizeof(result.text), "%016" PRIX64, key_id);
	return result;
}

/* 0 for NULL. */
static inline uint64_t key_id_parse(const char *text)
{
	return text != NULL ? strtoull(text, NULL, 16) : 0;
}

#endif
