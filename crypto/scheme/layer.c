/* The table of Cryptographic Layers, and of the schemes that recognize them. */
#include "crypto/scheme/layer.h"

#include "crypto/scheme/inline_pgp.h"
#include "crypto/scheme/pkcs7_mime.h"
#include "crypto/scheme/rewrapped.h"
#include "crypto/scheme/security_multipart.h"
#include "crypto/scheme/unobtrusive.h"
#include "util/alloc.h"

#define ANYWHERE (LAYER_OUTERMOST | LAYER_INNER | LAYER_ERRANT)

static const struct {
	bool (*identify)(const struct mime_part *part, struct layer *layer_r);
	unsigned places;
} schemes[] = {
	{multipart_encrypted_identify, ANYWHERE},
	{multipart_signed_identify, LAYER_OUTERMOST | LAYER_INNER},
	{pkcs7_mime_identify, LAYER_OUTERMOST | LAYER_INNER},
	{pkcs7_mime_identify_errant, LAYER_ERRANT},
	{unobtrusive_identify, LAYER_OUTERMOST},
	{rewrapped_identify, LAYER_OUTERMOST},
	{rewrapped_identify_errant, LAYER_ERRANT},
	{inline_pgp_identify, LAYER_OUTERMOST},
};

static const struct layer_traits traits[] = {
	[LAYER_PGP_SIGNED] = {"PGP/MIME signed", VIEW_FORMAT_OPENPGP, false},
	[LAYER_PGP_ENCRYPTED] = {"PGP/MIME encrypted", VIEW_FORMAT_OPENPGP, true},
	[LAYER_PGP_INLINE] = {"inline OpenPGP", VIEW_FORMAT_OPENPGP, true},
	[LAYER_UNOBTRUSIVE] = {"unobtrusive signature", VIEW_FORMAT_OPENPGP, false},
	[LAYER_SMIME_SIGNED] = {"S/MIME multipart/signed", VIEW_FORMAT_SMIME, false},
	[LAYER_SMIME_SIGNED_DATA] = {"S/MIME signed-data", VIEW_FORMAT_SMIME, false},
	[LAYER_SMIME_ENVELOPED_DATA] = {"S/MIME enveloped-data", VIEW_FORMAT_SMIME, true},
	[LAYER_SMIME_AUTH_ENVELOPED_DATA] = {"S/MIME authEnveloped-data", VIEW_FORMAT_SMIME, true},
};

bool layer_identify(const struct mime_part *part, enum layer_place place, struct layer *layer_r)
{
	for (size_t i = 0; i < COUNT_OF(schemes); i++) {
		if ((schemes[i].places & place) != 0 && schemes[i].identify(part, layer_r))
			return true;
	}
	return false;
}

const struct layer_traits *layer_traits(enum layer_kind kind)
{
	return &traits[kind];
}
