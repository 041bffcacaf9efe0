/* `keys locate`: learns a certificate from the Web Key Directory of an address's domain. */
#include "crypto/engine/openpgp.h"
#include "crypto/keys/make.h"
#include "crypto/peers/limits.h"
#include "crypto/peers/wkd.h"
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/packet.h"
#include "mime/address.h"
#include "proxy/cli/command.h"
#include "proxy/views/peers.h"

#include <curl/curl.h>
#include <stdio.h>
#include <time.h>

#define MAX_REDIRECTS 3L
/* Certificates tried from one answer. */
#define MAX_CERTIFICATES 32
#define HTTP_OK 200
#define HTTP_NOT_FOUND 404

enum fetch_result {
	FETCH_OK,
	FETCH_NO_SUCH_HOST,
	FETCH_FAILED,
};

static size_t receive(char *data, size_t size, size_t count, void *context)
{
	struct buf *body = context;

	if (size * count > PEERS_MAX_CERTIFICATE_SIZE - body->len)
		return 0;
	buf_add(body, slice_make(data, size * count));
	return size * count;
}

static bool configure(CURL *curl, const struct config *config, const char *url, struct buf *body)
{
	return curl_easy_setopt(curl, CURLOPT_URL, url) == CURLE_OK &&
	       curl_easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "https") == CURLE_OK &&
	       curl_easy_setopt(curl, CURLOPT_FOLLOWLOCATION, 1L) == CURLE_OK &&
	       curl_easy_setopt(curl, CURLOPT_MAXREDIRS, MAX_REDIRECTS) == CURLE_OK &&
	       curl_easy_setopt(curl, CURLOPT_TIMEOUT, (long)config->upstream_timeout) ==
		       CURLE_OK &&
	       curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive) == CURLE_OK &&
	       curl_easy_setopt(curl, CURLOPT_WRITEDATA, body) == CURLE_OK &&
	       (config->ca_file == NULL ||
		curl_easy_setopt(curl, CURLOPT_CAINFO, config->ca_file) == CURLE_OK);
}

static enum fetch_result perform(CURL *curl, struct error *error_r)
{
	CURLcode code = curl_easy_perform(curl);
	long status = 0;
	long tunnel_status = 0;

	curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
	curl_easy_getinfo(curl, CURLINFO_HTTP_CONNECTCODE, &tunnel_status);
	if (code == CURLE_OK && status == HTTP_OK)
		return FETCH_OK;
	if (code == CURLE_WRITE_ERROR)
		error_set(error_r, "the answer exceeds %d bytes", PEERS_MAX_CERTIFICATE_SIZE);
	else if (code != CURLE_OK)
		error_set(error_r, "%s", curl_easy_strerror(code));
	else if (status == HTTP_NOT_FOUND)
		error_set(error_r, "no certificate is published there");
	else
		error_set(error_r, "the server answered with HTTP status %ld", status);
	/* Behind an HTTPS proxy the name is the proxy's to resolve, and we see only its refusal. */
	if (code == CURLE_COULDNT_RESOLVE_HOST || tunnel_status >= 400)
		return FETCH_NO_SUCH_HOST;
	return FETCH_FAILED;
}

static enum fetch_result fetch(const struct config *config, struct slice address,
			       enum wkd_method method, struct buf *body, struct error *error_r)
{
	enum fetch_result result = FETCH_FAILED;
	CURL *curl = curl_easy_init();
	struct buf url = {0};
	struct error cause;

	buf_clear(body);
	if (!wkd_url(&url, address, method))
		error_set(error_r, "\"%.*s\" is not an address such as alice@example.org",
			  SLICE_ARG(address));
	else if (curl == NULL || !configure(curl, config, buf_cstr(&url), body))
		error_set(error_r, "this libcurl cannot make HTTPS requests");
	else if ((result = perform(curl, &cause)) != FETCH_OK)
		error_set(error_r,
			  "%s: %s; ask the owner for their certificate, and use `keys import`",
			  buf_cstr(&url), cause.text);
	curl_easy_cleanup(curl);
	buf_free(&url);
	return result;
}

/* The direct method is only for a domain that has no openpgpkey host. */
static bool download(const struct config *config, struct slice address, struct buf *body,
		     struct error *error_r)
{
	enum fetch_result result;

	if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK)
		return error_set(error_r, "libcurl cannot start");
	result = fetch(config, address, WKD_ADVANCED, body, error_r);
	if (result == FETCH_NO_SUCH_HOST)
		result = fetch(config, address, WKD_DIRECT, body, error_r);
	curl_global_cleanup();
	return result == FETCH_OK;
}

