/* Recognizes S/MIME's one-part layers. */
#include "crypto/scheme/pkcs7_mime.h"

#include "crypto/engine/smime.h"
#include "mime/parameters.h"

/* Encoded bytes that are sure to hold the CMS content type. */
#define SNIFF_SIZE 512

static bool has_usual_name(const struct mime_content_type *type,
			   const struct mime_disposition *disposition)
{
	return mime_parameter_is(type->parameters, "name", "smime.p7m") ||
	       mime_parameter_is(disposition->parameters, "filename", "smime.p7m");
}

bool pkcs7_mime_is_label(const struct mime_content_type *type,
			 const struct mime_disposition *disposition)
{
	return mime_content_type_is(type, "application", "pkcs7-mime") ||
	       mime_content_type_is(type, "application", "x-pkcs7-mime") ||
	       (mime_content_type_is(type, "application", "octet-stream") &&
		has_usual_name(type, disposition));
}

static enum smime_type cms_type(const struct mime_part *part)
{
	struct buf scratch = {0};
	enum smime_type type = smime_identify(
		mime_decoded(part->encoding, slice_head(part->body, SNIFF_SIZE), &scratch));

	buf_free(&scratch);
	if (type != SMIME_OTHER)
		return type;
	/* Ciphertext that is damaged from its first bytes still arrived encrypted. */
	if (mime_parameter_is(part->type.parameters, "smime-type", "enveloped-data"))
		return SMIME_ENVELOPED_DATA;
	if (mime_parameter_is(part->type.parameters, "smime-type", "authEnveloped-data"))
		return SMIME_AUTH_ENVELOPED_DATA;
	return SMIME_OTHER;
}

bool pkcs7_mime_identify(const struct mime_part *part, struct layer *layer_r)
{
	static const enum layer_kind kinds[] = {
		[SMIME_SIGNED_DATA] = LAYER_SMIME_SIGNED_DATA,
		[SMIME_ENVELOPED_DATA] = LAYER_SMIME_ENVELOPED_DATA,
		[SMIME_AUTH_ENVELOPED_DATA] = LAYER_SMIME_AUTH_ENVELOPED_DATA,
	};
	struct mime_disposition disposition = mime_disposition_of(part->header);

	if (!pkcs7_mime_is_label(&part->type, &disposition))
		return false;

	enum smime_type type = cms_type(part);

	if (type == SMIME_OTHER)
		return false;
	*layer_r = (struct layer){.kind = kinds[type], .content = part};
	return true;
}

bool pkcs7_mime_identify_errant(const struct mime_part *part, struct layer *layer_r)
{
	if (!pkcs7_mime_identify(part, layer_r))
		return false;

	struct mime_disposition disposition = mime_disposition_of(part->header);
	bool named = mime_parameter_get(part->type.parameters, "name", NULL) ||
		     mime_parameter_get(disposition.parameters, "filename", NULL);

	/* "contract.pdf.p7m" is wanted with its signature. */
	return layer_r->kind != LAYER_SMIME_SIGNED_DATA || !named ||
	       has_usual_name(&part->type, &disposition);
}

bool pkcs7_mime_encloses_encryption(const struct mime_part *part)
{
	struct buf decoded = {0};
	struct buf content = {0};
	struct mime_tree tree;
	struct layer layer;

	smime_verify_opaque(NULL, mime_decoded(part->encoding, part->body, &decoded), 0, &content,
			    NULL);
	buf_free(&decoded);
	mime_tree_parse(buf_slice(&content), &tree);

	bool encloses =
		pkcs7_mime_identify(tree.parts, &layer) && layer.kind != LAYER_SMIME_SIGNED_DATA;

	mime_tree_free(&tree);
	buf_free(&content);
	return encloses;
}

bool pkcs7_mime_is_document(const struct mime_part *part)
{
	struct buf name = {0};
	bool document = mime_part_filename(&name, part) &&
			!slice_starts_with_nocase(buf_slice(&name), SLICE("smime."));

	buf_free(&name);
	return document;
}
