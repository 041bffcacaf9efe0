/* Tables of header field names. */
#include "crypto/view/fields.h"

#include "crypto/scheme/signed_headers.h"

/* In these tables a final "-" stands for every name that starts so. */
static const char *const structural_names[] = {"Content-", "MIME-Version", NULL};

static const char *const trace_names[] = {
	"ARC-",
	"Authentication-Results",
	"Delivered-To",
	"Delivery-Date",
	"DKIM-Signature",
	"DomainKey-Signature",
	"Envelope-To",
	"Original-Recipient",
	"Received",
	"Received-SPF",
	"Return-Path",
	"X-TUID", /* mbsync finds its upload by the newest one */
	NULL,
};

static const char *const other_transit_names[] = {
	"Archived-At", "Errors-To", "List-", "Mailing-List", "Precedence", "X-", NULL,
};

static bool is_listed(struct slice name, const char *const *names)
{
	for (; *names != NULL; names++) {
		struct slice listed = slice_of(*names);

		if (listed.data[listed.len - 1] == '-' ? slice_starts_with_nocase(name, listed)
						       : slice_equal_nocase(name, listed))
			return true;
	}
	return false;
}

bool field_is_structural(struct slice name)
{
	return is_listed(name, structural_names);
}

bool field_is_trace(struct slice name)
{
	return is_listed(name, trace_names);
}

bool field_is_added_in_transit(struct slice name)
{
	return field_is_trace(name) || is_listed(name, other_transit_names);
}

bool field_is_forged(const struct mime_field *field)
{
	return slice_starts_with_nocase(slice_trim(field->raw), SLICE("Paperknife-")) ||
	       signed_headers_is_our_verified_field(field->name, field->value);
}

bool field_hides_forged(const struct mime_field *field)
{
	struct slice rest = field->raw;
	size_t found;

	while ((found = slice_find_char(rest, '\r')) != SLICE_NONE) {
		rest = slice_skip(rest, found + 1);
		if (slice_starts_with_nocase(rest, SLICE("Paperknife-")) ||
		    slice_starts_with_nocase(rest, SLICE("Verified")))
			return true;
	}
	return false;
}

bool fields_have_forged(struct slice header)
{
	struct mime_field field;

	while (mime_header_next(&header, &field)) {
		if (field_is_forged(&field) || field_hides_forged(&field))
			return true;
	}
	return false;
}

void field_pass(struct buf *out, const struct mime_field *field)
{
	if (!field_is_forged(field))
		mime_field_copy(out, field);
}
