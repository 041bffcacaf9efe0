/* Recording what a header kept confidential, and covering it in responses (RFC 9788 6.1.2). */
#include "crypto/compose/secrets.h"

#include "crypto/compose/limits.h"
#include "crypto/compose/short_digest.h"
#include "crypto/compose/subject.h"
#include "mime/address.h"
#include "mime/charset.h"
#include "mime/date.h"
#include "mime/header.h"
#include "mime/message_id.h"
#include "util/pack.h"

#include <time.h>

#define MAX_COVER_SIZE 250
#define MAX_NAMED_AUTHOR 60
/* Shorter text turns up by chance, so it counts only as a field's whole value. */
#define MIN_SEARCHED_SIZE 4

/* These numbers are stored. */
enum secret_kind {
	SECRET_SUBJECT = 1,    /* its base; covered by the outer Subject */
	SECRET_TEXT = 2,       /* folded Keywords or Comments */
	SECRET_ADDRESS = 3,    /* normalized */
	SECRET_NAME = 4,       /* the address whose display name was hidden */
	SECRET_IDENTIFIER = 5, /* covered by the outer Message-ID, if it is the message's own */
	SECRET_TOO_MANY = 6,   /* stands for every address and identifier */
	SECRET_OVERRIDE = 7,   /* no secret: how often the sender wrote the override */
	SECRET_ORIGIN = 8, /* no secret: format and text digest; its cover describes the message */
};

struct secret {
	enum secret_kind kind;
	struct slice text;
	struct slice cover;
};

static const char *const address_fields[] = {
	"From", "Sender", "Reply-To", "To", "Cc", "Mail-Followup-To", "Mail-Reply-To",
};
static const char *const identifier_fields[] = {"Message-ID", "In-Reply-To", "References"};
static const char *const text_fields[] = {"Keywords", "Comments"};

/* RFC 9788 3.1: a value that an HCP makes up has no control or 8-bit character. */
static bool is_fit_to_cover(struct slice text)
{
	for (size_t i = 0; i < text.len; i++) {
		if (text.data[i] < ' ' || text.data[i] > '~')
			return false;
	}
	return text.len <= MAX_COVER_SIZE;
}

static void add_secret(struct buf *out, enum secret_kind kind, struct slice text,
		       struct slice cover)
{
	pack_u8(out, kind);
	pack_bytes(out, text);
	pack_bytes(out, is_fit_to_cover(cover) ? cover : SLICE(""));
}

static bool next_secret(struct unpack *in, struct secret *secret_r)
{
	if (!unpack_more(in))
		return false;
	secret_r->kind = unpack_u8(in);
	secret_r->text = unpack_bytes(in);
	secret_r->cover = unpack_bytes(in);
	return !in->failed;
}

static uint32_t count_overrides(struct slice folded)
{
	uint32_t count = 0;

	for (size_t at; (at = slice_find(folded, SLICE(SUBJECT_OVERRIDE))) != SLICE_NONE; count++)
		folded = slice_skip(folded, at + 1);
	return count;
}

static void add_override(struct slice folded, struct buf *out)
{
	struct buf count = {0};

	pack_u32(&count, count_overrides(folded));
	add_secret(out, SECRET_OVERRIDE, buf_slice(&count), SLICE(""));
	buf_free(&count);
}

bool secrets_of_subject(struct slice header, struct slice exposed, struct buf *out)
{
	struct slice cover = mime_header_get(exposed, "Subject");
	struct buf inner = {0};
	struct buf outer = {0};

	subject_fold(mime_header_get(header, "Subject"), &inner);
	subject_fold(cover, &outer);
	struct slice base = subject_base(buf_slice(&inner));
	bool hidden = base.len > 0 && !slice_equal(buf_slice(&inner), buf_slice(&outer));

	if (hidden)
		add_secret(out, SECRET_SUBJECT, base, cover);
	if (slice_starts_with(buf_slice(&inner), SLICE(SUBJECT_OVERRIDE)))
		add_override(buf_slice(&inner), out);
	buf_free(&inner);
	buf_free(&outer);
	return hidden;
}

static bool is_exposed(struct slice header, struct slice exposed, const char *name)
{
	return mime_header_count(header, name) <= 1 &&
	       slice_equal(mime_header_get(header, name), mime_header_get(exposed, name));
}

static void add_mailbox_secret(const struct mime_address *mailbox,
			       const struct mime_address_list *shown, struct buf *out)
{
	enum secret_kind kind = SECRET_ADDRESS;
	struct buf address = {0};

	for (size_t i = 0; i < shown->all.count; i++) {
		const struct mime_address *other = &shown->all.items[i];

		if (!slice_equal_nocase(other->addr_spec, mailbox->addr_spec))
			continue;
		if (mailbox->name.len == 0 || slice_equal(other->name, mailbox->name))
			return;
		kind = SECRET_NAME;
	}
	if (mime_addr_spec_normalize(&address, mailbox->addr_spec))
		add_secret(out, kind, buf_slice(&address), SLICE(""));
	buf_free(&address);
}

