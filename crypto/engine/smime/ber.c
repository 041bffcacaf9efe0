/* The little of BER that is needed to take CMS apart without copying it. */
#include "crypto/engine/smime/ber.h"

#include <openssl/asn1.h>
#include <openssl/objects.h>

#define END_OF_CONTENTS SLICE("\0\0")
/* As deep as OpenSSL lets strings nest. */
#define MAX_STRING_DEPTH 5
/* Bits in what ASN1_get_object() returns, besides V_ASN1_CONSTRUCTED. */
#define HEADER_FAULT 0x80
#define HEADER_INDEFINITE 0x01

struct header {
	size_t size;
	size_t content_size;
	bool indefinite;
};

/* Fails also if a definite length reaches past the end. */
static bool read_header(struct slice bytes, struct header *header_r)
{
	const unsigned char *start = (const unsigned char *)bytes.data, *cursor = start;
	long length = 0;
	int tag, class;

	if (bytes.len == 0)
		return false;

	int flags = ASN1_get_object(&cursor, &length, &tag, &class, (long)bytes.len);

	*header_r = (struct header){(size_t)(cursor - start), (size_t)length,
				    (flags & HEADER_INDEFINITE) != 0};
	return (flags & HEADER_FAULT) == 0;
}

/* Finds the end of an indefinite length by counting, so that nesting costs no stack. */
static bool measure_contents(struct slice bytes, size_t *size_r)
{
	struct slice rest = bytes;
	struct header header;

	for (size_t depth = 1; depth > 0;) {
		if (slice_starts_with(rest, END_OF_CONTENTS)) {
			rest = slice_skip(rest, END_OF_CONTENTS.len);
			depth--;
		} else if (read_header(rest, &header)) {
			rest = slice_skip(rest, header.size + header.content_size);
			depth += header.indefinite;
		} else {
			return false;
		}
	}
	*size_r = bytes.len - rest.len - END_OF_CONTENTS.len;
	return true;
}

static enum ber_tag tag_of(struct slice bytes)
{
	return (unsigned char)bytes.data[0] & ~V_ASN1_CONSTRUCTED;
}

bool ber_next(struct slice *rest, struct ber *element_r)
{
	struct header header;

	if (!read_header(*rest, &header) ||
	    (header.indefinite &&
	     !measure_contents(slice_skip(*rest, header.size), &header.content_size)))
		return false;

	size_t size =
		header.size + header.content_size + (header.indefinite ? END_OF_CONTENTS.len : 0);

	*element_r = (struct ber){
		.tag = tag_of(*rest),
		.constructed = (rest->data[0] & V_ASN1_CONSTRUCTED) != 0,
		.raw = slice_head(*rest, size),
		.content = slice_sub(*rest, header.size, header.content_size),
	};
	*rest = slice_skip(*rest, size);
	return true;
}

bool ber_take(struct slice *rest, enum ber_tag tag, struct ber *element_r)
{
	return rest->len > 0 && tag_of(*rest) == tag && ber_next(rest, element_r);
}

bool ber_enter(struct slice *rest, enum ber_tag tag)
{
	if (rest->len < 2 || (unsigned char)rest->data[0] != (tag | V_ASN1_CONSTRUCTED))
		return false;

	unsigned char length = (unsigned char)rest->data[1];

	*rest = slice_skip(*rest, 2 + (length > 0x80 ? length - 0x80 : 0));
	return true;
}

static bool append_octets(const struct ber *element, unsigned depth, struct buf *out)
{
	struct slice rest = element->content;
	struct ber piece;

	if (!element->constructed) {
		buf_add(out, element->content);
		return true;
	}
	while (depth < MAX_STRING_DEPTH && ber_take(&rest, BER_OCTET_STRING, &piece)) {
		if (!append_octets(&piece, depth + 1, out))
			return false;
	}
	return rest.len == 0;
}

bool ber_append_octets(const struct ber *element, struct buf *out)
{
	buf_reserve(out, element->content.len);
	return append_octets(element, 0, out);
}

int ber_nid(struct slice bytes)
{
	const unsigned char *cursor = (const unsigned char *)bytes.data;
	ASN1_OBJECT *object = d2i_ASN1_OBJECT(NULL, &cursor, (long)bytes.len);
	int nid = OBJ_obj2nid(object);

	ASN1_OBJECT_free(object);
	return nid;
}

void ber_open(struct buf *out, enum ber_tag tag)
{
	buf_add_char(out, (char)(tag | V_ASN1_CONSTRUCTED));
	buf_add_char(out, '\x80');
}

void ber_close(struct buf *out)
{
	buf_add(out, END_OF_CONTENTS);
}
