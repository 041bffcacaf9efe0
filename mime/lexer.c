/* The tokens of structured fields. */
#include "mime/lexer.h"

#include "mime/header.h"

enum {
	NOT_IN_ATOM = 1 << 0,  /* RFC 5322 3.2.3, specials */
	NOT_IN_TOKEN = 1 << 1, /* RFC 2045 5.1, tspecials */
	IN_NEITHER = NOT_IN_ATOM | NOT_IN_TOKEN,
};

static const unsigned char specials[256] = {
	['('] = IN_NEITHER,   [')'] = IN_NEITHER,  ['<'] = IN_NEITHER,	 ['>'] = IN_NEITHER,
	['['] = IN_NEITHER,   [']'] = IN_NEITHER,  [':'] = IN_NEITHER,	 [';'] = IN_NEITHER,
	['@'] = IN_NEITHER,   ['\\'] = IN_NEITHER, [','] = IN_NEITHER,	 ['"'] = IN_NEITHER,
	[127] = IN_NEITHER,   ['.'] = NOT_IN_ATOM, ['/'] = NOT_IN_TOKEN, ['?'] = NOT_IN_TOKEN,
	['='] = NOT_IN_TOKEN,
};

bool mime_is_atom_char(char c)
{
	return (unsigned char)c > ' ' && (specials[(unsigned char)c] & NOT_IN_ATOM) == 0;
}

bool mime_is_token_char(char c)
{
	return (unsigned char)c > ' ' && (specials[(unsigned char)c] & NOT_IN_TOKEN) == 0;
}

bool mime_is_atoms(struct slice text, char separator)
{
	bool in_atom = false;

	for (size_t i = 0; i < text.len; i++) {
		if (text.data[i] == separator ? !in_atom : !mime_is_atom_char(text.data[i]))
			return false;
		in_atom = text.data[i] != separator;
	}
	return in_atom;
}

static bool is_phrase_char(char c)
{
	return mime_is_atom_char(c) || c == '.';
}

static bool at_one(const struct mime_lexer *lexer, bool (*accepts)(char))
{
	return lexer->rest.len > 0 && accepts(lexer->rest.data[0]);
}

/* Reads from the opening byte, which is next, to its `close`. Only comments nest. */
static bool read_enclosed(struct mime_lexer *lexer, char close, struct slice *inside_r)
{
	struct slice text = lexer->rest;
	size_t depth = 1;

	for (size_t i = 1; i < text.len; i++) {
		if (text.data[i] == '\\') {
			i++;
		} else if (text.data[i] == '(' && close == ')') {
			depth++;
		} else if (text.data[i] == '[' && close == ']') {
			lexer->rest = slice_skip(text, i);
			return false;
		} else if (text.data[i] == close && --depth == 0) {
			*inside_r = slice_sub(text, 1, i - 1);
			lexer->rest = slice_skip(text, i + 1);
			return true;
		}
	}
	lexer->rest = slice_skip(text, text.len);
	return false;
}

bool mime_lexer_skip(struct mime_lexer *lexer)
{
	for (;;) {
		while (at_one(lexer, ascii_is_space))
			lexer->rest = slice_skip(lexer->rest, 1);
		if (!mime_lexer_at(lexer, '('))
			return true;
		lexer->comment = (struct slice){0};
		if (!read_enclosed(lexer, ')', &lexer->comment))
			return false;
	}
}

bool mime_lexer_run(struct mime_lexer *lexer, bool (*accepts)(char), struct slice *run_r)
{
	size_t len = 0;

	while (len < lexer->rest.len && accepts(lexer->rest.data[len]))
		len++;
	*run_r = slice_head(lexer->rest, len);
	lexer->rest = slice_skip(lexer->rest, len);
	return mime_lexer_skip(lexer);
}

bool mime_lexer_quoted(struct mime_lexer *lexer, struct slice *inside_r)
{
	*inside_r = (struct slice){0};
	return read_enclosed(lexer, '"', inside_r) && mime_lexer_skip(lexer);
}

static bool add_run(struct mime_lexer *lexer, bool (*accepts)(char), struct buf *out)
{
	struct slice run;
	bool ok = mime_lexer_run(lexer, accepts, &run);

	buf_add(out, run);
	return ok;
}

static bool add_quoted(struct mime_lexer *lexer, struct buf *out)
{
	struct slice inside;
	bool ok = mime_lexer_quoted(lexer, &inside);

	mime_unquote(out, inside);
	return ok;
}

/* With white space around the dots, as RFC 5322 4.4 allows. */
static bool add_dot_atom(struct mime_lexer *lexer, struct buf *out)
{
	while (at_one(lexer, mime_is_atom_char) && add_run(lexer, mime_is_atom_char, out)) {
		if (!mime_lexer_take(lexer, '.'))
			return true;
		buf_add_char(out, '.');
		if (!mime_lexer_skip(lexer))
			break;
	}
	return false;
}

/* Dots may stand anywhere: mobile carriers have given out addresses such as "a..b.@example". */
bool mime_lexer_local_part(struct mime_lexer *lexer, struct buf *out)
{
	if (mime_lexer_at(lexer, '"'))
		return add_quoted(lexer, out);
	do {
		while (mime_lexer_take(lexer, '.')) {
			buf_add_char(out, '.');
			if (mime_lexer_done(lexer) || mime_lexer_at(lexer, '@'))
				return true;
		}
		if (!at_one(lexer, mime_is_atom_char) || !add_run(lexer, mime_is_atom_char, out))
			return false;
	} while (mime_lexer_at(lexer, '.'));
	return true;
}

bool mime_lexer_domain(struct mime_lexer *lexer, struct buf *out)
{
	struct slice literal;

	if (!mime_lexer_at(lexer, '['))
		return add_dot_atom(lexer, out);
	if (!read_enclosed(lexer, ']', &literal))
		return false;
	buf_add_char(out, '[');
	mime_unfold(out, literal);
	buf_add_char(out, ']');
	return mime_lexer_skip(lexer);
}

/* With dots after the first word, as RFC 5322 4.1 allows. */
bool mime_lexer_phrase(struct mime_lexer *lexer, struct buf *out)
{
	if (mime_lexer_at(lexer, '.'))
		return false;
	for (;;) {
		bool quoted = mime_lexer_at(lexer, '"');

		if (!(quoted ? add_quoted(lexer, out) : add_run(lexer, is_phrase_char, out)))
			return false;
		if (!mime_lexer_at(lexer, '"') && !at_one(lexer, is_phrase_char))
			return true;
		buf_add_char(out, ' ');
	}
}

void mime_unquote(struct buf *out, struct slice inside)
{
	struct slice line;

	while (slice_next_line(&inside, &line)) {
		line = slice_chomp(line);
		for (size_t i = 0; i < line.len; i++) {
			if (line.data[i] == '\\' && i + 1 < line.len)
				i++;
			buf_add_char(out, line.data[i]);
		}
	}
}

void mime_quote(struct buf *out, struct slice text)
{
	buf_add_char(out, '"');
	for (size_t i = 0; i < text.len; i++) {
		if (text.data[i] == '"' || text.data[i] == '\\')
			buf_add_char(out, '\\');
		buf_add_char(out, text.data[i]);
	}
	buf_add_char(out, '"');
}
