/* What librnp makes of a certificate, read once into plain fields. */
#include "crypto/engine/openpgp/certificate.h"

#include "crypto/engine/limits.h"
#include "crypto/rfc9580/packet.h"
#include "mime/address.h"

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

/* Appends a User ID if it is text, bound and not revoked. */
static bool read_user_id(rnp_key_handle_t primary, size_t index, struct buf *out)
{
	rnp_uid_handle_t uid = NULL;
	uint32_t type = 0;
	bool valid = false, revoked = true;
	void *data = NULL;
	size_t size = 0;
	bool good = rnp_key_get_uid_handle_at(primary, index, &uid) == RNP_SUCCESS &&
		    rnp_uid_get_type(uid, &type) == RNP_SUCCESS && type == RNP_USER_ID &&
		    rnp_uid_is_valid(uid, &valid) == RNP_SUCCESS && valid &&
		    rnp_uid_is_revoked(uid, &revoked) == RNP_SUCCESS && !revoked &&
		    rnp_uid_get_data(uid, &data, &size) == RNP_SUCCESS;

	if (good)
		buf_add(out, slice_make(data, size));
	rnp_buffer_destroy(data);
	rnp_uid_handle_destroy(uid);
	return good;
}

static void read_addresses(struct pgp_certificate *certificate, rnp_key_handle_t primary)
{
	struct buf user_id = {0};
	size_t count = 0;

	rnp_key_get_uid_count(primary, &count);
	for (size_t i = 0; i < count; i++) {
		buf_clear(&user_id);
		if (read_user_id(primary, i, &user_id))
			user_id_add_address(&certificate->addresses, buf_slice(&user_id));
	}
	buf_free(&user_id);
}

static void read_algorithm(struct pgp_key *key)
{
	static const struct {
		const char *name;
		enum pgp_algorithm algorithm;
		bool modular;
	} algorithms[] = {
		{RNP_ALGNAME_RSA, PGP_ALGORITHM_RSA, true},
		{RNP_ALGNAME_ELGAMAL, PGP_ALGORITHM_ELGAMAL, true},
		{RNP_ALGNAME_DSA, PGP_ALGORITHM_OTHER, true},
		{RNP_ALGNAME_ECDH, PGP_ALGORITHM_ECDH, false},
	};
	struct buf name = {0};
	uint32_t bits = 0;

	librnp_key_string(rnp_key_get_alg, key->handle, &name);
	rnp_key_get_bits(key->handle, &bits);
	for (size_t i = 0; i < COUNT_OF(algorithms); i++) {
		if (slice_is(buf_slice(&name), algorithms[i].name)) {
			key->algorithm = algorithms[i].algorithm;
			key->weak = algorithms[i].modular && bits < ENGINE_MIN_MODULUS_BITS;
		}
	}
	buf_free(&name);
}

static bool allows(rnp_key_handle_t handle, const char *usage)
{
	bool allowed = false;

	return rnp_key_allows_usage(handle, usage, &allowed) == RNP_SUCCESS && allowed;
}

static void add_key(struct pgp_certificate *certificate, rnp_key_handle_t handle)
{
	struct pgp_key *key = ARRAY_PUSH(&certificate->keys);
	const struct pgp_key *primary = &certificate->keys.items[0];
	uint32_t created = 0, lifetime = 0;
	uint64_t valid_till = 0;
	struct buf id = {0};

	key->handle = handle;
	librnp_key_string(rnp_key_get_keyid, handle, &id);
	key->id = key_id_parse(buf_cstr(&id));
	buf_free(&id);
	read_algorithm(key);
	key->usage = (allows(handle, "sign") ? KEY_USAGE_SIGN : 0) |
		     (allows(handle, "encrypt") ? KEY_USAGE_ENCRYPT : 0);
	rnp_key_get_creation(handle, &created);
	rnp_key_get_expiration(handle, &lifetime);
	rnp_key_valid_till64(handle, &valid_till);
	key->created = created;
	/* The sum may lie beyond 2106, where 32 bits end. */
	key->expires = lifetime != 0 ? (int64_t)created + lifetime : INT64_MAX;
	key->bound = valid_till != 0;
	key->revoked = librnp_key_flag(rnp_key_is_revoked, handle);
	key->secret = librnp_key_has_secret(handle);

	key->expires = MIN_OF(key->expires, primary->expires);
	key->bound = key->bound && primary->bound;
	key->revoked = key->revoked || primary->revoked;
	key->weak = key->weak || primary->weak;
}

