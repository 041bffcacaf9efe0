/* librnp's contexts, streams and strings, in this project's types. */
#ifndef CRYPTO_ENGINE_OPENPGP_LIBRNP_H
#define CRYPTO_ENGINE_OPENPGP_LIBRNP_H

#include "util/buf.h"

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

/* An empty set of keys, for rnp_ffi_destroy(). Never NULL. */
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

/* Appends a key with its subkeys, in binary. */
bool librnp_export(rnp_key_handle_t key, bool secret, struct buf *out);

/* Appends what a getter such as rnp_key_get_fprint() gives, or nothing. */
void librnp_key_string(rnp_result_t (*get)(rnp_key_handle_t, char **), rnp_key_handle_t key,
		       struct buf *out);

/* What a getter such as rnp_key_is_revoked() gives; false if it fails. */
bool librnp_key_flag(rnp_result_t (*get)(rnp_key_handle_t, bool *), rnp_key_handle_t key);

/* Whether the secret is there, not a stub for one that is offline or on a card. */
bool librnp_key_has_secret(rnp_key_handle_t key);

#endif
