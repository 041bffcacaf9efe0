/* The jobs behind SEARCH, SORT and THREAD: whatever needs MIME parsing or a charset. */
#include "proxy/jobs/job.h"

#include "imap/facts.h"
#include "imap/search/entry.h"
#include "mime/charset.h"
#include "util/pack.h"

/*
 * args: a charset's name, then terms in it. reply: the terms in UTF-8. It ends before the first
 * that is invalid, and starts with a byte that tells whether the charset is known.
 */
bool job_terms(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
	       struct error *error_r)
{
	struct unpack in = unpack_start(args);
	struct slice charset = unpack_bytes(&in);
	struct buf term = {0};

	(void)keyring;
	(void)message;
	pack_u8(reply, mime_charset_is_known(charset));
	while (unpack_more(&in) && mime_charset_to_utf8(&term, charset, unpack_bytes(&in))) {
		pack_bytes(reply, buf_slice(&term));
		buf_clear(&term);
	}
	buf_free(&term);
	return !in.failed || error_set(error_r, "malformed list of search terms");
}

/* message: for each message, its size and its header. reply: the trimmed facts of each. */
bool job_facts(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
	       struct error *error_r)
{
	struct unpack in = unpack_start(buf_slice(message));
	struct buf facts = {0};
	struct buf trimmed = {0};

	(void)keyring;
	(void)args;
	while (unpack_more(&in)) {
		uint64_t size = unpack_u64(&in);

		imap_facts_build(unpack_bytes(&in), size, &facts);
		imap_facts_trim(buf_slice(&facts), &trimmed);
		pack_bytes(reply, buf_slice(&trimmed));
		buf_clear(&facts);
		buf_clear(&trimmed);
	}
	buf_free(&facts);
	buf_free(&trimmed);
	buf_free(message);
	return !in.failed || error_set(error_r, "malformed list of headers");
}

/*
 * args: the packed terms, then the length of each view. message: the views, end to end.
 * reply: what imap_text_match() makes of each.
 */
bool job_match(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
	       struct error *error_r)
{
	struct unpack in = unpack_start(args);
	struct unpack views = unpack_start(buf_slice(message));
	struct slice terms = unpack_bytes(&in);
	struct buf matches = {0};

	(void)keyring;
	while (unpack_more(&in)) {
		imap_text_match(terms, unpack_raw(&views, unpack_u64(&in)), &matches);
		pack_bytes(reply, buf_slice(&matches));
		buf_clear(&matches);
	}
	buf_free(&matches);
	buf_free(message);
	return (!in.failed && unpack_done(&views)) || error_set(error_r, "malformed list of views");
}

/* args: the length of each view. message: the views, end to end. reply: the entry of each. */
bool job_index(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
	       struct error *error_r)
{
	struct unpack in = unpack_start(args);
	struct unpack views = unpack_start(buf_slice(message));
	struct buf entry = {0};

	(void)keyring;
	while (unpack_more(&in)) {
		imap_entry_build(unpack_raw(&views, unpack_u64(&in)), SIZE_MAX, &entry);
		pack_bytes(reply, buf_slice(&entry));
		buf_clear(&entry);
	}
	buf_free(&entry);
	buf_free(message);
	return (!in.failed && unpack_done(&views)) || error_set(error_r, "malformed list of views");
}

/* As job_match(), with the texts of entries for views. The reply ends before a malformed one. */
bool job_scan(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
	      struct error *error_r)
{
	struct unpack in = unpack_start(args);
	struct unpack texts = unpack_start(buf_slice(message));
	struct imap_text_sink *scanner = imap_text_scanner_new(unpack_bytes(&in));
	struct imap_entry_reader *reader = imap_entry_reader_new(scanner);
	struct buf matches = {0};

	(void)keyring;
	while (unpack_more(&in) &&
	       imap_entry_extract(reader, unpack_raw(&texts, unpack_u64(&in)))) {
		imap_text_scanner_finish(scanner, &matches);
		pack_bytes(reply, buf_slice(&matches));
		buf_clear(&matches);
	}
	imap_entry_reader_free(reader);
	imap_text_scanner_free(scanner);
	buf_free(&matches);
	buf_free(message);
	return (!in.failed && !texts.failed) || error_set(error_r, "malformed list of texts");
}