static void add_address_secrets(struct slice header, struct slice exposed, struct buf *out)
{
	struct mime_address_list differing = {0};
	struct mime_address_list shown = {0};

	for (size_t i = 0; i < COUNT_OF(address_fields); i++) {
		if (!is_exposed(header, exposed, address_fields[i]))
			mime_address_list_parse_fields(&differing, header, address_fields[i]);
	}
	if (differing.all.count > COMPOSE_MAX_SECRETS) {
		add_secret(out, SECRET_TOO_MANY, SLICE(""), SLICE(""));
	} else if (differing.all.count > 0) {
		for (size_t i = 0; i < COUNT_OF(address_fields); i++)
			mime_address_list_parse_fields(&shown, exposed, address_fields[i]);
		for (size_t i = 0; i < differing.all.count; i++)
			add_mailbox_secret(&differing.all.items[i], &shown, out);
	}
	mime_address_list_free(&differing);
	mime_address_list_free(&shown);
}

static void add_identifier_secrets(struct slice value, struct slice exposed, struct slice cover,
				   struct buf *out)
{
	struct buf id = {0};

	for (size_t count = 0; mime_message_id_next_loose(&value, &id); count++) {
		if (count == COMPOSE_MAX_SECRETS) {
			add_secret(out, SECRET_TOO_MANY, SLICE(""), SLICE(""));
			break;
		}
		if (slice_find(exposed, buf_slice(&id)) == SLICE_NONE)
			add_secret(out, SECRET_IDENTIFIER, buf_slice(&id), cover);
	}
	buf_free(&id);
}

void secrets_of_fields(struct slice header, struct slice exposed, struct buf *out)
{
	struct buf folded = {0};

	add_address_secrets(header, exposed, out);
	for (size_t i = 0; i < COUNT_OF(identifier_fields); i++) {
		const char *name = identifier_fields[i];

		if (!is_exposed(header, exposed, name))
			add_identifier_secrets(mime_header_get(header, name), exposed,
					       i == 0 ? mime_header_get(exposed, name) : SLICE(""),
					       out);
	}
	for (size_t i = 0; i < COUNT_OF(text_fields); i++) {
		if (is_exposed(header, exposed, text_fields[i]))
			continue;
		subject_fold(mime_header_get(header, text_fields[i]), &folded);
		if (folded.len > 0)
			add_secret(out, SECRET_TEXT, subject_base(buf_slice(&folded)), SLICE(""));
	}
	buf_free(&folded);
}

/* The first secret of that kind which is `text`. Too many addresses and identifiers match any. */
static bool find_secret(struct slice secrets, enum secret_kind kind, struct slice text,
			struct secret *secret_r)
{
	struct unpack in = unpack_start(secrets);

	while (next_secret(&in, secret_r)) {
		if (secret_r->kind == SECRET_TOO_MANY ||
		    (secret_r->kind == kind && slice_equal(secret_r->text, text)))
			return true;
	}
	return false;
}

bool secrets_explain_override(struct slice secrets, struct slice subject)
{
	struct unpack in = unpack_start(secrets);
	struct buf folded = {0};
	struct secret secret;
	bool found = false;

	subject_fold(subject, &folded);
	while (!found && next_secret(&in, &secret)) {
		struct unpack theirs = unpack_start(secret.text);

		found = secret.kind == SECRET_OVERRIDE &&
			count_overrides(buf_slice(&folded)) <= unpack_u32(&theirs);
	}
	buf_free(&folded);
	return found;
}

static void describe(struct slice exposed, struct buf *out)
{
	struct slice identifiers = mime_header_get(exposed, "Message-ID");
	struct buf value = {0};
	struct mime_date date;
	struct tm day;

	if (mime_address_parse_single(mime_header_get(exposed, "From"), &value) &&
	    value.len <= MAX_NAMED_AUTHOR && mime_is_printable_ascii(buf_slice(&value)))
		buf_printf(out, " from %s", buf_cstr(&value));
	if (mime_date_parse(mime_header_get(exposed, "Date"), &date) &&
	    gmtime_r(&(time_t){date.time + (int64_t)date.zone * 60}, &day) != NULL)
		buf_printf(out, " of %d-%02d-%02d", day.tm_year + 1900, day.tm_mon + 1,
			   day.tm_mday);
	if (mime_message_id_next_loose(&identifiers, &value) &&
	    out->len + value.len <= SECRETS_MAX_DESCRIPTION &&
	    mime_is_printable_ascii(buf_slice(&value)))
		buf_printf(out, " <%s>", buf_cstr(&value));
	buf_free(&value);
}

void secrets_add_origin(struct slice exposed, enum compose_format format, struct slice records,
			struct buf *out)
{
	struct buf facts = {0};
	struct buf description = {0};