/* The context's primary key, or NULL unless there is exactly one. */
static rnp_key_handle_t sole_primary(rnp_ffi_t ffi)
{
	rnp_identifier_iterator_t iterator = NULL;
	rnp_key_handle_t primary = NULL;
	const char *fingerprint = NULL;
	size_t count = 0;

	if (rnp_identifier_iterator_create(ffi, &iterator, "fingerprint") != RNP_SUCCESS)
		return NULL;
	while (rnp_identifier_iterator_next(iterator, &fingerprint) == RNP_SUCCESS &&
	       fingerprint != NULL) {
		rnp_key_handle_t key = NULL;

		rnp_locate_key(ffi, "fingerprint", fingerprint, &key);
		if (librnp_key_flag(rnp_key_is_primary, key) && count++ == 0)
			primary = key;
		else
			rnp_key_handle_destroy(key);
	}
	rnp_identifier_iterator_destroy(iterator);
	if (count == 1)
		return primary;
	rnp_key_handle_destroy(primary);
	return NULL;
}

struct pgp_certificate *pgp_certificate_from_context(rnp_ffi_t ffi)
{
	rnp_key_handle_t primary = sole_primary(ffi);
	size_t count = 0;

	if (primary == NULL) {
		rnp_ffi_destroy(ffi);
		return NULL;
	}

	struct pgp_certificate *certificate = xcalloc(1, sizeof(*certificate));

	certificate->ffi = ffi;
	librnp_key_string(rnp_key_get_fprint, primary, &certificate->fingerprint);
	add_key(certificate, primary);
	rnp_key_get_subkey_count(primary, &count);
	for (size_t i = 0; i < count; i++) {
		rnp_key_handle_t subkey = NULL;

		if (rnp_key_get_subkey_at(primary, i, &subkey) == RNP_SUCCESS && subkey != NULL)
			add_key(certificate, subkey);
	}
	read_addresses(certificate, primary);
	return certificate;
}

struct pgp_certificate *pgp_certificate_parse(struct slice packets, bool with_secrets)
{
	struct slice rest = packets;
	struct packet first;

	if (!packet_next(&rest, &first) || packet_version(&first) != 4)
		return NULL;

	rnp_ffi_t ffi = librnp_new();

	if (librnp_import(ffi, packets, with_secrets))
		return pgp_certificate_from_context(ffi);
	rnp_ffi_destroy(ffi);
	return NULL;
}

void pgp_certificate_free(struct pgp_certificate *certificate)
{
	if (certificate == NULL)
		return;
	for (size_t i = 0; i < certificate->keys.count; i++)
		rnp_key_handle_destroy(certificate->keys.items[i].handle);
	ARRAY_FREE(&certificate->keys);
	rnp_ffi_destroy(certificate->ffi);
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

void pgp_certificate_name_record(const struct pgp_certificate *certificate,
				 struct key_record *record)
{
	buf_set(&record->id, buf_slice(&certificate->fingerprint));
	for (size_t i = 0; i < certificate->keys.count; i++)
		key_record_add_name(record,
				    slice_of(key_id_text(certificate->keys.items[i].id).text));
	key_record_add_addresses(record, &certificate->addresses);
}

bool pgp_certificate_has_revocation(const struct pgp_certificate *certificate)
{
	for (size_t i = 0; i < certificate->keys.count; i++) {
		if (certificate->keys.items[i].revoked)
			return true;
	}
	return false;
}

bool pgp_key_is_usable(const struct pgp_certificate *certificate, const struct pgp_key *key,
		       enum key_usage usage)
{
	return (key->usage & usage) != 0 && key->bound && !key->revoked && !key->weak &&
	       !certificate->disabled && time(NULL) < key->expires &&
	       librnp_key_flag(rnp_key_is_valid, key->handle);
}

/* The User ID with `address`, or else any that is good: Autocrypt gives it no meaning. */
static bool choose_user_id(rnp_key_handle_t primary, struct slice address, struct buf *user_id_r)
{
	struct buf candidate = {0};
	size_t count = 0;

	rnp_key_get_uid_count(primary, &count);
	for (size_t i = 0; i < count; i++) {
		buf_clear(&candidate);
		if (read_user_id(primary, i, &candidate) &&
		    (user_id_r->len == 0 ||
		     mime_addr_spec_equal(user_id_address(buf_slice(&candidate)), address)))
			buf_set(user_id_r, buf_slice(&candidate));
	}
	buf_free(&candidate);
	return user_id_r->len > 0;
}

bool pgp_certificate_write_minimal(const struct pgp_certificate *certificate,
				   const struct pgp_key *key, struct slice address, struct buf *out)
{
	rnp_key_handle_t primary = certificate->keys.items[0].handle;
	struct librnp_sink sink = {0};
	struct buf user_id = {0};
	size_t start = out->len;
	bool ok =
		key->handle != primary && choose_user_id(primary, address, &user_id) &&
		rnp_key_export_autocrypt(primary, key->handle, buf_cstr(&user_id),
					 librnp_sink_open(&sink, out, SIZE_MAX), 0) == RNP_SUCCESS;

	librnp_sink_close(&sink);
	buf_free(&user_id);
	if (!ok)
		buf_truncate(out, start);
	return ok;
}
