/* The grammar of OpenPGP messages: around the encryption, and inside it. */
#include "crypto/rfc9580/message.h"

#include "crypto/rfc9580/compression.h"
#include "crypto/rfc9580/key_packet.h"
#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/signature.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

/* What a Compressed Data packet may hold besides the literal and its partial lengths. */
#define COMPRESSED_SLACK MIB

static enum rfc9580_result classify_container(struct rfc9580_encrypted *encrypted)
{
	unsigned version = packet_version(&encrypted->data);

	if (encrypted->data.type == PACKET_SED)
		encrypted->container = RFC9580_CONTAINER_SED;
	else if (encrypted->data.type != PACKET_SEIPD &&
		 encrypted->data.type != PACKET_LIBREPGP_AEAD)
		return RFC9580_DAMAGED;
	else if (version == 1)
		encrypted->container = encrypted->data.type == PACKET_SEIPD
					       ? RFC9580_CONTAINER_SEIPD_V1
					       : RFC9580_CONTAINER_LIBREPGP_AEAD;
	else if (version == 2 && encrypted->data.type == PACKET_SEIPD)
		encrypted->container = RFC9580_CONTAINER_SEIPD_V2;
	else
		return RFC9580_UNSUPPORTED;
	return RFC9580_OK;
}

enum rfc9580_result rfc9580_encrypted_parse(struct slice packets,
					    struct rfc9580_encrypted *encrypted_r)
{
	struct packet *data = &encrypted_r->data;
	struct slice rest = packets;
	struct packet extra;

	*encrypted_r = (struct rfc9580_encrypted){0};
	for (size_t recipients = 0; recipients <= RFC9580_MAX_RECIPIENTS; recipients++) {
		if (!packet_next(&rest, data))
			return RFC9580_DAMAGED;
		if (data->type == PACKET_PKESK || data->type == PACKET_SKESK)
			continue;
		encrypted_r->session_keys =
			slice_head(packets, (size_t)(data->raw.data - packets.data));
		if (packet_next(&rest, &extra) || rest.len > 0)
			return RFC9580_DAMAGED;
		return classify_container(encrypted_r);
	}
	return RFC9580_OVER_LIMIT;
}

/* RFC 9580 5.1.1 and 5.1.2 */
static bool read_recipient(struct rfc9580_recipient *recipient)
{
	struct unpack in = unpack_start(recipient->packet.body);

	recipient->version = unpack_u8(&in);
	if (recipient->version == 3) {
		recipient->key_id = unpack_u64(&in);
	} else if (recipient->version == 6) {
		struct slice named = wire_counted(&in);

		recipient->key_id = wire_key_id(slice_skip(named, 1));
		if (named.len > 0 && recipient->key_id == 0)
			return false;
	} else {
		return false;
	}
	recipient->algorithm = unpack_u8(&in);
	recipient->fields = in.rest;
	return !in.failed;
}

bool rfc9580_recipient_next(struct slice *rest, struct rfc9580_recipient *recipient_r)
{
	while (packet_next(rest, &recipient_r->packet)) {
		if (recipient_r->packet.type == PACKET_PKESK && read_recipient(recipient_r))
			return true;
	}
	return false;
}

static bool take_number(struct unpack *in)
{
	size_t size = wire_mpi(in).len;

	return size > 0 && size <= RFC9580_MAX_RSA_BITS / 8;
}

/* RFC 9580 5.1.3 to 5.1.5 */
bool rfc9580_recipient_is_well_formed(const struct rfc9580_recipient *recipient)
{
	struct unpack in = unpack_start(recipient->fields);

	return take_number(&in) && (recipient->algorithm != KEY_ELGAMAL || take_number(&in)) &&
	       (recipient->algorithm != KEY_ECDH || wire_counted(&in).len > 0) && unpack_done(&in);
}

/* RFC 9580 5.4 and 10.3.2.2. A mismatch voids the signature, not the message. */
static bool announces(const struct packet *one_pass, const struct packet *signature)
{
	struct unpack in = unpack_start(slice_skip(one_pass->body, 1));
	struct signature_packet parsed;

	if (packet_version(one_pass) != 6)
		return packet_version(signature) != 6;
	return signature_packet_parse(signature->body, &parsed) && parsed.version == 6 &&
	       unpack_u8(&in) == parsed.type && unpack_u8(&in) == parsed.hash &&
	       unpack_u8(&in) == parsed.algorithm && slice_equal(wire_counted(&in), parsed.salt);
}

