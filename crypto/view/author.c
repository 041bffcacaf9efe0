/* Binds signatures to the author and the date that the view will show. */
#include "crypto/view/author.h"

#include "crypto/view/limits.h"
#include "mime/address.h"
#include "mime/date.h"

static struct slice shown_value(struct slice outer, struct slice inner, const char *name)
{
	struct slice value = mime_header_get(inner, name);

	return value.data != NULL ? value : mime_header_get(outer, name);
}

void author_read(struct slice outer_header, const struct header_protection *protection,
		 struct author *author_r)
{
	struct slice inner = {0};
	struct buf addr_spec = {0};
	struct mime_date date;

	if (protection != NULL && protection->scheme != VIEW_HEADERS_NONE)
		inner = protection->fields->header;

	*author_r = (struct author){0};
	/* Programs disagree on which of two From fields counts, so neither does. */
	if (mime_header_count(outer_header, "From") <= 1 && mime_header_count(inner, "From") <= 1 &&
	    mime_address_parse_single(shown_value(outer_header, inner, "From"), &addr_spec))
		mime_addr_spec_normalize(&author_r->address, buf_slice(&addr_spec));
	buf_free(&addr_spec);

	if (mime_date_parse(shown_value(outer_header, inner, "Date"), &date)) {
		author_r->dated = true;
		author_r->date = date.time;
	}
}

void author_free(struct author *author)
{
	buf_free(&author->address);
}

const char *author_objection(const struct author *author, const struct signature *signature)
{
	if (signature->outcome != SIGNATURE_VALID)
		return signature_outcome_text(signature->outcome);
	if (author->address.len == 0)
		return "the message does not name exactly one author";
	if (!address_names_has(&signature->addresses, buf_slice(&author->address)))
		return "the signer's certificate is not bound to the author's address";
	/*
	 * An old signature under a new date is a replay. A signature after the date is what a draft
	 * that was sent late has, and is let pass.
	 */
	if (author->dated && signature->created != 0 &&
	    signature->created < author->date - VIEW_MAX_SIGNATURE_AGE)
		return "it was made long before the date of the message";
	return NULL;
}

const struct signature *author_find_signature(const struct author *author,
					      const struct verification *verification)
{
	for (size_t i = 0; i < verification->signatures.count; i++) {
		if (author_objection(author, &verification->signatures.items[i]) == NULL)
			return &verification->signatures.items[i];
	}
	return NULL;
}
