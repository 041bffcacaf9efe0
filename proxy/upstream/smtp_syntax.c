/* Parses SMTP commands and replies. Whether an address is a good one is the server's to say. */
#include "proxy/upstream/smtp_syntax.h"

#include "proxy/upstream/smtp_limits.h"

#define CODE_LEN 3

static enum smtp_parse take_line(struct slice input, size_t most, struct slice *line_r)
{
	size_t end = slice_find_char(slice_head(input, most), '\n');

	if (end == SLICE_NONE)
		return input.len < most ? SMTP_PARSE_MORE : SMTP_PARSE_FATAL;
	*line_r = slice_head(input, end + 1);
	return SMTP_PARSE_OK;
}

enum smtp_parse smtp_line_parse(struct slice input, struct slice *line_r)
{
	return take_line(input, SMTP_MAX_LINE, line_r);
}

bool smtp_command_parse(struct slice line, struct slice *verb_r, struct slice *argument_r)
{
	struct slice rest = slice_trim(line);

	for (size_t i = 0; i < rest.len; i++) {
		if ((unsigned char)rest.data[i] < ' ' || rest.data[i] == 0x7f)
			return false;
	}
	if (!slice_next_token(&rest, ' ', verb_r))
		return false;
	*argument_r = slice_trim(rest);
	return true;
}

/* The offset of the ">" that ends a path, from just after its "<". */
static size_t find_path_end(struct slice text)
{
	bool quoted = false;

	for (size_t i = 0; i < text.len; i++) {
		char c = text.data[i];

		if (c == '"')
			quoted = !quoted;
		else if (quoted && c == '\\')
			i++;
		else if (!quoted && c == '>')
			return i;
		else if (!quoted && (c == '<' || c == ' ' || c == '\\'))
			break;
	}
	return SLICE_NONE;
}

/* RFC 5321 4.1.1.3: a source route is accepted and ignored. */
static bool skip_route(struct slice *text)
{
	size_t colon = slice_find_char(*text, ':');

	if (!slice_starts_with(*text, SLICE("@")))
		return true;
	if (colon == SLICE_NONE || colon > slice_find_char(*text, '>'))
		return false;
	*text = slice_skip(*text, colon + 1);
	return !slice_starts_with(*text, SLICE("@"));
}

bool smtp_path_parse(struct slice argument, const char *keyword, struct smtp_path *path_r)
{
	/* The space after the colon is an old mistake that every server forgives. */
	struct slice rest = slice_trim(slice_skip(argument, strlen(keyword)));
	size_t end;

	if (argument.len > SMTP_MAX_PATH_ARGUMENT ||
	    !slice_starts_with_nocase(argument, slice_of(keyword)) ||
	    !slice_starts_with(rest, SLICE("<")))
		return false;
	rest = slice_skip(rest, 1);
	end = skip_route(&rest) ? find_path_end(rest) : SLICE_NONE;
	if (end == SLICE_NONE)
		return false;
	path_r->address = slice_head(rest, end);
	path_r->parameters = slice_skip(rest, end + 1);
	return path_r->parameters.len == 0 || path_r->parameters.data[0] == ' ';
}

bool smtp_parameter_next(struct slice *parameters, struct slice *keyword_r, struct slice *value_r)
{
	*parameters = slice_trim(*parameters);
	return slice_next_token(parameters, ' ', value_r) &&
	       slice_next_token(value_r, '=', keyword_r);
}

static bool is_continued(struct slice line)
{
	return line.len > CODE_LEN && line.data[CODE_LEN] == '-';
}

static bool read_code(struct slice line, unsigned int *code_r)
{
	uint64_t code;

	if (!slice_to_u64(slice_head(line, CODE_LEN), 599, &code) || code < 200 ||
	    (line.len > CODE_LEN && line.data[CODE_LEN] != ' ' && !is_continued(line)))
		return false;
	*code_r = (unsigned int)code;
	return true;
}

enum smtp_parse smtp_reply_parse(struct slice input, struct smtp_reply *reply_r)
{
	struct slice line;
	size_t len = 0;

	do {
		enum smtp_parse result =
			take_line(slice_skip(input, len), SMTP_MAX_REPLY - len, &line);
		unsigned int code;

		if (result != SMTP_PARSE_OK)
			return result;
		/* RFC 5321 4.2.1: every line has the same code. */
		if (!read_code(slice_chomp(line), &code) || (len > 0 && code != reply_r->code))
			return SMTP_PARSE_FATAL;
		reply_r->code = code;
		len += line.len;
	} while (is_continued(line));
	reply_r->lines = slice_head(input, len);
	return SMTP_PARSE_OK;
}

bool smtp_reply_next_text(struct slice *lines, struct slice *text_r)
{
	struct slice line;

	if (!slice_next_line(lines, &line))
		return false;
	*text_r = slice_skip(slice_chomp(line), CODE_LEN + 1);
	return true;
}

struct slice smtp_reply_last_line(const struct smtp_reply *reply)
{
	struct slice lines = slice_chomp(reply->lines);
	size_t before = slice_rfind_char(lines, '\n');

	return before == SLICE_NONE ? lines : slice_skip(lines, before + 1);
}

void smtp_reply_write(const struct smtp_reply *reply, struct buf *out)
{
	struct slice lines = reply->lines;
	struct slice text;

	while (smtp_reply_next_text(&lines, &text)) {
		buf_printf(out, "%u%c", reply->code, lines.len > 0 ? '-' : ' ');
		buf_add_printable(out, text);
		buf_add_str(out, "\r\n");
	}
}
