/* The parser of search programs. */
#include "imap/search/program.h"

#include "imap/search/collation.h"
#include "imap/search/date.h"
#include "imap/search/limits.h"
#include "imap/seqset.h"
#include "mime/charset.h"

struct parser {
	struct imap_scan *scan;
	imap_keyword_test *is_own;
	struct imap_program *program;
	struct buf scratch;
	unsigned depth;
	struct error *error;
};

/* Reads what follows a key's name. */
typedef bool argument_reader(struct parser *parser, struct imap_key *key);

static bool read_string(struct parser *parser, struct buf *out)
{
	struct slice value;

	if (!imap_scan_space(parser->scan) ||
	    !imap_scan_astring(parser->scan, &parser->scratch, &value))
		return false;
	buf_set(out, value);
	return true;
}

static bool read_term(struct parser *parser, struct imap_key *key)
{
	return read_string(parser, &key->term);
}

/* For a string that the server alone interprets. */
static bool read_name(struct parser *parser, struct imap_key *key)
{
	return read_string(parser, &key->name);
}

static bool read_envelope(struct parser *parser, struct imap_key *key)
{
	buf_set(&key->name, key->text);
	return read_term(parser, key);
}

static bool read_header(struct parser *parser, struct imap_key *key)
{
	return read_name(parser, key) && read_term(parser, key);
}

static bool read_keyword(struct parser *parser, struct imap_key *key)
{
	if (!read_name(parser, key))
		return false;
	if (!parser->is_own(buf_slice(&key->name)))
		key->kind = IMAP_KEY_SERVER;
	return true;
}

static bool read_date(struct parser *parser, struct imap_key *key)
{
	return read_name(parser, key) && imap_date_parse(buf_slice(&key->name), &key->number);
}

static bool read_number(struct parser *parser, struct imap_key *key)
{
	uint64_t number;

	if (!read_name(parser, key) || !slice_to_u64(buf_slice(&key->name), INT64_MAX, &number))
		return false;
	key->number = (int64_t)number;
	return true;
}

/* RFC 7162 3.1.5: the name and type of an entry may stand before the number. */
static bool read_modseq(struct parser *parser, struct imap_key *key)
{
	parser->program->has_modseq = true;
	if (read_number(parser, key))
		return true;
	return slice_starts_with(buf_slice(&key->name), SLICE("/")) && read_name(parser, key) &&
	       read_number(parser, key);
}

static bool accept_set(struct slice text, struct imap_key *key)
{
	struct imap_range range;

	if (slice_is(text, "$")) {
		key->kind = IMAP_KEY_SAVED;
		return true;
	}
	key->kind = IMAP_KEY_SERVER;
	do {
		if (!imap_range_parse(&text, UINT32_MAX, &range))
			return false;
	} while (text.len > 0);
	return true;
}

static bool read_set(struct parser *parser, struct imap_key *key)
{
	struct slice text;

	return imap_scan_space(parser->scan) && imap_scan_atom(parser->scan, &text) &&
	       accept_set(text, key);
}

