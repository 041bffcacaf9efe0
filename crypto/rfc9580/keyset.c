/* The collection of certificates and secret keys. */
#include "crypto/rfc9580/keyset_private.h"
#include "crypto/rfc9580/wire.h"

struct rfc9580_keyset *rfc9580_keyset_new(void)
{
	return xcalloc(1, sizeof(struct rfc9580_keyset));
}

void rfc9580_keyset_free(struct rfc9580_keyset *keyset)
{
	if (keyset == NULL)
		return;
	for (size_t i = 0; i < keyset->entries.count; i++)
		certificate_free(&keyset->entries.items[i].certificate);
	for (size_t i = 0; i < keyset->copies.count; i++)
		buf_free(&keyset->copies.items[i]);
	for (size_t i = 0; i < keyset->private_keys.count; i++)
		EVP_PKEY_free(keyset->private_keys.items[i].pkey);
	ARRAY_FREE(&keyset->entries);
	ARRAY_FREE(&keyset->copies);
	ARRAY_FREE(&keyset->private_keys);
	free(keyset);
}

static struct keyset_entry *find_entry(const struct rfc9580_keyset *keyset,
				       const struct key_packet *primary)
{
	for (size_t i = 0; i < keyset->entries.count; i++) {
		struct keyset_entry *entry = &keyset->entries.items[i];

		if (slice_equal(certificate_primary(&entry->certificate)->key.public_body,
				primary->public_body))
			return entry;
	}
	return NULL;
}

/* Returns the entry that now holds the key, or NULL. */
static struct keyset_entry *add_key(struct rfc9580_keyset *keyset, struct slice key)
{
	struct buf *copy = ARRAY_PUSH(&keyset->copies);
	struct certificate certificate = {0};
	struct keyset_entry *entry = NULL;

	buf_add(copy, key);
	if (certificate_add(&certificate, buf_slice(copy))) {
		entry = find_entry(keyset, &certificate_primary(&certificate)->key);
		if (entry == NULL) {
			entry = ARRAY_PUSH(&keyset->entries);
			entry->certificate = certificate;
			return entry;
		}
		if (!certificate_add(&entry->certificate, buf_slice(copy)))
			entry = NULL;
	}
	certificate_free(&certificate);
	return entry;
}

bool rfc9580_keyset_add(struct rfc9580_keyset *keyset, struct slice key)
{
	return add_key(keyset, key) != NULL;
}

bool rfc9580_keyset_add_held(struct rfc9580_keyset *keyset, struct slice certificate,
			     rfc9580_agent_fn *agent, void *context)
{
	struct keyset_entry *entry = add_key(keyset, certificate);

	if (entry == NULL)
		return false;
	entry->agent = agent;
	entry->agent_context = context;
	return true;
}

bool keyset_next(const struct rfc9580_keyset *keyset, struct keyset_cursor *cursor)
{
	while (cursor->entry_index < keyset->entries.count) {
		struct keyset_entry *entry = &keyset->entries.items[cursor->entry_index];

		while (cursor->component_index < entry->certificate.components.count) {
			cursor->entry = entry;
			cursor->component =
				&entry->certificate.components.items[cursor->component_index++];
			if (key_packet_is_key(cursor->component->packet.type))
				return true;
		}
		cursor->entry_index++;
		cursor->component_index = 0;
	}
	return false;
}

bool keyset_has_secret(const struct keyset_cursor *cursor)
{
	return cursor->entry->agent != NULL || key_packet_is_unlocked(&cursor->component->key);
}

EVP_PKEY *keyset_private_key(struct rfc9580_keyset *keyset, const struct key_packet *key)
{
	struct keyset_private_key *made;

	for (size_t i = 0; i < keyset->private_keys.count; i++) {
		if (keyset->private_keys.items[i].source == key->secret.data)
			return keyset->private_keys.items[i].pkey;
	}
	made = ARRAY_PUSH(&keyset->private_keys);
	*made = (struct keyset_private_key){key->secret.data, key_packet_private(key)};
	return made->pkey;
}
