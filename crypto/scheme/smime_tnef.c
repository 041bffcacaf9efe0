/* Takes S/MIME out of winmail.dat. */
#include "crypto/scheme/smime_tnef.h"

#include "crypto/engine/smime.h"
#include "mime/tnef.h"

/* Encoded bytes that are sure to hold the message class, which is among the first attributes. */
#define SNIFF_SIZE KIB

bool smime_tnef_may_start(const struct mime_part *part)
{
	struct mime_disposition disposition = mime_disposition_of(part->header);
	struct buf decoded = {0};
	struct mime_tnef tnef;

	if (!mime_tnef_is_label(&part->type, &disposition))
		return false;
	mime_tnef_parse(mime_decoded(part->encoding, slice_head(part->body, SNIFF_SIZE), &decoded),
			&tnef);

	bool found = slice_find_nocase(tnef.message_class, SLICE(".SMIME")) != SLICE_NONE ||
		     slice_starts_with_nocase(tnef.message_class, SLICE("IPM.Note.Secure"));

	buf_free(&decoded);
	return found;
}

/* The attachment is CMS, or else the whole multipart/signed entity. */
static bool add_entity(struct buf *entity, struct slice attachment, bool *encrypted_r)
{
	enum smime_type cms = smime_identify(attachment);
	struct mime_content_type type = mime_content_type_of(attachment);

	if (cms != SMIME_OTHER)
		buf_add_str(entity, "Content-Type: application/pkcs7-mime; name=smime.p7m\r\n"
				    "Content-Transfer-Encoding: binary\r\n\r\n");
	else if (!mime_content_type_is(&type, "multipart", "signed"))
		return false;
	buf_add(entity, attachment);
	*encrypted_r = cms == SMIME_ENVELOPED_DATA || cms == SMIME_AUTH_ENVELOPED_DATA;
	return true;
}

bool smime_tnef_unpack(const struct mime_part *part, struct buf *entity, bool *encrypted_r)
{
	struct buf decoded = {0};
	struct mime_tnef tnef;
	bool found = smime_tnef_may_start(part) &&
		     mime_tnef_parse(mime_decoded(part->encoding, part->body, &decoded), &tnef) &&
		     tnef.attachment_count == 1 && add_entity(entity, tnef.attachment, encrypted_r);

	buf_free(&decoded);
	return found;
}