/* Signatures are written anew, since a legacy header may claim all that follows it. */
static void keep_signature(struct buf *signatures, const struct packet *signature)
{
	packet_write(signatures, PACKET_SIGNATURE, signature->body);
}

/* Reads one level: signatures around a single packet. `count` runs over all levels. */
static enum rfc9580_result read_level(struct slice rest, size_t *count, struct buf *signatures,
				      struct packet *inner_r)
{
	struct packet one_pass[RFC9580_MAX_SIGNATURES];
	size_t open = 0;
	struct packet packet;

	for (;;) {
		if (!packet_next(&rest, inner_r))
			return RFC9580_DAMAGED;
		if (inner_r->type != PACKET_SIGNATURE && inner_r->type != PACKET_ONE_PASS_SIGNATURE)
			break;
		if (++*count > RFC9580_MAX_SIGNATURES)
			return RFC9580_OVER_LIMIT;
		if (inner_r->type == PACKET_SIGNATURE)
			keep_signature(signatures, inner_r);
		else
			one_pass[open++] = *inner_r;
	}
	while (packet_next(&rest, &packet)) {
		if (packet.type != PACKET_SIGNATURE || open == 0)
			return RFC9580_DAMAGED;
		if (announces(&one_pass[--open], &packet))
			keep_signature(signatures, &packet);
	}
	if (open > 0 || rest.len > 0 ||
	    (inner_r->type != PACKET_LITERAL && inner_r->type != PACKET_COMPRESSED))
		return RFC9580_DAMAGED;
	return RFC9580_OK;
}

/* RFC 9580 5.9 */
static enum rfc9580_result strip_literal_header(struct rfc9580_content *content, size_t max_size)
{
	struct buf *body = &content->literal;
	struct unpack in = unpack_start(buf_slice(body));

	content->is_utf8 = unpack_u8(&in) == 'u';
	buf_add(&content->file_name, wire_counted(&in));
	unpack_u32(&in);
	if (in.failed)
		return RFC9580_DAMAGED;
	if (in.rest.len > max_size)
		return RFC9580_OVER_LIMIT;
	buf_consume(body, body->len - in.rest.len);
	return RFC9580_OK;
}

static enum rfc9580_result expand(struct buf *body, size_t max_size)
{
	size_t slack = max_size / 256 + COMPRESSED_SLACK;
	struct buf compressed = buf_take(body);
	enum rfc9580_result result = compression_expand(
		buf_slice(&compressed), MIN_OF(max_size, SIZE_MAX - slack) + slack, body);

	buf_free(&compressed);
	return result;
}

/* Peels the packets in `content->literal` until only the literal's data is left. */
static enum rfc9580_result peel(struct rfc9580_content *content, size_t max_size)
{
	struct buf *data = &content->literal;
	size_t signature_count = 0;
	enum rfc9580_result result;
	struct packet inner;

	for (unsigned depth = 0;; depth++) {
		result =
			read_level(buf_slice(data), &signature_count, &content->signatures, &inner);
		if (result != RFC9580_OK)
			return result;
		packet_keep_body(data, &inner);
		if (inner.type == PACKET_LITERAL)
			return strip_literal_header(content, max_size);
		if (depth == RFC9580_MAX_COMPRESSION_DEPTH)
			return RFC9580_OVER_LIMIT;
		result = expand(data, max_size);
		if (result != RFC9580_OK)
			return result;
	}
}

enum rfc9580_result rfc9580_content_read(struct buf *packets, size_t max_size,
					 struct rfc9580_content *content_r)
{
	enum rfc9580_result result;

	*content_r = (struct rfc9580_content){.literal = buf_take(packets)};
	result = peel(content_r, max_size);
	if (result != RFC9580_OK)
		rfc9580_content_free(content_r);
	return result;
}

void rfc9580_literal_write(struct buf *out, struct slice data)
{
	struct slice header = SLICE("b\0\0\0\0\0");

	packet_write_header(out, PACKET_LITERAL, header.len + data.len);
	buf_add(out, header);
	buf_add(out, data);
}

void rfc9580_content_free(struct rfc9580_content *content)
{
	buf_free(&content->literal);
	buf_free(&content->file_name);
	buf_free(&content->signatures);
}
