/* Reads Autocrypt fields (Autocrypt Level 1) and S/MIME signers into sightings. */
#include "crypto/peers/sightings.h"

#include "crypto/peers/limits.h"
#include "crypto/peers/peer.h"
#include "crypto/rfc9580/packet.h"
#include "crypto/view/view.h"
#include "mime/address.h"
#include "mime/charset.h"
#include "mime/content_type.h"
#include "mime/date.h"
#include "mime/header.h"
#include "mime/transfer.h"
#include "util/pack.h"

static const char *const spam_fields[] = {"X-Spam-Flag", "X-Spam-Status", "X-Spam"};

/* An Autocrypt or Autocrypt-Gossip field. */
struct autocrypt_field {
	struct buf address;
	struct buf certificate;
	bool prefers_encryption;
};

static void autocrypt_field_free(struct autocrypt_field *field)
{
	buf_free(&field->address);
	buf_free(&field->certificate);
}

static bool normalize(struct buf *out, struct slice address)
{
	return mime_addr_spec_normalize(out, address) && out->len <= PEERS_MAX_ADDRESS_SIZE &&
	       mime_is_utf8(buf_slice(out));
}

/* Whether it has the shape of one public key, so that junk displaces nothing. */
static bool is_certificate(struct slice rest)
{
	struct packet packet;
	bool is_signed = false;

	if (!packet_next(&rest, &packet) || packet.type != PACKET_PUBLIC_KEY)
		return false;
	while (packet_next(&rest, &packet)) {
		if (packet.type == PACKET_SIGNATURE)
			is_signed = true;
		else if (packet.type != PACKET_USER_ID && packet.type != PACKET_USER_ATTRIBUTE &&
			 packet.type != PACKET_PUBLIC_SUBKEY)
			return false;
	}
	return is_signed && rest.len == 0;
}

static struct slice unquoted(struct slice value)
{
	if (value.len >= 2 && value.data[0] == '"' && value.data[value.len - 1] == '"')
		return slice_sub(value, 1, value.len - 2);
	return value;
}

/* These are not MIME parameters: addr and keydata hold special characters, unquoted. */
static bool read_attribute(struct slice attribute, struct autocrypt_field *field)
{
	size_t equals = slice_find_char(attribute, '=');
	struct slice name = slice_trim(slice_head(attribute, equals));
	struct slice value;

	if (equals == SLICE_NONE)
		return name.len == 0;
	value = unquoted(slice_trim(slice_skip(attribute, equals + 1)));
	if (slice_is(name, "addr"))
		return field->address.len == 0 && normalize(&field->address, value);
	if (slice_is(name, "keydata"))
		return field->certificate.len == 0 &&
		       mime_base64_decode(&field->certificate, value);
	if (slice_is(name, "prefer-encrypt")) {
		field->prefers_encryption = slice_is(value, "mutual");
		return true;
	}
	/* Any other attribute is critical unless it starts with an underscore. */
	return slice_starts_with(name, SLICE("_"));
}

/* The caller frees `field_r` either way. */
static bool read_field(struct slice value, struct autocrypt_field *field_r)
{
	struct slice attribute;

	*field_r = (struct autocrypt_field){0};
	if (value.len > PEERS_MAX_FIELD_SIZE)
		return false;
	while (slice_next_token(&value, ';', &attribute)) {
		if (!read_attribute(attribute, field_r))
			return false;
	}
	return field_r->address.len > 0 && is_certificate(buf_slice(&field_r->certificate));
}

static int64_t effective_date(struct slice header, int64_t now)
{
	struct mime_date date;

	if (!mime_date_parse(mime_header_get(header, "Date"), &date) || date.time > now)
		return now;
	return MAX_OF(date.time, 0);
}

/* As SpamAssassin, Rspamd and their like say it. */
static bool is_spam(struct slice header)
{
	for (size_t i = 0; i < COUNT_OF(spam_fields); i++) {
		if (slice_starts_with_nocase(mime_header_get(header, spam_fields[i]), SLICE("yes")))
			return true;
	}
	return false;
}

/* Level 1, "Updating Autocrypt Peer State": not from a report, spam, or several authors. */
static bool read_sender(struct slice header, struct buf *sender_r)
{
	struct mime_content_type type = mime_content_type_of(header);
	struct buf address = {0};
	bool ok = !mime_content_type_is(&type, "multipart", "report") && !is_spam(header) &&
		  mime_header_count(header, "From") == 1 &&
		  mime_address_parse_single(mime_header_get(header, "From"), &address) &&
		  normalize(sender_r, buf_slice(&address));

	buf_free(&address);
	return ok;
}

