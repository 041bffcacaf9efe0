/* Telling whether the client has protected a message itself. */
#ifndef CRYPTO_COMPOSE_SHAPE_H
#define CRYPTO_COMPOSE_SHAPE_H

#include "mime/part.h"

enum shape {
	SHAPE_PLAIN,
	SHAPE_SIGNED,
	/* The whole body is ciphertext: judged by its content, as a label alone protects nothing.
	 */
	SHAPE_ENCRYPTED,
};

enum shape shape_of(const struct mime_part *root);

/* Whether a part holds a signature that any change to its body would break. */
bool shape_is_signed(const struct mime_part *part);

#endif
