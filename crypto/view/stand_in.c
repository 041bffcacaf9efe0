/* Every byte written here is part of a view: to change a word takes a new edition (settings.h). */
#include "crypto/view/stand_in.h"

#include "crypto/view/attachment.h"
#include "crypto/view/status.h"
#include "crypto/view/stored.h"
#include "mime/header.h"
#include "mime/lines.h"
#include "mime/parameters.h"
#include "mime/transfer.h"
#include "util/digest.h"

#define BOUNDARY_BYTES 16

#define THEN_IT_OPENS                                                                              \
	"This notice is then replaced by the message itself. If it stays, run\r\n"                 \
	"\"paperknife refresh\".\r\n"
#define ASK_AGAIN "Ask the sender to send it again.\r\n"

/* The names of keys go between the two. */
static const struct {
	const char *problem;
	const char *remedy;
} words[VIEW_REASON_COUNT] = {
	[VIEW_REASON_NO_KEY] =
		{"This message is encrypted, and paperknife has no secret key that opens it.\r\n",
		 "If you have the key, add it with \"paperknife keys import FILE\".\r\n" THEN_IT_OPENS
		 "If you do not, ask the sender to encrypt it to your present key.\r\n"},
	[VIEW_REASON_LOCKED] =
		{"This message is encrypted to a key of yours that is locked: GnuPG needs its\r\n"
		 "passphrase, or its smartcard.\r\n",
		 "Unlock the key where paperknife runs, for instance with \"paperknife check\"\r\n"
		 "in a terminal.\r\n" THEN_IT_OPENS},
	[VIEW_REASON_DAMAGED] =
		{"This message is encrypted, but it is damaged or was altered on the way, so\r\n"
		 "none of it is shown.\r\n",
		 ASK_AGAIN},
	[VIEW_REASON_WEAK] =
		{"This message is encrypted in an old way that would not show tampering, or\r\n"
		 "with a broken cipher. Opening it could give its text away.\r\n",
		 "Ask the sender to update their software and to send it again.\r\n"},
	[VIEW_REASON_UNSUPPORTED] =
		{"This message is encrypted with an algorithm, or in a format, that paperknife\r\n"
		 "does not know.\r\n",
		 "Open the attachment with another program, or ask the sender for another form.\r\n"},
	[VIEW_REASON_TOO_LARGE] =
		{"This message is encrypted, and is larger than paperknife is set to open.\r\n",
		 "Raise max_render_size in the configuration, and run \"paperknife refresh\".\r\n"},
	[VIEW_REASON_TOO_COMPLEX] =
		{"This message is encrypted, and has more layers, parts or header fields than\r\n"
		 "paperknife opens.\r\n",
		 "Open the attachment with another program, or ask the sender for another form.\r\n"},
	[VIEW_REASON_TOO_SLOW] =
		{"This message is encrypted, and opening it took too long.\r\n",
		 "Raise render_timeout in the configuration, and run \"paperknife refresh\".\r\n"},
	[VIEW_REASON_CRASH] =
		{"This message is encrypted, and paperknife failed each time that it tried to\r\n"
		 "open it.\r\n",
		 "Run \"paperknife refresh\" to try again. If that does not help, report it.\r\n"},
	[VIEW_REASON_WITHHELD] =
		{"The mail server lists this message, but does not hand it over.\r\n",
		 "Try to read it on your provider's web site. paperknife asks again from time to\r\n"
		 "time, and \"paperknife refresh\" does so too.\r\n"
		 "\r\n"
		 "This notice is no copy of the message. Deleting it deletes the message, and so\r\n"
		 "does moving it with a program that uploads what it has, such as mbsync.\r\n"},
};

bool stand_in_is_due(const struct view_settings *settings, size_t size)
{
	return settings->edition != VIEW_EDITION_FIRST && size <= VIEW_MAX_ATTACHED_SIZE;
}

