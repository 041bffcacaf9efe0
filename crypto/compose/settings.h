/* What a user can choose about the mail that they send and save. */
#ifndef CRYPTO_COMPOSE_SETTINGS_H
#define CRYPTO_COMPOSE_SETTINGS_H

#include "util/pack.h"

/* In each enum the default is 0, and the comment is the word in the configuration. */
enum compose_policy {
	COMPOSE_POLICY_AUTO,   /* auto: whenever the keys allow it */
	COMPOSE_POLICY_ALWAYS, /* always: or refuse the message */
	COMPOSE_POLICY_NEVER,  /* never */
};

enum compose_format {
	COMPOSE_FORMAT_AUTO,	/* auto: OpenPGP where the keys allow it, else S/MIME */
	COMPOSE_FORMAT_OPENPGP, /* openpgp */
	COMPOSE_FORMAT_SMIME,	/* smime */
};

/* How mail that is not encrypted is signed with OpenPGP. */
enum compose_signature {
	COMPOSE_SIGNATURE_UNOBTRUSIVE,	 /* unobtrusive: a Sig field */
	COMPOSE_SIGNATURE_MULTIPART,	 /* multipart: multipart/signed */
	COMPOSE_SIGNATURE_SIGNED_HEADER, /* signed-header: Lindsey's Signed field */
};

/* The Header Confidentiality Policies of RFC 9788 3.2. */
enum compose_hcp {
	COMPOSE_HCP_BASELINE,		/* hcp_baseline */
	COMPOSE_HCP_SHY,		/* hcp_shy */
	COMPOSE_HCP_NO_CONFIDENTIALITY, /* hcp_no_confidentiality */
};

enum compose_legacy {
	COMPOSE_LEGACY_ELEMENT, /* element: RFC 9788 5.2.2 and 5.2.3 */
	COMPOSE_LEGACY_PART,	/* part: draft-autocrypt-lamps-protected-headers 5.1 */
	COMPOSE_LEGACY_NONE,	/* none */
};

/*
 * Plain data; each member is the setting of the same name. Lists hold addresses and "@domain"
 * patterns between commas or blanks. They may be NULL, and belong to whoever fills the structure.
 */
struct compose_settings {
	enum compose_policy sign;
	enum compose_policy encrypt;
	enum compose_format send_format;
	enum compose_signature signature;
	enum compose_hcp header_policy;
	enum compose_legacy legacy_display;
	bool autocrypt;
	bool encrypt_drafts;
	bool discover_keys;
	char *encrypt_always_to;
	char *encrypt_never_to;
	char *sign_never_to;
};

#define COMPOSE_SETTINGS_DEFAULT                                                                   \
	((struct compose_settings){.autocrypt = true, .encrypt_drafts = true})

void compose_settings_pack(const struct compose_settings *settings, struct buf *out);
/* Follow with compose_settings_free(). A value out of range sets in->failed. */
void compose_settings_unpack(struct unpack *in, struct compose_settings *settings_r);
/* Frees the lists. */
void compose_settings_free(struct compose_settings *settings);

#endif
