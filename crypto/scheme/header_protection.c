/* Tells how a Cryptographic Payload protects header fields, and where its body is. */
#include "crypto/scheme/header_protection.h"

#include "crypto/scheme/layer.h"
#include "crypto/scheme/pep.h"
#include "mime/address.h"
#include "mime/parameters.h"

/* RFC 9788 4.1. */
static bool has_hp(const struct mime_part *part)
{
	return mime_parameter_is(part->type.parameters, "hp", "clear") ||
	       mime_parameter_is(part->type.parameters, "hp", "cipher");
}

bool header_protection_has_rfc8551_shape(const struct mime_part *payload)
{
	struct layer layer;

	return payload->kind == MIME_PART_MESSAGE && !mime_encoding_transforms(payload->encoding) &&
	       !layer_identify(payload->children, LAYER_INNER, &layer) &&
	       !mime_parameter_get(payload->type.parameters, "hp", NULL) &&
	       !mime_parameter_get(payload->children->type.parameters, "hp", NULL) &&
	       !mime_parameter_is(payload->type.parameters, "forwarded", "yes");
}

/* Whether the payload says something of the message in it, which is then another's, attached. */
static bool attaches_message(const struct mime_part *payload)
{
	struct mime_disposition disposition = mime_disposition_of(payload->header);

	if (mime_header_get(payload->header, "Subject").len > 0 ||
	    mime_header_get(payload->header, "Content-Description").len > 0)
		return true;
	return !mime_parameter_is(payload->type.parameters, "forwarded", "no") &&
	       (slice_is(disposition.type, "attachment") ||
		mime_parameter_get(disposition.parameters, "filename", NULL) ||
		mime_parameter_get(payload->type.parameters, "name", NULL));
}

enum view_headers header_protection_in_place(const struct mime_part *payload)
{
	if (has_hp(payload))
		return VIEW_HEADERS_RFC9788;
	if (mime_parameter_is(payload->type.parameters, "protected-headers", "v1"))
		return VIEW_HEADERS_AUTOCRYPT;
	if (mime_header_count(payload->header, "From") > 0 &&
	    mime_header_count(payload->header, "Subject") > 0)
		return VIEW_HEADERS_UNMARKED;
	return VIEW_HEADERS_NONE;
}

struct header_protection header_protection_identify(const struct mime_part *payload, bool encrypted)
{
	enum view_headers scheme = header_protection_in_place(payload);
	bool marked = scheme == VIEW_HEADERS_RFC9788 || scheme == VIEW_HEADERS_AUTOCRYPT;

	if (!marked && header_protection_has_rfc8551_shape(payload) && !attaches_message(payload))
		return (struct header_protection){VIEW_HEADERS_RFC8551, payload->children,
						  payload->children, NULL};
	if (!marked && pep_is_wrapper(payload)) {
		const struct mime_part *wrapped = pep_wrapped_part(payload);

		return (struct header_protection){VIEW_HEADERS_PEP, wrapped->children,
						  wrapped->children, wrapped->next};
	}
	if (scheme == VIEW_HEADERS_NONE && encrypted &&
	    mime_header_get(payload->header, "Subject").len > 0)
		scheme = VIEW_HEADERS_SUBJECT;
	return (struct header_protection){scheme, payload, payload, NULL};
}

struct slice header_protection_fields(const struct header_protection *protection)
{
	struct mime_field subject;

	if (protection->scheme == VIEW_HEADERS_NONE)
		return (struct slice){0};
	if (protection->scheme == VIEW_HEADERS_SUBJECT &&
	    mime_header_find(protection->fields->header, "Subject", &subject))
		return subject.raw;
	return protection->fields->header;
}

void header_protection_omit_legacy_display(struct header_protection *protection,
					   const struct legacy_display_fields *repeated)
{
	bool in_place = protection->scheme == VIEW_HEADERS_RFC9788 ||
			protection->scheme == VIEW_HEADERS_AUTOCRYPT ||
			protection->scheme == VIEW_HEADERS_UNMARKED;

	if (in_place && legacy_display_has_part(protection->body, repeated))
		protection->body = protection->body->children->next;
}

static bool same_addresses(struct slice a, struct slice b)
{
	struct mime_address_list first = {0};
	struct mime_address_list second = {0};

	mime_address_list_parse(&first, a);
	mime_address_list_parse(&second, b);

	bool same = !first.malformed && !second.malformed && first.all.count == second.all.count;

	for (size_t i = 0; same && i < first.all.count; i++)
		same = mime_addr_spec_equal(first.all.items[i].addr_spec,
					    second.all.items[i].addr_spec);
	mime_address_list_free(&first);
	mime_address_list_free(&second);
	return same;
}

bool header_protection_from_matches(struct slice inner_header, struct slice outer_header)
{
	if (mime_header_count(inner_header, "From") != 1 ||
	    mime_header_count(outer_header, "From") != 1)
		return false;

	struct slice inner = mime_header_get(inner_header, "From");
	struct slice outer = mime_header_get(outer_header, "From");

	return slice_equal(inner, outer) || same_addresses(inner, outer);
}

/* Values are the same however they were folded. */
static bool same_value(struct slice a, struct slice b)
{
	struct buf first = {0};
	struct buf second = {0};

	mime_unfold(&first, a);
	mime_unfold(&second, b);

	bool same = slice_equal(buf_slice(&first), buf_slice(&second));

	buf_free(&first);
	buf_free(&second);
	return same;
}

/* RFC 9788 4.2.1 step 4: turns HP-Outer into the field that it records. */
static bool split_hp_outer(struct mime_field *field)
{
	if (!slice_is(field->name, "HP-Outer") ||
	    !slice_next_token(&field->value, ':', &field->name))
		return false;
	field->value = slice_trim(field->value);
	return true;
}

bool header_protection_hides(const struct header_protection *protection, struct slice outer_header,
			     const struct mime_field *field)
{
	bool recorded = protection->scheme == VIEW_HEADERS_RFC9788;

	/* RFC 9788 10.2: around hp="clear", the encryption is not the composer's. */
	if (recorded && !mime_parameter_is(protection->fields->type.parameters, "hp", "cipher"))
		return false;

	/* RFC 9788 4.10.2: with no HP-Outer, the outer fields are all there is to go by. */
	struct slice rest = recorded ? protection->fields->header : outer_header;
	struct mime_field exposed;

	while (mime_header_next(&rest, &exposed)) {
		if ((!recorded || split_hp_outer(&exposed)) &&
		    slice_equal_nocase(exposed.name, field->name) &&
		    same_value(exposed.value, field->value))
			return false;
	}
	return true;
}