/* An empty keyring judges it, since in the user's an accepted certificate would answer for it. */
static bool is_usable(struct slice address, struct slice certificate)
{
	const struct keyring_settings settings = {.engine = KEYRING_BUILTIN};
	const struct recipient recipient = {address, certificate};
	struct key_records none = {0};
	struct keyring *keyring = keyring_open(&settings, &none);
	struct error ignored;
	bool usable = false;

	usable = openpgp_can_encrypt_to(keyring, &recipient, &usable, &ignored) && usable;
	keyring_free(keyring);
	return usable;
}

static bool starts_with_public_key(struct slice key)
{
	struct packet first;

	return packet_next(&key, &first) && first.type == PACKET_PUBLIC_KEY;
}

/* Revoked certificates may come with the current one. Returns whether `chosen_r` is usable. */
static bool choose(struct slice answer, struct slice address, struct buf *chosen_r)
{
	struct buf scratch = {0};
	struct buf candidate = {0};
	struct slice rest = armor_unwrap(answer, &scratch);
	char *name = slice_dup(address);
	struct error ignored;
	struct slice key;
	bool usable = false;

	for (int i = 0; !usable && i < MAX_CERTIFICATES && packet_next_key(&rest, &key); i++) {
		buf_clear(&candidate);
		/* A directory vouches for no User ID but the one that was asked for. */
		if (!starts_with_public_key(key) ||
		    !key_restrict_to_address(key, name, &candidate, &ignored))
			continue;
		buf_set(chosen_r, buf_slice(&candidate));
		usable = is_usable(address, buf_slice(chosen_r));
	}
	free(name);
	buf_free(&candidate);
	buf_free(&scratch);
	return usable;
}

static bool remember(struct store_user *user, struct slice address, struct slice certificate,
		     struct error *error_r)
{
	struct peer_sighting sighting = {.source = PEER_WKD,
					 .certificate = {certificate, time(NULL)}};
	struct buf normal = {0};
	struct buf packed = {0};
	bool ok;

	mime_addr_spec_normalize(&normal, address);
	sighting.address = buf_slice(&normal);
	peer_sighting_pack(&packed, &sighting);
	ok = peers_apply(user, buf_slice(&packed), error_r);
	buf_free(&packed);
	buf_free(&normal);
	return ok;
}

/* An unusable certificate replaces one located earlier, which it may be the revocation of. */
static bool retire(struct store_user *user, struct slice address, struct slice certificate,
		   struct error *error_r)
{
	struct buf storage = {0};
	struct peer peer;
	bool ok = peers_lookup(user, address, &storage, &peer, error_r) &&
		  (peer.certificates[PEER_WKD].data.len == 0 ||
		   remember(user, address, certificate, error_r));

	buf_free(&storage);
	return ok;
}

static bool learn(struct store_user *user, struct slice address, struct slice answer,
		  struct error *error_r)
{
	struct buf certificate = {0};
	bool ok = false;

	if (choose(answer, address, &certificate))
		ok = remember(user, address, buf_slice(&certificate), error_r);
	else if (certificate.len == 0)
		error_set(error_r,
			  "the directory's answer holds no certificate for %.*s; ask the "
			  "owner for one, and use `keys import`",
			  SLICE_ARG(address));
	else if (retire(user, address, buf_slice(&certificate), error_r))
		error_set(error_r,
			  "the certificate published for %.*s is revoked, expired or unfit "
			  "for encryption; ask the owner for another",
			  SLICE_ARG(address));
	buf_free(&certificate);
	return ok;
}

int command_keys_locate(struct command_context *context, int argc, char **argv)
{
	struct buf answer = {0};
	struct slice address;
	struct error error;
	bool ok;

	if (!command_parse(context, argc, argv, NULL, 1, 1))
		return COMMAND_USAGE;
	address = slice_trim(slice_of(context->operands[0]));
	ok = command_open_user(context, &error) &&
	     download(context->config, address, &answer, &error) &&
	     learn(context->store_user, address, buf_slice(&answer), &error);
	buf_free(&answer);
	if (!ok)
		return command_fail(&error);
	printf("Learned a certificate to encrypt to %.*s.\n"
	       "Its signatures count once you have checked its fingerprint (`keys list`) and run "
	       "`keys accept`.\n",
	       SLICE_ARG(address));
	return COMMAND_OK;
}
