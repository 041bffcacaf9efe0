/* One user's X.509 world: their keys, the certificates they imported, anchors and CRLs. */
#ifndef CRYPTO_ENGINE_SMIME_PKI_H
#define CRYPTO_ENGINE_SMIME_PKI_H

#include "crypto/engine/record.h"
#include "crypto/engine/smime/x509.h"

struct pki;

struct identity {
	X509 *certificate;
	EVP_PKEY *key;
	/* Of the key's record. */
	struct slice key_id;
};

struct identities {
	ARRAY(struct identity) list;
};

/* Reads the system's anchors, but parses nothing yet. `records` must outlive it. */
struct pki *pki_new(const struct key_records *records);
void pki_free(struct pki *pki);

/* These last as long as the pki. */
const struct identities *pki_identities(struct pki *pki);
/* Those imported and those trusted. */
STACK_OF(X509) * pki_certificates(struct pki *pki);

/*
 * The certificates in `der`, one after another, for pki_list_free(). Other elements, and any past
 * the limit, are passed over. Each is parsed once, however often it comes.
 */
STACK_OF(X509) * pki_list_parse(struct pki *pki, struct slice der);
void pki_list_free(STACK_OF(X509) * list);

/*
 * Whether a certificate could be relied on at `time`: imported or chained to an anchor, through
 * `extra` if need be, and not revoked. Its usage and addresses are the caller's to check.
 */
enum signature_outcome pki_judge(struct pki *pki, X509 *certificate, STACK_OF(X509) * extra,
				 int64_t time);

#endif
