/* Telling whether the client has protected a message itself. */
#include "crypto/compose/shape.h"

#include "crypto/engine/smime.h"
#include "crypto/rfc9580/armor.h"
#include "mime/header.h"

/* Enough of an encoded body for smime_identify(). */
#define CMS_PREFIX_SIZE 256

static enum smime_type cms_type_of(const struct mime_part *part)
{
	struct buf scratch = {0};

	if (!mime_content_type_is(&part->type, "application", NULL))
		return SMIME_OTHER;
	enum smime_type type = smime_identify(
		mime_decoded(part->encoding, slice_head(part->body, CMS_PREFIX_SIZE), &scratch));

	buf_free(&scratch);
	return type;
}

static bool is_only_armored_message(const struct mime_part *part)
{
	struct buf scratch = {0};
	struct armor armor;

	if (part->child_count > 0)
		return false;
	struct slice text = slice_trim(mime_decoded(part->encoding, part->body, &scratch));
	bool only = slice_starts_with(text, SLICE("-----BEGIN PGP MESSAGE-----")) &&
		    armor_next(&text, &armor) && slice_is(armor.label, "MESSAGE") && text.len == 0;

	buf_free(&scratch);
	return only;
}

static bool is_clearsigned(const struct mime_part *part)
{
	struct buf scratch = {0};

	if (!mime_content_type_is(&part->type, "text", "plain"))
		return false;
	struct slice text = slice_trim(mime_decoded(part->encoding, part->body, &scratch));
	bool is = slice_starts_with(text, SLICE("-----BEGIN PGP SIGNED MESSAGE-----")) &&
		  slice_ends_with(text, SLICE("-----END PGP SIGNATURE-----"));

	buf_free(&scratch);
	return is;
}

static bool is_encrypted(const struct mime_part *part)
{
	enum smime_type cms = cms_type_of(part);

	if (cms == SMIME_ENVELOPED_DATA || cms == SMIME_AUTH_ENVELOPED_DATA)
		return true;
	if (mime_content_type_is(&part->type, "multipart", "encrypted"))
		return part->child_count == 2 &&
		       mime_content_type_is(&part->children->type, "application",
					    "pgp-encrypted") &&
		       is_only_armored_message(part->children->next);
	return mime_content_type_is(&part->type, "text", "plain") && is_only_armored_message(part);
}

bool shape_is_signed(const struct mime_part *part)
{
	struct mime_field first;

	if (mime_content_type_is(&part->type, "multipart", "signed"))
		return true;
	if (!mime_content_type_is(&part->type, "multipart", "mixed") || part->child_count != 1)
		return false;
	struct slice header = part->children->header;

	return mime_header_next(&header, &first) && slice_is(first.name, "Sig");
}

enum shape shape_of(const struct mime_part *root)
{
	bool detached = mime_content_type_is(&root->type, "multipart", "signed");

	if (is_encrypted(detached && root->child_count == 2 ? root->children : root))
		return SHAPE_ENCRYPTED;
	if (shape_is_signed(root) || cms_type_of(root) == SMIME_SIGNED_DATA || is_clearsigned(root))
		return SHAPE_SIGNED;
	return SHAPE_PLAIN;
}
