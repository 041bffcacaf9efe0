/* The notes of confidential.h. Their values are secrets (secrets.h), records of prints, or empty.
 */
#ifndef CRYPTO_COMPOSE_NOTE_H
#define CRYPTO_COMPOSE_NOTE_H

#include "crypto/compose/settings.h"

/* In the payload of a copy that was encrypted only as a precaution. */
#define NOTE_DRAFT_FIELD "Paperknife-Draft"

/*
 * A key is one of these bytes, which are stored, and a name. The name of a message is its
 * Message-ID, or lacking that its fingerprint; that of a subject is its base.
 */
enum note_kind {
	NOTE_DECRYPTED = 'm',	   /* a message that was decrypted, by its name's short digest */
	NOTE_ARRIVED = 'a',	   /* the same by its name, as release 0.1.0 wrote it */
	NOTE_SENT = 'o',	   /* a message that left encrypted */
	NOTE_HIDDEN_SUBJECT = 's', /* the confidential Subject of either */
	NOTE_OPEN_SUBJECT = 'p',   /* the Subject of either, where it stood outside as well */
	NOTE_DRAFT = 'd',	   /* the name or subject of a draft that is not confidential */
	NOTE_OVERRIDE = 'c',	   /* a subject that the user saved behind the override */
	NOTE_CLEAR_SUBJECT = 'u',  /* an unusual subject that the user sent in the clear */
	/*
	 * Records (text/record.h), with no name. They are added to those that are there, unless the
	 * note before this one was there already.
	 */
	NOTE_PRINTS = 't',
	/* These are never stored. They tell a worker what the records said (text/match.h). */
	NOTE_SAME_TEXT = 'T',	  /* with the name and value of a NOTE_DECRYPTED */
	NOTE_SAME_SENTENCE = 'S', /* likewise */
	NOTE_SAME_WHOLE = 'W',	  /* likewise */
	NOTE_RELEASED = 'R',
};

/* An encrypted message, whose `header` showed outside as `exposed`. */
struct noted_message {
	struct slice name;
	struct slice header;
	struct slice exposed;
	enum compose_format format;
	struct slice records; /* of its text, or empty */
};

/* Appends a key as pack_bytes() does. Returns false, and appends nothing, for an empty name. */
bool note_pack_key(struct buf *out, enum note_kind kind, struct slice name);
/* The same for a kind that is named by a short digest. */
void note_pack_digest_key(struct buf *out, enum note_kind kind, uint64_t digest);

/* Appends a note with no value, named for the Subject in `header`. */
void note_subject(enum note_kind kind, struct slice header, struct buf *out);

/* Appends the name of `message`. `fingerprint` is its own, or empty to have it computed. */
void note_name_message(struct slice message, struct slice fingerprint, struct buf *out);

/* Appends the notes of a message; `kind` is NOTE_DECRYPTED or NOTE_SENT. */
void note_encrypted_message(enum note_kind kind, const struct noted_message *message,
			    struct buf *out);

/* Appends a NOTE_PRINTS, unless there are no records. */
void note_records(struct slice records, struct buf *out);

#endif
