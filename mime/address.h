/* Address lists (RFC 5322 3.4, with RFC 6532's UTF-8), and the comparison of addresses. */
#ifndef MIME_ADDRESS_H
#define MIME_ADDRESS_H

#include "util/alloc.h"
#include "util/buf.h"

enum mime_address_kind {
	MIME_ADDRESS_MAILBOX,
	MIME_ADDRESS_GROUP_START, /* has only a name */
	MIME_ADDRESS_GROUP_END,
};

/* What is wrong with a mailbox. It keeps the pieces that could be read. */
enum mime_address_fault {
	MIME_ADDRESS_NO_LOCAL_PART = 1 << 0,
	MIME_ADDRESS_NO_DOMAIN = 1 << 1,
	MIME_ADDRESS_BAD_ROUTE = 1 << 2,
	MIME_ADDRESS_BAD_BRACKETS = 1 << 3, /* what follows "<" is no address and ">" */
};

/* The slices belong to the list. */
struct mime_address {
	enum mime_address_kind kind;
	unsigned faults;
	/* Unquoted, with encoded words as they are. For "a@b (Name)", the comment. */
	struct slice name; /* `data` is NULL if there is none */
	struct slice route;
	struct slice local_part; /* unquoted */
	struct slice domain;
	/* local-part@domain, quoted only where it must be. Empty for a group or with any fault. */
	struct slice addr_spec;
	struct buf storage;
};

/* All zeroes is an empty list. */
struct mime_address_list {
	ARRAY(struct mime_address) all;
	/* Some entry has a fault, or some text was left unread: the list may lack an address. */
	bool malformed;
};

/* Appends the entries of a field's value. */
void mime_address_list_parse(struct mime_address_list *list, struct slice value);
/* Appends the entries of every field called `name`. */
void mime_address_list_parse_fields(struct mime_address_list *list, struct slice header,
				    const char *name);
void mime_address_list_free(struct mime_address_list *list);

/* Appends the addr-spec if `value` is exactly one well-formed mailbox, in no group. */
bool mime_address_parse_single(struct slice value, struct buf *out);

/*
 * Appends the form in which addr-specs are compared and looked up: needless quotes removed, the
 * domain in A-labels, ASCII letters in lower case. False, with nothing appended, if `addr_spec` is
 * not a bare local-part@domain or its domain is not valid under IDNA.
 */
bool mime_addr_spec_normalize(struct buf *out, struct slice addr_spec);

/* RFC 9788 4.4.5. What cannot be normalized equals nothing, not even itself. */
bool mime_addr_spec_equal(struct slice a, struct slice b);

#endif