static const struct key_syntax {
	const char *name;
	enum imap_key_kind kind;
	argument_reader *read;
} key_syntaxes[] = {
	{"ALL", IMAP_KEY_SERVER, NULL},
	{"ANSWERED", IMAP_KEY_SERVER, NULL},
	{"BCC", IMAP_KEY_ENVELOPE, read_envelope},
	{"BEFORE", IMAP_KEY_SERVER, read_date},
	{"BODY", IMAP_KEY_BODY, read_term},
	{"CC", IMAP_KEY_ENVELOPE, read_envelope},
	{"DELETED", IMAP_KEY_SERVER, NULL},
	{"DRAFT", IMAP_KEY_SERVER, NULL},
	{"FLAGGED", IMAP_KEY_SERVER, NULL},
	{"FROM", IMAP_KEY_ENVELOPE, read_envelope},
	{"HEADER", IMAP_KEY_HEADER, read_header},
	{"KEYWORD", IMAP_KEY_KEYWORD, read_keyword},
	{"LARGER", IMAP_KEY_LARGER, read_number},
	{"NEW", IMAP_KEY_SERVER, NULL},
	{"NOT", IMAP_KEY_NOT, NULL},
	{"OLD", IMAP_KEY_SERVER, NULL},
	{"ON", IMAP_KEY_SERVER, read_date},
	{"OR", IMAP_KEY_OR, NULL},
	{"RECENT", IMAP_KEY_SERVER, NULL},
	{"SEEN", IMAP_KEY_SERVER, NULL},
	{"SENTBEFORE", IMAP_KEY_SENT_BEFORE, read_date},
	{"SENTON", IMAP_KEY_SENT_ON, read_date},
	{"SENTSINCE", IMAP_KEY_SENT_SINCE, read_date},
	{"SINCE", IMAP_KEY_SERVER, read_date},
	{"SMALLER", IMAP_KEY_SMALLER, read_number},
	{"SUBJECT", IMAP_KEY_ENVELOPE, read_envelope},
	{"TEXT", IMAP_KEY_TEXT, read_term},
	{"TO", IMAP_KEY_ENVELOPE, read_envelope},
	{"UID", IMAP_KEY_SERVER, read_set},
	{"UNANSWERED", IMAP_KEY_SERVER, NULL},
	{"UNDELETED", IMAP_KEY_SERVER, NULL},
	{"UNDRAFT", IMAP_KEY_SERVER, NULL},
	{"UNFLAGGED", IMAP_KEY_SERVER, NULL},
	{"UNKEYWORD", IMAP_KEY_UNKEYWORD, read_keyword},
	{"UNSEEN", IMAP_KEY_SERVER, NULL},
	/* RFC 7162, CONDSTORE */
	{"MODSEQ", IMAP_KEY_SERVER, read_modseq},
	/* RFC 5032, WITHIN */
	{"OLDER", IMAP_KEY_SERVER, read_number},
	{"YOUNGER", IMAP_KEY_SERVER, read_number},
	/* RFC 8514, SAVEDATE */
	{"SAVEDATESUPPORTED", IMAP_KEY_SERVER, NULL},
	{"SAVEDBEFORE", IMAP_KEY_SERVER, read_date},
	{"SAVEDON", IMAP_KEY_SERVER, read_date},
	{"SAVEDSINCE", IMAP_KEY_SERVER, read_date},
	/* RFC 8474, OBJECTID */
	{"EMAILID", IMAP_KEY_SERVER, read_name},
	{"THREADID", IMAP_KEY_SERVER, read_name},
	/* X-GM-EXT-1. Only Gmail can interpret X-GM-RAW, so that key sees mail as it is stored. */
	{"X-GM-LABELS", IMAP_KEY_SERVER, read_name},
	{"X-GM-MSGID", IMAP_KEY_SERVER, read_name},
	{"X-GM-RAW", IMAP_KEY_SERVER, read_name},
	{"X-GM-THRID", IMAP_KEY_SERVER, read_name},
};

static const unsigned kind_needs[IMAP_KEY_KIND_COUNT] = {
	[IMAP_KEY_SAVED] = IMAP_NEEDS_SAVED,
	[IMAP_KEY_KEYWORD] = IMAP_NEEDS_STATUS,
	[IMAP_KEY_UNKEYWORD] = IMAP_NEEDS_STATUS,
	[IMAP_KEY_ENVELOPE] = IMAP_NEEDS_FACTS,
	[IMAP_KEY_HEADER] = IMAP_NEEDS_FACTS | IMAP_NEEDS_HEADER,
	[IMAP_KEY_LARGER] = IMAP_NEEDS_FACTS,
	[IMAP_KEY_SMALLER] = IMAP_NEEDS_FACTS,
	[IMAP_KEY_SENT_BEFORE] = IMAP_NEEDS_FACTS,
	[IMAP_KEY_SENT_ON] = IMAP_NEEDS_FACTS,
	[IMAP_KEY_SENT_SINCE] = IMAP_NEEDS_FACTS,
	[IMAP_KEY_BODY] = IMAP_NEEDS_BODY,
	[IMAP_KEY_TEXT] = IMAP_NEEDS_BODY,
};

static bool parse_key(struct parser *parser);

/* One key or more, up to a closing parenthesis or the end. */
static bool parse_keys(struct parser *parser)
{
	do {
		if (!parse_key(parser))
			return false;
	} while (imap_scan_space(parser->scan) && !imap_scan_at_end(parser->scan) &&
		 imap_scan_peek(parser->scan) != ')');
	return true;
}

