/* The prints of one message as they are stored. Records may be joined end to end. */
#ifndef CRYPTO_COMPOSE_TEXT_RECORD_H
#define CRYPTO_COMPOSE_TEXT_RECORD_H

#include "crypto/compose/text/prints.h"
#include "util/pack.h"

/* These bytes are stored. A label starts with the short digest of the message's name. */
enum record_kind {
	RECORD_WRITTEN = 'w', /* decrypted; the label may end with 16 bits for its Subject */
	RECORD_QUOTED = 'q',  /* decrypted; the label may end with the message that it answers */
	RECORD_WHOLE = 'f',   /* decrypted files and events */
	/* These two have no name in their label. */
	RECORD_CLEAR = 'c',    /* sent in the clear */
	RECORD_RELEASED = 'r', /* the same, by the override; the label holds the recipients */
};

/* So many short digests fit in a label. */
#define RECORD_MAX_RECIPIENTS 31

struct record {
	struct slice raw;
	enum record_kind kind;
	struct slice label;
	struct slice prints; /* PRINT_SIZE bytes each */
};

/* Appends as many records as it takes for the prints whose kind has its bit set in `kinds`. */
void record_pack(enum record_kind kind, struct slice label, const struct prints *prints,
		 unsigned kinds, struct buf *out);
bool record_next(struct unpack *in, struct record *record_r);
/* Whether the bytes are whole records. */
bool record_check(struct slice records);

void record_pack_print(struct buf *out, uint64_t value);

static inline uint64_t record_print_at(struct slice prints, size_t index)
{
	const unsigned char *bytes = (const unsigned char *)prints.data + index * PRINT_SIZE;

	return (uint64_t)bytes[0] << 40 | (uint64_t)bytes[1] << 32 | (uint64_t)bytes[2] << 24 |
	       (uint64_t)bytes[3] << 16 | (uint64_t)bytes[4] << 8 | bytes[5];
}

/* Appends the short digest by which a label holds a recipient. */
void record_pack_recipient(struct buf *out, struct slice address);

#endif
