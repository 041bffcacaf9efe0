/* Writing IMAP strings (RFC 9051 4.3). */
#include "imap/write.h"

void imap_write_literal_size(struct buf *out, size_t size, bool binary)
{
	buf_add(out, binary ? SLICE("~{") : SLICE("{"));
	buf_add_u64(out, size);
	buf_add(out, SLICE("}\r\n"));
}

void imap_write_literal(struct buf *out, struct slice value)
{
	imap_write_literal_size(out, value.len, false);
	buf_add(out, value);
}

static bool can_quote(struct slice value)
{
	for (size_t i = 0; i < value.len; i++) {
		unsigned char c = (unsigned char)value.data[i];

		if (c == '\0' || c == '\r' || c == '\n' || c >= 0x80)
			return false;
	}
	return true;
}

void imap_write_string(struct buf *out, struct slice value)
{
	if (!can_quote(value)) {
		imap_write_literal(out, value);
		return;
	}
	buf_add_char(out, '"');
	for (size_t i = 0; i < value.len; i++) {
		if (value.data[i] == '"' || value.data[i] == '\\')
			buf_add_char(out, '\\');
		buf_add_char(out, value.data[i]);
	}
	buf_add_char(out, '"');
}

static bool can_be_atom(struct slice value)
{
	for (size_t i = 0; i < value.len; i++) {
		unsigned char c = (unsigned char)value.data[i];

		if (c <= ' ' || c >= 0x7f || strchr("(){%*\"\\[]", c) != NULL)
			return false;
	}
	return value.len > 0 && !slice_is(value, "NIL");
}

void imap_write_astring(struct buf *out, struct slice value)
{
	if (can_be_atom(value))
		buf_add(out, value);
	else
		imap_write_string(out, value);
}
