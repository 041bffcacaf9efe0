/* Single non-blocking reads and writes, on a bare socket or through TLS. */
#ifndef PROXY_NET_TRANSPORT_H
#define PROXY_NET_TRANSPORT_H

#include "util/error.h"
#include "util/slice.h"

#include <openssl/types.h>

struct transport {
	int fd;
	SSL *ssl;	  /* NULL in the clear */
	size_t retry_len; /* OpenSSL wants an unfinished write repeated at the same length */
};

/* Only TRANSPORT_FAILED sets the error. Under TLS, a read may have to write, and a write read. */
enum transport_status {
	TRANSPORT_OK,
	TRANSPORT_WANT_READ,
	TRANSPORT_WANT_WRITE,
	TRANSPORT_END, /* only from a read */
	TRANSPORT_FAILED,
};

/*
 * Reads up to `size` bytes; `len_r` counts them whatever the status. After TRANSPORT_OK more may
 * be waiting inside OpenSSL, where polling the socket does not see it.
 */
enum transport_status transport_read(struct transport *transport, char *data, size_t size,
				     size_t *len_r, struct error *error_r);

/* Takes what was written off `rest`. The next call must start with the bytes that are left. */
enum transport_status transport_write(struct transport *transport, struct slice *rest,
				      struct error *error_r);

enum transport_status transport_handshake(struct transport *transport, struct error *error_r);

/* Tells the peer that nothing more will come, and leaves TLS. If false, repeat once writable. */
bool transport_shut_down(struct transport *transport);

#endif
