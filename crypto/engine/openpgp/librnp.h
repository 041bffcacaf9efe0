/* librnp's contexts, streams and strings, in this project's types. */
#ifndef CRYPTO_ENGINE_OPENPGP_LIBRNP_H
#define CRYPTO_ENGINE_OPENPGP_LIBRNP_H

#include "crypto/rfc9580/key_packet.h"

#include <rnp/rnp.h>
#include <rnp/rnp_err.h>

/* Neither stream may move while it is open. Closing a zeroed sink is harmless. */
struct librnp_source {
	rnp_input_t input;
	struct slice pieces[2];
};

struct librnp_sink {
	rnp_output_t output;
	struct buf *out;
	size_t room;
	bool overflowed;
};

/*
 * An empty set of keys, for rnp_ffi_destroy(). Never NULL. Neither may be called while a source is
 * open: a context keeps stderr, and at its end closes that stream if stderr is another by then.
 */
rnp_ffi_t librnp_new(void);

/* Reads `first` and then `second`, copying neither. */
rnp_input_t librnp_source_open(struct librnp_source *source, struct slice first,
			       struct slice second);
void librnp_source_close(struct librnp_source *source);

/* Appends at most `max_size` bytes to `out`. They are all there once it is closed. */
rnp_output_t librnp_sink_open(struct librnp_sink *sink, struct buf *out, size_t max_size);
void librnp_sink_close(struct librnp_sink *sink);

/* Merges binary keys into `ffi`; their secrets too if `secret`. */
bool librnp_import(rnp_ffi_t ffi, struct slice keys, bool secret);

/* The key or subkey in `ffi`, for rnp_key_handle_destroy(); NULL if it is not there. */
rnp_key_handle_t librnp_find(rnp_ffi_t ffi, const struct key_packet *key);

/* Appends a key with its subkeys, in binary. */
bool librnp_export(rnp_key_handle_t key, bool secret, struct buf *out);

#endif
