/* What is asked of OpenPGP and of S/MIME alike, and what they answer. Outputs start as zeroes. */
#ifndef CRYPTO_ENGINE_OPERATION_H
#define CRYPTO_ENGINE_OPERATION_H

#include "util/alloc.h"
#include "util/buf.h"

/*
 * The failures of RFC 9787 6.4 that need no look at the message. The caller compares
 * `addresses` with the author, and `created` with the date. The numbers may be stored.
 */
enum signature_outcome {
	SIGNATURE_MALFORMED,
	SIGNATURE_VALID,
	SIGNATURE_MISMATCH,
	SIGNATURE_WEAK_DIGEST,
	SIGNATURE_WEAK_KEY,
	SIGNATURE_UNKNOWN_KEY,
	SIGNATURE_KEY_REVOKED,
	/* The key or certificate was not valid at the time of signing. */
	SIGNATURE_KEY_EXPIRED,
	/* Its usage does not allow signing mail, or its self-signatures fail. */
	SIGNATURE_KEY_UNFIT,
	/* No chain to an anchor, or no validity in GnuPG where that is asked for. */
	SIGNATURE_NOT_ACCEPTED,
	/* The signature has expired, or is dated in the future. */
	SIGNATURE_BAD_TIME,
	SIGNATURE_WRONG_RECIPIENT,
	SIGNATURE_OUTCOMES,
};

struct address_names {
	ARRAY(char *) list;
};

struct signature {
	enum signature_outcome outcome;
	/* The data is what was signed, whoever signed it and however weakly. */
	bool intact;
	/* 0 if the signature does not say. */
	int64_t created;
	/* A static string such as "SHA256"; NULL if unknown. */
	const char *digest;
	/* The OpenPGP key ID or the X.509 fingerprint, in hexadecimal; empty if unknown. */
	struct buf key_id;
	/* If valid: the addr-specs that the certificate is accepted for. */
	struct address_names addresses;
	/* If valid and S/MIME: the signer's certificates and capabilities, for recipient.learned.
	 */
	struct buf certificate;
};

struct verification {
	/* Empty if there is nothing that reads as a signature, or too many. */
	ARRAY(struct signature) signatures;
	/* For keyring_has_wanted(). Empty if no import could change an outcome. */
	struct buf wanted;
};

enum decrypt_outcome {
	/* Malformed, cut short, failing its integrity check, or with two literal packets. */
	DECRYPT_DAMAGED,
	DECRYPT_OK,
	DECRYPT_NO_KEY,
	/* OpenPGP without integrity protection, or a broken cipher (RFC 9787 6.5). */
	DECRYPT_WEAK,
	DECRYPT_UNSUPPORTED,
	DECRYPT_OVER_LIMIT,
	DECRYPT_OUTCOMES,
};

struct decrypt_request {
	/* With its transfer encoding removed. OpenPGP may be armored. */
	struct slice ciphertext;
	/* What an earlier decryption of the same bytes gave, or empty. It spares the private key.
	 */
	struct slice session_key;
	/* Of the cleartext. */
	size_t max_size;
	/* Leaves signatures inside the encryption unread. */
	bool skip_verification;
	/* S/MIME in CBC mode opens even to random bytes, as in release 0.1.0. */
	bool takes_noise;
};

struct decryption {
	enum decrypt_outcome outcome;
	/* Empty unless the outcome is DECRYPT_OK. */
	struct buf cleartext;
	/* What OpenPGP's literal packet says of it. librnp does not tell `is_utf8`. */
	struct buf file_name;
	bool is_utf8;
	/* Nothing in the encryption shows tampering: S/MIME enveloped-data. */
	bool malleable;
	/* Opaque and secret. Empty where the engine does not tell it. */
	struct buf session_key;
	/* OpenPGP's signatures inside the encryption (RFC 3156 6.2). */
	struct verification verification;
	/* With DECRYPT_NO_KEY, for keyring_has_wanted(). */
	struct buf wanted;
};

/* What the user's own keys can do now, for one address. */
struct own_keys {
	bool can_sign;
	bool can_encrypt;
};

struct recipient {
	/* An addr-spec. */
	struct slice address;
	/* A learned certificate, or empty. It is used only if the address has no accepted one. */
	struct slice learned;
};

/* The key that mail to a recipient would be encrypted to. The caller frees the fingerprint. */
struct recipient_key {
	/* Of its certificate, in hexadecimal; empty if there is no usable key. */
	struct buf fingerprint;
	bool is_learned;
	/* The address has an accepted certificate, even if that is of no more use. */
	bool has_accepted;
	/* S/MIME only: they have announced preferBinaryInside (RFC 8551 3.1.2). */
	bool takes_binary;
};

struct encrypt_request {
	/* The sender's addr-spec. Their key is always a recipient; failing that, any own key. */
	struct slice from;
	const struct recipient *recipients;
	size_t recipient_count;
	struct slice cleartext;
	/* OpenPGP only: signs inside the encryption (RFC 3156 6.2). */
	bool sign;
	/* OpenPGP only: undoes the growth of base64, if every recipient takes compression. */
	bool compress;
	/* S/MIME only: prefers authEnveloped-data in AES-GCM to enveloped-data in AES-CBC. */
	bool authenticated;
};

/* Static phrases for people: "the signer's certificate is revoked", "no matching secret key". */
const char *signature_outcome_text(enum signature_outcome outcome);
const char *decrypt_outcome_text(enum decrypt_outcome outcome);

/* Whether importing a certificate or an anchor might make such a signature valid. */
bool signature_outcome_is_improvable(enum signature_outcome outcome);

/* Adds the normalized form, unless it is there or `address` is no addr-spec. */
void address_names_add(struct address_names *names, struct slice address);
bool address_names_has(const struct address_names *names, struct slice address);

/* These wipe, and leave zeroes. */
void address_names_free(struct address_names *names);
void signature_free(struct signature *signature);
void verification_free(struct verification *verification);
void decryption_free(struct decryption *decryption);

#endif
