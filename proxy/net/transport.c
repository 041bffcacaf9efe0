/* Reads and writes on a socket or through OpenSSL, with one set of outcomes for both. */
#include "proxy/net/transport.h"

#include "proxy/net/tls.h"
#include "util/alloc.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

static enum transport_status socket_status(enum transport_status waiting, struct error *error_r)
{
	if (errno == EAGAIN || errno == EINTR)
		return waiting;
	error_set_errno(error_r, "the connection was lost");
	return TRANSPORT_FAILED;
}

/* SSL_get_error() is only right if the error queue was empty before the call. */
static void before_ssl_call(void)
{
	if (ERR_peek_error() != 0)
		ERR_clear_error();
	errno = 0;
}

static enum transport_status ssl_status(const SSL *ssl, int result, bool may_end,
					struct error *error_r)
{
	int cause = errno;
	int kind = SSL_get_error(ssl, result);

	if (kind == SSL_ERROR_WANT_READ)
		return TRANSPORT_WANT_READ;
	if (kind == SSL_ERROR_WANT_WRITE)
		return TRANSPORT_WANT_WRITE;
	if (kind == SSL_ERROR_ZERO_RETURN && may_end)
		return TRANSPORT_END;
	if (kind == SSL_ERROR_SSL)
		tls_explain_failure(ssl, error_r);
	else
		error_set(error_r, "the connection was lost: %s",
			  cause != 0 ? strerror(cause) : "closed by the other side");
	ERR_clear_error();
	return TRANSPORT_FAILED;
}

static enum transport_status read_clear(int fd, char *data, size_t size, size_t *len_r,
					struct error *error_r)
{
	ssize_t got = recv(fd, data, size, 0);

	if (got < 0)
		return socket_status(TRANSPORT_WANT_READ, error_r);
	if (got == 0)
		return TRANSPORT_END;
	*len_r = (size_t)got;
	return *len_r < size ? TRANSPORT_WANT_READ : TRANSPORT_OK;
}

enum transport_status transport_read(struct transport *transport, char *data, size_t size,
				     size_t *len_r, struct error *error_r)
{
	*len_r = 0;
	if (transport->ssl == NULL)
		return read_clear(transport->fd, data, size, len_r, error_r);
	while (*len_r < size) {
		size_t got;

		before_ssl_call();
		if (!SSL_read_ex(transport->ssl, data + *len_r, size - *len_r, &got))
			return ssl_status(transport->ssl, 0, true, error_r);
		*len_r += got;
	}
	return TRANSPORT_OK;
}

static enum transport_status write_clear(int fd, struct slice *rest, struct error *error_r)
{
	ssize_t sent = send(fd, rest->data, rest->len, MSG_NOSIGNAL);

	if (sent < 0)
		return socket_status(TRANSPORT_WANT_WRITE, error_r);
	*rest = slice_skip(*rest, (size_t)sent);
	return rest->len > 0 ? TRANSPORT_WANT_WRITE : TRANSPORT_OK;
}

enum transport_status transport_write(struct transport *transport, struct slice *rest,
				      struct error *error_r)
{
	if (transport->ssl == NULL)
		return write_clear(transport->fd, rest, error_r);
	while (rest->len > 0) {
		size_t sent;

		if (transport->retry_len == 0)
			transport->retry_len = rest->len;
		before_ssl_call();
		if (!SSL_write_ex(transport->ssl, rest->data,
				  MIN_OF(transport->retry_len, rest->len), &sent))
			return ssl_status(transport->ssl, 0, false, error_r);
		transport->retry_len = 0;
		*rest = slice_skip(*rest, sent);
	}
	return TRANSPORT_OK;
}

enum transport_status transport_handshake(struct transport *transport, struct error *error_r)
{
	int result;

	before_ssl_call();
	result = SSL_do_handshake(transport->ssl);
	return result == 1 ? TRANSPORT_OK : ssl_status(transport->ssl, result, false, error_r);
}

bool transport_shut_down(struct transport *transport)
{
	if (transport->ssl != NULL) {
		int result;

		before_ssl_call();
		result = SSL_shutdown(transport->ssl);
		if (result < 0 && SSL_get_error(transport->ssl, result) == SSL_ERROR_WANT_WRITE)
			return false;
		ERR_clear_error();
		SSL_free(transport->ssl);
		transport->ssl = NULL;
	}
	shutdown(transport->fd, SHUT_WR);
	return true;
}
