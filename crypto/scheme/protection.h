/* Whether mail is protected already, by the rules that reading has. It needs no keys. */
#ifndef CRYPTO_SCHEME_PROTECTION_H
#define CRYPTO_SCHEME_PROTECTION_H

#include "mime/part.h"

enum protection {
	PROTECTION_NONE,
	PROTECTION_SIGNED,
	/*
	 * All of its content is ciphertext: the body, and any file beside it. That is judged by
	 * content, as a label alone protects nothing.
	 */
	PROTECTION_ENCRYPTED,
};

enum protection protection_of(const struct mime_part *root);

/* Whether a part holds a signature that any change to its body would break. */
bool protection_is_signed(const struct mime_part *part);

#endif
