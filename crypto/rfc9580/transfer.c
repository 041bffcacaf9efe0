/* Describes and rewrites version 6 transferable keys for import and export. */
#include "crypto/rfc9580/transfer.h"

#include "crypto/rfc9580/certificate.h"
#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/passphrase.h"
#include "crypto/rfc9580/signature.h"

#include <openssl/err.h>

static bool malformed(struct error *error_r)
{
	return error_set(error_r,
			 "the version 6 key is damaged, or has more than %d packets; export "
			 "it again",
			 RFC9580_MAX_CERTIFICATE_PACKETS);
}

bool rfc9580_key_is_v6(struct slice key)
{
	struct packet packet;

	return packet_next(&key, &packet) && key_packet_is_primary(packet.type) &&
	       packet_version(&packet) == 6;
}

static void describe(struct certificate *certificate, struct rfc9580_key_info *info_r)
{
	const struct component *primary = certificate_primary(certificate);

	memcpy(info_r->fingerprint, primary->key.fingerprint, sizeof(info_r->fingerprint));
	info_r->algorithm = key_packet_algorithm_name(&primary->key);
	info_r->created = primary->key.created;
	info_r->expires = primary->key_expires;
	info_r->revoked = primary->revoked;
	for (size_t i = 0; i < certificate->components.count; i++) {
		const struct key_packet *key = &certificate->components.items[i].key;

		info_r->secret |= key->secret.len > 0;
		info_r->locked |= key->secret.len > 0 && !key_packet_is_unlocked(key);
	}
	certificate_user_ids(certificate, primary->key.created);
	info_r->user_ids = certificate->user_ids.items;
	info_r->user_id_count = certificate->user_ids.count;
	certificate->user_ids.items = NULL;
}

bool rfc9580_key_describe(struct slice key, struct rfc9580_key_info *info_r, struct error *error_r)
{
	struct certificate certificate = {0};
	bool ok = (rfc9580_key_is_v6(key) && certificate_add(&certificate, key)) ||
		  malformed(error_r);

	*info_r = (struct rfc9580_key_info){0};
	if (ok) {
		const struct component *primary = certificate_primary(&certificate);

		certificate_validate(&certificate);
		if (primary->bound || primary->revoked)
			describe(&certificate, info_r);
		else
			ok = error_set(
				error_r,
				"the version 6 key (%s) has no valid Direct Key signature; ask "
				"its owner for a complete Ed25519, Ed448, ECDSA or RSA key",
				key_packet_algorithm_name(&primary->key));
	}
	certificate_free(&certificate);
	return ok;
}

void rfc9580_key_info_free(struct rfc9580_key_info *info)
{
	free(info->user_ids);
	*info = (struct rfc9580_key_info){0};
}

/* Whether `update` starts with a key, or with a signature that names `primary` as its issuer. */
static bool may_belong(struct slice update, const struct key_packet *primary)
{
	struct signature_packet signature;
	struct packet first;

	if (!packet_next(&update, &first))
		return false;
	if (first.type != PACKET_SIGNATURE)
		return key_packet_is_primary(first.type);
	return signature_packet_parse(first.body, &signature) && signature.issuer_key_id != 0 &&
	       signature_packet_may_be_by(&signature, primary);
}

bool rfc9580_key_merge(struct slice known, struct slice update, struct buf *out)
{
	struct certificate certificate = {0};
	bool ok = certificate_add(&certificate, known) &&
		  may_belong(update, &certificate_primary(&certificate)->key) &&
		  certificate_add(&certificate, update);

	if (ok)
		certificate_write(&certificate, out);
	certificate_free(&certificate);
	return ok;
}

enum rewrite {
	REWRITE_PUBLIC,
	REWRITE_UNLOCK,
	REWRITE_LOCK
};

static enum rfc9580_unlock_result rewrite_secret(const struct packet *packet, enum rewrite how,
						 struct slice passphrase, struct buf *out,
						 struct error *error_r)
{
	enum rfc9580_unlock_result result = RFC9580_UNLOCKED;
	enum packet_type type = packet->type;
	struct key_packet key;
	struct buf body = {0};

	if (!key_packet_parse(packet, &key) || key.version != 6) {
		malformed(error_r);
		return RFC9580_UNLOCK_FAILED;
	}
	buf_add(&body, key.public_body);
	if (how == REWRITE_PUBLIC)
		type = type == PACKET_SECRET_KEY ? PACKET_PUBLIC_KEY : PACKET_PUBLIC_SUBKEY;
	else if (key_packet_is_unlocked(&key) == (how == REWRITE_UNLOCK))
		buf_add(&body, key.secret);
	else if (how == REWRITE_UNLOCK)
		result = passphrase_remove(type, &key, passphrase, &body, error_r);
	else if (!passphrase_apply(type, &key, passphrase, &body, error_r))
		result = RFC9580_UNLOCK_FAILED;
	packet_write(out, type, buf_slice(&body));
	buf_free(&body);
	return result;
}

/* Copies the key with each secret packet rewritten. On failure `out` is as it was. */
static enum rfc9580_unlock_result rewrite(struct slice key, enum rewrite how,
					  struct slice passphrase, struct buf *out,
					  struct error *error_r)
{
	enum rfc9580_unlock_result result = RFC9580_UNLOCKED;
	size_t start = out->len;
	struct packet packet;

	while (result == RFC9580_UNLOCKED && packet_next(&key, &packet)) {
		if (packet.type == PACKET_SECRET_KEY || packet.type == PACKET_SECRET_SUBKEY)
			result = rewrite_secret(&packet, how, passphrase, out, error_r);
		else
			buf_add(out, packet.raw);
	}
	if (result == RFC9580_UNLOCKED && key.len > 0) {
		malformed(error_r);
		result = RFC9580_UNLOCK_FAILED;
	}
	if (result != RFC9580_UNLOCKED)
		buf_truncate(out, start);
	ERR_clear_error();
	return result;
}

bool rfc9580_key_public(struct slice key, struct buf *out)
{
	struct error ignored;

	return rewrite(key, REWRITE_PUBLIC, SLICE(""), out, &ignored) == RFC9580_UNLOCKED;
}

enum rfc9580_unlock_result rfc9580_key_unlock(struct slice key, struct slice passphrase,
					      struct buf *out, struct error *error_r)
{
	return rewrite(key, REWRITE_UNLOCK, passphrase, out, error_r);
}

bool rfc9580_key_lock(struct slice key, struct slice passphrase, struct buf *out,
		      struct error *error_r)
{
	return rewrite(key, REWRITE_LOCK, passphrase, out, error_r) == RFC9580_UNLOCKED;
}