/* Several valid fields count as none. With none, the sender has still been seen. */
static void sight_sender(struct slice header, struct slice sender, int64_t time, struct buf *out)
{
	struct peer_sighting sighting = {sender, PEER_AUTOCRYPT, {.time = time}, false};
	struct buf certificate = {0};
	struct mime_field field;
	size_t valid = 0;

	while (mime_header_next_named(&header, "Autocrypt", &field)) {
		struct autocrypt_field autocrypt;

		if (read_field(field.value, &autocrypt) &&
		    slice_equal(buf_slice(&autocrypt.address), sender) && valid++ == 0) {
			certificate = buf_take(&autocrypt.certificate);
			sighting.prefers_encryption = autocrypt.prefers_encryption;
		}
		autocrypt_field_free(&autocrypt);
	}
	if (valid == 1)
		sighting.certificate.data = buf_slice(&certificate);
	peer_sighting_pack(out, &sighting);
	buf_free(&certificate);
}

/* Writes the addresses that gossip may speak of, normalized, one on each line. */
static void list_recipients(struct slice header, struct buf *out)
{
	struct mime_address_list list = {0};

	mime_address_list_parse_fields(&list, header, "To");
	mime_address_list_parse_fields(&list, header, "Cc");
	mime_address_list_parse_fields(&list, header, "Reply-To");
	for (size_t i = 0; i < list.all.count; i++) {
		if (mime_addr_spec_normalize(out, list.all.items[i].addr_spec))
			buf_add_char(out, '\n');
	}
	mime_address_list_free(&list);
}

static bool is_listed(struct slice list, struct slice address)
{
	struct slice listed;

	while (slice_next_token(&list, '\n', &listed)) {
		if (slice_equal(listed, address))
			return true;
	}
	return false;
}

static void sight_gossip(struct slice header, struct slice payload, int64_t time, struct buf *out)
{
	struct buf recipients = {0};
	struct mime_field field;
	size_t count = 0;

	while (count < PEERS_MAX_GOSSIP &&
	       mime_header_next_named(&payload, "Autocrypt-Gossip", &field)) {
		struct autocrypt_field gossip;

		if (count++ == 0)
			list_recipients(header, &recipients);
		if (read_field(field.value, &gossip) &&
		    is_listed(buf_slice(&recipients), buf_slice(&gossip.address))) {
			struct peer_sighting sighting = {buf_slice(&gossip.address),
							 PEER_GOSSIP,
							 {buf_slice(&gossip.certificate), time},
							 false};

			peer_sighting_pack(out, &sighting);
		}
		autocrypt_field_free(&gossip);
	}
	buf_free(&recipients);
}

static void sight_smime_signer(const struct view *view, int64_t time, struct buf *out)
{
	struct slice certificate = buf_slice(&view->signer_certificate);
	struct buf address = {0};

	if (certificate.len > 0 && certificate.len <= PEERS_MAX_CERTIFICATE_SIZE &&
	    normalize(&address, buf_slice(&view->signer))) {
		struct peer_sighting sighting = {
			buf_slice(&address), PEER_SMIME, {certificate, time}, false};

		peer_sighting_pack(out, &sighting);
	}
	buf_free(&address);
}

static bool has_autocrypt_field(struct slice header)
{
	return mime_header_get(header, "Autocrypt").data != NULL;
}

void peers_pack_excerpt(struct slice header, struct buf *out)
{
	static const char *const read[] = {"From", "Date", "Content-Type", "Autocrypt", NULL};
	struct buf excerpt = {0};
	struct mime_field field;

	while (mime_header_next(&header, &field)) {
		if (slice_is_one_of(field.name, read) ||
		    slice_starts_with_nocase(field.name, SLICE("X-Spam")))
			buf_add(&excerpt, field.raw);
	}
	pack_bytes(out, buf_slice(&excerpt));
	buf_free(&excerpt);
}

void peers_sightings_of_header(struct slice header, int64_t now, struct buf *sightings_r)
{
	struct buf sender = {0};

	if (read_sender(header, &sender))
		sight_sender(header, buf_slice(&sender), effective_date(header, now), sightings_r);
	buf_free(&sender);
}

/* Author, recipients and date are those that the user is shown. */
void peers_sightings_of_view(const struct view *view, int64_t now, struct buf *sightings_r)
{
	struct slice outer = buf_slice(&view->outer_header);
	struct slice payload = buf_slice(&view->payload_header);
	struct slice shown = view->unchanged ? outer : buf_slice(&view->bytes);
	int64_t time = effective_date(shown, now);
	struct buf sender = {0};

	if (!is_spam(outer) && read_sender(shown, &sender)) {
		sight_sender(has_autocrypt_field(payload) ? payload : outer, buf_slice(&sender),
			     time, sightings_r);
		if (view->status == VIEW_ENCRYPTED_ONLY ||
		    view->status == VIEW_SIGNED_AND_ENCRYPTED)
			sight_gossip(shown, payload, time, sightings_r);
		sight_smime_signer(view, time, sightings_r);
	}
	buf_free(&sender);
}
