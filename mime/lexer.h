/*
 * The tokens of structured fields (RFC 5322 3.2, RFC 2045 5.1). Bytes above 127 count as letters
 * (RFC 6532). Each function that reads a token also passes the white space and comments after it.
 * On failure the lexer stays where the fault was found, so that a caller can resume from there.
 */
#ifndef MIME_LEXER_H
#define MIME_LEXER_H

#include "util/buf.h"

struct mime_lexer {
	struct slice rest;
	struct slice comment; /* the inside of the last comment passed, still escaped */
};

static inline struct mime_lexer mime_lexer_start(struct slice value)
{
	return (struct mime_lexer){.rest = value};
}

static inline bool mime_lexer_done(const struct mime_lexer *lexer)
{
	return lexer->rest.len == 0;
}

/* Whether the next byte is `c`. */
static inline bool mime_lexer_at(const struct mime_lexer *lexer, char c)
{
	return lexer->rest.len > 0 && lexer->rest.data[0] == c;
}

/* Takes the next byte, and nothing after it, if it is `c`. */
static inline bool mime_lexer_take(struct mime_lexer *lexer, char c)
{
	if (!mime_lexer_at(lexer, c))
		return false;
	lexer->rest = slice_skip(lexer->rest, 1);
	return true;
}

bool mime_is_atom_char(char c);
bool mime_is_token_char(char c);
/* Whether `text` is atoms with one `separator` between each two, and so needs no quotes. */
bool mime_is_atoms(struct slice text, char separator);

/* Passes white space and comments. False if a comment never ends. */
bool mime_lexer_skip(struct mime_lexer *lexer);

/* Reads the bytes that `accepts` takes, which may be none. Fails as mime_lexer_skip() does. */
bool mime_lexer_run(struct mime_lexer *lexer, bool (*accepts)(char), struct slice *run_r);

/* Reads the quoted string that starts here, and gives its inside, still escaped. */
bool mime_lexer_quoted(struct mime_lexer *lexer, struct slice *inside_r);

/* These append what they read, without comments, quotes or folding. */
bool mime_lexer_local_part(struct mime_lexer *lexer, struct buf *out);
bool mime_lexer_domain(struct mime_lexer *lexer, struct buf *out);
/* Words, which may be none, with one space between them. */
bool mime_lexer_phrase(struct mime_lexer *lexer, struct buf *out);

/* Appends the inside of a quoted string or comment, unescaped and unfolded. */
void mime_unquote(struct buf *out, struct slice inside);
/* Appends `text`, which must hold no line break, as a quoted string. */
void mime_quote(struct buf *out, struct slice text);

#endif
