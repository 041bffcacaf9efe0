/*
 * Remembering what arrived encrypted, so that mail which derives from it is recognized later.
 * A note is a key and a value. The caller stores both (note.h), and looks keys up on request.
 */
#ifndef CRYPTO_COMPOSE_CONFIDENTIAL_H
#define CRYPTO_COMPOSE_CONFIDENTIAL_H

#include "crypto/compose/fingerprint.h"
#include "util/pack.h"

struct view;

/*
 * Appends the notes that a rendered message leaves: pack_bytes(key), pack_bytes(value), repeated;
 * none unless something was decrypted. `fingerprint` is view_fingerprint() of its bytes. They
 * must be stored before the client is shown any of the view.
 */
void confidential_notes(const struct view *view, struct slice fingerprint, struct buf *out);

/* What a view that release 0.1.0 left in the cache would add to the note that it made of it. */
struct cached_finding {
	struct slice name;
	struct slice origin;
	struct slice records;
};

/* Appends a finding for each of the views, packed by pack_bytes(), that may hold decrypted text. */
void confidential_examine_cached(struct slice views, struct buf *out);
bool confidential_next_finding(struct unpack *in, struct cached_finding *finding_r);
/* Appends its notes, given the value of the NOTE_ARRIVED under its name. It reads no mail. */
void confidential_notes_of_cached(const struct cached_finding *finding, struct slice secrets,
				  struct buf *out);

#endif