static bool parse_operands(struct parser *parser, size_t count)
{
	while (count-- > 0) {
		imap_scan_space(parser->scan);
		if (!parse_key(parser))
			return false;
	}
	return true;
}

/* Parsing children moves the array, so `key` is not used after them. */
static bool parse_named_key(struct parser *parser, struct imap_key *key)
{
	if (!imap_scan_atom(parser->scan, &key->text))
		return error_set(parser->error, "Expected a search key");
	for (size_t i = 0; i < COUNT_OF(key_syntaxes); i++) {
		const struct key_syntax *syntax = &key_syntaxes[i];

		if (!slice_is(key->text, syntax->name))
			continue;
		key->kind = syntax->kind;
		if (key->kind == IMAP_KEY_NOT || key->kind == IMAP_KEY_OR)
			return parse_operands(parser, key->kind == IMAP_KEY_OR ? 2 : 1);
		return syntax->read == NULL || syntax->read(parser, key) ||
		       error_set(parser->error, "Missing or invalid argument of %s", syntax->name);
	}
	return accept_set(key->text, key) || error_set(parser->error, "Unknown search key %.*s",
						       SLICE_ARG(slice_head(key->text, 40)));
}

static bool parse_group(struct parser *parser)
{
	imap_scan_space(parser->scan);
	return parse_keys(parser) &&
	       (imap_scan_char(parser->scan, ')') ||
		error_set(parser->error, "Expected ')' in the search program"));
}

/* Completes the key at `index`, whose text began at `start`, once its children are read. */
static void finish_key(struct parser *parser, size_t index, struct slice start)
{
	struct imap_key *keys = parser->program->keys.items;
	struct imap_key *key = &keys[index];

	key->text = slice_head(start, start.len - parser->scan->rest.len);
	key->end = parser->program->keys.count;
	key->needs = kind_needs[key->kind];
	for (size_t child = index + 1; child < key->end; child = keys[child].end)
		key->needs |= keys[child].needs;
}

static bool parse_key(struct parser *parser)
{
	size_t index = parser->program->keys.count;
	struct slice start = parser->scan->rest;

	if (index > IMAP_SEARCH_MAX_KEYS)
		return error_set(parser->error, "Search has more than %d keys; split it up",
				 IMAP_SEARCH_MAX_KEYS);
	if (parser->depth > IMAP_SEARCH_MAX_DEPTH)
		return error_set(parser->error, "Search nests deeper than %d levels; split it up",
				 IMAP_SEARCH_MAX_DEPTH);

	struct imap_key *key = ARRAY_PUSH(&parser->program->keys);

	key->kind = IMAP_KEY_AND;
	parser->depth++;
	if (!(imap_scan_char(parser->scan, '(') ? parse_group(parser)
						: parse_named_key(parser, key)))
		return false;
	parser->depth--;
	finish_key(parser, index, start);
	return true;
}

bool imap_program_parse(struct imap_scan *scan, imap_keyword_test *is_own,
			struct imap_program *program_r, struct error *error_r)
{
	struct parser parser = {
		.scan = scan, .is_own = is_own, .program = program_r, .error = error_r};
	struct slice start = scan->rest;

	*program_r = (struct imap_program){0};
	ARRAY_PUSH(&program_r->keys)->kind = IMAP_KEY_AND;

	bool parsed = parse_keys(&parser) &&
		      (imap_scan_at_end(scan) ||
		       error_set(error_r, "Unexpected text after the search program"));

	if (parsed)
		finish_key(&parser, 0, start);
	buf_free(&parser.scratch);
	return parsed;
}

bool imap_program_fold(struct imap_program *program)
{
	for (size_t i = 0; i < program->keys.count; i++) {
		struct imap_key *key = &program->keys.items[i];

		if (!mime_is_utf8(buf_slice(&key->term)))
			return false;

		struct buf term = buf_take(&key->term);

		imap_fold(&key->term, buf_slice(&term));
		buf_free(&term);
	}
	return true;
}

void imap_program_free(struct imap_program *program)
{
	for (size_t i = 0; i < program->keys.count; i++) {
		buf_free(&program->keys.items[i].name);
		buf_free(&program->keys.items[i].term);
	}
	ARRAY_FREE(&program->keys);
}
