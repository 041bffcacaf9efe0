/* Splits a message into its parts, line by line, with a stack of the parts that are still open. */
#include "mime/part.h"

#include "mime/charset.h"
#include "mime/header.h"
#include "mime/limits.h"

#define STRING_OF(x) #x
#define NUMBER_TEXT(x) STRING_OF(x)

/* A part whose end has not been seen. */
struct open_part {
	size_t index;
	size_t start;
	size_t body;
	struct buf boundary;
	bool has_boundary; /* from the end of its header to its closing delimiter */
};

struct parser {
	struct slice input;
	bool as_server;
	size_t position;      /* always at the start of a line */
	size_t delimiter_end; /* of the last delimiter line */
	bool in_header;	      /* of the innermost open part */
	ARRAY(struct mime_part) parts;
	ARRAY(struct open_part) open;
	size_t boundary_count;
	enum mime_limit limit;
};

static void note_limit(struct parser *parser, enum mime_limit limit)
{
	if (parser->limit == MIME_LIMIT_NONE)
		parser->limit = limit;
}

static struct open_part *innermost(const struct parser *parser)
{
	return &parser->open.items[parser->open.count - 1];
}

static void part_open(struct parser *parser)
{
	if (parser->open.count > 0)
		parser->parts.items[innermost(parser)->index].child_count++;
	ARRAY_PUSH(&parser->parts)->depth = (unsigned)parser->open.count;
	*ARRAY_PUSH(&parser->open) = (struct open_part){
		.index = parser->parts.count - 1,
		.start = parser->position,
	};
	parser->in_header = true;
}

static void forget_boundary(struct parser *parser, struct open_part *open)
{
	parser->boundary_count -= open->has_boundary;
	open->has_boundary = false;
	buf_free(&open->boundary);
}

/* The line end that a delimiter claims may have been taken for the header's, or precede the part.
 */
static void part_close(struct parser *parser, size_t end)
{
	struct open_part *open = innermost(parser);
	struct mime_part *part = &parser->parts.items[open->index];
	size_t start = MIN_OF(open->start, end);
	size_t body = MIN_OF(open->body, end);

	part->entity = slice_sub(parser->input, start, end - start);
	part->header = slice_head(part->entity, body - start);
	part->body = slice_skip(part->entity, body - start);
	part->descendant_count = parser->parts.count - open->index - 1;
	forget_boundary(parser, open);
	parser->open.count--;
}

static bool read_boundary(const struct parser *parser, struct slice parameters, struct buf *out)
{
	struct mime_parameter_list list;
	const struct buf *boundary;

	if (!parser->as_server)
		return mime_parameter_get(parameters, "boundary", out);
	mime_parameter_list_parse(parameters, &list);
	boundary = mime_parameter_list_find(&list, "boundary");
	if (boundary != NULL)
		buf_add(out, buf_slice(boundary));
	mime_parameter_list_free(&list);
	return boundary != NULL;
}

/* RFC 2046 5.1.5 */
static bool is_in_digest(const struct parser *parser)
{
	return parser->open.count > 1 &&
	       mime_content_type_is(&parser->parts.items[innermost(parser)[-1].index].type,
				    "multipart", "digest");
}

static void read_labels(struct parser *parser, struct mime_part *part, struct slice header)
{
	struct slice type = mime_header_get(header, "Content-Type");

	if (type.data == NULL && is_in_digest(parser))
		type = SLICE("message/rfc822");
	mime_content_type_parse(type, &part->type);
	part->encoding = mime_encoding_of(header);
	if (header.len > MIME_MAX_HEADER_SIZE)
		note_limit(parser, MIME_LIMIT_HEADER_SIZE);
}

static bool has_room_for_part(struct parser *parser)
{
	if (parser->parts.count < MIME_MAX_PARTS)
		return true;
	note_limit(parser, MIME_LIMIT_PARTS);
	return false;
}

static bool has_room_for_level(struct parser *parser)
{
	if (parser->open.count < MIME_MAX_DEPTH)
		return true;
	note_limit(parser, MIME_LIMIT_DEPTH);
	return false;
}

