/* Weighing the notes that were found for a message. */
#include "crypto/compose/ancestry.h"

#include "crypto/compose/note.h"
#include "crypto/compose/secrets.h"
#include "crypto/compose/short_digest.h"
#include "mime/charset.h"
#include "mime/header.h"

struct found_note {
	enum note_kind kind;
	struct slice name;
	struct slice secrets;
};

bool ancestry_status_says_decrypted(struct slice value)
{
	return slice_starts_with_nocase(value, SLICE("encrypted-only")) ||
	       slice_starts_with_nocase(value, SLICE("signed-and-encrypted"));
}

static bool is_about(const struct found_note *note, struct slice name)
{
	struct unpack digest = unpack_start(note->name);

	if (note->kind == NOTE_DECRYPTED)
		return unpack_u64(&digest) == short_digest_of(name);
	return (note->kind == NOTE_ARRIVED || note->kind == NOTE_SENT) &&
	       slice_equal(note->name, name);
}

static enum ancestry_tie tie_of(enum note_kind kind)
{
	if (kind == NOTE_HIDDEN_SUBJECT || kind == NOTE_OPEN_SUBJECT)
		return TIE_SUBJECT;
	if (kind == NOTE_SAME_SENTENCE)
		return TIE_SENTENCE;
	if (kind == NOTE_SAME_WHOLE)
		return TIE_WHOLE;
	return kind == NOTE_SAME_TEXT ? TIE_TEXT : TIE_REFERENCE;
}

/* Release 0.1.0 described no message, but named most by a Message-ID that was never hidden. */
static void describe_source(const struct found_note *note, struct ancestry *ancestry)
{
	struct slice description;

	buf_clear(&ancestry->source);
	if (secrets_find_origin(note->secrets, &description, &ancestry->format))
		buf_add(&ancestry->source, description);
	else if ((note->kind == NOTE_ARRIVED || note->kind == NOTE_SENT) &&
		 note->name.len <= SECRETS_MAX_DESCRIPTION && mime_is_printable_ascii(note->name) &&
		 !secrets_hide_names(note->secrets))
		buf_printf(&ancestry->source, " <%.*s>", SLICE_ARG(note->name));
}

static void add_tie(const struct found_note *note, enum ancestry_tie tie, struct ancestry *ancestry)
{
	ancestry->is_doubtful = tie == TIE_SENTENCE && !ancestry->confidential;
	ancestry->confidential = true;
	ancestry->is_view |= tie == TIE_ITSELF;
	buf_add(&ancestry->secrets, note->secrets);
	if (tie > ancestry->tie) {
		ancestry->tie = tie;
		describe_source(note, ancestry);
	}
}

void ancestry_weigh(struct slice message, bool encloses_view, struct slice notes,
		    struct ancestry *ancestry_r)
{
	struct unpack in = unpack_start(notes);
	struct buf name = {0};
	struct slice clear_subject = {0};
	bool harmless_draft = false;

	*ancestry_r = (struct ancestry){.confidential = encloses_view};
	note_name_message(message, SLICE(""), &name);
	while (unpack_more(&in)) {
		struct unpack key = unpack_start(unpack_bytes(&in));
		enum note_kind kind = unpack_u8(&key);
		struct found_note note = {kind, key.rest, unpack_bytes(&in)};
		bool itself = is_about(&note, buf_slice(&name));

		if (kind == NOTE_DRAFT)
			harmless_draft = true;
		else if (kind == NOTE_OVERRIDE)
			ancestry_r->user_overrode = true;
		/* It comes just before the other notes of that subject. */
		else if (kind == NOTE_CLEAR_SUBJECT)
			clear_subject = note.name;
		else if (kind == NOTE_RELEASED)
			ancestry_r->repeats_released = true;
		/* The user's own words: they may send them again to someone else. */
		else if (kind == NOTE_SENT && itself)
			ancestry_r->was_encrypted = true;
		else if (tie_of(kind) != TIE_SUBJECT || !slice_equal(note.name, clear_subject))
			add_tie(&note, itself ? TIE_ITSELF : tie_of(kind), ancestry_r);
	}
	/* A view that this store never saw, or one whose Message-ID the client replaced. */
	if (ancestry_status_says_decrypted(mime_header_get(message, ANCESTRY_STATUS_FIELD))) {
		ancestry_r->was_encrypted = true;
		ancestry_r->was_harmless_draft = harmless_draft;
		ancestry_r->is_view |= !harmless_draft;
		ancestry_r->confidential |= !harmless_draft;
		ancestry_r->is_doubtful &= harmless_draft;
	}
	if (ancestry_r->confidential && ancestry_r->tie == TIE_NONE)
		ancestry_r->tie = TIE_STATUS;
	buf_free(&name);
}

void ancestry_free(struct ancestry *ancestry)
{
	buf_free(&ancestry->secrets);
	buf_free(&ancestry->source);
}

void ancestry_explain(const struct ancestry *ancestry, struct buf *out)
{
	static const char *const ties[] = {
		[TIE_STATUS] = "has the status line of",
		[TIE_SENTENCE] = "repeats a sentence of",
		[TIE_SUBJECT] = "repeats the Subject of",
		[TIE_WHOLE] = "has a file or text of",
		[TIE_TEXT] = "repeats text of",
		[TIE_REFERENCE] = "refers to",
		[TIE_ITSELF] = "is a copy of",
	};

	buf_add_str(out, "this message answers or contains encrypted mail");
	if (ancestry->tie != TIE_NONE)
		buf_printf(out, " (it %s %s%.*s)", ties[ancestry->tie],
			   ancestry->source.len > 0 ? "the message" : "an encrypted message",
			   SLICE_ARG(buf_slice(&ancestry->source)));
}
