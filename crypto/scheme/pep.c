/* Finds the message that pEp wrapped. */
#include "crypto/scheme/pep.h"

#include "mime/header.h"
#include "mime/parameters.h"
#include "mime/words.h"

#define PEP "p\xe2\x89\xa1p"
#define NOTICE_START                                                                               \
	"This message was encrypted with " PEP " (https://pep.software). If you are seeing this "  \
	"message, your client does not support raising message attachments. Please click on the "  \
	"message attachment to "
#define NOTICE_END "view it, or better yet, consider using " PEP "!"

const struct mime_part *pep_wrapped_part(const struct mime_part *payload)
{
	if (!mime_content_type_is(&payload->type, "multipart", "mixed") || payload->child_count < 2)
		return NULL;

	const struct mime_part *text = payload->children;
	const struct mime_part *wrapped = text->next;

	if (!mime_content_type_is(&text->type, "text", "plain") ||
	    wrapped->kind != MIME_PART_MESSAGE || mime_encoding_transforms(wrapped->encoding))
		return NULL;
	for (const struct mime_part *key = wrapped->next; key != NULL; key = key->next) {
		if (!mime_content_type_is(&key->type, "application", "pgp-keys"))
			return NULL;
	}
	return wrapped;
}

static bool has_own_subject(const struct mime_part *payload)
{
	static const char *const placeholders[] = {"", "pEp", PEP, NULL};
	struct buf subject = {0};

	mime_words_decode(&subject, mime_header_get(payload->header, "Subject"));

	bool own = !slice_is_one_of(buf_slice(&subject), placeholders);

	buf_free(&subject);
	return own;
}

/* The wrapper's text is not shown, so it has to be pEp's own, word for word, or else blank. */
static bool is_wrapper_text(const struct mime_part *part, bool may_be_blank)
{
	/* Format 2.0, and 2.1 with and without the doubled word of some releases. */
	static const char *const notices[] = {"pEp-Wrapped-Message-Info: OUTER",
					      NOTICE_START NOTICE_END,
					      NOTICE_START "to " NOTICE_END, NULL};
	struct buf text = {0};
	struct buf squeezed = {0};

	mime_part_text(&text, part);
	mime_squeeze_spaces(&squeezed, buf_slice(&text));

	struct slice words = slice_trim(buf_slice(&squeezed));
	bool found = words.len == 0 ? may_be_blank : slice_is_one_of(words, notices);

	buf_free(&text);
	buf_free(&squeezed);
	return found;
}

/*
 * Only what the wrapper's author wrote tells it from an ordinary forward. X-pEp-Version does not:
 * anyone can add it outside, and the author of a forwarded message can put it inside.
 */
bool pep_is_wrapper(const struct mime_part *payload)
{
	const struct mime_part *wrapped = pep_wrapped_part(payload);

	if (wrapped == NULL || has_own_subject(payload))
		return false;

	struct slice parameters = wrapped->type.parameters;
	bool not_forwarded = mime_parameter_is(parameters, "forwarded", "no");

	return (not_forwarded || !mime_parameter_get(parameters, "forwarded", NULL)) &&
	       is_wrapper_text(payload->children, not_forwarded);
}

bool pep_text_has_marker(struct slice text)
{
	return slice_starts_with(text, SLICE("pEp-Wrapped-Message-Info: INNER\r\n\r\n")) ||
	       slice_starts_with(text, SLICE("pEp-Wrapped-Message-Info: INNER\n\n"));
}