/* Ends the innermost part's header at the current position, and opens what it announces. */
static void header_end(struct parser *parser)
{
	struct open_part *open = innermost(parser);
	struct mime_part *part = &parser->parts.items[open->index];

	parser->in_header = false;
	open->body = parser->position;
	read_labels(parser, part, slice_sub(parser->input, open->start, open->body - open->start));
	if (mime_content_type_is(&part->type, "multipart", NULL) && has_room_for_level(parser)) {
		part->kind = MIME_PART_MULTIPART;
		open->has_boundary = read_boundary(parser, part->type.parameters, &open->boundary);
		buf_truncate(&open->boundary, MIME_MAX_BOUNDARY);
		parser->boundary_count += open->has_boundary;
	} else if (mime_content_type_is(&part->type, "message", "rfc822") &&
		   has_room_for_level(parser) && has_room_for_part(parser)) {
		part->kind = MIME_PART_MESSAGE;
		part_open(parser);
	}
}

/* Ends, at `end`, every open part but the outermost `keep`. */
static void close_parts(struct parser *parser, size_t keep, size_t end)
{
	while (parser->in_header)
		header_end(parser);
	while (parser->open.count > keep)
		part_close(parser, end);
}

static size_t before_line_end(const struct parser *parser)
{
	return slice_chomp(slice_head(parser->input, parser->position)).len;
}

/*
 * Dovecot gives a delimiter the line end before it only where that ends a line of a body. After
 * another delimiter it stays with every part; after a header, with all but that header's own.
 */
static void close_parts_as_server(struct parser *parser, size_t keep)
{
	const struct open_part *open = innermost(parser);
	size_t level = parser->open.count - 1;

	if (parser->position != parser->delimiter_end) {
		if (!parser->in_header && open->body != parser->position)
			level = keep;
		else if (open->start == parser->position)
			level--; /* a message that has just begun: the header was its parent's */
		close_parts(parser, MAX_OF(level, keep), before_line_end(parser));
	}
	close_parts(parser, keep, parser->position);
}

/*
 * The level of the open multipart that a line delimits, or SLICE_NONE. RFC 2046 5.1.1: a boundary
 * need only start the line. Where several do, the innermost that fills it wins, else the longest.
 */
static size_t find_delimited(const struct parser *parser, struct slice line)
{
	size_t best = SLICE_NONE;

	if (line.len < 2 || line.data[0] != '-' || line.data[1] != '-')
		return SLICE_NONE;
	line = slice_chomp(slice_skip(line, 2));
	for (size_t level = parser->open.count; level-- > 0;) {
		const struct open_part *open = &parser->open.items[level];
		struct slice after = slice_skip(line, open->boundary.len);

		if (!open->has_boundary || !slice_starts_with(line, buf_slice(&open->boundary)))
			continue;
		if (after.len == 0 || slice_equal(after, SLICE("--")))
			return level;
		if (best == SLICE_NONE ||
		    open->boundary.len > parser->open.items[best].boundary.len)
			best = level;
	}
	return best;
}

static void read_delimiter(struct parser *parser, size_t level, struct slice line)
{
	struct open_part *open;

	if (parser->as_server)
		close_parts_as_server(parser, level + 1);
	else
		close_parts(parser, level + 1, before_line_end(parser));
	parser->position += line.len;
	parser->delimiter_end = parser->position;
	open = innermost(parser);
	if (slice_starts_with(slice_skip(line, 2 + open->boundary.len), SLICE("--"))) {
		parser->parts.items[open->index].closed = true;
		forget_boundary(parser, open);
	} else if (slice_ends_with(line, SLICE("\n")) && has_room_for_part(parser)) {
		part_open(parser);
	}
}

/* Passes over lines of a body that cannot be delimiters, without looking for the end of each. */
static void skip_plain_lines(struct parser *parser, struct slice *rest)
{
	size_t dash = slice_find_char(*rest, '-');
	size_t line_end = slice_rfind_char(slice_head(*rest, dash), '\n');

	if (line_end != SLICE_NONE) {
		parser->position += line_end + 1;
		*rest = slice_skip(*rest, line_end + 1);
	}
}