static void write_notice(struct buf *out, enum view_reason reason, struct slice keys)
{
	buf_add_str(out, words[reason].problem);
	if (keys.len > 0)
		buf_printf(out, "It is for:\r\n\r\n%.*s", SLICE_ARG(keys));
	buf_printf(out, "\r\n%s", words[reason].remedy);
	if (reason != VIEW_REASON_WITHHELD)
		buf_add_str(out, "\r\nThe message is attached, just as the server has it.\r\n");
}

/* It is a digest of both parts, so it also shows whether a client has edited them. */
static void make_boundary(struct buf *out, struct slice notice, struct slice message)
{
	struct digest digests[] = {digest_of(notice), digest_of(message)};
	struct digest both = digest_of(slice_make(digests, sizeof(digests)));

	buf_add_str(out, "=_");
	buf_add_hex(out, slice_head(digest_slice(&both), BOUNDARY_BYTES));
}

static const char notice_header[] = "Content-Type: text/plain; charset=us-ascii\r\n\r\n";

/* As message/rfc822, clients would show its clear parts and its forged fields beside our words. */
static void write_parts(struct buf *out, struct slice notice, struct slice message)
{
	struct buf storage = {0};
	const char *boundary;

	make_boundary(&storage, notice, message);
	boundary = buf_cstr(&storage);
	buf_reserve(out, message.len / 57 * 78 + notice.len + KIB);
	buf_printf(out, "Content-Type: multipart/mixed;\r\n boundary=\"%s\"\r\n\r\n", boundary);
	buf_printf(out, "--%s\r\n%s%.*s\r\n--%s\r\n", boundary, notice_header, SLICE_ARG(notice),
		   boundary);
	attachment_write(out, "application/octet-stream", SLICE("original.eml"),
			 "The message as it is stored", message);
	buf_printf(out, "\r\n--%s--\r\n", boundary);
	buf_free(&storage);
}

void stand_in_write(struct buf *out, struct slice message, enum view_reason reason,
		    struct slice keys)
{
	struct buf notice = {0};

	write_notice(&notice, reason, keys);
	stored_write_fields(out, message, false);
	if (reason == VIEW_REASON_WITHHELD && mime_header_count(message, "Subject") == 0)
		buf_add_str(out, "Subject: The server does not hand over this message\r\n");
	buf_add_str(out, "MIME-Version: 1.0\r\n");
	if (reason == VIEW_REASON_WITHHELD)
		buf_printf(out, "%s%s", notice_header, buf_cstr(&notice));
	else
		write_parts(out, buf_slice(&notice), message);
	buf_free(&notice);
}

static bool unwrap_parts(const struct mime_part *root, struct buf *out)
{
	const struct mime_part *attached = root->children->next;
	struct buf canonical = {0};
	struct buf original = {0};
	struct buf boundary = {0};
	bool intact;

	mime_decode(&original, attached->encoding, attached->body);
	make_boundary(&boundary, mime_as_crlf(root->children->body, &canonical),
		      buf_slice(&original));
	intact = mime_parameter_is(root->type.parameters, "boundary", buf_cstr(&boundary));
	if (intact)
		buf_add(out, buf_slice(&original));
	buf_free(&canonical);
	buf_free(&original);
	buf_free(&boundary);
	return intact;
}

static bool is_stand_in(struct slice message)
{
	return slice_starts_with(slice_trim(mime_header_get(message, "Paperknife-Status")),
				 slice_of(view_status_name(VIEW_UNDECRYPTABLE)));
}

bool stand_in_unwrap(struct slice message, struct buf *out)
{
	struct mime_tree tree;
	bool unwrapped;

	if (!is_stand_in(message))
		return false;
	mime_tree_parse(message, &tree);
	unwrapped = tree.parts->child_count == 2 && unwrap_parts(tree.parts, out);
	mime_tree_free(&tree);
	return unwrapped;
}

bool stand_in_is_hollow(struct slice message)
{
	struct slice status = mime_header_get(message, "Paperknife-Status");

	return is_stand_in(message) &&
	       mime_parameter_is(slice_skip(status, slice_find_char(status, ';')), "reason",
				 status_reason_text(VIEW_REASON_WITHHELD));
}
