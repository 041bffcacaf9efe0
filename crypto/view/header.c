/* Merges the outer and the protected header fields (RFC 9788 4, 4.4, 4.6 and 7). */
#include "crypto/view/header.h"

#include "crypto/view/fields.h"
#include "mime/address.h"

#include <strings.h>

/* Of a From field, as the warning quotes it. */
#define MAX_QUOTED_SIZE 320

/* Which outer fields are shown where the payload has none of that name. */
enum outer_rule {
	OUTER_ADDED_IN_TRANSIT,
	/* Those, and the ones that senders under the older schemes do not always protect. */
	OUTER_BASIC,
	OUTER_ALL,
};

/* The names of the protected fields, sorted: either header may have thousands. */
struct names {
	ARRAY(struct slice) all;
};

static int compare_names(const void *left, const void *right)
{
	const struct slice *a = left;
	const struct slice *b = right;

	if (a->len != b->len)
		return a->len < b->len ? -1 : 1;
	return strncasecmp(a->data, b->data, a->len);
}

static bool is_eligible(const struct mime_field *field)
{
	return mime_field_name_is_valid(field->name) && !field_is_structural(field->name) &&
	       !field_is_forged(field) && !slice_is(field->name, "HP-Outer") &&
	       !slice_is(field->name, "Sig");
}

static void names_read(struct names *names, struct slice header)
{
	struct mime_field field;

	while (mime_header_next(&header, &field)) {
		if (is_eligible(&field))
			*ARRAY_PUSH(&names->all) = field.name;
	}
	if (names->all.count > 0)
		qsort(names->all.items, names->all.count, sizeof(struct slice), compare_names);
}

static bool names_have(const struct names *names, struct slice name)
{
	return names->all.count > 0 && bsearch(&name, names->all.items, names->all.count,
					       sizeof(struct slice), compare_names) != NULL;
}

static enum outer_rule outer_rule_of(enum view_headers scheme, bool has_from)
{
	switch (scheme) {
	case VIEW_HEADERS_RFC9788:
	case VIEW_HEADERS_RFC8551:
	case VIEW_HEADERS_PEP:
		return OUTER_ADDED_IN_TRANSIT;
	case VIEW_HEADERS_AUTOCRYPT:
	case VIEW_HEADERS_UNMARKED:
		/* Some senders protect only the Subject. */
		return has_from ? OUTER_BASIC : OUTER_ALL;
	case VIEW_HEADERS_SUBJECT:
	case VIEW_HEADERS_NONE:
		break;
	}
	return OUTER_ALL;
}

static bool shows_outer(const struct header_plan *plan, enum outer_rule rule,
			const struct names *protected_names, struct slice name)
{
	static const char *const basic[] = {"Date", "Message-ID", "Subject", NULL};
	static const char *const reply[] = {"Reply-To", "Mail-Reply-To", "Mail-Followup-To", NULL};

	if (slice_is(name, "From"))
		return plan->from_mismatch || !names_have(protected_names, name);
	if (plan->from_mismatch && slice_is_one_of(name, reply))
		return false;
	if (field_is_trace(name))
		return true;
	if (names_have(protected_names, name))
		return false;
	return rule == OUTER_ALL || field_is_added_in_transit(name) ||
	       (rule == OUTER_BASIC && slice_is_one_of(name, basic));
}

static void plan_outer(struct header_plan *plan, struct slice outer, struct slice inner,
		       enum outer_rule rule)
{
	struct names protected_names = {0};
	struct mime_field field;

	names_read(&protected_names, inner);
	while (mime_header_next(&outer, &field)) {
		if (!is_eligible(&field))
			continue;

		bool shown = shows_outer(plan, rule, &protected_names, field.name);

		*ARRAY_PUSH(&plan->entries) =
			(struct header_entry){field, shown ? HEADER_OUTER : HEADER_DROPPED};
	}
	ARRAY_FREE(&protected_names.all);
}

static void plan_protected(struct header_plan *plan, struct slice inner)
{
	static const char *const replaced[] = {"From", "Reply-To", NULL};
	struct mime_field field;

	while (mime_header_next(&inner, &field)) {
		if (is_eligible(&field) &&
		    !(plan->from_mismatch && slice_is_one_of(field.name, replaced)))
			*ARRAY_PUSH(&plan->entries) =
				(struct header_entry){field, HEADER_PROTECTED};
	}
}

void header_plan_make(struct slice outer_header, const struct header_protection *protection,
		      bool is_signed, bool is_encrypted, struct header_plan *plan_r)
{
	enum view_headers scheme = protection->scheme;
	struct slice inner = header_protection_fields(protection);

	*plan_r = (struct header_plan){
		.protected_from = mime_header_get(inner, "From"),
		.outer_from = mime_header_get(outer_header, "From"),
		.reply_to = mime_header_get(inner, "Reply-To"),
	};

	bool has_from = plan_r->protected_from.data != NULL;

	/* RFC 9788 4.4.3: an unauthenticated From must not replace the one that the MTA checked. */
	plan_r->from_mismatch =
		has_from && !is_signed && !header_protection_from_matches(inner, outer_header);
	/* RFC 9788 4.4.4: yet replies go only where the protected fields say. */
	if (plan_r->reply_to.len == 0)
		plan_r->reply_to = plan_r->protected_from;

	/* RFC 9787 6.4: a failed signature is as none, so by itself it protects no field. */
	if (!is_signed && !is_encrypted) {
		scheme = VIEW_HEADERS_NONE;
		inner = (struct slice){0};
	}
	plan_outer(plan_r, outer_header, inner, outer_rule_of(scheme, has_from));
	plan_protected(plan_r, inner);
}

void header_plan_write(const struct header_plan *plan, struct buf *out)
{
	for (size_t i = 0; i < plan->entries.count; i++) {
		if (plan->entries.items[i].source != HEADER_DROPPED)
			field_pass(out, &plan->entries.items[i].field);
	}
	if (plan->from_mismatch)
		mime_field_write(out, SLICE("Reply-To"), plan->reply_to);
	buf_add_str(out, "MIME-Version: 1.0\r\n");
}

/* Addresses only, in ASCII: a display name or a look-alike letter is the sender's to choose. */
static void quote_addresses(struct buf *out, struct slice value)
{
	struct buf addr_spec = {0};
	struct buf text = {0};

	if (!mime_address_parse_single(value, &addr_spec) ||
	    !mime_addr_spec_normalize(&text, buf_slice(&addr_spec)))
		mime_unfold(&text, value.len > 0 ? value : SLICE("(nobody)"));
	for (size_t i = 0; i < MIN_OF(text.len, MAX_QUOTED_SIZE); i++) {
		if (text.data[i] >= ' ' && text.data[i] <= '~')
			buf_add_char(out, text.data[i]);
		else
			buf_add_char(out, '?');
	}
	buf_free(&addr_spec);
	buf_free(&text);
}

void header_plan_warn(const struct header_plan *plan, struct buf *out)
{
	buf_add_str(out, "WARNING: this message may not be from whom it claims.\r\n\r\n"
			 "  It was delivered as from:  ");
	quote_addresses(out, plan->outer_from);
	buf_add_str(out, "\r\n  Inside, it claims to be from:  ");
	quote_addresses(out, plan->protected_from);
	buf_add_str(out,
		    "\r\n\r\nNo valid signature confirms that claim. Check who a reply goes to "
		    "before\r\nyou send it.\r\n");
}

void header_plan_free(struct header_plan *plan)
{
	ARRAY_FREE(&plan->entries);
}
