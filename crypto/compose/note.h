/* The keys of the notes in confidential.h. Their values are secrets (secrets.h), or empty. */
#ifndef CRYPTO_COMPOSE_NOTE_H
#define CRYPTO_COMPOSE_NOTE_H

#include "util/buf.h"

/* In the payload of a draft that was encrypted only as a precaution. */
#define NOTE_DRAFT_FIELD "Paperknife-Draft"

/*
 * A key is one of these bytes, which are stored, and a name. The name of a message is its
 * Message-ID, or lacking that its fingerprint; that of a subject is its base.
 */
enum note_kind {
	NOTE_ARRIVED = 'a',	   /* a message that arrived encrypted */
	NOTE_SENT = 'o',	   /* a message that left encrypted */
	NOTE_HIDDEN_SUBJECT = 's', /* the confidential Subject of either */
	NOTE_OPEN_SUBJECT = 'p',   /* the Subject of either, where it stood outside as well */
	NOTE_DRAFT = 'd',	   /* the name or subject of a draft that is not confidential */
	NOTE_OVERRIDE = 'c',	   /* a subject that the user saved behind the override */
};

/* Appends a key as pack_bytes() does. Returns false, and appends nothing, for an empty name. */
bool note_pack_key(struct buf *out, enum note_kind kind, struct slice name);

/* Appends a note with no value, named for the Subject in `header`. */
void note_subject(enum note_kind kind, struct slice header, struct buf *out);

/* Appends the name of `message`. `fingerprint` is its own, or empty to have it computed. */
void note_name_message(struct slice message, struct slice fingerprint, struct buf *out);

/* Appends the notes of an encrypted message whose `header` showed outside as `exposed`. */
void note_encrypted_message(enum note_kind kind, struct slice name, struct slice header,
			    struct slice exposed, struct buf *out);

#endif
