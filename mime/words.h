/* Encoded words (RFC 2047): text that is not ASCII in header fields. */
#ifndef MIME_WORDS_H
#define MIME_WORDS_H

#include "util/buf.h"

/*
 * Appends a field's value unfolded and decoded, as valid UTF-8. Like mail clients, it decodes
 * words wherever they stand. The result may hold any control character, CR and LF too.
 * Converts charsets (see charset.h).
 */
void mime_words_decode(struct buf *out, struct slice value);

/* The same, but converts no charset, so it is safe in the loop. Good for an ASCII part of it. */
void mime_words_decode_bytes(struct buf *out, struct slice value);

/*
 * Appends UTF-8 `text` as an unstructured value that decodes to the same text: unchanged if that
 * is safe, else as encoded words with spaces between them. Pass the result to mime_field_write().
 */
void mime_words_encode(struct buf *out, struct slice text);

/* The same for a display name: atoms, a quoted string or encoded words. */
void mime_words_encode_phrase(struct buf *out, struct slice text);

#endif
