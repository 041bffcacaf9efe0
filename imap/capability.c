/* The allow-list of capabilities. */
#include "imap/capability.h"

#include "util/alloc.h"

/* In order: each use includes the one before it. */
enum use {
	USE_OWN,     /* the proxy uses it upstream, and does not pass it on */
	USE_OFFERED, /* clients see it when the server has it */
	USE_ENABLED, /* and may pass it to ENABLE */
};

#define YAHOO_COMMAND_LENGTH 1000
#define YAHOO_WINDOW 10000

/* RFC 9051 Appendix E. */
#define REV2_INCLUDES                                                                              \
	(IMAP_CAP_LITERAL_MINUS | IMAP_CAP_SASL_IR | IMAP_CAP_ENABLE | IMAP_CAP_ESEARCH |          \
	 IMAP_CAP_SEARCHRES | IMAP_CAP_BINARY | IMAP_CAP_UIDPLUS | IMAP_CAP_IDLE)

static const struct capability {
	const char *name; /* a final '=' stands for any value */
	enum use use;
	unsigned bits;
} capabilities[] = {
	{"ACL", USE_OFFERED, IMAP_CAP_ACL},
	{"APPENDLIMIT", USE_OFFERED, 0},
	{"APPENDLIMIT=", USE_OFFERED, 0},
	{"BINARY", USE_OFFERED, IMAP_CAP_BINARY},
	{"CHILDREN", USE_OFFERED, 0},
	{"CONDSTORE", USE_ENABLED, IMAP_CAP_CONDSTORE},
	{"CREATE-SPECIAL-USE", USE_OFFERED, 0},
	{"ENABLE", USE_OFFERED, IMAP_CAP_ENABLE},
	{"ESEARCH", USE_OFFERED, IMAP_CAP_ESEARCH},
	{"ESORT", USE_OFFERED, IMAP_CAP_ESORT},
	{"ID", USE_OFFERED, IMAP_CAP_ID},
	{"IDLE", USE_OFFERED, IMAP_CAP_IDLE},
	{"IMAP4rev1", USE_OFFERED, IMAP_CAP_REV1},
	{"IMAP4rev2", USE_ENABLED, IMAP_CAP_REV2 | REV2_INCLUDES},
	{"LIST-EXTENDED", USE_OFFERED, IMAP_CAP_LIST_EXTENDED},
	{"LIST-STATUS", USE_OFFERED, 0},
	{"LITERAL+", USE_OFFERED, IMAP_CAP_LITERAL_PLUS},
	{"LITERAL-", USE_OFFERED, IMAP_CAP_LITERAL_MINUS},
	{"LOGINDISABLED", USE_OWN, IMAP_CAP_LOGINDISABLED},
	{"MOVE", USE_OFFERED, 0},
	{"MULTIAPPEND", USE_OFFERED, IMAP_CAP_MULTIAPPEND},
	{"NAMESPACE", USE_OFFERED, 0},
	{"PREVIEW", USE_OFFERED, IMAP_CAP_PREVIEW},
	{"QRESYNC", USE_ENABLED, IMAP_CAP_QRESYNC | IMAP_CAP_CONDSTORE},
	{"QUOTA", USE_OFFERED, 0},
	{"QUOTA=", USE_OFFERED, 0},
	{"QUOTASET", USE_OFFERED, 0},
	{"RIGHTS=", USE_OFFERED, 0},
	{"SASL-IR", USE_OWN, IMAP_CAP_SASL_IR},
	{"SAVEDATE", USE_OFFERED, 0},
	{"SEARCHRES", USE_OFFERED, IMAP_CAP_SEARCHRES},
	{"SORT", USE_OFFERED, IMAP_CAP_SORT},
	{"SORT=DISPLAY", USE_OFFERED, IMAP_CAP_SORT_DISPLAY},
	{"SPECIAL-USE", USE_OFFERED, IMAP_CAP_SPECIAL_USE},
	{"STARTTLS", USE_OWN, IMAP_CAP_STARTTLS},
	{"THREAD=ORDEREDSUBJECT", USE_OFFERED, IMAP_CAP_THREAD_ORDEREDSUBJECT},
	{"THREAD=REFERENCES", USE_OFFERED, IMAP_CAP_THREAD_REFERENCES},
	{"UIDONLY", USE_OWN, IMAP_CAP_UIDONLY},
	{"UIDPLUS", USE_OFFERED, IMAP_CAP_UIDPLUS},
	{"UNSELECT", USE_OFFERED, 0},
	{"UTF8=ACCEPT", USE_ENABLED, IMAP_CAP_UTF8},
	{"UTF8=ONLY", USE_OFFERED, IMAP_CAP_UTF8},
	{"WITHIN", USE_OFFERED, 0},
	{"X-GM-EXT-1", USE_OFFERED, IMAP_CAP_GMAIL},
	{"XLIST", USE_OFFERED, IMAP_CAP_XLIST},
};

