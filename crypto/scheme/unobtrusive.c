/* Recognizes an Unobtrusively Signed Message and reads its Sig fields. */
#include "crypto/scheme/unobtrusive.h"

#include "crypto/scheme/header_protection.h"
#include "mime/header.h"
#include "mime/parameters.h"

static bool take_sig_field(struct slice *rest, struct mime_field *field_r)
{
	struct slice after = *rest;

	if (!mime_header_next(&after, field_r) || !slice_is(field_r->name, "Sig"))
		return false;
	*rest = after;
	return true;
}

bool unobtrusive_is_label(const struct mime_content_type *type)
{
	if (mime_parameter_get(type->parameters, "hp", NULL))
		return mime_parameter_is(type->parameters, "hp", "clear");
	return mime_parameter_is(type->parameters, "protected-headers", "v1");
}

bool unobtrusive_identify(const struct mime_part *part, struct layer *layer_r)
{
	if (!mime_content_type_is(&part->type, "multipart", "mixed") || part->child_count != 1)
		return false;

	const struct mime_part *content = part->children;
	struct slice header = content->header;
	struct mime_field first;

	*layer_r = (struct layer){.kind = LAYER_UNOBTRUSIVE, .content = content};
	return unobtrusive_is_label(&content->type) && take_sig_field(&header, &first) &&
	       header_protection_from_matches(content->header, part->header);
}

/* The base64 of "b" is no MIME token, and the list has no leading semicolon. */
static struct slice sig_parameter(struct slice value, const char *name)
{
	struct slice parameter;
	struct slice key;

	while (slice_next_token(&value, ';', &parameter)) {
		if (!slice_next_token(&parameter, '=', &key) || !slice_is(slice_trim(key), name))
			continue;
		parameter = slice_trim(parameter);
		if (parameter.len >= 2 && parameter.data[0] == '"' &&
		    slice_ends_with(parameter, SLICE("\"")))
			return slice_sub(parameter, 1, parameter.len - 2);
		return parameter;
	}
	return (struct slice){0};
}

bool unobtrusive_next_signature(struct slice *rest, struct buf *signature_r)
{
	struct mime_field field;

	if (!take_sig_field(rest, &field))
		return false;
	buf_clear(signature_r);
	if (slice_equal(sig_parameter(field.value, "t"), SLICE("p")))
		mime_base64_decode(signature_r, sig_parameter(field.value, "b"));
	return true;
}
