/* Reads a KeyAgreeRecipientInfo. */
#include "crypto/engine/smime/agreement.h"

#include <openssl/objects.h>

/* What wrapping adds to a key: RFC 3394 2.2.1 and RFC 3217 3.1. */
#define AES_WRAP_OVERHEAD 8
#define DES3_WRAP_OVERHEAD 16

bool agreement_parse(const struct ber *recipient, int index, struct agreement *agreement_r)
{
	struct slice rest = recipient->content;
	struct ber field, originator, bits, keys;

	*agreement_r = (struct agreement){0};
	if (!ber_take(&rest, BER_INTEGER, &field) || !ber_take(&rest, BER_CONTEXT_0, &field) ||
	    !ber_take(&field.content, BER_CONTEXT_1, &originator) ||
	    !ber_take(&originator.content, BER_SEQUENCE, &field) ||
	    !ber_take(&originator.content, BER_BIT_STRING, &bits))
		return false;
	agreement_r->ephemeral_nid = ber_nid(field.content);
	agreement_r->ephemeral = slice_skip(bits.content, 1);
	if (ber_take(&rest, BER_CONTEXT_1, &field) &&
	    !ber_take(&field.content, BER_OCTET_STRING, &agreement_r->ukm))
		return false;
	if (!ber_take(&rest, BER_SEQUENCE, &field) ||
	    !ber_take(&field.content, BER_OID, &agreement_r->scheme_oid) ||
	    !ber_take(&field.content, BER_SEQUENCE, &agreement_r->wrap_algorithm) ||
	    !ber_take(&rest, BER_SEQUENCE, &keys))
		return false;
	for (int i = 0; i <= index; i++) {
		if (!ber_next(&keys.content, &field))
			return false;
	}
	return ber_next(&field.content, &originator) &&
	       ber_take(&field.content, BER_OCTET_STRING, &agreement_r->encrypted_key);
}

bool agreement_has_key_size(const struct agreement *agreement, size_t size)
{
	bool des3 = ber_nid(agreement->wrap_algorithm.content) == NID_id_smime_alg_CMS3DESwrap;
	struct buf wrapped = {0};
	bool fits = ber_append_octets(&agreement->encrypted_key, &wrapped) &&
		    wrapped.len == size + (des3 ? DES3_WRAP_OVERHEAD : AES_WRAP_OVERHEAD);

	buf_free(&wrapped);
	return fits;
}
