/* OpenPGP packet framing, in the current and the legacy format. */
#include "crypto/rfc9580/packet.h"

#include "crypto/rfc9580/wire.h"

#define HEADER_BIT 0x80
#define OPENPGP_FORMAT_BIT 0x40

/* RFC 9580 4.2.1 */
static struct slice read_piece(struct unpack *in, bool *partial_r)
{
	size_t first = unpack_u8(in);

	*partial_r = first >= 224 && first < 255;
	if (first < 192)
		return unpack_raw(in, first);
	if (first < 224)
		return unpack_raw(in, ((first - 192) << 8) + unpack_u8(in) + 192);
	if (first < 255)
		return unpack_raw(in, (size_t)1 << (first & 0x1f));
	return unpack_bytes(in);
}

/* RFC 9580 4.2.2 */
static struct slice read_legacy_body(struct unpack *in, unsigned length_type)
{
	switch (length_type) {
	case 0:
		return wire_counted(in);
	case 1:
		return unpack_raw(in, wire_u16(in));
	case 2:
		return unpack_bytes(in);
	default:
		return unpack_raw(in, in->rest.len);
	}
}

static bool is_data(enum packet_type type)
{
	return type == PACKET_LITERAL || type == PACKET_COMPRESSED || type == PACKET_SED ||
	       type == PACKET_SEIPD || type == PACKET_LIBREPGP_AEAD;
}

static bool is_ignored(enum packet_type type)
{
	return type == PACKET_MARKER || type == PACKET_PADDING || type == PACKET_TRUST ||
	       type >= PACKET_FIRST_NON_CRITICAL;
}

static bool read_packet(struct slice *rest, struct packet *packet_r)
{
	struct unpack in = unpack_start(*rest);
	unsigned header = unpack_u8(&in);

	*packet_r = (struct packet){0};
	if ((header & HEADER_BIT) == 0)
		return false;
	if ((header & OPENPGP_FORMAT_BIT) != 0) {
		packet_r->type = header & 0x3f;
		packet_r->body = read_piece(&in, &packet_r->partial);
		for (bool more = packet_r->partial; more;)
			read_piece(&in, &more);
	} else {
		packet_r->type = (header >> 2) & 0x0f;
		packet_r->body = read_legacy_body(&in, header & 3);
	}
	if (in.failed || (packet_r->partial && !is_data(packet_r->type)))
		return false;
	packet_r->raw = wire_since(&in, *rest);
	*rest = in.rest;
	return true;
}

bool packet_next(struct slice *rest, struct packet *packet_r)
{
	while (read_packet(rest, packet_r)) {
		if (!is_ignored(packet_r->type))
			return true;
	}
	return false;
}

/* Writes the body at `target`, which may lie in the packet itself. Returns its length. */
static size_t move_body(char *target, const struct packet *packet)
{
	struct unpack in = unpack_start(slice_skip(packet->raw, 1));
	bool more = packet->partial;
	size_t len = 0;

	do {
		struct slice piece = packet->partial ? read_piece(&in, &more) : packet->body;

		if (piece.len > 0)
			memmove(target + len, piece.data, piece.len);
		len += piece.len;
	} while (more);
	return len;
}

void packet_append_body(struct buf *out, const struct packet *packet)
{
	buf_commit(out, move_body(buf_reserve(out, packet->raw.len), packet));
}

void packet_keep_body(struct buf *packets, const struct packet *packet)
{
	buf_truncate(packets, move_body(packets->data, packet));
}

unsigned packet_version(const struct packet *packet)
{
	return packet->body.len > 0 ? wire_octets(packet->body)[0] : 0;
}

void packet_write_header(struct buf *out, enum packet_type type, size_t size)
{
	pack_u8(out, HEADER_BIT | OPENPGP_FORMAT_BIT | type);
	if (size < 192) {
		pack_u8(out, (uint8_t)size);
	} else if (size < 8384) {
		pack_u8(out, (uint8_t)(((size - 192) >> 8) + 192));
		pack_u8(out, (uint8_t)(size - 192));
	} else {
		pack_u8(out, 255);
		pack_u32(out, (uint32_t)size);
	}
}

void packet_write(struct buf *out, enum packet_type type, struct slice body)
{
	packet_write_header(out, type, body.len);
	buf_add(out, body);
}

bool packet_next_key(struct slice *rest, struct slice *key_r)
{
	struct slice ahead = *rest;
	struct packet packet;

	if (!packet_next(&ahead, &packet)) {
		*rest = ahead;
		return false;
	}
	*key_r = packet.raw;
	while (packet_next(&ahead, &packet)) {
		if (packet.type == PACKET_PUBLIC_KEY || packet.type == PACKET_SECRET_KEY) {
			*rest = slice_make(packet.raw.data, packet.raw.len + ahead.len);
			return true;
		}
		key_r->len = (size_t)(packet.raw.data - key_r->data) + packet.raw.len;
	}
	if (ahead.len > 0)
		return false;
	*rest = ahead;
	return true;
}
