/*
 * The lines of the configuration file: [section], [section NAME], name = value, and comments.
 *
 * This is not inih, which cuts a section's name at 49 bytes and does not report a section that
 * has no settings. Here that name is a login, and an empty section is a whole user.
 */
#ifndef PROXY_CONFIG_SYNTAX_H
#define PROXY_CONFIG_SYNTAX_H

#include "util/buf.h"
#include "util/error.h"

enum config_line_kind {
	CONFIG_LINE_BLANK,
	CONFIG_LINE_COMMENT,
	CONFIG_LINE_SECTION,
	CONFIG_LINE_SETTING,
};

/* The slices point into the text. */
struct config_line {
	enum config_line_kind kind;
	struct slice name;  /* of the setting, or the first word of the section */
	struct slice value; /* as written, for config_unquote(); or the rest of the section */
};

/* Appends the file's bytes as UTF-8 text with LF line ends. */
bool config_decode(const char *path, struct slice bytes, struct buf *out, struct error *error_r);

bool config_line_parse(struct slice text, struct config_line *line_r, struct error *error_r);

/*
 * A value less the quotes round the whole of it, and less a comment after it. An unquoted
 * `command` is left whole, since its quotes, # and ; are the shell's.
 */
bool config_unquote(struct slice raw, bool command, struct slice *value_r, struct error *error_r);

/* Appends `value` in a form that config_unquote() gives back. Fails if there is no such form. */
bool config_quote(struct slice value, bool command, struct buf *out, struct error *error_r);

/* Whether `text` is `word`, whatever its letter case, and with a hyphen or a space for '_'. */
bool config_word_is(struct slice text, const char *word);

#endif
