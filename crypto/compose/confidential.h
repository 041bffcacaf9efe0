/*
 * Remembering what arrived encrypted, so that mail which derives from it is recognized later.
 * A note is a key and a value. The caller stores both (note.h), and looks keys up on request.
 */
#ifndef CRYPTO_COMPOSE_CONFIDENTIAL_H
#define CRYPTO_COMPOSE_CONFIDENTIAL_H

#include "crypto/compose/fingerprint.h"
#include "util/buf.h"

struct view;

/*
 * Appends the notes that a rendered message leaves: pack_bytes(key), pack_bytes(value), repeated;
 * none unless something was decrypted. `fingerprint` is view_fingerprint() of its bytes. They
 * must be stored before the client is shown any of the view.
 */
void confidential_notes(const struct view *view, struct slice fingerprint, struct buf *out);

#endif
