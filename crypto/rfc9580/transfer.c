/* Rewrites the secrets of version 6 transferable keys. */
#include "crypto/rfc9580/transfer.h"

#include "crypto/rfc9580/passphrase.h"

#include <openssl/err.h>

static bool malformed(struct error *error_r)
{
	return error_set(error_r, "the version 6 key is damaged; export it again");
}

enum rewrite {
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
	if (key_packet_is_unlocked(&key) == (how == REWRITE_UNLOCK))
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
