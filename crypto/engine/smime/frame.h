/*
 * A CMS message (RFC 5652) as slices of its bytes. OpenSSL is given it without content and
 * certificates: it would copy the one twice, and parse the others anew for each message, which
 * takes longer than the RSA operation.
 */
#ifndef CRYPTO_ENGINE_SMIME_FRAME_H
#define CRYPTO_ENGINE_SMIME_FRAME_H

#include "crypto/engine/smime.h"
#include "crypto/engine/smime/ber.h"

#include <openssl/cms.h>

/* What is absent is all zeroes. */
struct frame {
	enum smime_type type;
	struct ber type_oid;
	struct ber version;
	/* The digest algorithms of signed-data; otherwise the RecipientInfos. */
	struct ber set;
	struct ber content_type;
	/* Of enveloped data. */
	struct ber cipher;
	/* An OCTET STRING, for ber_append_octets(). */
	struct ber content;
	/* Of signed-data: its certificates, one after another. */
	struct slice certificates;
	/* The SignerInfos; or the attributes and the MAC. */
	struct slice trailer;
};

bool frame_parse(struct slice cms, struct frame *frame_r);

/* For CMS_ContentInfo_free(), with `set` as the content of that field. NULL if malformed. */
CMS_ContentInfo *frame_load(const struct frame *frame, struct slice set);

#endif
