/*
 * The "; name=value" lists of MIME fields (RFC 2045 5.1), with RFC 2231's continuations and
 * charsets. `parameters` is such a list from its first semicolon on. Names match without regard
 * to case, and a malformed parameter does not hide those after it.
 */
#ifndef MIME_PARAMETERS_H
#define MIME_PARAMETERS_H

#include "util/alloc.h"
#include "util/buf.h"

/*
 * Appends the value: unquoted, its segments joined and their %XX decoded, in the sender's charset.
 * Of several, the first plain one counts. `out` may be NULL. False if there is no such parameter.
 */
bool mime_parameter_get(struct slice parameters, const char *name, struct buf *out);
/* Whether that value is `expected`, without regard to case. */
bool mime_parameter_is(struct slice parameters, const char *name, const char *expected);
/*
 * For file names: prefers the RFC 2231 form, decodes the encoded words that many senders use
 * instead, and appends UTF-8. Converts charsets (see charset.h).
 */
bool mime_parameter_get_text(struct slice parameters, const char *name, struct buf *out);

/*
 * Appends a whole field value (or a bare list) without any form or copy of the parameters in
 * `names`, which ends with NULL. The other bytes are kept. Returns whether it removed any.
 */
bool mime_parameters_remove(struct buf *out, struct slice value, const char *const *names);

/* Appends `; name="value"`; in RFC 2231's form, as UTF-8, if the value is not printable ASCII. */
void mime_parameter_write(struct buf *out, const char *name, struct slice value);

struct mime_parameter {
	struct buf name;
	struct buf value;
};

struct mime_parameter_list {
	ARRAY(struct mime_parameter) all;
};

/*
 * The list as Dovecot reports it in BODYSTRUCTURE: plain parameters in order, then the RFC 2231
 * ones by name, with their segments joined. An encoded value stays encoded, and its name ends with
 * "*".
 */
void mime_parameter_list_parse(struct slice parameters, struct mime_parameter_list *list_r);
/* The value of the first parameter with exactly that name, or NULL. */
const struct buf *mime_parameter_list_find(const struct mime_parameter_list *list,
					   const char *name);
void mime_parameter_list_free(struct mime_parameter_list *list);

#endif
