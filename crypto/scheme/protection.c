/* Stricter than reading in one way: text that a view would pass over counts here as cleartext. */
#include "crypto/scheme/protection.h"

#include "crypto/engine/smime.h"
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/message.h"
#include "crypto/scheme/carrier.h"
#include "mime/header.h"

/* Whether nothing but white space is outside the armor, if there is any. */
static bool is_only_armor(struct slice data)
{
	struct slice rest = slice_trim(data);
	size_t whole = rest.len;
	struct armor armor;

	return !armor_next(&rest, &armor) || armor.raw.len == whole;
}

static bool is_only_ciphertext(const struct ciphertext *ciphertext)
{
	const struct layer *layer = &ciphertext->layer;
	struct buf decoded = {0};
	struct buf binary = {0};
	struct rfc9580_encrypted encrypted;

	/* winmail.dat has the message's properties in the clear. */
	if (!ciphertext->encrypted || layer->kind == LAYER_TNEF)
		return false;
	if (layer->in_text)
		return rfc9580_encrypted_parse(layer->packets, &encrypted) != RFC9580_DAMAGED;

	struct slice data = mime_decoded(layer->content->encoding, layer->content->body, &decoded);
	enum smime_type cms = smime_identify(data);
	bool only = cms == SMIME_ENVELOPED_DATA || cms == SMIME_AUTH_ENVELOPED_DATA ||
		    (is_only_armor(data) && rfc9580_encrypted_parse(armor_unwrap(data, &binary),
								    &encrypted) != RFC9580_DAMAGED);

	buf_free(&decoded);
	buf_free(&binary);
	return only;
}

static bool is_encrypted(const struct mime_part *root)
{
	struct carrier carrier;

	carrier_read(root, &carrier);

	bool encrypted = carrier.own != NULL && !carrier.has_additions;

	for (size_t i = 0; encrypted && i < carrier.found.all.count; i++)
		encrypted = is_only_ciphertext(&carrier.found.all.items[i]);
	carrier_free(&carrier);
	return encrypted;
}

static bool is_clearsigned(const struct mime_part *part)
{
	struct buf decoded = {0};

	if (!mime_content_type_is(&part->type, "text", "plain"))
		return false;

	struct slice text = slice_trim(mime_decoded(part->encoding, part->body, &decoded));
	bool is = slice_starts_with(text, SLICE("-----BEGIN PGP SIGNED MESSAGE-----")) &&
		  slice_ends_with(text, SLICE("-----END PGP SIGNATURE-----"));

	buf_free(&decoded);
	return is;
}

bool protection_is_signed(const struct mime_part *part)
{
	struct mime_field first;

	if (mime_content_type_is(&part->type, "multipart", "signed"))
		return true;
	if (!mime_content_type_is(&part->type, "multipart", "mixed") || part->child_count != 1)
		return false;

	struct slice header = part->children->header;

	return mime_header_next(&header, &first) && slice_is(first.name, "Sig");
}

enum protection protection_of(const struct mime_part *root)
{
	struct layer layer;
	bool is_layer = layer_identify(root, LAYER_INNER, &layer);

	if (is_encrypted(is_layer && layer.signature != NULL ? layer.content : root))
		return PROTECTION_ENCRYPTED;
	if (protection_is_signed(root) || (is_layer && layer.kind == LAYER_SMIME_SIGNED_DATA) ||
	    is_clearsigned(root))
		return PROTECTION_SIGNED;
	return PROTECTION_NONE;
}
