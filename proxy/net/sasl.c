/* Reads and writes the responses of the SASL mechanisms. */
#include "proxy/net/sasl.h"

#include "mime/transfer.h"
#include "util/alloc.h"

#define SEPARATOR "\1" /* RFC 7628 3.1: kvsep */

/* Everything up to the next `separator`, which has to be there. */
static bool take_until(struct slice *rest, char separator, struct slice *field_r)
{
	size_t at = slice_find_char(*rest, separator);

	if (at == SLICE_NONE)
		return false;
	*field_r = slice_head(*rest, at);
	*rest = slice_skip(*rest, at + 1);
	return true;
}

static bool read_plain(struct slice response, unsigned int number, struct credentials *credentials)
{
	struct slice authzid, name;

	(void)number;
	if (!take_until(&response, '\0', &authzid) || !take_until(&response, '\0', &name))
		return false;
	buf_set(&credentials->authzid, authzid);
	buf_set(&credentials->name, name);
	buf_set(&credentials->secret, response);
	return slice_find_char(response, '\0') == SLICE_NONE;
}

static void write_plain(const struct credentials *credentials, unsigned int number, struct buf *out)
{
	(void)number;
	buf_add_char(out, '\0');
	buf_add(out, buf_slice(&credentials->name));
	buf_add_char(out, '\0');
	buf_add(out, buf_slice(&credentials->secret));
}

static bool read_login(struct slice response, unsigned int number, struct credentials *credentials)
{
	buf_set(number == 0 ? &credentials->name : &credentials->secret, response);
	return true;
}

static void write_login(const struct credentials *credentials, unsigned int number, struct buf *out)
{
	buf_add(out, buf_slice(number == 0 ? &credentials->name : &credentials->secret));
}

/* The value of the one pair that starts with `key`. Two would be ambiguous. */
static bool read_pair(struct slice pairs, struct slice key, struct buf *value)
{
	unsigned int found = 0;
	struct slice pair;

	while (slice_next_token(&pairs, SEPARATOR[0], &pair)) {
		if (slice_starts_with_nocase(pair, key)) {
			buf_set(value, slice_skip(pair, key.len));
			found++;
		}
	}
	return found == 1;
}

static bool read_bearer(struct slice pairs, struct credentials *credentials)
{
	return read_pair(pairs, SLICE("auth=Bearer "), &credentials->secret);
}

static void write_bearer(const struct credentials *credentials, struct buf *out)
{
	buf_add_str(out, SEPARATOR "auth=Bearer ");
	buf_add(out, buf_slice(&credentials->secret));
	buf_add_str(out, SEPARATOR SEPARATOR);
}

static bool read_xoauth2(struct slice response, unsigned int number,
			 struct credentials *credentials)
{
	(void)number;
	return read_pair(response, SLICE("user="), &credentials->name) &&
	       read_bearer(response, credentials);
}

static void write_xoauth2(const struct credentials *credentials, unsigned int number,
			  struct buf *out)
{
	(void)number;
	buf_add_str(out, "user=");
	buf_add(out, buf_slice(&credentials->name));
	write_bearer(credentials, out);
}

/* RFC 5801 4: saslname. */
static bool read_saslname(struct slice text, struct buf *out)
{
	while (text.len > 0) {
		bool escape = text.data[0] == '=';

		if (!escape)
			buf_add_char(out, text.data[0]);
		else if (slice_starts_with_nocase(text, SLICE("=2C")))
			buf_add_char(out, ',');
		else if (slice_starts_with_nocase(text, SLICE("=3D")))
			buf_add_char(out, '=');
		else
			return false;
		text = slice_skip(text, escape ? 3 : 1);
	}
	return true;
}

/* Without the optional identity the name stays empty, and no user has that: a token is opaque. */
static bool read_oauthbearer(struct slice response, unsigned int number,
			     struct credentials *credentials)
{
	struct slice binding, identity;

	(void)number;
	return take_until(&response, ',', &binding) && take_until(&response, ',', &identity) &&
	       (slice_is(binding, "n") || slice_is(binding, "y")) &&
	       (identity.len == 0 || slice_starts_with(identity, SLICE("a="))) &&
	       read_saslname(slice_skip(identity, 2), &credentials->name) &&
	       read_bearer(response, credentials);
}

static void write_oauthbearer(const struct credentials *credentials, unsigned int number,
			      struct buf *out)
{
	(void)number;
	buf_add_str(out, "n,a=");
	for (size_t i = 0; i < credentials->name.len; i++) {
		char c = credentials->name.data[i];

		if (c == ',' || c == '=')
			buf_printf(out, "=%02X", (unsigned int)c);
		else
			buf_add_char(out, c);
	}
	buf_add_char(out, ',');
	write_bearer(credentials, out);
}

