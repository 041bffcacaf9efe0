/* Assembles transferable keys (RFC 9580 10.1) and judges their self-signatures (5.2.3.10). */
#include "crypto/rfc9580/certificate.h"

#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/signature.h"
#include "crypto/rfc9580/wire.h"

static bool is_key(const struct component *component)
{
	return component->key.version != 0;
}

static bool is_same(const struct component *a, const struct component *b)
{
	if (is_key(a) && is_key(b))
		return slice_equal(a->key.public_body, b->key.public_body) &&
		       key_packet_is_primary(a->packet.type) ==
			       key_packet_is_primary(b->packet.type);
	return a->packet.type == b->packet.type && slice_equal(a->packet.body, b->packet.body);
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
		if (added->key.secret.len > 0 && !key_packet_is_unlocked(&component->key)) {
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

static void add_signature(struct certificate *certificate, struct component *component,
			  struct slice body)
{
	struct component *primary = certificate_primary(certificate);
	struct signature_packet signature;

	if (!signature_packet_parse(body, &signature) ||
	    !signature_packet_may_be_by(&signature, &primary->key))
		return;
	/* People append a revocation certificate to their key, where it follows a subkey. */
	if (signature.type == SIGNATURE_KEY_REVOCATION)
		component = primary;
	for (size_t i = 0; component != NULL && i < component->signatures.count; i++) {
		if (slice_equal(component->signatures.items[i], body))
			return;
	}
	if (component != NULL) {
		certificate->packet_count++;
		*ARRAY_PUSH(&component->signatures) = body;
	}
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

	certificate->validated = false;
	while (packet_next(&packets, &packet)) {
		if (!add_packet(certificate, &packet, &current) ||
		    certificate->packet_count > RFC9580_MAX_CERTIFICATE_PACKETS)
			return false;
	}
	return packets.len == 0 && certificate->components.count > 0;
}

enum effect {
	EFFECT_NONE,
	EFFECT_BINDS,
	/* Cancels the bindings up to its own time. */
	EFFECT_UNBINDS,
	/* Holds whatever its time and reason: RFC 9787 6.4 fails any revoked certificate. */
	EFFECT_REVOKES,
};

static enum effect effect_of(enum signature_type type, const struct component *component)
{
	bool primary = key_packet_is_primary(component->packet.type);
	bool subkey = is_key(component) && !primary;

	if (type >= SIGNATURE_GENERIC_CERTIFICATION && type <= SIGNATURE_POSITIVE_CERTIFICATION)
		return is_key(component) ? EFFECT_NONE : EFFECT_BINDS;
	switch (type) {
	case SIGNATURE_DIRECT_KEY:
		return primary ? EFFECT_BINDS : EFFECT_NONE;
	case SIGNATURE_SUBKEY_BINDING:
		return subkey ? EFFECT_BINDS : EFFECT_NONE;
	case SIGNATURE_KEY_REVOCATION:
		return primary ? EFFECT_REVOKES : EFFECT_NONE;
	case SIGNATURE_SUBKEY_REVOCATION:
		return subkey ? EFFECT_REVOKES : EFFECT_NONE;
	case SIGNATURE_CERTIFICATION_REVOCATION:
		return subkey ? EFFECT_NONE : EFFECT_UNBINDS;
	default:
		return EFFECT_NONE;
	}
}

/* RFC 9580 5.2.4 */
static void write_signed_data(struct buf *out, const struct component *primary,
			      const struct component *component)
{
	key_packet_write_hashed(out, &primary->key);
	if (!is_key(component)) {
		pack_u8(out, component->packet.type == PACKET_USER_ID ? 0xb4 : 0xd1);
		pack_bytes(out, component->packet.body);
	} else if (component != primary) {
		key_packet_write_hashed(out, &component->key);
	}
}

/* RFC 9580 5.2.1.8: without it, anyone could claim another's signing key as their subkey. */
static bool has_back_signature(const struct signature_packet *binding,
			       const struct component *subkey, struct slice data)
{
	struct signature_packet back;

	return signature_packet_parse(binding->embedded, &back) &&
	       back.type == SIGNATURE_PRIMARY_KEY_BINDING &&
	       signature_packet_check(&back, &subkey->key, data) == RFC9580_SIGNATURE_VALID;
}

/* Sets `bound` and `revoked`, and returns the self-signature that holds if it is bound. */
static struct signature_packet find_binding(const struct component *primary,
					    struct component *component, struct slice data)
{
	struct signature_packet latest = {.created = -1};
	struct signature_packet signature;
	int64_t unbound = -1;

	component->revoked = false;
	for (size_t i = 0; i < component->signatures.count; i++) {
		enum effect effect = EFFECT_NONE;

		if (signature_packet_parse(component->signatures.items[i], &signature))
			effect = effect_of(signature.type, component);
		if (effect == EFFECT_NONE ||
		    signature_packet_check(&signature, &primary->key, data) !=
			    RFC9580_SIGNATURE_VALID)
			continue;
		if (effect == EFFECT_REVOKES)
			component->revoked = true;
		else if (effect == EFFECT_UNBINDS)
			unbound = MAX_OF(unbound, signature.created);
		else if (signature.created >= MAX_OF(latest.created, primary->key.created))
			latest = signature;
	}
	component->bound =
		latest.created > unbound && (!is_key(component) || component->key.version == 6);
	return component->bound ? latest : (struct signature_packet){0};
}

static int64_t end_of(int64_t start, uint32_t lifetime)
{
	return lifetime == 0 ? 0 : start + lifetime;
}

static void apply_key_properties(struct component *key, const struct signature_packet *binding)
{
	key->may_sign = binding->key_flags.len > 0 &&
			(wire_octets(binding->key_flags)[0] & KEY_FLAG_SIGN) != 0;
	key->key_expires = end_of(key->key.created, binding->key_lifetime);
}

void certificate_validate(struct certificate *certificate)
{
	struct component *primary = certificate_primary(certificate);
	struct buf data = {0};

	if (certificate->validated)
		return;
	for (size_t i = 0; i < certificate->components.count; i++) {
		struct component *component = &certificate->components.items[i];
		struct signature_packet binding;

		buf_clear(&data);
		write_signed_data(&data, primary, component);
		binding = find_binding(primary, component, buf_slice(&data));
		component->binding_expires = end_of(binding.created, binding.lifetime);
		if (is_key(component))
			apply_key_properties(component, &binding);
		if (component != primary && component->may_sign)
			component->may_sign =
				has_back_signature(&binding, component, buf_slice(&data));
	}
	certificate->validated = true;
	buf_free(&data);
}

void certificate_user_ids(struct certificate *certificate, int64_t time)
{
	certificate->user_ids.count = 0;
	for (size_t i = 0; i < certificate->components.count; i++) {
		const struct component *component = &certificate->components.items[i];

		if (component->packet.type == PACKET_USER_ID && component->bound &&
		    !certificate_has_passed(component->binding_expires, time))
			*ARRAY_PUSH(&certificate->user_ids) = component->packet.body;
	}
}

static void write_component(const struct component *component, struct buf *out)
{
	packet_write(out, component->packet.type, component->packet.body);
	for (size_t i = 0; i < component->signatures.count; i++)
		packet_write(out, PACKET_SIGNATURE, component->signatures.items[i]);
}

void certificate_write(const struct certificate *certificate, struct buf *out)
{
	const struct component *components = certificate->components.items;

	write_component(&components[0], out);
	for (size_t i = 1; i < certificate->components.count; i++) {
		if (!is_key(&components[i]))
			write_component(&components[i], out);
	}
	for (size_t i = 1; i < certificate->components.count; i++) {
		if (is_key(&components[i]))
			write_component(&components[i], out);
	}
}

void certificate_free(struct certificate *certificate)
{
	for (size_t i = 0; i < certificate->components.count; i++)
		ARRAY_FREE(&certificate->components.items[i].signatures);
	ARRAY_FREE(&certificate->components);
	ARRAY_FREE(&certificate->user_ids);
	*certificate = (struct certificate){0};
}
