/*
 * Each request has a thread, since libcurl blocks while it loads the authorities for a connection.
 * With GnuTLS it can keep them only from 8.9 on, and takes none that are loaded already. A thread
 * of libuv's pool would be missing there for as long as the server is silent.
 */
#include "proxy/net/https.h"

#include "proxy/config/url.h"
#include "proxy/net/socket.h"
#include "util/alloc.h"
#include "util/log.h"

#include <curl/curl.h>
#include <errno.h>
#include <limits.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define MAX_REDIRECTS 3L

enum zone {
	ZONE_MACHINE,
	ZONE_PRIVATE,
	ZONE_INTERNET,
};

struct https {
	/* Sent first to start the thread, and then by the thread as it ends. */
	uv_async_t turn;
	bool has_thread;
	uv_thread_t thread;
	int stop;		  /* an eventfd that tells the thread to give up, or -1 */
	https_callback *callback; /* NULL once it is cancelled */
	void *context;

	/* The rest is the thread's while it runs. */
	CURL *easy;
	bool usable; /* this libcurl has taken all the options */
	size_t max_size;
	enum zone outermost; /* of the servers that have been asked, if that is noted */
	struct buf form;
	struct https_result result;
};

/* What it returns after being told to stop is never read. */
static CURLcode transfer(struct https *https, CURLM *multi)
{
	struct curl_waitfd stop = {https->stop, CURL_WAIT_POLLIN, 0};
	int count;

	while (stop.revents == 0 && curl_multi_perform(multi, &count) == CURLM_OK) {
		const CURLMsg *message = curl_multi_info_read(multi, &count);

		if (message != NULL && message->msg == CURLMSG_DONE)
			return message->data.result;
		/* It wakes sooner for libcurl's own timeouts. */
		if (curl_multi_poll(multi, &stop, 1, INT_MAX, NULL) != CURLM_OK)
			break;
	}
	return CURLE_FAILED_INIT;
}

static void note_result(struct https *https, CURLcode code)
{
	struct https_result *result = &https->result;
	long tunnel_status = 0;

	curl_easy_getinfo(https->easy, CURLINFO_RESPONSE_CODE, &result->status);
	curl_easy_getinfo(https->easy, CURLINFO_HTTP_CONNECTCODE, &tunnel_status);
	if (code == CURLE_WRITE_ERROR)
		error_set(&result->error, "the answer exceeds %zu bytes", https->max_size);
	else
		error_set(&result->error, "%s", curl_easy_strerror(code));
	/* Behind an HTTPS proxy the name is the proxy's to resolve, and we see only its refusal. */
	if (code == CURLE_COULDNT_RESOLVE_HOST || tunnel_status >= 400)
		result->outcome = HTTPS_NO_SUCH_HOST;
	else
		result->outcome = code == CURLE_OK ? HTTPS_ANSWERED : HTTPS_FAILED;
}

static void run_in_thread(void *context)
{
	struct https *https = context;
	CURLM *multi = curl_multi_init();
	bool added = https->usable && multi != NULL &&
		     curl_multi_add_handle(multi, https->easy) == CURLM_OK;

	note_result(https, added ? transfer(https, multi) : CURLE_FAILED_INIT);
	if (added)
		curl_multi_remove_handle(multi, https->easy);
	curl_multi_cleanup(multi);
	uv_async_send(&https->turn);
}

static bool start_thread(struct https *https)
{
	https->stop = eventfd(0, EFD_CLOEXEC);

	int status = https->stop < 0 ? uv_translate_sys_error(errno)
				     : uv_thread_create(&https->thread, run_in_thread, https);

	if (status != 0) {
		https->result.outcome = HTTPS_FAILED;
		return error_set(&https->result.error, "cannot start the request: %s",
				 uv_strerror(status));
	}
	https->has_thread = true;
	return true;
}

static void on_closed(uv_handle_t *handle)
{
	struct https *https = CONTAINER_OF((uv_async_t *)handle, struct https, turn);

	if (https->stop >= 0)
		close(https->stop);
	curl_easy_cleanup(https->easy);
	buf_free(&https->result.body);
	buf_free(&https->form);
	free(https);
}

static void on_turn(uv_async_t *turn)
{
	struct https *https = CONTAINER_OF(turn, struct https, turn);

	if (https->has_thread)
		uv_thread_join(&https->thread);
	else if (https->callback != NULL && start_thread(https))
		return;
	uv_close((uv_handle_t *)turn, on_closed);
	if (https->callback != NULL)
		https->callback(https->context, &https->result);
}

void https_cancel(struct https *https)
{
	if (https == NULL)
		return;
	https->callback = NULL;
	if (https->has_thread)
		(void)eventfd_write(https->stop, 1);
}

static size_t receive(char *data, size_t size, size_t count, void *context)
{
	struct https *https = context;

	if (size * count > https->max_size - https->result.body.len)
		return 0;
	buf_add(&https->result.body, slice_make(data, size * count));
	return size * count;
}