static void read_lines(struct parser *parser)
{
	struct slice rest = parser->input;
	struct slice line;

	while ((parser->in_header || parser->boundary_count > 0) && slice_next_line(&rest, &line)) {
		size_t level = find_delimited(parser, line);

		if (level != SLICE_NONE && has_room_for_part(parser)) {
			read_delimiter(parser, level, line);
			continue;
		}
		parser->position += line.len;
		if (parser->in_header && slice_chomp(line).len == 0)
			header_end(parser);
		if (!parser->in_header && parser->boundary_count > 0)
			skip_plain_lines(parser, &rest);
	}
}

/* The array has stopped moving, so its parts can now point to one another. */
static void link_parts(struct mime_part *parts, size_t count)
{
	for (struct mime_part *part = parts; part < parts + count; part++) {
		struct mime_part *child = part + 1;

		part->children = part->child_count > 0 ? child : NULL;
		for (size_t left = part->child_count; left > 0; left--) {
			struct mime_part *next = child + 1 + child->descendant_count;

			child->parent = part;
			child->next = left > 1 ? next : NULL;
			child = next;
		}
	}
}

static void parse(struct slice entity, bool as_server, struct mime_tree *tree_r)
{
	struct parser parser = {.input = entity, .as_server = as_server};

	part_open(&parser);
	read_lines(&parser);
	close_parts(&parser, 0, entity.len);
	link_parts(parser.parts.items, parser.parts.count);
	*tree_r = (struct mime_tree){parser.parts.items, parser.parts.count, parser.limit};
	ARRAY_FREE(&parser.open);
}

void mime_tree_parse(struct slice entity, struct mime_tree *tree_r)
{
	parse(entity, false, tree_r);
}

void mime_tree_parse_as_server(struct slice entity, struct mime_tree *tree_r)
{
	parse(entity, true, tree_r);
}

void mime_tree_free(struct mime_tree *tree)
{
	free(tree->parts);
	*tree = (struct mime_tree){0};
}

const struct mime_part *mime_part_child(const struct mime_part *part, size_t index)
{
	const struct mime_part *child = part->children;

	for (; child != NULL && index > 0; index--)
		child = child->next;
	return child;
}

void mime_part_text(struct buf *out, const struct mime_part *part)
{
	struct buf charset = {0}, scratch = {0};

	mime_parameter_get(part->type.parameters, "charset", &charset);
	mime_charset_to_utf8(out, buf_slice(&charset),
			     mime_decoded(part->encoding, part->body, &scratch));
	buf_free(&charset);
	buf_free(&scratch);
}

void mime_part_guess_text(struct buf *out, const struct mime_part *part, struct slice content)
{
	struct buf charset = {0};

	mime_parameter_get(part->type.parameters, "charset", &charset);
	if ((charset.len == 0 || slice_is(buf_slice(&charset), "us-ascii")) &&
	    !mime_is_utf8(content))
		buf_set(&charset, SLICE("windows-1252"));
	mime_charset_to_utf8(out, buf_slice(&charset), content);
	buf_free(&charset);
}

bool mime_part_filename(struct buf *out, const struct mime_part *part)
{
	return mime_parameter_get_text(mime_disposition_of(part->header).parameters, "filename",
				       out) ||
	       mime_parameter_get_text(part->type.parameters, "name", out);
}

const char *mime_limit_text(enum mime_limit limit)
{
	static const char *const texts[] = {
		[MIME_LIMIT_NONE] = "within the limits",
		[MIME_LIMIT_DEPTH] =
			"more than " NUMBER_TEXT(MIME_MAX_DEPTH) " levels of MIME parts",
		[MIME_LIMIT_PARTS] = "more than " NUMBER_TEXT(MIME_MAX_PARTS) " MIME parts",
		[MIME_LIMIT_HEADER_SIZE] = "a header section of more than 1 MiB",
	};

	return texts[limit];
}
