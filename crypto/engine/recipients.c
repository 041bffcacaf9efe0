/* Reads the names of recipients' keys from session key packets and RecipientInfos. */
#include "crypto/engine/recipients.h"

#include "crypto/engine/openpgp/key_id.h"
#include "crypto/engine/smime/frame.h"
#include "crypto/rfc9580/decrypt.h"
#include "util/pack.h"

#define MAX_NAMED 16
/* RFC 5280 4.1.2.2 allows a serial number 20 bytes. */
#define MAX_NUMBER_SIZE 32

static void name_key(uint64_t key_id, struct buf *out)
{
	if (key_id == 0)
		buf_add_str(out, "  an OpenPGP key that the sender does not name\r\n");
	else
		buf_printf(out, "  OpenPGP key %s\r\n", key_id_text(key_id).text);
}

/* Whether there is room for one more name. */
static bool count_name(size_t *count, struct buf *out)
{
	if (++*count == MAX_NAMED + 1)
		buf_add_str(out, "  and more\r\n");
	return *count <= MAX_NAMED;
}

void recipients_name_openpgp(struct slice packets, struct buf *out)
{
	struct rfc9580_encrypted encrypted;
	struct rfc9580_recipient recipient;
	size_t count = 0;

	if (rfc9580_encrypted_parse(packets, &encrypted) != RFC9580_OK)
		return;
	while (rfc9580_recipient_next(&encrypted.session_keys, &recipient) &&
	       count_name(&count, out))
		name_key(recipient.key_id, out);
}

void recipients_name_locked(struct slice wanted, struct buf *out)
{
	struct unpack in = unpack_start(slice_skip(wanted, 1));

	name_key(unpack_u64(&in), out);
}

static void name_number(const char *kind, struct slice number, struct buf *out)
{
	/* OpenSSL and the clients show none of the zero that keeps an INTEGER positive. */
	if (number.len > 1 && number.data[0] == '\0')
		number = slice_skip(number, 1);
	buf_printf(out, "  the S/MIME certificate with the %s ", kind);
	for (size_t i = 0; i < MIN_OF(number.len, MAX_NUMBER_SIZE); i++)
		buf_printf(out, "%02X", (unsigned char)number.data[i]);
	buf_add_str(out, "\r\n");
}

/* RFC 5652 6.2.1, 6.2.2: `fields` start with a RecipientIdentifier of either kind. */
static void name_certificate(struct slice fields, size_t *count, struct buf *out)
{
	struct ber identifier, element;

	if (!ber_next(&fields, &identifier) || !count_name(count, out))
		return;
	fields = identifier.content;
	if (!identifier.constructed)
		name_number("key identifier", identifier.content, out);
	else if (ber_take(&fields, BER_OCTET_STRING, &element))
		name_number("key identifier", element.content, out);
	else if (ber_take(&fields, BER_SEQUENCE, &element) &&
		 ber_take(&fields, BER_INTEGER, &element))
		name_number("serial number", element.content, out);
}

/* A KeyAgreeRecipientInfo ends with the list of its recipients. */
static void name_agreed(struct slice fields, size_t *count, struct buf *out)
{
	struct slice keys = {0};
	struct ber element;

	while (ber_next(&fields, &element))
		keys = element.content;
	while (ber_take(&keys, BER_SEQUENCE, &element))
		name_certificate(element.content, count, out);
}

void recipients_name_smime(struct slice cms, struct buf *out)
{
	struct ber recipient, version;
	struct frame frame;
	size_t count = 0;

	if (!frame_parse(cms, &frame))
		return;
	while (ber_next(&frame.set.content, &recipient)) {
		if (!ber_take(&recipient.content, BER_INTEGER, &version))
			continue;
		if (recipient.tag == BER_SEQUENCE)
			name_certificate(recipient.content, &count, out);
		else if (recipient.tag == BER_CONTEXT_1)
			name_agreed(recipient.content, &count, out);
	}
}
