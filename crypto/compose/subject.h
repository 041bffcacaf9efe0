/* Subjects: finding one again behind reply and forward prefixes, and the user's override. */
#ifndef CRYPTO_COMPOSE_SUBJECT_H
#define CRYPTO_COMPOSE_SUBJECT_H

#include "util/buf.h"

/* At the very start of a Subject, it lets that one message leave unencrypted. */
#define SUBJECT_OVERRIDE "[cleartext]"
/* There, it lets that one message leave only encrypted. */
#define SUBJECT_DEMAND "[encrypt]"
/* RFC 9788 3.2.1. */
#define SUBJECT_OBSCURED "[...]"

enum subject_order {
	SUBJECT_ORDERS_NOTHING,
	SUBJECT_ORDERS_CLEARTEXT,
	SUBJECT_ORDERS_ENCRYPTION,
};

enum subject_prefix {
	SUBJECT_PREFIX_NONE,
	SUBJECT_PREFIX_REPLY,
	SUBJECT_PREFIX_FORWARD,
};

/*
 * Replaces `folded_r` with the form in which a field's value is compared: decoded, in lower case,
 * without white space and status marks.
 */
void subject_fold(struct slice value, struct buf *folded_r);

/* A folded subject without its prefixes and leading [tags], cut to a bounded length. */
struct slice subject_base(struct slice folded);
/* The kind of the first prefix of a folded subject. */
enum subject_prefix subject_prefix_of(struct slice folded);

/* Whether unrelated mail may well have the same Subject: "Invoice", "Team meeting". */
bool subject_is_commonplace(struct slice value);

enum subject_repeat {
	REPEAT_BY_CHANCE, /* unrelated mail may well share it */
	REPEAT_TELLING,
	REPEAT_BEGINNING, /* telling, and followed by other words */
};

typedef void subject_visit(void *context, struct slice base, enum subject_repeat repeat);

/*
 * Visits each base that a Subject's value may repeat; `quoted` if it stood in a body. Any text
 * before a colon is taken for a prefix, since clients translate and reformat theirs: "Odp: x",
 * "[alice@example.org: x]", "y (was: x)".
 */
void subject_each_repeated(struct slice value, bool quoted, subject_visit *visit, void *context);

/*
 * Appends a Subject's value without its order, and without status marks if it `may_be_marked`.
 * False, and nothing, if that changes nothing.
 */
bool subject_clean(struct slice value, bool may_be_marked, struct buf *out);
/* What a Subject's value starts with. */
enum subject_order subject_order_of(struct slice value);

#endif
