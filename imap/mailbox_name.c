/* Modified UTF-7 (RFC 3501 5.1.3). */
#include "imap/mailbox_name.h"

#include <unistr.h>

#include "imap/write.h"
#include "util/alloc.h"

static const struct slice alphabet =
	SLICE_INIT("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+,");

/* Decodes what stands between '&' and '-'. */
static bool decode_run(struct slice run, struct buf *out)
{
	ARRAY(uint16_t) units = {0};
	uint8_t *text = NULL;
	uint32_t bits = 0;
	unsigned held = 0;
	size_t len = 0;
	size_t i;

	for (i = 0; i < run.len && slice_find_char(alphabet, run.data[i]) != SLICE_NONE; i++) {
		bits = bits << 6 | (uint32_t)slice_find_char(alphabet, run.data[i]);
		held += 6;
		if (held >= 16) {
			held -= 16;
			*ARRAY_PUSH(&units) = (uint16_t)(bits >> held);
		}
	}
	if (i == run.len && units.count > 0)
		text = u16_to_u8(units.items, units.count, NULL, &len);
	if (text != NULL)
		buf_add(out, slice_make(text, len));
	free(text);
	ARRAY_FREE(&units);
	return len > 0;
}

static bool decode(struct slice name, struct buf *out)
{
	size_t shift;

	while ((shift = slice_find_char(name, '&')) != SLICE_NONE) {
		size_t len = slice_find_char(slice_skip(name, shift + 1), '-');

		buf_add(out, slice_head(name, len == 0 ? shift + 1 : shift));
		if (len == SLICE_NONE ||
		    (len > 0 && !decode_run(slice_sub(name, shift + 1, len), out)))
			return false;
		name = slice_skip(name, shift + len + 2);
	}
	buf_add(out, name);
	return true;
}

bool imap_scan_mailbox(struct imap_scan *scan, bool utf8, struct buf *name)
{
	struct buf scratch = {0};
	size_t start = name->len;
	struct slice spelled;
	bool found = imap_scan_astring(scan, &scratch, &spelled);

	if (found && (utf8 || !decode(spelled, name))) {
		buf_truncate(name, start);
		buf_add(name, spelled);
	}
	buf_free(&scratch);
	return found;
}

static void encode_run(struct slice run, struct buf *out)
{
	size_t count = 0;
	uint16_t *units = u8_to_u16((const uint8_t *)run.data, run.len, NULL, &count);
	uint32_t bits = 0;
	unsigned held = 0;

	if (units == NULL) {
		buf_add(out, run);
		return;
	}
	buf_add_char(out, '&');
	for (size_t i = 0; i < count; i++) {
		bits = bits << 16 | units[i];
		for (held += 16; held >= 6; held -= 6)
			buf_add_char(out, alphabet.data[bits >> (held - 6) & 0x3f]);
	}
	if (held > 0)
		buf_add_char(out, alphabet.data[bits << (6 - held) & 0x3f]);
	buf_add_char(out, '-');
	free(units);
}

static void encode(struct slice name, struct buf *out)
{
	while (name.len > 0) {
		size_t len = 0;

		while (len < name.len &&
		       ((unsigned char)name.data[len] < ' ' || (unsigned char)name.data[len] > '~'))
			len++;
		if (len > 0)
			encode_run(slice_head(name, len), out);
		else
			buf_add(out, name.data[0] == '&' ? SLICE("&-") : slice_head(name, 1));
		name = slice_skip(name, MAX_OF(len, 1));
	}
}

void imap_write_mailbox(struct buf *out, bool utf8, struct slice name)
{
	struct buf encoded = {0};

	if (!utf8)
		encode(name, &encoded);
	imap_write_string(out, utf8 ? name : buf_slice(&encoded));
	buf_free(&encoded);
}

bool imap_list_parse(struct slice arguments, bool utf8, struct slice *attributes_r,
		     struct buf *name)
{
	struct imap_scan scan = imap_scan_start(arguments);
	struct slice delimiter;

	return imap_scan_value(&scan, attributes_r) && imap_scan_space(&scan) &&
	       imap_scan_value(&scan, &delimiter) && imap_scan_space(&scan) &&
	       imap_scan_mailbox(&scan, utf8, name);
}
