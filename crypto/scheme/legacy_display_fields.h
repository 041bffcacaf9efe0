/* Whether a Legacy Display part or element says nothing but what the protected fields say. */
#ifndef CRYPTO_SCHEME_LEGACY_DISPLAY_FIELDS_H
#define CRYPTO_SCHEME_LEGACY_DISPLAY_FIELDS_H

#include "util/alloc.h"
#include "util/buf.h"

/* Later fields of a header are not looked for. */
#define LEGACY_DISPLAY_MAX_FIELDS 100

/* All zeroes is no field. */
struct legacy_display_fields {
	ARRAY(struct buf) all;
};

void legacy_display_fields_read(struct slice header, struct legacy_display_fields *fields_r);
void legacy_display_fields_free(struct legacy_display_fields *fields);

/* Whether UTF-8 `text` is some of the fields, once each, in any spacing, quotes and case. */
bool legacy_display_fields_repeated(const struct legacy_display_fields *fields, struct slice text);

#endif
