/* The table of Cryptographic Layers, and of the schemes that recognize them. */
#include "crypto/scheme/layer.h"

#include "crypto/scheme/pkcs7_mime.h"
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
};

static const struct layer_traits traits[] = {
	[LAYER_PGP_SIGNED] = {"PGP/MIME signed", VIEW_FORMAT_OPENPGP, .signs = true},
	[LAYER_PGP_ENCRYPTED] = {"PGP/MIME encrypted", VIEW_FORMAT_OPENPGP, .encrypts = true},
	[LAYER_PGP_INLINE] = {"inline OpenPGP", VIEW_FORMAT_OPENPGP, .encrypts = true},
	[LAYER_PGP_FILE] = {"OpenPGP file", VIEW_FORMAT_OPENPGP, .encrypts = true},
	[LAYER_PGP_LITERAL] = {"inline OpenPGP, not encrypted", .format = VIEW_FORMAT_OPENPGP},
	[LAYER_UNOBTRUSIVE] = {"unobtrusive signature", VIEW_FORMAT_OPENPGP, .signs = true},
	[LAYER_SMIME_SIGNED] = {"S/MIME multipart/signed", VIEW_FORMAT_SMIME, .signs = true},
	[LAYER_SMIME_SIGNED_DATA] = {"S/MIME signed-data", VIEW_FORMAT_SMIME, .signs = true},
	[LAYER_SMIME_ENVELOPED_DATA] = {"S/MIME enveloped-data", VIEW_FORMAT_SMIME,
					.encrypts = true},
	[LAYER_SMIME_AUTH_ENVELOPED_DATA] = {"S/MIME authEnveloped-data", VIEW_FORMAT_SMIME,
					     .encrypts = true},
	[LAYER_TNEF] = {"S/MIME in winmail.dat", .format = VIEW_FORMAT_SMIME},
};

bool layer_identify(const struct mime_part *part, enum layer_place place, struct layer *layer_r)
{
	for (size_t i = 0; i < COUNT_OF(schemes); i++) {
		if ((schemes[i].places & place) != 0 && schemes[i].identify(part, layer_r))
			return true;
	}
	return false;
}

bool layer_is_whole(const struct mime_part *part, const struct layer *layer)
{
	if (layer->kind == LAYER_SMIME_SIGNED_DATA)
		return !pkcs7_mime_is_document(part);
	if (layer->kind != LAYER_PGP_ENCRYPTED)
		return true;
	return multipart_encrypted_has_two_parts(part) &&
	       multipart_encrypted_is_version(part->children);
}

const struct layer_traits *layer_traits(enum layer_kind kind)
{
	return &traits[kind];
}
