/* Cryptographic Layers (RFC 9787 4.1): telling which kind a MIME part is, if any. */
#ifndef CRYPTO_SCHEME_LAYER_H
#define CRYPTO_SCHEME_LAYER_H

#include "crypto/view/view.h"
#include "mime/part.h"

enum layer_kind {
	LAYER_PGP_SIGNED,
	LAYER_PGP_ENCRYPTED,
	LAYER_PGP_INLINE,
	LAYER_PGP_FILE,
	/* Armor round data that anyone can read, as `gpg --armor --sign` writes it. */
	LAYER_PGP_LITERAL,
	LAYER_UNOBTRUSIVE,
	LAYER_SMIME_SIGNED,
	LAYER_SMIME_SIGNED_DATA,
	LAYER_SMIME_ENVELOPED_DATA,
	LAYER_SMIME_AUTH_ENVELOPED_DATA,
	LAYER_TNEF,
};

/* Where a part stands. Some schemes count in one place only. */
enum layer_place {
	LAYER_OUTERMOST = 1 << 0, /* the stored message itself */
	LAYER_INNER = 1 << 1,	  /* the protected part of another layer */
	LAYER_ERRANT = 1 << 2,	  /* anywhere else (RFC 9787 4.5) */
};

struct layer {
	enum layer_kind kind;
	/* The protected part, or the part that holds it encoded. NULL if the layer is malformed. */
	const struct mime_part *content;
	/* The second part of multipart/signed. */
	const struct mime_part *signature;
	/* It is armor somewhere in the text of `content`, with these packets and Charset header. */
	bool in_text;
	struct slice packets;
	struct slice charset;
};

struct layer_traits {
	const char *name;
	enum view_format format;
	bool encrypts;
	bool signs;
};

/*
 * False if `part` is no layer of the standards. `layer_r` points into its tree. ciphertext.h finds
 * the other kinds.
 */
bool layer_identify(const struct mime_part *part, enum layer_place place, struct layer *layer_r);

/*
 * Whether opening the layer that `part` is would drop nothing: a part beside the ciphertext, or the
 * name of a signed file.
 */
bool layer_is_whole(const struct mime_part *part, const struct layer *layer);

const struct layer_traits *layer_traits(enum layer_kind kind);

#endif
