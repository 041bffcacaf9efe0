/* The registered Header Confidentiality Policies, followed by ReferenceHCP. */
#include "crypto/compose/hcp.h"

#include "crypto/compose/secrets.h"
#include "crypto/compose/subject.h"
#include "crypto/view/fields.h"
#include "mime/address.h"
#include "mime/charset.h"
#include "mime/date.h"
#include "mime/header.h"

enum syntax {
	SYNTAX_UNKNOWN,
	SYNTAX_SUBJECT,
	SYNTAX_INFORMATIONAL,
	SYNTAX_AUTHOR,
	SYNTAX_ADDRESSES,
	SYNTAX_DATE,
	SYNTAX_IDENTIFIERS,
	SYNTAX_PUBLIC,
};

struct rule {
	const char *name;
	enum syntax syntax;
	bool shy; /* hcp_shy reduces it */
};

static const struct rule rules[] = {
	{"Subject", SYNTAX_SUBJECT, false},
	{"Comments", SYNTAX_INFORMATIONAL, false},
	{"Keywords", SYNTAX_INFORMATIONAL, false},
	{"Thread-Topic", SYNTAX_INFORMATIONAL, false}, /* Outlook's copy of the Subject */
	{"From", SYNTAX_AUTHOR, true},
	{"To", SYNTAX_ADDRESSES, true},
	{"Cc", SYNTAX_ADDRESSES, true},
	{"Date", SYNTAX_DATE, true},
	{"Sender", SYNTAX_AUTHOR, false},
	{"Reply-To", SYNTAX_ADDRESSES, false},
	{"Mail-Followup-To", SYNTAX_ADDRESSES, false},
	{"Resent-From", SYNTAX_AUTHOR, false},
	{"Resent-To", SYNTAX_ADDRESSES, false},
	{"Resent-Cc", SYNTAX_ADDRESSES, false},
	{"Resent-Date", SYNTAX_DATE, false},
	{"Resent-Message-ID", SYNTAX_IDENTIFIERS, false},
	{"Message-ID", SYNTAX_IDENTIFIERS, false},
	{"In-Reply-To", SYNTAX_IDENTIFIERS, false},
	{"References", SYNTAX_IDENTIFIERS, false},
	{"X-Forwarded-Message-Id", SYNTAX_IDENTIFIERS, false},
	{"Autocrypt", SYNTAX_PUBLIC, false},
};

/* RFC 9787 1.1.2. */
static const char *const user_facing_fields[] = {
	"Subject",	 "From",   "To",	  "Cc",	       "Date",	    "Reply-To",
	"Followup-To",	 "Sender", "Resent-From", "Resent-To", "Resent-Cc", "Resent-Date",
	"Resent-Sender", NULL,
};

static const struct rule *rule_of(struct slice name)
{
	static const struct rule unknown = {"", SYNTAX_UNKNOWN, false};

	for (size_t i = 0; i < COUNT_OF(rules); i++) {
		if (slice_is(name, rules[i].name))
			return &rules[i];
	}
	return &unknown;
}

/*
 * The functions below return whether they replace `value`. The replacement is then in `out`, and an
 * empty one removes the field.
 */

static bool shy_addresses(struct slice value, struct buf *out)
{
	struct mime_address_list list = {0};

	mime_address_list_parse(&list, value);
	bool mailbox_list = !list.malformed && list.all.count > 0;

	for (size_t i = 0; mailbox_list && i < list.all.count; i++) {
		struct slice address = list.all.items[i].addr_spec;

		mailbox_list = address.len > 0 && mime_is_ascii(address);
		if (i > 0)
			buf_add_str(out, ", ");
		buf_add(out, address);
	}
	mime_address_list_free(&list);
	return mailbox_list;
}

static bool shy_date(struct slice value, struct buf *out)
{
	struct mime_date date;

	if (!mime_date_parse(value, &date))
		return false;
	date.zone = 0;
	mime_date_write(out, date);
	return true;
}

