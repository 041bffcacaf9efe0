/* Keys in an OpenPGP message under a passphrase, as in an Autocrypt Setup Message (Level 1, 4.4).
 */
#ifndef CRYPTO_KEYS_SETUP_MESSAGE_H
#define CRYPTO_KEYS_SETUP_MESSAGE_H

#include "crypto/keys/reader.h"

/* If `text` is such a mail, appends its attachment, decoded, and returns true. */
bool setup_message_extract(struct slice text, struct buf *out);

/* Asks for the code, and appends the content of `message`, which is armored or binary. */
enum read_result setup_message_open(struct key_import *import, struct slice message,
				    struct buf *out, struct error *error_r);

#endif