static const struct mechanism {
	const char *name;
	enum credentials_kind kind;
	unsigned int responses;
	const char *challenges[2];
	const char *after_failure; /* the answer to the challenge that reports one */
	bool (*read)(struct slice response, unsigned int number, struct credentials *credentials);
	void (*write)(const struct credentials *credentials, unsigned int number, struct buf *out);
} mechanisms[SASL_MECHANISM_COUNT] = {
	[SASL_PLAIN] = {"PLAIN", CREDENTIALS_PASSWORD, 1, {""}, "*", read_plain, write_plain},
	/* "Username:" and "Password:" */
	[SASL_LOGIN] = {"LOGIN",
			CREDENTIALS_PASSWORD,
			2,
			{"VXNlcm5hbWU6", "UGFzc3dvcmQ6"},
			"*",
			read_login,
			write_login},
	[SASL_XOAUTH2] = {"XOAUTH2", CREDENTIALS_TOKEN, 1, {""}, "", read_xoauth2, write_xoauth2},
	/* RFC 7628 3.2.3: a lone kvsep */
	[SASL_OAUTHBEARER] = {"OAUTHBEARER",
			      CREDENTIALS_TOKEN,
			      1,
			      {""},
			      "AQ==",
			      read_oauthbearer,
			      write_oauthbearer},
};

const char *sasl_mechanism_name(enum sasl_mechanism mechanism)
{
	return mechanisms[mechanism].name;
}

bool sasl_mechanism_parse(struct slice name, enum sasl_mechanism *mechanism_r)
{
	for (enum sasl_mechanism i = 0; i < SASL_MECHANISM_COUNT; i++) {
		if (slice_is(name, mechanisms[i].name)) {
			*mechanism_r = i;
			return true;
		}
	}
	return false;
}

unsigned int sasl_offered_by_imap(struct slice capabilities)
{
	const struct slice prefix = SLICE("AUTH=");
	enum sasl_mechanism mechanism;
	unsigned int offered = 0;
	struct slice word;

	while (slice_next_token(&capabilities, ' ', &word)) {
		if (slice_starts_with_nocase(word, prefix) &&
		    sasl_mechanism_parse(slice_skip(word, prefix.len), &mechanism))
			offered |= SASL_BIT(mechanism);
	}
	return offered;
}

bool credentials_are_well_formed(const struct credentials *credentials)
{
	struct slice secret = buf_slice(&credentials->secret);

	return secret.len > 0 && secret.len <= SASL_MAX_RESPONSE &&
	       slice_find_char(secret, '\0') == SLICE_NONE &&
	       (credentials->kind == CREDENTIALS_PASSWORD ||
		slice_find_char(secret, SEPARATOR[0]) == SLICE_NONE);
}

void credentials_free(struct credentials *credentials)
{
	buf_free(&credentials->name);
	buf_free(&credentials->authzid);
	buf_free(&credentials->secret);
}

void sasl_server_start(struct sasl_server *sasl_r, enum sasl_mechanism mechanism)
{
	*sasl_r = (struct sasl_server){
		.mechanism = mechanism,
		.credentials = {.kind = mechanisms[mechanism].kind,
				.preferred = SASL_BIT(mechanism)},
	};
}

const char *sasl_server_challenge(const struct sasl_server *sasl)
{
	const struct mechanism *mechanism = &mechanisms[sasl->mechanism];

	return sasl->responses < mechanism->responses ? mechanism->challenges[sasl->responses] : "";
}

enum sasl_result sasl_server_feed(struct sasl_server *sasl, struct slice response)
{
	const struct mechanism *mechanism = &mechanisms[sasl->mechanism];
	struct buf decoded = {0};
	bool read;

	if (slice_is(response, "*"))
		return SASL_CANCELLED;
	/* RFC 4959 3, RFC 4954 4: "=" is an initial response of no bytes. */
	read = response.len <= SASL_MAX_RESPONSE && sasl->responses < mechanism->responses &&
	       (slice_is(response, "=") || mime_base64_decode(&decoded, response)) &&
	       mechanism->read(buf_slice(&decoded), sasl->responses++, &sasl->credentials);
	buf_free(&decoded);
	if (!read)
		return SASL_MALFORMED;
	return sasl->responses < mechanism->responses ? SASL_CONTINUE : SASL_DONE;
}

bool sasl_client_start(struct sasl_client *sasl_r, const struct credentials *credentials,
		       unsigned int offered)
{
	const unsigned int choices[] = {offered & credentials->preferred, offered};

	for (size_t choice = 0; choice < COUNT_OF(choices); choice++) {
		for (enum sasl_mechanism i = 0; i < SASL_MECHANISM_COUNT; i++) {
			if ((choices[choice] & SASL_BIT(i)) != 0 &&
			    mechanisms[i].kind == credentials->kind) {
				*sasl_r = (struct sasl_client){i, 0, credentials};
				return true;
			}
		}
	}
	return false;
}

bool sasl_client_speaks_first(const struct sasl_client *sasl)
{
	return mechanisms[sasl->mechanism].challenges[0][0] == '\0';
}

void sasl_client_respond(struct sasl_client *sasl, struct buf *out)
{
	const struct mechanism *mechanism = &mechanisms[sasl->mechanism];
	unsigned int number = sasl->responses++;
	struct buf response = {0};

	if (number >= mechanism->responses) {
		buf_add_str(out, number == mechanism->responses ? mechanism->after_failure : "*");
		return;
	}
	mechanism->write(sasl->credentials, number, &response);
	mime_base64_encode(out, buf_slice(&response));
	buf_free(&response);
}
