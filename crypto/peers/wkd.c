/* The URLs of a Web Key Directory, and its answers. */
#include "crypto/peers/wkd.h"

#include "crypto/engine/openpgp/validity.h"
#include "crypto/keys/make.h"
#include "crypto/peers/limits.h"
#include "crypto/peers/peer.h"
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/packet.h"
#include "mime/address.h"

#include <openssl/evp.h>

/* Tried from one answer. */
#define MAX_CERTIFICATES 32

static bool is_alphanumeric(char c)
{
	return ascii_is_digit(c) || (ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z');
}

/* A mail domain may hold "/", "#" and the like, which would turn the URL elsewhere. */
static bool is_host_name(struct slice domain)
{
	for (size_t i = 0; i < domain.len; i++) {
		if (!is_alphanumeric(domain.data[i]) && domain.data[i] != '-' &&
		    domain.data[i] != '.')
			return false;
	}
	return domain.len > 0;
}

/* The SHA-1 of the local part in z-base-32 (RFC 6189 5.1.6). Its 160 bits need no padding. */
static bool write_hash(struct buf *out, struct slice local_part)
{
	static const char alphabet[] = "ybndrfg8ejkmcpqxot1uwisza345h769";
	unsigned char digest[EVP_MAX_MD_SIZE];
	unsigned size;
	unsigned bits = 0;
	unsigned count = 0;

	if (EVP_Digest(local_part.data, local_part.len, digest, &size, EVP_sha1(), NULL) <= 0)
		return false;
	for (unsigned i = 0; i < size; i++) {
		bits = bits << 8 | digest[i];
		for (count += 8; count >= 5; count -= 5)
			buf_add_char(out, alphabet[(bits >> (count - 5)) & 31]);
	}
	return true;
}

static void write_percent_encoded(struct buf *out, struct slice text)
{
	for (size_t i = 0; i < text.len; i++) {
		char c = text.data[i];

		if (is_alphanumeric(c) || c == '-' || c == '.' || c == '_' || c == '~')
			buf_add_char(out, c);
		else
			buf_printf(out, "%%%02X", (unsigned char)c);
	}
}

static bool write_url(struct buf *out, struct slice normal, struct slice given,
		      enum wkd_method method)
{
	size_t at = slice_rfind_char(normal, '@');
	struct slice domain = slice_skip(normal, at + 1);

	if (normal.len > PEERS_MAX_ADDRESS_SIZE || !is_host_name(domain))
		return false;
	if (method == WKD_ADVANCED)
		buf_printf(out, "https://openpgpkey.%.*s/.well-known/openpgpkey/%.*s/hu/",
			   SLICE_ARG(domain), SLICE_ARG(domain));
	else
		buf_printf(out, "https://%.*s/.well-known/openpgpkey/hu/", SLICE_ARG(domain));
	if (!write_hash(out, slice_head(normal, at)))
		return false;
	buf_add_str(out, "?l=");
	write_percent_encoded(out, slice_head(given, slice_rfind_char(given, '@')));
	return true;
}

bool wkd_url(struct buf *out, struct slice address, enum wkd_method method)
{
	struct buf normal = {0};
	bool ok = mime_addr_spec_normalize(&normal, address) &&
		  write_url(out, buf_slice(&normal), address, method);

	buf_free(&normal);
	return ok;
}

static bool is_usable(struct slice packets)
{
	struct pgp_certificate *certificate = pgp_certificate_parse(packets, false);
	bool usable = false;

	for (size_t i = 0; certificate != NULL && i < certificate->keys.count; i++)
		usable = usable || pgp_key_is_usable(certificate, &certificate->keys.items[i],
						     KEY_USAGE_ENCRYPT);
	pgp_certificate_free(certificate);
	return usable;
}

static bool starts_with_public_key(struct slice key)
{
	struct packet first;

	return packet_next(&key, &first) && first.type == PACKET_PUBLIC_KEY;
}

bool wkd_choose(struct slice answer, struct slice address, struct buf *chosen_r)
{
	struct buf scratch = {0};
	struct buf candidate = {0};
	struct slice rest = armor_unwrap(answer, &scratch);
	char *name = slice_dup(address);
	struct error ignored;
	struct slice key;
	bool usable = false;

	buf_clear(chosen_r);
	for (int i = 0; !usable && i < MAX_CERTIFICATES && packet_next_key(&rest, &key); i++) {
		buf_clear(&candidate);
		/* A directory vouches for no User ID but the one that was asked for. */
		if (!starts_with_public_key(key) ||
		    !key_restrict_to_address(key, name, &candidate, &ignored))
			continue;
		buf_set(chosen_r, buf_slice(&candidate));
		usable = is_usable(buf_slice(chosen_r));
	}
	free(name);
	buf_free(&candidate);
	buf_free(&scratch);
	return usable;
}

void wkd_pack_sighting(struct slice address, struct slice certificate, int64_t now, struct buf *out)
{
	struct buf normal = {0};

	if (mime_addr_spec_normalize(&normal, address))
		peer_sighting_pack(
			out, &(struct peer_sighting){
				     buf_slice(&normal), PEER_WKD, {certificate, now}, false});
	buf_free(&normal);
}
