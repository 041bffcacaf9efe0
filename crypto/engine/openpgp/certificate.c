/* Reads a certificate into plain fields, and answers simple questions about it. */
#include "crypto/engine/openpgp/certificate.h"

#include "crypto/engine/openpgp/validity.h"
#include "mime/address.h"

#include <openssl/err.h>
#include <time.h>

static struct slice user_id_address(struct slice user_id)
{
	size_t open = slice_rfind_char(user_id, '<');

	if (open == SLICE_NONE)
		return slice_trim(user_id);

	struct slice rest = slice_skip(user_id, open + 1);
	size_t close = slice_find_char(rest, '>');

	return slice_head(rest, close == SLICE_NONE ? 0 : close);
}

void user_id_add_address(struct address_names *addresses, struct slice user_id)
{
	address_names_add(addresses, user_id_address(user_id));
}

static void add_key(struct pgp_certificate *certificate, const struct component *component,
		    bool with_secret)
{
	struct pgp_key *key = ARRAY_PUSH(&certificate->keys);

	key->component = component;
	key->packet = &component->key;
	key->id = key_packet_id(key->packet);
	key->created = key->packet->created;
	key->secret = with_secret && key_packet_has_secret(key->packet);
	/* Kept, since OpenSSL's RSA keys set up their blinding on first use. */
	if (key->secret)
		key->private_key = key_packet_private(key->packet);
}

struct pgp_certificate *pgp_certificate_parse(struct slice packets, bool with_secrets)
{
	struct pgp_certificate *certificate = xcalloc(1, sizeof(*certificate));
	struct certificate *structure = &certificate->structure;

	buf_add(&certificate->packets, packets);
	if (!certificate_add(structure, buf_slice(&certificate->packets))) {
		pgp_certificate_free(certificate);
		return NULL;
	}
	for (size_t i = 0; i < structure->components.count; i++) {
		if (component_is_key(&structure->components.items[i]))
			add_key(certificate, &structure->components.items[i], with_secrets);
	}
	buf_add_hex(&certificate->fingerprint,
		    key_packet_fingerprint(&certificate_primary(structure)->key));
	pgp_certificate_establish(certificate);
	ERR_clear_error();
	pgp_certificate_addresses(certificate, time(NULL), &certificate->addresses);
	return certificate;
}

void pgp_certificate_free(struct pgp_certificate *certificate)
{
	if (certificate == NULL)
		return;
	for (size_t i = 0; i < certificate->keys.count; i++)
		EVP_PKEY_free(certificate->keys.items[i].private_key);
	ARRAY_FREE(&certificate->keys);
	ARRAY_FREE(&certificate->user_ids);
	ARRAY_FREE(&certificate->revokers);
	certificate_free(&certificate->structure);
	buf_free(&certificate->packets);
	buf_free(&certificate->fingerprint);
	address_names_free(&certificate->addresses);
	free(certificate);
}

void pgp_certificates_free(struct pgp_certificates *certificates)
{
	for (size_t i = 0; i < certificates->list.count; i++)
		pgp_certificate_free(certificates->list.items[i]);
	ARRAY_FREE(&certificates->list);
}

const struct pgp_key *pgp_certificate_find_key(const struct pgp_certificate *certificate,
					       uint64_t key_id)
{
	for (size_t i = 0; i < certificate->keys.count; i++) {
		if (certificate->keys.items[i].id == key_id)
			return &certificate->keys.items[i];
	}
	return NULL;
}

void pgp_certificate_addresses(const struct pgp_certificate *certificate, int64_t time,
			       struct address_names *addresses)
{
	for (size_t i = 0; i < certificate->user_ids.count; i++) {
		const struct pgp_user_id *user_id = &certificate->user_ids.items[i];

		if (!user_id->distrusted && time < user_id->expires)
			user_id_add_address(addresses, user_id->text);
	}
}

/* Takes the subpacket from `binding`, if it has one and was made after `latest`. */
static void take_preference(struct slice binding, enum subpacket_type type, int64_t *latest,
			    struct slice *value_r)
{
	struct signature_packet signature;

	if (signature_packet_parse(binding, &signature) && signature.created > *latest &&
	    signature_packet_next_subpacket(&signature.subpackets, type, value_r))
		*latest = signature.created;
}

bool pgp_certificate_preference(const struct pgp_certificate *certificate, enum subpacket_type type,
				struct slice *value_r)
{
	int64_t latest = -1;

	take_preference(pgp_certificate_primary(certificate)->binding, type, &latest, value_r);
	if (latest >= 0)
		return true;
	for (size_t i = 0; i < certificate->user_ids.count; i++)
		take_preference(certificate->user_ids.items[i].binding, type, &latest, value_r);
	return latest >= 0;
}

void pgp_certificate_name_record(const struct pgp_certificate *certificate,
				 struct key_record *record)
{
	buf_set(&record->id, buf_slice(&certificate->fingerprint));
	for (size_t i = 0; i < certificate->keys.count; i++)
		key_record_add_name(record,
				    slice_of(key_id_text(certificate->keys.items[i].id).text));
	key_record_add_addresses(record, &certificate->addresses);
}

/* The User ID with `address`, or else any: Autocrypt gives it no meaning. */
static const struct pgp_user_id *choose_user_id(const struct pgp_certificate *certificate,
						struct slice address)
{
	const struct pgp_user_id *chosen = NULL;

	for (size_t i = 0; i < certificate->user_ids.count; i++) {
		const struct pgp_user_id *user_id = &certificate->user_ids.items[i];

		if (time(NULL) < user_id->expires &&
		    (chosen == NULL ||
		     mime_addr_spec_equal(user_id_address(user_id->text), address)))
			chosen = user_id;
	}
	return chosen;
}

bool pgp_certificate_write_minimal(const struct pgp_certificate *certificate,
				   const struct pgp_key *key, struct slice address, struct buf *out)
{
	const struct pgp_key *primary = pgp_certificate_primary(certificate);
	const struct pgp_user_id *user_id = choose_user_id(certificate, address);

	if (key == primary || user_id == NULL)
		return false;
	packet_write(out, PACKET_PUBLIC_KEY, primary->packet->public_body);
	if (primary->packet->version == 6)
		packet_write(out, PACKET_SIGNATURE, primary->binding);
	packet_write(out, PACKET_USER_ID, user_id->text);
	packet_write(out, PACKET_SIGNATURE, user_id->binding);
	packet_write(out, PACKET_PUBLIC_SUBKEY, key->packet->public_body);
	packet_write(out, PACKET_SIGNATURE, key->binding);
	return true;
}
