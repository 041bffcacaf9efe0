/* What one part of a message holds, whatever its type, charset and transfer encoding. */
#ifndef CRYPTO_COMPOSE_TEXT_CONTENT_H
#define CRYPTO_COMPOSE_TEXT_CONTENT_H

#include "mime/part.h"

struct content {
	/* As plain UTF-8; empty if the part is no text. */
	struct buf text;
	/* A hash of the part as a file, or of the event that it describes; else 0. */
	uint64_t identity;
	/* A small picture within the page, as a firm's logo is. */
	bool is_decoration;
};

/* Whether a part has content of its own, and not only other parts. */
bool content_is_in(const struct mime_part *part);

/* Reads at most `max_text` of the body as text. The caller frees `content_r->text`. */
void content_read(const struct mime_part *part, size_t max_text, struct content *content_r);

#endif
