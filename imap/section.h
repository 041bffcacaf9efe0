/*
 * The bytes that BODY[...] and BINARY[...] stand for (RFC 9051 6.4.5), cut from a view with the
 * help of its checked index. A section that does not exist is empty.
 */
#ifndef IMAP_SECTION_H
#define IMAP_SECTION_H

#include "imap/field_set.h"
#include "imap/index.h"

enum imap_section_text {
	IMAP_SECTION_WHOLE, /* the message or, after a part number, that part's body */
	IMAP_SECTION_HEADER,
	IMAP_SECTION_FIELDS,
	IMAP_SECTION_FIELDS_NOT,
	IMAP_SECTION_TEXT,
	IMAP_SECTION_MIME,
};

struct imap_section {
	ARRAY(uint32_t) path; /* the part number */
	enum imap_section_text text;
	struct imap_field_set fields;
	bool binary;  /* undo the transfer encoding */
	bool partial; /* only `length` bytes from `origin` on */
	uint64_t origin;
	uint64_t length;
};

enum imap_section_result {
	IMAP_SECTION_OK,
	/* Only BINARY fails. The command then ends with NO and imap_section_failure(). */
	IMAP_SECTION_UNKNOWN_CTE,
	IMAP_SECTION_BAD_ENCODING,
};

struct imap_byte_range {
	size_t offset;
	size_t len;
};

/* Whether the message's own header is all that the section needs. */
bool imap_section_is_header(const struct imap_section *section);

/*
 * The data of such a section. `header` includes its empty line. Here and below, the data lies in
 * the input or in `scratch`, whose content is replaced. Only BINARY data ever holds a NUL: in other
 * sections it becomes 0x80, as a literal cannot carry it.
 */
struct slice imap_section_from_header(const struct imap_section *section, struct slice header,
				      struct buf *scratch);

/* Which bytes of the view any section needs: for most partials, little more than they hold. */
struct imap_byte_range imap_section_range(const struct imap_section *section, struct slice index);

/* The data of any section, from exactly the `bytes` that imap_section_range() named. */
enum imap_section_result imap_section_from_range(const struct imap_section *section,
						 struct slice index, struct slice bytes,
						 struct buf *scratch, struct slice *data_r);

/* Whether that has to decode or rewrite a body in `scratch`, and cannot just point into it. */
bool imap_section_rewrites_body(const struct imap_section *section, struct slice index,
				struct slice bytes);

/* The response code and text for a failure, such as "[UNKNOWN-CTE] ...". */
const char *imap_section_failure(enum imap_section_result result);

void imap_section_free(struct imap_section *section);

#endif
