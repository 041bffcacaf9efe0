/* Binds signatures to the author and the date that the view will show. */
#include "crypto/view/author.h"

#include "crypto/view/limits.h"
#include "mime/address.h"
#include "mime/date.h"

#include <time.h>

static struct slice shown_value(struct slice outer, struct slice inner, const char *name)
{
	struct slice value = mime_header_get(inner, name);

	return value.data != NULL ? value : mime_header_get(outer, name);
}

/* Only the older schemes show an outer Date that the payload lacks. */
static struct slice header_with_date(struct slice outer, struct slice inner,
				     enum view_headers scheme)
{
	bool hides_outer = scheme == VIEW_HEADERS_RFC9788 || scheme == VIEW_HEADERS_RFC8551 ||
			   scheme == VIEW_HEADERS_PEP;

	return hides_outer || mime_header_count(inner, "Date") > 0 ? inner : outer;
}

/* Clients also read a weekday with no comma after it, as date(1) writes it. */
static bool parse_date(struct slice value, struct mime_date *date_r)
{
	static const char *const weekdays[] = {"Mon ", "Tue ", "Wed ", "Thu ",
					       "Fri ", "Sat ", "Sun ", NULL};
	struct slice start = slice_head(value, strlen("Mon "));

	return mime_date_parse(value, date_r) ||
	       (slice_is_one_of(start, weekdays) &&
		mime_date_parse(slice_skip(value, start.len), date_r));
}

/* Programs disagree on which of two Date fields counts, so the latest does. */
static bool read_date(struct slice header, int64_t *date_r)
{
	struct mime_field field;
	struct mime_date date;
	bool found = false;

	while (mime_header_next_named(&header, "Date", &field)) {
		if (!parse_date(field.value, &date))
			return false;
		*date_r = found ? MAX_OF(*date_r, date.time) : date.time;
		found = true;
	}
	return found;
}

void author_read(struct slice outer_header, const struct header_protection *protection,
		 struct author *author_r)
{
	enum view_headers scheme = protection != NULL ? protection->scheme : VIEW_HEADERS_NONE;
	struct slice inner = {0};
	struct buf addr_spec = {0};

	if (scheme != VIEW_HEADERS_NONE)
		inner = header_protection_fields(protection);

	*author_r = (struct author){0};
	/* Programs disagree on which of two From fields counts, so neither does. */
	if (mime_header_count(outer_header, "From") <= 1 && mime_header_count(inner, "From") <= 1 &&
	    mime_address_parse_single(shown_value(outer_header, inner, "From"), &addr_spec))
		mime_addr_spec_normalize(&author_r->address, buf_slice(&addr_spec));
	buf_free(&addr_spec);

	author_r->dated = read_date(header_with_date(outer_header, inner, scheme), &author_r->date);
	if (!author_r->dated)
		author_r->date = time(NULL);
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
	if (signature->created != 0 && signature->created < author->date - VIEW_MAX_SIGNATURE_AGE)
		return author->dated ? "it was made long before the date of the message"
				     : "it was made long ago, and the message has no readable date";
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
