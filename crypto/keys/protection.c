/* Unlocks OpenPGP keys for import, and locks them for export. */
#include "crypto/keys/protection.h"

#include "crypto/engine/openpgp/librnp.h"
#include "crypto/keys/misfit.h"
#include "crypto/keys/reader.h"
#include "crypto/rfc9580/transfer.h"

static bool is_locked(const struct pgp_key *key)
{
	return key->secret && !key_packet_is_unlocked(key->packet);
}

static bool export_secrets(rnp_ffi_t ffi, const struct pgp_certificate *certificate,
			   struct buf *out)
{
	rnp_key_handle_t primary = librnp_find(ffi, pgp_certificate_primary(certificate)->packet);
	bool ok = librnp_export(primary, true, out);

	rnp_key_handle_destroy(primary);
	return ok;
}

static bool cannot_unlock(const char *what, struct error *error_r)
{
	return error_set(error_r, "librnp cannot unlock %s; export it without a passphrase", what);
}

/* `passphrase` is the one that served last, if any: a subkey may have one of its own. */
static bool unlock_v4_key(struct key_import *import, rnp_key_handle_t handle, const char *what,
			  struct buf *passphrase, struct error *error_r)
{
	if (handle == NULL)
		return cannot_unlock(what, error_r);
	if (passphrase->len > 0 && rnp_key_unprotect(handle, buf_cstr(passphrase)) == RNP_SUCCESS)
		return true;
	buf_clear(passphrase);
	return reader_ask_passphrase(import, what, passphrase, error_r) &&
	       (rnp_key_unprotect(handle, buf_cstr(passphrase)) == RNP_SUCCESS ||
		reader_wrong_passphrase(import, what, error_r));
}

static bool unlock_v4(struct key_import *import, const struct pgp_certificate *certificate,
		      struct slice packets, const char *what, struct buf *out,
		      struct error *error_r)
{
	rnp_ffi_t ffi = librnp_new();
	struct buf passphrase = {0}, sound = {0};

	/* A stored misfit may be so malformed that librnp would take none of the key. */
	misfits_to_stubs(packets, &sound);

	bool ok = librnp_import(ffi, buf_slice(&sound), true) || cannot_unlock(what, error_r);

	for (size_t i = 0; ok && i < certificate->keys.count; i++) {
		if (!is_locked(&certificate->keys.items[i]))
			continue;

		rnp_key_handle_t handle = librnp_find(ffi, certificate->keys.items[i].packet);

		ok = unlock_v4_key(import, handle, what, &passphrase, error_r);
		rnp_key_handle_destroy(handle);
	}
	ok = ok && (export_secrets(ffi, certificate, out) || cannot_unlock(what, error_r));
	buf_free(&passphrase);
	buf_free(&sound);
	rnp_ffi_destroy(ffi);
	return ok;
}

static bool unlock_v6(struct key_import *import, struct slice packets, const char *what,
		      struct buf *out, struct error *error_r)
{
	enum rfc9580_unlock_result result = RFC9580_UNLOCK_FAILED;
	struct buf passphrase = {0};

	if (reader_ask_passphrase(import, what, &passphrase, error_r))
		result = rfc9580_key_unlock(packets, buf_slice(&passphrase), out, error_r);
	if (result == RFC9580_WRONG_PASSPHRASE)
		reader_wrong_passphrase(import, what, error_r);
	buf_free(&passphrase);
	return result == RFC9580_UNLOCKED;
}

bool protection_remove(struct key_import *import, const struct pgp_certificate *certificate,
		       struct buf *out, struct error *error_r)
{
	bool locked = false;

	for (size_t i = 0; i < certificate->keys.count; i++)
		locked = locked || is_locked(&certificate->keys.items[i]);
	if (!locked)
		return true;

	char *what = xasprintf("the OpenPGP key %.*s", SLICE_ARG(certificate->fingerprint));
	struct buf packets = {0};

	certificate_write(&certificate->structure, true, &packets);

	bool ok = pgp_certificate_primary(certificate)->packet->version == 6
			  ? unlock_v6(import, buf_slice(&packets), what, out, error_r)
			  : unlock_v4(import, certificate, buf_slice(&packets), what, out, error_r);

	buf_free(&packets);
	free(what);
	return ok;
}

static bool lock_v4(const struct pgp_certificate *certificate, struct slice packets,
		    const char *passphrase, struct buf *out)
{
	rnp_ffi_t ffi = librnp_new();
	bool ok = librnp_import(ffi, packets, true);

	for (size_t i = 0; ok && i < certificate->keys.count; i++) {
		if (!key_packet_is_unlocked(certificate->keys.items[i].packet))
			continue;

		rnp_key_handle_t handle = librnp_find(ffi, certificate->keys.items[i].packet);

		ok = rnp_key_protect(handle, passphrase, NULL, NULL, NULL, 0) == RNP_SUCCESS;
		rnp_key_handle_destroy(handle);
	}
	ok = ok && export_secrets(ffi, certificate, out);
	rnp_ffi_destroy(ffi);
	return ok;
}

bool protection_apply(struct slice key, const char *passphrase, struct buf *out,
		      struct error *error_r)
{
	struct pgp_certificate *certificate = pgp_certificate_parse(key, true);
	struct buf packets = {0};
	bool ok;

	if (certificate == NULL)
		return error_set(error_r, "an OpenPGP key is damaged");
	certificate_write(&certificate->structure, true, &packets);
	if (pgp_certificate_primary(certificate)->packet->version == 6)
		ok = rfc9580_key_lock(buf_slice(&packets), slice_of(passphrase), out, error_r);
	else
		ok = lock_v4(certificate, buf_slice(&packets), passphrase, out) ||
		     error_set(error_r, "the OpenPGP key %.*s cannot be put under a passphrase",
			       SLICE_ARG(certificate->fingerprint));
	buf_free(&packets);
	pgp_certificate_free(certificate);
	return ok;
}
