/*
 * The framing of winmail.dat (MS-OXTNEF): a list of attributes. Their MAPI properties are not read.
 * It takes one pass and allocates nothing. Safe in the loop.
 */
#ifndef MIME_TNEF_H
#define MIME_TNEF_H

#include "mime/content_type.h"

/* Slices of the stream. */
struct mime_tnef {
	/* Such as "IPM.Note". */
	struct slice message_class;
	size_t attachment_count;
	/* The bytes of the last attachment. */
	struct slice attachment;
};

/* Whether a part so labelled may hold such a stream. */
bool mime_tnef_is_label(const struct mime_content_type *type,
			const struct mime_disposition *disposition);

/* False if it is none, or is cut short; `tnef_r` then has what came before. */
bool mime_tnef_parse(struct slice stream, struct mime_tnef *tnef_r);

#endif
