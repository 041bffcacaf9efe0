/* Adapters between librnp and this project's types. */
#include "crypto/engine/openpgp/librnp.h"

#include "util/alloc.h"
#include "util/log.h"

#include <stdio.h>

/*
 * Debian's librnp remarks on stderr about whatever it reads, down to each unknown signer, and
 * cannot be told not to. Senders must not write our log, so while it has a source open, stderr
 * is a stream that discards.
 */
static struct {
	unsigned open_sources;
	FILE *real;
	FILE *discarding;
} hush;

static void hush_begin(void)
{
	if (hush.discarding == NULL)
		hush.discarding = fopencookie(NULL, "w", (cookie_io_functions_t){0});
	if (hush.open_sources++ == 0 && hush.discarding != NULL) {
		hush.real = stderr;
		stderr = hush.discarding;
	}
}

static void hush_end(void)
{
	if (--hush.open_sources == 0 && stderr == hush.discarding)
		stderr = hush.real;
}

rnp_ffi_t librnp_new(void)
{
	rnp_ffi_t ffi = NULL;

	if (rnp_ffi_create(&ffi, RNP_KEYSTORE_GPG, RNP_KEYSTORE_GPG) != RNP_SUCCESS)
		log_fatal("librnp cannot start: no memory or no source of randomness");
	/* Or it would refuse keys that validity.c accepts, whose self-signatures use SHA-1. */
	rnp_remove_security_rule(ffi, RNP_FEATURE_HASH_ALG, RNP_ALGNAME_SHA1, 0,
				 RNP_SECURITY_REMOVE_ALL, 0, NULL);
	return ffi;
}

static bool read_pieces(void *context, void *buffer, size_t size, size_t *read_r)
{
	struct librnp_source *source = context;

	*read_r = 0;
	for (size_t i = 0; i < COUNT_OF(source->pieces); i++) {
		struct slice taken = slice_head(source->pieces[i], size - *read_r);

		if (taken.len > 0)
			memcpy((char *)buffer + *read_r, taken.data, taken.len);
		source->pieces[i] = slice_skip(source->pieces[i], taken.len);
		*read_r += taken.len;
	}
	return true;
}

rnp_input_t librnp_source_open(struct librnp_source *source, struct slice first,
			       struct slice second)
{
	*source = (struct librnp_source){.pieces = {first, second}};
	if (rnp_input_from_callback(&source->input, read_pieces, NULL, source) != RNP_SUCCESS)
		alloc_fail(0);
	hush_begin();
	return source->input;
}

void librnp_source_close(struct librnp_source *source)
{
	rnp_input_destroy(source->input);
	source->input = NULL;
	hush_end();
}

static bool write_bounded(void *context, const void *bytes, size_t size)
{
	struct librnp_sink *sink = context;

	if (size > sink->room) {
		sink->overflowed = true;
		return false;
	}
	sink->room -= size;
	buf_add(sink->out, slice_make(bytes, size));
	return true;
}

rnp_output_t librnp_sink_open(struct librnp_sink *sink, struct buf *out, size_t max_size)
{
	*sink = (struct librnp_sink){.out = out, .room = max_size};
	if (rnp_output_to_callback(&sink->output, write_bounded, NULL, sink) != RNP_SUCCESS)
		alloc_fail(0);
	return sink->output;
}

void librnp_sink_close(struct librnp_sink *sink)
{
	if (sink->output == NULL)
		return;
	rnp_output_finish(sink->output);
	rnp_output_destroy(sink->output);
	sink->output = NULL;
}

bool librnp_import(rnp_ffi_t ffi, struct slice keys, bool secret)
{
	uint32_t flags = RNP_LOAD_SAVE_PUBLIC_KEYS | RNP_LOAD_SAVE_PERMISSIVE |
			 (secret ? RNP_LOAD_SAVE_SECRET_KEYS : 0);
	struct librnp_source source;
	rnp_input_t input = librnp_source_open(&source, keys, SLICE(""));
	bool ok = rnp_import_keys(ffi, input, flags, NULL) == RNP_SUCCESS;

	librnp_source_close(&source);
	return ok;
}

bool librnp_export(rnp_key_handle_t key, bool secret, struct buf *out)
{
	uint32_t flags =
		RNP_KEY_EXPORT_SUBKEYS | (secret ? RNP_KEY_EXPORT_SECRET : RNP_KEY_EXPORT_PUBLIC);
	struct librnp_sink sink;
	bool ok = rnp_key_export(key, librnp_sink_open(&sink, out, SIZE_MAX), flags) == RNP_SUCCESS;

	librnp_sink_close(&sink);
	return ok;
}

rnp_key_handle_t librnp_find(rnp_ffi_t ffi, const struct key_packet *key)
{
	rnp_key_handle_t handle = NULL;
	struct buf fingerprint = {0};

	buf_add_hex(&fingerprint, key_packet_fingerprint(key));
	rnp_locate_key(ffi, "fingerprint", buf_cstr(&fingerprint), &handle);
	buf_free(&fingerprint);
	return handle;
}