static bool is_plain_value(struct slice value)
{
	for (size_t i = 0; i < value.len; i++) {
		char c = ascii_lower(value.data[i]);

		if (!ascii_is_digit(c) && c != '-' && (c < 'a' || c > 'z'))
			return false;
	}
	return true;
}

static const struct capability *find(struct slice word)
{
	for (size_t i = 0; i < COUNT_OF(capabilities); i++) {
		struct slice name = slice_of(capabilities[i].name);

		if (slice_starts_with_nocase(word, name) &&
		    (word.len == name.len || (slice_ends_with(name, SLICE("=")) &&
					      is_plain_value(slice_skip(word, name.len)))))
			return &capabilities[i];
	}
	return NULL;
}

unsigned imap_capability_parse(struct slice list)
{
	struct slice word;
	unsigned bits = 0;

	while (slice_next_token(&list, ' ', &word)) {
		const struct capability *capability = find(word);

		if (capability != NULL)
			bits |= capability->bits;
	}
	return bits;
}

/* Whether the word is `name` and a number, to which `*limit` is then lowered. */
static bool lower_limit(struct slice word, struct slice name, uint32_t *limit)
{
	uint64_t number;

	if (!slice_starts_with_nocase(word, name) ||
	    !slice_to_u64(slice_skip(word, name.len), UINT32_MAX, &number) || number == 0)
		return false;
	*limit = MIN_OF(*limit, (uint32_t)number);
	return true;
}

/* Yahoo announces no length. It is known by MESSAGELIMIT, which is its own, or by the other. */
void imap_capability_limit(struct slice list, struct imap_limits *limits)
{
	struct slice word;

	while (slice_next_token(&list, ' ', &word)) {
		lower_limit(word, SLICE("SAVELIMIT="), &limits->saved);
		if (lower_limit(word, SLICE("MESSAGELIMIT="), &limits->messages) ||
		    slice_is(word, "XYMHIGHESTMODSEQ"))
			limits->length = YAHOO_COMMAND_LENGTH;
	}
}

/*
 * Yahoo shows only a mailbox's newest messages, unless UIDONLY is enabled, and has no way to say
 * so. That mode has no sequence numbers, which clients need.
 */
bool imap_may_hide_older(unsigned offers, const struct imap_limits *limits)
{
	return (offers & IMAP_CAP_UIDONLY) != 0 && limits->messages < UINT32_MAX;
}

bool imap_count_may_be_cut(unsigned offers, const struct imap_limits *limits, uint32_t count)
{
	return imap_may_hide_older(offers, limits) &&
	       (count == YAHOO_WINDOW || count == limits->messages);
}

static void filter(struct slice list, enum use least, struct buf *out)
{
	struct slice word;

	while (slice_next_token(&list, ' ', &word)) {
		const struct capability *capability = find(word);

		if (capability != NULL && capability->use >= least) {
			buf_add_char(out, ' ');
			buf_add(out, word);
		}
	}
}

void imap_capability_filter(struct slice list, struct buf *out)
{
	filter(list, USE_OFFERED, out);
}

void imap_capability_filter_enable(struct slice list, struct buf *out)
{
	filter(list, USE_ENABLED, out);
}
