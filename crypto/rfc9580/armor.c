/* Finds, decodes and writes armored blocks. */
#include "crypto/rfc9580/armor.h"

#include "crypto/rfc9580/packet.h"
#include "crypto/rfc9580/wire.h"
#include "mime/transfer.h"

#define HEADER_LINE_START "-----BEGIN PGP "
#define TAIL_LINE_START "-----END PGP "
#define DASHES "-----"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

#define CRC24_INIT 0xb704ceU
#define CRC24_GENERATOR 0x864cfbU

enum armor_state {
	ARMOR_OUTSIDE,
	ARMOR_HEADERS,
	ARMOR_DATA,
	ARMOR_AFTER_CHECKSUM,
};

static bool read_label(struct slice line, struct slice start, struct slice *label_r)
{
	if (!slice_starts_with(line, start))
		return false;
	line = slice_skip(line, start.len);
	if (!slice_ends_with(line, SLICE(DASHES)))
		return false;
	*label_r = slice_head(line, line.len - strlen(DASHES));
	return true;
}

/* Takes in one trimmed line between the header line and the tail line. */
static enum armor_state read_inner_line(enum armor_state state, struct slice line,
					struct armor *armor)
{
	if (state == ARMOR_HEADERS) {
		size_t colon = slice_find_char(line, ':');

		if (colon != SLICE_NONE && slice_is(slice_head(line, colon), "Charset"))
			armor->charset = slice_trim(slice_skip(line, colon + 1));
		if (colon != SLICE_NONE || line.len == 0)
			return ARMOR_HEADERS;
		armor->base64.data = line.data;
	}
	if (state == ARMOR_AFTER_CHECKSUM || line.len == 0)
		return state;
	/* Padding alone may have been wrapped onto a line of its own. */
	if (line.data[0] == '=' && !slice_is(line, "=") && !slice_is(line, "=="))
		return ARMOR_AFTER_CHECKSUM;
	armor->base64.len = (size_t)(line.data - armor->base64.data) + line.len;
	return ARMOR_DATA;
}

bool armor_next(struct slice *rest, struct armor *armor_r)
{
	enum armor_state state = ARMOR_OUTSIDE;
	struct slice raw_line;

	while (slice_next_line(rest, &raw_line)) {
		struct slice line = slice_trim(raw_line);
		struct slice label;

		if (state == ARMOR_OUTSIDE && slice_starts_with(line, SLICE(BYTE_ORDER_MARK)))
			line = slice_skip(line, strlen(BYTE_ORDER_MARK));
		if (read_label(line, SLICE(HEADER_LINE_START), &label)) {
			*armor_r = (struct armor){.label = label, .raw = raw_line};
			state = ARMOR_HEADERS;
		} else if (state == ARMOR_OUTSIDE) {
			continue;
		} else if (!read_label(line, SLICE(TAIL_LINE_START), &label)) {
			state = read_inner_line(state, line, armor_r);
		} else if (slice_equal(label, armor_r->label)) {
			armor_r->raw.len =
				(size_t)(raw_line.data - armor_r->raw.data) + raw_line.len;
			return true;
		} else {
			state = ARMOR_OUTSIDE;
		}
	}
	return false;
}

void armor_decode(const struct armor *armor, struct buf *out)
{
	/* Damage shows in the packets, whose own checks are the ones that count. */
	(void)mime_base64_decode(out, armor->base64);
}

/* Text may start with any byte, so only framing that holds to the end proves binary data. */
static bool is_binary(struct slice data)
{
	struct packet packet;

	while (packet_next(&data, &packet))
		continue;
	return data.len == 0;
}

struct slice armor_unwrap(struct slice data, struct buf *scratch)
{
	struct armor armor;

	if (is_binary(data))
		return data;
	buf_clear(scratch);
	while (armor_next(&data, &armor))
		armor_decode(&armor, scratch);
	return buf_slice(scratch);
}

/* RFC 9580 6.1, an octet at a time. */
static uint32_t crc24(struct slice data)
{
	uint32_t table[256];
	uint32_t crc = CRC24_INIT;

	for (uint32_t octet = 0; octet < 256; octet++) {
		uint32_t value = octet << 16;

		for (int bit = 0; bit < 8; bit++)
			value = (value << 1) ^ ((value & 0x800000) != 0 ? CRC24_GENERATOR : 0);
		table[octet] = value;
	}
	for (size_t i = 0; i < data.len; i++)
		crc = (crc << 8) ^ table[((crc >> 16) ^ wire_octets(data)[i]) & 0xff];
	return crc & 0xffffff;
}

void armor_write(struct buf *out, const char *label, struct slice packets, bool checksum)
{
	buf_printf(out, HEADER_LINE_START "%s" DASHES "\r\n\r\n", label);
	mime_base64_encode_lines(out, packets);
	if (checksum) {
		uint32_t crc = crc24(packets);
		const uint8_t octets[] = {(uint8_t)(crc >> 16), (uint8_t)(crc >> 8), (uint8_t)crc};

		buf_add_char(out, '=');
		mime_base64_encode_lines(out, slice_make(octets, sizeof(octets)));
	}
	buf_printf(out, TAIL_LINE_START "%s" DASHES "\r\n", label);
}