	pack_u8(&facts, format);
	if (records.len > 0)
		pack_u32(&facts, (uint32_t)short_digest_of(records));
	describe(exposed, &description);
	add_secret(out, SECRET_ORIGIN, buf_slice(&facts), buf_slice(&description));
	buf_free(&facts);
	buf_free(&description);
}

bool secrets_find_origin(struct slice secrets, struct slice *description_r,
			 enum compose_format *format_r)
{
	struct unpack in = unpack_start(secrets);
	struct secret secret;

	while (next_secret(&in, &secret)) {
		struct unpack facts = unpack_start(secret.text);

		if (secret.kind == SECRET_ORIGIN) {
			*description_r = secret.cover;
			*format_r = unpack_u8(&facts);
			return true;
		}
	}
	return false;
}

bool secrets_hide_names(struct slice secrets)
{
	struct unpack in = unpack_start(secrets);
	struct secret secret;

	while (next_secret(&in, &secret)) {
		if (secret.kind == SECRET_ADDRESS || secret.kind == SECRET_IDENTIFIER ||
		    secret.kind == SECRET_TOO_MANY)
			return true;
	}
	return false;
}

static bool repeats(struct slice folded, struct slice secret)
{
	if (secret.len < MIN_SEARCHED_SIZE)
		return secret.len > 0 && slice_equal(subject_base(folded), secret);
	return slice_find(folded, secret) != SLICE_NONE;
}

static bool find_repeated(struct slice secrets, struct slice folded, struct secret *secret_r)
{
	struct unpack in = unpack_start(secrets);

	while (next_secret(&in, secret_r)) {
		if ((secret_r->kind == SECRET_SUBJECT || secret_r->kind == SECRET_TEXT) &&
		    repeats(folded, secret_r->text))
			return true;
	}
	return false;
}

bool secrets_cover_subject(struct slice secrets, struct slice value, struct buf *out)
{
	static const char *const prefixes[] = {
		[SUBJECT_PREFIX_NONE] = "",
		[SUBJECT_PREFIX_REPLY] = "Re: ",
		[SUBJECT_PREFIX_FORWARD] = "Fwd: ",
	};
	struct buf folded = {0};
	struct secret secret;

	subject_fold(value, &folded);
	bool found = find_repeated(secrets, buf_slice(&folded), &secret);

	if (found) {
		struct slice prefix = slice_of(prefixes[subject_prefix_of(buf_slice(&folded))]);

		if (!slice_starts_with_nocase(secret.cover, prefix))
			buf_add(out, prefix);
		buf_add(out, secret.cover.len > 0 ? secret.cover : SLICE(SUBJECT_OBSCURED));
	}
	buf_free(&folded);
	return found;
}

bool secrets_are_in_text(struct slice secrets, struct slice value)
{
	struct buf folded = {0};
	struct secret secret;

	subject_fold(value, &folded);
	bool found = find_repeated(secrets, buf_slice(&folded), &secret);

	buf_free(&folded);
	return found;
}

bool secrets_cover_addresses(struct slice secrets, struct slice value, bool author, struct buf *out)
{
	struct mime_address_list list = {0};
	struct buf address = {0};
	struct buf kept = {0};
	struct secret secret;
	bool found = false;

	mime_address_list_parse(&list, value);
	for (size_t i = 0; i < list.all.count; i++) {
		const struct mime_address *mailbox = &list.all.items[i];

		buf_clear(&address);
		if (!mime_addr_spec_normalize(&address, mailbox->addr_spec))
			continue;
		struct slice key = buf_slice(&address);
		bool hidden = find_secret(secrets, SECRET_ADDRESS, key, &secret);

		found |= hidden ||
			 (mailbox->name.len > 0 && find_secret(secrets, SECRET_NAME, key, &secret));
		if (!author && (hidden || !mime_is_ascii(key)))
			continue;
		if (kept.len > 0)
			buf_add_str(&kept, ", ");
		buf_add(&kept, mime_is_ascii(mailbox->addr_spec) ? mailbox->addr_spec : key);
	}
	if (found)
		buf_add(out, buf_slice(&kept));
	mime_address_list_free(&list);
	buf_free(&address);
	buf_free(&kept);
	return found;
}

bool secrets_cover_identifiers(struct slice secrets, struct slice value, struct buf *out)
{
	struct buf id = {0};
	struct buf kept = {0};
	struct secret secret;
	bool found = false;

	while (mime_message_id_next_loose(&value, &id)) {
		if (find_secret(secrets, SECRET_IDENTIFIER, buf_slice(&id), &secret)) {
			found = true;
			buf_printf(&kept, " %.*s", SLICE_ARG(secret.cover));
		} else if (is_fit_to_cover(buf_slice(&id))) {
			buf_printf(&kept, " <%s>", buf_cstr(&id));
		}
	}
	if (found)
		buf_add(out, slice_trim(buf_slice(&kept)));
	buf_free(&id);
	buf_free(&kept);
	return found;
}