/* RFC 9788 3.2. */
static bool apply_policy(enum compose_hcp policy, const struct rule *rule, struct slice value,
			 struct buf *out)
{
	if (policy == COMPOSE_HCP_NO_CONFIDENTIALITY)
		return false;
	if (rule->syntax == SYNTAX_SUBJECT) {
		buf_add_str(out, SUBJECT_OBSCURED);
		return true;
	}
	if (policy == COMPOSE_HCP_SHY && rule->shy)
		return rule->syntax == SYNTAX_DATE ? shy_date(value, out)
						   : shy_addresses(value, out);
	return rule->syntax == SYNTAX_INFORMATIONAL;
}

/* A field of unknown syntax may hold addresses or identifiers, as Supersedes does. */
static bool holds_any_secret(struct slice secrets, struct slice value)
{
	struct buf unused = {0};
	bool found = secrets.len > 0 && (secrets_are_in_text(secrets, value) ||
					 secrets_cover_addresses(secrets, value, false, &unused) ||
					 secrets_cover_identifiers(secrets, value, &unused));

	buf_free(&unused);
	return found;
}

/* RFC 9788 6.1.2. */
static bool apply_secrets(const struct hcp *hcp, const struct rule *rule, struct slice value,
			  struct buf *out)
{
	switch (rule->syntax) {
	case SYNTAX_SUBJECT:
		return secrets_cover_subject(hcp->secrets, value, out);
	case SYNTAX_AUTHOR:
	case SYNTAX_ADDRESSES:
		return secrets_cover_addresses(hcp->secrets, value, rule->syntax == SYNTAX_AUTHOR,
					       out);
	case SYNTAX_IDENTIFIERS:
		return secrets_cover_identifiers(hcp->secrets, value, out);
	case SYNTAX_UNKNOWN:
	case SYNTAX_INFORMATIONAL:
		return hcp->minimal || holds_any_secret(hcp->secrets, value);
	case SYNTAX_DATE:
	case SYNTAX_PUBLIC:
		break;
	}
	return false;
}

/*
 * The standard consults ReferenceHCP only where the local policy changes nothing. Here it also sees
 * what that policy made: hcp_shy would otherwise expose an address that was hidden altogether.
 */
static bool add_outer_field(const struct hcp *hcp, const struct mime_field *field,
			    struct buf *outer)
{
	const struct rule *rule = rule_of(field->name);
	struct slice value = field->value;
	struct buf local = {0};
	struct buf covered = {0};

	if (apply_policy(hcp->policy, rule, value, &local))
		value = buf_slice(&local);
	if (apply_secrets(hcp, rule, value, &covered))
		value = buf_slice(&covered);
	bool changed = !slice_equal(value, field->value);

	if (!changed)
		mime_field_copy(outer, field);
	else if (value.len > 0)
		mime_field_write(outer, field->name, value);
	buf_free(&local);
	buf_free(&covered);
	return changed;
}

bool hcp_apply(const struct hcp *hcp, struct slice header, struct buf *outer, struct buf *obscured)
{
	struct hcp effective = *hcp;
	struct buf secrets = {0};
	struct mime_field field;
	bool changed = false;

	/* A Subject that is hidden must not show in a field of the client's own invention. */
	buf_add(&secrets, hcp->secrets);
	if (hcp->policy != COMPOSE_HCP_NO_CONFIDENTIALITY)
		secrets_of_subject(header, SLICE("Subject: " SUBJECT_OBSCURED), &secrets);
	effective.secrets = buf_slice(&secrets);

	while (mime_header_next(&header, &field)) {
		if (!mime_field_name_is_valid(field.name) || field_is_structural(field.name) ||
		    !add_outer_field(&effective, &field, outer))
			continue;
		changed = true;
		if (slice_is_one_of(field.name, user_facing_fields))
			mime_field_copy(obscured, &field);
	}
	buf_free(&secrets);
	return changed;
}
