/* Walks BER elements (X.690 8.1) in place, with OpenSSL reading each header. */
#ifndef CRYPTO_ENGINE_SMIME_BER_H
#define CRYPTO_ENGINE_SMIME_BER_H

#include "util/buf.h"

/* Identifier octets, less the bit for "constructed". */
enum ber_tag {
	BER_INTEGER = 0x02,
	BER_BIT_STRING = 0x03,
	BER_OCTET_STRING = 0x04,
	BER_OID = 0x06,
	BER_SEQUENCE = 0x10,
	BER_SET = 0x11,
	BER_CONTEXT_0 = 0x80,
	BER_CONTEXT_1 = 0x81,
	BER_CONTEXT_2 = 0x82,
};

struct ber {
	enum ber_tag tag;
	bool constructed;
	/* The whole element, and its contents octets. */
	struct slice raw;
	struct slice content;
};

/* Takes the first element off `rest`. False at the end, and on a fault, which leaves it there. */
bool ber_next(struct slice *rest, struct ber *element_r);

/* The same, but only if the element has this tag. */
bool ber_take(struct slice *rest, enum ber_tag tag, struct ber *element_r);

/* Moves `rest` past the header of a constructed element with this tag; its end may be missing. */
bool ber_enter(struct slice *rest, enum ber_tag tag);

/* Appends the value of an OCTET STRING, which may be in pieces and implicitly tagged. */
bool ber_append_octets(const struct ber *element, struct buf *out);

/* The NID of the OBJECT IDENTIFIER that `bytes` start with, or NID_undef. */
int ber_nid(struct slice bytes);

/* Writes the start of a constructed element of indefinite length, and the end of one. */
void ber_open(struct buf *out, enum ber_tag tag);
void ber_close(struct buf *out);

#endif