/* RFC 1122 3.2.1.3, RFC 1918, RFC 6598, RFC 3927, RFC 4193 and RFC 4291. */
static enum zone zone_of(const struct in6_addr *address)
{
	static const struct {
		uint32_t network;
		unsigned int bits;
	} private[] = {
		{0x0a000000, 8},  {0xac100000, 12}, {0xc0a80000, 16},
		{0x64400000, 10}, {0xa9fe0000, 16},
	};
	uint32_t v4 = ntohl(address->s6_addr32[3]);

	if (socket_address_is_loopback(address) || IN6_IS_ADDR_UNSPECIFIED(address))
		return ZONE_MACHINE;
	if (!IN6_IS_ADDR_V4MAPPED(address))
		return (address->s6_addr[0] & 0xfe) == 0xfc || IN6_IS_ADDR_LINKLOCAL(address)
			       ? ZONE_PRIVATE
			       : ZONE_INTERNET;
	for (size_t i = 0; i < COUNT_OF(private); i++) {
		if ((v4 ^ private[i].network) >> (32 - private[i].bits) == 0)
			return ZONE_PRIVATE;
	}
	return v4 >> 24 == 0 ? ZONE_MACHINE : ZONE_INTERNET;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the type is libcurl's */
static int note_server(void *context, char *server, char *local, int server_port, int local_port)
{
	struct https *https = context;
	struct in6_addr address;

	(void)local, (void)server_port, (void)local_port;
	if (!socket_address_parse(slice_of(server), &address))
		return CURL_PREREQFUNC_ABORT;
	https->outermost = MAX_OF(https->outermost, zone_of(&address));
	return CURL_PREREQFUNC_OK;
}

/* A worker that starts meanwhile must not inherit the socket. */
static curl_socket_t open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *to)
{
	const struct https *https = context;
	struct in6_addr address = socket_address(&to->addr);

	(void)purpose;
	if (zone_of(&address) < https->outermost)
		return CURL_SOCKET_BAD;
	return socket(to->family, to->socktype | SOCK_CLOEXEC, to->protocol);
}

/*
 * The first server may be anywhere, since an office may keep its own inside. It is sent no request
 * unless it has a certificate for the name, whereas a redirect can name any host, port and path.
 */
void https_refuse_inward(struct https *https)
{
	CURL *easy = https->easy;

	https->usable = https->usable &&
			curl_easy_setopt(easy, CURLOPT_PREREQFUNCTION, note_server) == CURLE_OK &&
			curl_easy_setopt(easy, CURLOPT_PREREQDATA, https) == CURLE_OK;
}

/* With QUICK_EXIT, giving up does not wait for the thread that is resolving a name. */
static bool configure(struct https *https, const struct https_request *request)
{
	CURL *easy = https->easy;

	return curl_easy_setopt(easy, CURLOPT_URL, request->url) == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "https") == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_FOLLOWLOCATION, 1L) == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_MAXREDIRS, MAX_REDIRECTS) == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_TIMEOUT, (long)request->timeout) == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L) == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L) == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, receive) == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_WRITEDATA, https) == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_OPENSOCKETFUNCTION, open_socket) == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_OPENSOCKETDATA, https) == CURLE_OK &&
	       (request->ca_file == NULL ||
		curl_easy_setopt(easy, CURLOPT_CAINFO, request->ca_file) == CURLE_OK);
}

/* The transfer starts from the loop, so options may still be set. */
struct https *https_get(uv_loop_t *loop, const struct https_request *request,
			https_callback *callback, void *context)
{
	static bool started;
	struct https *https = xcalloc(1, sizeof(*https));

	started = started || curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK;
	https->easy = started ? curl_easy_init() : NULL;
	if (https->easy == NULL || uv_async_init(loop, &https->turn, on_turn) != 0)
		log_fatal("libcurl cannot start");
	https->max_size = request->max_size;
	https->callback = callback;
	https->context = context;
	https->stop = -1;
	https->usable = configure(https, request);
	uv_async_send(&https->turn);
	return https;
}

static bool allow_plain_http(CURL *easy, const char *url)
{
	struct error ignored;

	return config_endpoint_check(url, &ignored) &&
	       curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http") == CURLE_OK &&
	       curl_easy_setopt(easy, CURLOPT_PROXY, "") == CURLE_OK;
}

struct https *https_post(uv_loop_t *loop, const struct https_request *request, struct slice form,
			 https_callback *callback, void *context)
{
	struct https *https = https_get(loop, request, callback, context);
	CURL *easy = https->easy;

	buf_add(&https->form, form);
	https->usable =
		https->usable && curl_easy_setopt(easy, CURLOPT_FOLLOWLOCATION, 0L) == CURLE_OK &&
		curl_easy_setopt(easy, CURLOPT_POSTFIELDS, buf_cstr(&https->form)) == CURLE_OK &&
		(!slice_starts_with_nocase(slice_of(request->url), SLICE("http:")) ||
		 allow_plain_http(easy, request->url));
	return https;
}
