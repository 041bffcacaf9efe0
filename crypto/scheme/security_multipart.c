/* Recognizes the two security multiparts of RFC 1847. */
#include "crypto/scheme/security_multipart.h"

#include "crypto/engine/canonical.h"
#include "mime/lines.h"
#include "mime/parameters.h"
#include "util/alloc.h"

/* "Version: 1" in any transfer encoding, with room for empty lines. */
#define MAX_VERSION_SIZE 64

static const struct {
	const char *protocol;
	const char *subtype;
	enum layer_kind kind;
} signature_types[] = {
	{"application/pgp-signature", "pgp-signature", LAYER_PGP_SIGNED},
	{"application/pkcs7-signature", "pkcs7-signature", LAYER_SMIME_SIGNED},
	{"application/x-pkcs7-signature", "x-pkcs7-signature", LAYER_SMIME_SIGNED},
};

bool multipart_signed_identify(const struct mime_part *part, struct layer *layer_r)
{
	/* RFC 1847 2.1 allows two parts. A third is unsigned, and must be neither hidden nor shown
	 * as signed. */
	if (!mime_content_type_is(&part->type, "multipart", "signed") || part->child_count != 2)
		return false;

	const struct mime_part *signature = part->children->next;
	bool unlabelled = mime_content_type_is(&signature->type, "application", "octet-stream");

	for (size_t i = 0; i < COUNT_OF(signature_types); i++) {
		if (unlabelled ? mime_parameter_is(part->type.parameters, "protocol",
						   signature_types[i].protocol)
			       : mime_content_type_is(&signature->type, "application",
						      signature_types[i].subtype)) {
			*layer_r = (struct layer){.kind = signature_types[i].kind,
						  .content = part->children,
						  .signature = signature};
			return true;
		}
	}
	return false;
}

struct slice multipart_signed_data(const struct mime_part *content, struct buf *scratch)
{
	/* RFC 8551 3.1.2: a binary part has no lines, so it is signed as it stands. */
	for (size_t i = 0; i <= content->descendant_count; i++) {
		if (content[i].encoding == MIME_ENCODING_BINARY && mime_is_crlf(content->header))
			return content->entity;
	}
	return canonical_entity(content->entity, scratch);
}

bool multipart_encrypted_is_control(const struct mime_content_type *type)
{
	return mime_content_type_is(type, "application", "pgp-encrypted");
}

bool multipart_encrypted_is_version(const struct mime_part *part)
{
	if (part->kind != MIME_PART_LEAF || part->body.len > MAX_VERSION_SIZE)
		return false;

	bool labelled = multipart_encrypted_is_control(&part->type) ||
			(part->parent != NULL && part->parent->children == part &&
			 mime_content_type_is(&part->parent->type, "multipart", "encrypted"));
	struct buf name = {0};
	struct buf decoded = {0};
	struct slice text = slice_trim(mime_decoded(part->encoding, part->body, &decoded));

	mime_part_filename(&name, part);

	bool is_version = slice_is(text, "Version: 1") || slice_is(text, "Version:1")
				  ? labelled || slice_is(buf_slice(&name), "Version.txt")
				  : labelled && text.len == 0;

	buf_free(&name);
	buf_free(&decoded);
	return is_version;
}

bool multipart_encrypted_has_two_parts(const struct mime_part *part)
{
	return part->child_count == 2 && part->children->next->kind == MIME_PART_LEAF &&
	       (multipart_encrypted_is_control(&part->children->type) ||
		multipart_encrypted_is_version(part->children));
}

bool multipart_encrypted_identify(const struct mime_part *part, struct layer *layer_r)
{
	if (!mime_content_type_is(&part->type, "multipart", "encrypted"))
		return false;
	if (!mime_parameter_is(part->type.parameters, "protocol", "application/pgp-encrypted") &&
	    (part->children == NULL || !multipart_encrypted_is_control(&part->children->type)))
		return false;

	*layer_r = (struct layer){.kind = LAYER_PGP_ENCRYPTED};
	if (part->child_count == 2)
		layer_r->content = part->children->next;
	return true;
}
