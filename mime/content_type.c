/* The values of Content-Type and Content-Disposition, up to their parameters. */
#include "mime/content_type.h"

#include "mime/header.h"
#include "mime/lexer.h"

static bool read_token(struct mime_lexer *lexer, struct slice *token_r)
{
	return mime_lexer_skip(lexer) && mime_lexer_run(lexer, mime_is_token_char, token_r);
}

bool mime_content_type_parse(struct slice value, struct mime_content_type *type_r)
{
	struct mime_lexer lexer = mime_lexer_start(value);

	if (read_token(&lexer, &type_r->type) && type_r->type.len > 0 &&
	    mime_lexer_take(&lexer, '/') && read_token(&lexer, &type_r->subtype) &&
	    type_r->subtype.len > 0 && (mime_lexer_done(&lexer) || mime_lexer_at(&lexer, ';'))) {
		type_r->parameters = lexer.rest;
		return true;
	}
	*type_r = (struct mime_content_type){.type = SLICE("text"), .subtype = SLICE("plain")};
	return false;
}

struct mime_content_type mime_content_type_of(struct slice header)
{
	struct mime_content_type type;

	mime_content_type_parse(mime_header_get(header, "Content-Type"), &type);
	return type;
}

bool mime_content_type_is(const struct mime_content_type *content_type, const char *type,
			  const char *subtype)
{
	return slice_is(content_type->type, type) &&
	       (subtype == NULL || slice_is(content_type->subtype, subtype));
}

bool mime_disposition_parse(struct slice value, struct mime_disposition *disposition_r)
{
	struct mime_lexer lexer = mime_lexer_start(value);

	if (!read_token(&lexer, &disposition_r->type)) {
		*disposition_r = (struct mime_disposition){0};
		return false;
	}
	disposition_r->parameters = lexer.rest;
	return true;
}

struct mime_disposition mime_disposition_of(struct slice header)
{
	struct mime_disposition disposition;

	mime_disposition_parse(mime_header_get(header, "Content-Disposition"), &disposition);
	return disposition;
}
