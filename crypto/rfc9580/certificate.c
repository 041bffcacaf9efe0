/* Assembles transferable keys (RFC 9580 10.1). */
#include "crypto/rfc9580/certificate.h"

#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/signature.h"
#include "crypto/rfc9580/wire.h"

static bool is_same(const struct component *a, const struct component *b)
{
	if (component_is_key(a) && component_is_key(b))
		return slice_equal(a->key.public_body, b->key.public_body) &&
		       key_packet_is_primary(a->packet.type) ==
			       key_packet_is_primary(b->packet.type);
	return a->packet.type == b->packet.type && slice_equal(a->packet.body, b->packet.body);
}

/* A stub is better than nothing, a locked secret than a stub, and an unlocked one is best. */
static int rank_secret(const struct key_packet *key)
{
	return (key->secret.len > 0) + key_packet_has_secret(key) + key_packet_is_unlocked(key);
}

/* Returns the certificate's copy of `added`, or NULL if that is another primary key. */
static struct component *add_component(struct certificate *certificate,
				       const struct component *added)
{
	struct component *component;

	for (size_t i = 0; i < certificate->components.count; i++) {
		component = &certificate->components.items[i];
		if (!is_same(component, added))
			continue;
		if (rank_secret(&added->key) > rank_secret(&component->key)) {
			component->packet = added->packet;
			component->key = added->key;
		}
		return component;
	}
	if (key_packet_is_primary(added->packet.type) != (certificate->components.count == 0))
		return NULL;
	certificate->packet_count++;
	component = ARRAY_PUSH(&certificate->components);
	*component = *added;
	return component;
}

/* Returns how many were added. */
static size_t add_if_new(signature_list *list, struct slice body)
{
	for (size_t i = 0; i < list->count; i++) {
		if (slice_equal(list->items[i], body))
			return 0;
	}
	*ARRAY_PUSH(list) = body;
	return 1;
}

static void add_signature(struct certificate *certificate, struct component *component,
			  struct slice body)
{
	struct component *primary = certificate_primary(certificate);
	struct signature_packet signature;

	if (!signature_packet_parse(body, &signature))
		return;
	/* People append a revocation certificate to their key, where it follows a subkey. */
	if (signature.type == SIGNATURE_KEY_REVOCATION)
		component = primary;
	if (component == NULL)
		return;
	/* Another key may have been named to revoke this one (RFC 9580 5.2.3.23). */
	if (signature_packet_may_be_by(&signature, &primary->key) ||
	    signature.type == SIGNATURE_KEY_REVOCATION ||
	    signature.type == SIGNATURE_SUBKEY_REVOCATION)
		certificate->packet_count += add_if_new(&component->signatures, body);
	else if (certificate->certification_count < RFC9580_MAX_CERTIFICATE_PACKETS)
		certificate->certification_count += add_if_new(&component->certifications, body);
}

/* `current` is the component that signatures belong to, or NULL after one that was skipped. */
static bool add_packet(struct certificate *certificate, const struct packet *packet,
		       struct component **current)
{
	struct component added = {.packet = *packet};
	bool empty = certificate->components.count == 0;

	if (packet->type == PACKET_SIGNATURE) {
		if (!empty)
			add_signature(certificate, *current, packet->body);
		return !empty;
	}
	if (key_packet_is_key(packet->type)) {
		/* One unreadable subkey does not spoil the rest. */
		if (!key_packet_parse(packet, &added.key)) {
			*current = NULL;
			return !empty && !key_packet_is_primary(packet->type);
		}
	} else if (packet->type != PACKET_USER_ID && packet->type != PACKET_USER_ATTRIBUTE) {
		return false;
	}
	*current = add_component(certificate, &added);
	return *current != NULL;
}

bool certificate_add(struct certificate *certificate, struct slice packets)
{
	struct component *current = certificate->components.items;
	struct packet packet;

	while (packet_next(&packets, &packet)) {
		if (!add_packet(certificate, &packet, &current) ||
		    certificate->packet_count > RFC9580_MAX_CERTIFICATE_PACKETS)
			return false;
	}
	return packets.len == 0 && certificate->components.count > 0;
}

/* RFC 9580 5.2.4 */
void certificate_write_signed_data(const struct certificate *certificate,
				   const struct component *component, unsigned signature_version,
				   struct buf *out)
{
	const struct component *primary = certificate_primary(certificate);

	key_packet_write_hashed(out, &primary->key);
	if (component == primary)
		return;
	if (component_is_key(component)) {
		key_packet_write_hashed(out, &component->key);
	} else if (signature_version == 3) {
		buf_add(out, component->packet.body);
	} else {
		pack_u8(out, component->packet.type == PACKET_USER_ID ? 0xb4 : 0xd1);
		pack_bytes(out, component->packet.body);
	}
}

static void write_signatures(const signature_list *list, struct buf *out)
{
	for (size_t i = 0; i < list->count; i++)
		packet_write(out, PACKET_SIGNATURE, list->items[i]);
}

static void write_component(const struct component *component, bool with_secret, struct buf *out)
{
	if (with_secret || !component_is_key(component))
		packet_write(out, component->packet.type, component->packet.body);
	else
		packet_write(out,
			     key_packet_is_primary(component->packet.type) ? PACKET_PUBLIC_KEY
									   : PACKET_PUBLIC_SUBKEY,
			     component->key.public_body);
	write_signatures(&component->signatures, out);
}

static bool is_subkey(const struct component *component)
{
	return component_is_key(component) && !key_packet_is_primary(component->packet.type);
}

void certificate_write(const struct certificate *certificate, bool with_secrets, struct buf *out)
{
	for (int subkeys = 0; subkeys < 2; subkeys++) {
		for (size_t i = 0; i < certificate->components.count; i++) {
			const struct component *component = &certificate->components.items[i];

			if (is_subkey(component) != subkeys)
				continue;
			write_component(component, with_secrets, out);
			write_signatures(&component->certifications, out);
		}
	}
}

void certificate_write_for_key(const struct certificate *certificate, const struct component *key,
			       struct buf *out)
{
	for (size_t i = 0; i < certificate->components.count; i++) {
		if (!is_subkey(&certificate->components.items[i]))
			write_component(&certificate->components.items[i], true, out);
	}
	if (is_subkey(key))
		write_component(key, true, out);
}

void certificate_free(struct certificate *certificate)
{
	for (size_t i = 0; i < certificate->components.count; i++) {
		ARRAY_FREE(&certificate->components.items[i].signatures);
		ARRAY_FREE(&certificate->components.items[i].certifications);
	}
	ARRAY_FREE(&certificate->components);
	*certificate = (struct certificate){0};
}
