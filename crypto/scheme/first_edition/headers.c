/* How release 0.1.0 told a wrapped message from a forwarded one. */
#include "crypto/scheme/first_edition.h"

#include "crypto/scheme/pep.h"
#include "mime/parameters.h"

static bool has_pep_version(struct slice header)
{
	struct slice version = mime_header_get(header, "X-pEp-Version");

	return version.len > 0 && version.data[0] >= '2' && version.data[0] <= '9';
}

static bool is_pep_notice(const struct mime_part *part)
{
	struct buf text = {0};

	mime_part_text(&text, part);

	bool notice = slice_trim(buf_slice(&text)).len == 0 ||
		      slice_find(buf_slice(&text), SLICE("pEp")) != SLICE_NONE ||
		      slice_find(buf_slice(&text), SLICE("p\xe2\x89\xa1p")) != SLICE_NONE;

	buf_free(&text);
	return notice;
}

static bool is_pep_wrapper(const struct mime_part *payload, const struct mime_part *wrapped,
			   struct slice outer_header)
{
	struct slice inner = wrapped->children->header;

	if (!has_pep_version(outer_header) && !has_pep_version(payload->header))
		return false;
	if (mime_parameter_get(wrapped->type.parameters, "forwarded", NULL))
		return mime_parameter_is(wrapped->type.parameters, "forwarded", "no");
	return has_pep_version(payload->header) ||
	       mime_header_count(inner, "X-pEp-Wrapped-Message-Info") > 0 ||
	       is_pep_notice(payload->children) ||
	       (has_pep_version(inner) &&
		!slice_is(mime_disposition_of(wrapped->header).type, "attachment"));
}

struct header_protection first_edition_header_protection(const struct mime_part *payload,
							 struct slice outer_header, bool encrypted)
{
	enum view_headers scheme = header_protection_in_place(payload);
	const struct mime_part *wrapped = pep_wrapped_part(payload);
	const struct mime_part *root = payload;

	if (scheme == VIEW_HEADERS_NONE || scheme == VIEW_HEADERS_UNMARKED) {
		if (header_protection_has_rfc8551_shape(payload)) {
			scheme = VIEW_HEADERS_RFC8551;
			root = payload->children;
		} else if (encrypted && wrapped != NULL &&
			   is_pep_wrapper(payload, wrapped, outer_header)) {
			scheme = VIEW_HEADERS_PEP;
			root = wrapped->children;
		}
	}
	return (struct header_protection){.scheme = scheme, .fields = root, .body = root};
}

bool first_edition_has_pep_marker(struct slice text)
{
	return slice_starts_with(text, SLICE("pEp-Wrapped-Message-Info: INNER"));
}
