/* Takes the outer layers of CMS apart, and puts them together again less their bulk. */
#include "crypto/engine/smime/frame.h"

#include <openssl/err.h>

enum smime_type smime_identify(struct slice cms)
{
	int nid = ber_enter(&cms, BER_SEQUENCE) ? ber_nid(cms) : NID_undef;

	ERR_clear_error();
	switch (nid) {
	case NID_pkcs7_signed:
		return SMIME_SIGNED_DATA;
	case NID_pkcs7_enveloped:
		return SMIME_ENVELOPED_DATA;
	case NID_id_smime_ct_authEnvelopedData:
		return SMIME_AUTH_ENVELOPED_DATA;
	default:
		return SMIME_OTHER;
	}
}

/* RFC 5652 5.1 and 5.2 */
static bool parse_signed(struct slice rest, struct frame *frame)
{
	struct ber info, wrapper, field;

	if (!ber_take(&rest, BER_SET, &frame->set) || !ber_take(&rest, BER_SEQUENCE, &info) ||
	    !ber_take(&info.content, BER_OID, &frame->content_type))
		return false;
	if (ber_take(&info.content, BER_CONTEXT_0, &wrapper) &&
	    !(ber_take(&wrapper.content, BER_OCTET_STRING, &frame->content) &&
	      wrapper.content.len == 0))
		return false;
	if (ber_take(&rest, BER_CONTEXT_0, &field))
		frame->certificates = field.content;
	/* Revocation is the administrator's to tell, not the sender's. */
	ber_take(&rest, BER_CONTEXT_1, &field);
	frame->trailer = rest;
	return info.content.len == 0;
}

/* RFC 5652 6.1, RFC 5083 2.1 */
static bool parse_enveloped(struct slice rest, struct frame *frame)
{
	struct ber originator, info;

	ber_take(&rest, BER_CONTEXT_0, &originator);
	if (!ber_take(&rest, BER_SET, &frame->set) || !ber_take(&rest, BER_SEQUENCE, &info))
		return false;
	frame->trailer = rest;
	return ber_take(&info.content, BER_OID, &frame->content_type) &&
	       ber_take(&info.content, BER_SEQUENCE, &frame->cipher) &&
	       ber_take(&info.content, BER_CONTEXT_0, &frame->content) && info.content.len == 0;
}

bool frame_parse(struct slice cms, struct frame *frame_r)
{
	struct ber outer, wrapper, body;

	*frame_r = (struct frame){.type = smime_identify(cms)};
	if (frame_r->type == SMIME_OTHER || !ber_take(&cms, BER_SEQUENCE, &outer) ||
	    !ber_take(&outer.content, BER_OID, &frame_r->type_oid) ||
	    !ber_take(&outer.content, BER_CONTEXT_0, &wrapper) ||
	    !ber_take(&wrapper.content, BER_SEQUENCE, &body) ||
	    !ber_take(&body.content, BER_INTEGER, &frame_r->version))
		return false;
	return frame_r->type == SMIME_SIGNED_DATA ? parse_signed(body.content, frame_r)
						  : parse_enveloped(body.content, frame_r);
}

CMS_ContentInfo *frame_load(const struct frame *frame, struct slice set)
{
	struct buf ber = {0};

	ber_open(&ber, BER_SEQUENCE);
	buf_add(&ber, frame->type_oid.raw);
	ber_open(&ber, BER_CONTEXT_0);
	ber_open(&ber, BER_SEQUENCE);
	buf_add(&ber, frame->version.raw);
	ber_open(&ber, BER_SET);
	buf_add(&ber, set);
	ber_close(&ber);
	ber_open(&ber, BER_SEQUENCE);
	buf_add(&ber, frame->content_type.raw);
	if (frame->type != SMIME_SIGNED_DATA) {
		buf_add(&ber, frame->cipher.raw);
		ber_open(&ber, BER_CONTEXT_0);
		ber_close(&ber);
	}
	ber_close(&ber);
	buf_add(&ber, frame->trailer);
	ber_close(&ber);
	ber_close(&ber);
	ber_close(&ber);

	const unsigned char *cursor = (const unsigned char *)ber.data;
	CMS_ContentInfo *cms = d2i_CMS_ContentInfo(NULL, &cursor, (long)ber.len);

	buf_free(&ber);
	return cms;
}
