/*
 * Connections, and the rules for peers that are not on loopback. A socket pair stands in for such
 * a peer, so that no test has to listen on the network.
 */
#include "proxy/auth/gate.h"
#include "proxy/auth/limits.h"
#include "proxy/auth/login.h"
#include "proxy/imapd/accept.h"
#include "proxy/net/limits.h"
#include "proxy/net/tls.h"
#include "proxy/smtpd/accept.h"
#include "proxy/upstream/smtp.h"
#include "store/device.h"
#include "store/note.h"

#include <ftw.h>
#include <openssl/ssl.h>
#include <setjmp.h>
#include <unistd.h>

#include <cmocka.h>

/* The owner of one end of a connection. It records what it is told. */
struct end {
	struct conn *conn;
	struct buf received;
	bool closes_on_input;
	bool drained;
	bool ended;
	bool failed;
};

struct fixture {
	char folder[32];
	uv_loop_t loop;
	struct gate gate;
	struct accounts accounts;
	struct end near, far;
	struct buf outcome; /* of a login */
};

#define RUN_UNTIL(fixture, condition)                                                              \
	while (!(condition))                                                                       \
	assert_true(uv_run(&(fixture)->loop, UV_RUN_ONCE) != 0 || (condition))

static void hang_up(struct end *end)
{
	conn_close(end->conn);
	end->conn = NULL;
}

static void on_input(void *context)
{
	struct end *end = context;

	buf_add(&end->received, conn_input(end->conn));
	conn_consume(end->conn, SIZE_MAX);
	if (end->closes_on_input)
		hang_up(end);
}

static void on_drained(void *context)
{
	((struct end *)context)->drained = true;
}

static void on_ended(void *context, const char *failure)
{
	struct end *end = context;

	assert_false(end->failed);
	assert_true(!end->ended || failure != NULL);
	end->ended = true;
	end->failed = failure != NULL;
}

static const struct conn_handler recorder = {on_input, on_drained, on_ended};

static bool has_received(struct end *end, const char *text)
{
	return strstr(buf_cstr(&end->received), text) != NULL;
}

static int set_up(void **state)
{
	struct fixture *fixture = xcalloc(1, sizeof(*fixture));
	struct gate *gate = &fixture->gate;
	struct error error;
	int fds[2];
	char *text;

	*fixture = (struct fixture){.folder = "/tmp/paperknife-net-XXXXXX"};
	assert_non_null(mkdtemp(fixture->folder));
	assert_int_equal(uv_loop_init(&fixture->loop), 0);
	text = xasprintf("state_dir = %s\n[smtp]\nupstream = smtp://127.0.0.1\n[user bob]\n"
			 "openpgp = builtin\n",
			 fixture->folder);
	gate->accounts = &fixture->accounts;
	gate->loop = &fixture->loop;
	gate->config = config_parse("/config", slice_of(text), &error);
	assert_non_null(gate->config);
	list_init(&gate->clients);
	free(text);

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
	fixture->near.conn = conn_adopt(&fixture->loop, fds[0]);
	fixture->far.conn = conn_adopt(&fixture->loop, fds[1]);
	conn_set_handler(fixture->near.conn, &recorder, &fixture->near);
	conn_set_handler(fixture->far.conn, &recorder, &fixture->far);
	*state = fixture;
	return 0;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
	(void)status, (void)kind, (void)walk;
	return remove(path);
}

static int tear_down(void **state)
{
	struct fixture *fixture = *state;

	hang_up(&fixture->near);
	hang_up(&fixture->far);
	uv_run(&fixture->loop, UV_RUN_DEFAULT);
	assert_int_equal(uv_loop_close(&fixture->loop), 0);
	buf_free(&fixture->near.received);
	buf_free(&fixture->far.received);
	buf_free(&fixture->outcome);
	penalties_free(&fixture->gate.penalties);
	store_close(fixture->accounts.store);
	config_unref(fixture->gate.config);
	nftw(fixture->folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
	free(fixture);
	return 0;
}

static void closing_from_a_callback_still_sends_what_is_queued(void **state)
{
	struct fixture *fixture = *state;
	char *large = xcalloc(4, MIB);

	conn_write(fixture->near.conn, slice_make(large, 4 * MIB));
	conn_write(fixture->far.conn, SLICE("go"));
	fixture->near.closes_on_input = true;
	RUN_UNTIL(fixture, fixture->far.ended);
	assert_int_equal(fixture->far.received.len, 4 * MIB);
	assert_false(fixture->far.failed);
	assert_false(fixture->near.ended);
	free(large);
}

static void a_paused_reader_holds_the_writer_back(void **state)
{
	struct fixture *fixture = *state;
	struct buf sent = {0};

	conn_set_paused(fixture->far.conn, true);
	for (unsigned int i = 0; !conn_is_congested(fixture->near.conn); i++) {
		conn_printf(fixture->near.conn, "%u,", i);
		buf_printf(&sent, "%u,", i);
		assert_true(sent.len < NET_HIGH_WATER + 16 * MIB);
	}
	for (int i = 0; i < 10; i++)
		uv_run(&fixture->loop, UV_RUN_NOWAIT);
	assert_int_equal(fixture->far.received.len, 0);
	assert_false(fixture->near.drained);

	conn_set_paused(fixture->far.conn, false);
	assert_int_equal(fixture->far.received.len, 0);
	RUN_UNTIL(fixture, fixture->near.drained && fixture->far.received.len == sent.len);
	assert_memory_equal(fixture->far.received.data, sent.data, sent.len);
	buf_free(&sent);
}

static void a_failed_write_is_reported_by_the_loop_even_when_paused(void **state)
{
	struct fixture *fixture = *state;
	char *large = xcalloc(1, MIB);

	conn_abort(fixture->far.conn);
	fixture->far.conn = NULL;
	conn_set_paused(fixture->near.conn, true);
	conn_write(fixture->near.conn, slice_make(large, MIB));
	assert_false(fixture->near.ended);
	assert_false(conn_is_congested(fixture->near.conn));
	RUN_UNTIL(fixture, fixture->near.ended);
	assert_true(fixture->near.failed);
	free(large);
}

static void a_peer_that_has_finished_sending_can_still_fail(void **state)
{
	struct fixture *fixture = *state;

	conn_abort(fixture->far.conn);
	fixture->far.conn = NULL;
	RUN_UNTIL(fixture, fixture->near.ended);
	assert_false(fixture->near.failed);
	conn_printf(fixture->near.conn, "anyone?");
	RUN_UNTIL(fixture, fixture->near.failed);
}

static void a_paused_connection_can_be_asked_whether_its_peer_is_there(void **state)
{
	struct fixture *fixture = *state;

	conn_set_paused(fixture->near.conn, true);
	assert_false(conn_peer_has_finished(fixture->near.conn));
	conn_abort(fixture->far.conn);
	fixture->far.conn = NULL;
	assert_true(conn_peer_has_finished(fixture->near.conn));
	RUN_UNTIL(fixture, fixture->near.failed);
}

static void a_quick_reader_does_not_let_the_writer_keep_the_loop(void **state)
{
	struct fixture *fixture = *state;
	static char piece[64 * KIB];
	size_t sent = 0;
	int fds[2];

	hang_up(&fixture->near);
	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
	fixture->near.conn = conn_adopt(&fixture->loop, fds[0]);
	conn_set_handler(fixture->near.conn, &recorder, &fixture->near);
	for (; sent <= NET_BURST && !conn_is_congested(fixture->near.conn); sent += sizeof(piece)) {
		conn_write(fixture->near.conn, slice_make(piece, sizeof(piece)));
		while (read(fds[1], piece, sizeof(piece)) > 0)
			continue;
	}
	assert_int_equal(sent, NET_BURST);
	RUN_UNTIL(fixture, fixture->near.drained);
	assert_false(conn_is_congested(fixture->near.conn));
	close(fds[1]);
}

/* Gives the loop a turn, and returns what SSL_get_error() says of a read after it. */
static int try_reading(struct fixture *fixture, SSL *ssl)
{
	char byte;

	uv_run(&fixture->loop, UV_RUN_NOWAIT);
	return SSL_get_error(ssl, SSL_read(ssl, &byte, 1));
}

static void close_notify_waits_for_room_in_the_socket(void **state)
{
	struct fixture *fixture = *state;
	struct error error;
	SSL_CTX *serving = tls_server_context(fixture->gate.config, &error);
	SSL_CTX *strict = SSL_CTX_new(TLS_client_method());
	SSL *client = SSL_new(strict);
	struct conn *conn;
	size_t filling = 0;
	int fds[2];
	int outcome;

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
	conn = conn_adopt(&fixture->loop, fds[0]);
	conn_accept_tls(conn, serving);
	conn_write(conn, SLICE("."));
	SSL_set_fd(client, fds[1]);
	SSL_set_connect_state(client);
	while ((outcome = try_reading(fixture, client)) == SSL_ERROR_WANT_READ)
		continue;
	assert_int_equal(outcome, SSL_ERROR_NONE);

	/* The socket is filled and emptied behind the back of TLS. */
	while (write(fds[0], "x", 1) == 1)
		filling++;
	conn_close(conn);
	uv_run(&fixture->loop, UV_RUN_NOWAIT);
	for (char byte; filling > 0; filling--)
		assert_int_equal(read(fds[1], &byte, 1), 1);
	while ((outcome = try_reading(fixture, client)) == SSL_ERROR_WANT_READ)
		continue;
	assert_int_equal(outcome, SSL_ERROR_ZERO_RETURN);

	close(fds[1]);
	SSL_free(client);
	SSL_CTX_free(strict);
	SSL_CTX_free(serving);
}

static void a_silent_peer_times_out(void **state)
{
	struct fixture *fixture = *state;

	conn_set_timeout(fixture->near.conn, 1);
	RUN_UNTIL(fixture, fixture->near.ended && fixture->far.ended);
	assert_true(fixture->near.failed);
}

static void off_loopback_smtp_takes_no_password_in_the_clear(void **state)
{
	struct fixture *fixture = *state;
	const struct client_origin origin = {.protocol = CONFIG_SMTP};

	smtp_session_accept(&fixture->gate, &origin, fixture->near.conn);
	fixture->near.conn = NULL;
	conn_write(fixture->far.conn, SLICE("EHLO x\r\nAUTH PLAIN AGJvYgBwdw==\r\nQUIT\r\n"));
	RUN_UNTIL(fixture, fixture->far.ended);
	assert_true(has_received(&fixture->far, "250-STARTTLS\r\n"));
	assert_false(has_received(&fixture->far, "AUTH"));
	assert_true(has_received(&fixture->far, "\r\n530 "));
}

static void off_loopback_imap_takes_no_password_in_the_clear(void **state)
{
	struct fixture *fixture = *state;
	const struct client_origin origin = {.protocol = CONFIG_IMAP};

	imap_session_accept(&fixture->gate, &origin, fixture->near.conn);
	fixture->near.conn = NULL;
	conn_write(fixture->far.conn,
		   SLICE("a LOGIN bob pw\r\nb AUTHENTICATE PLAIN\r\nc LOGOUT\r\n"));
	RUN_UNTIL(fixture, fixture->far.ended);
	assert_true(has_received(&fixture->far, " LOGINDISABLED"));
	assert_false(has_received(&fixture->far, "AUTH="));
	assert_true(has_received(&fixture->far, "a NO [PRIVACYREQUIRED]"));
	assert_true(has_received(&fixture->far, "b NO [PRIVACYREQUIRED]"));
}

static void on_upstream_failed(void *context, enum smtp_upstream_failure failure, const char *cause)
{
	assert_int_equal(failure, SMTP_UPSTREAM_UNAVAILABLE);
	buf_add_str(context, cause);
}

static void off_loopback_a_server_without_starttls_gets_no_password(void **state)
{
	static const struct smtp_upstream_handler handler = {.failed = on_upstream_failed};
	struct fixture *fixture = *state;
	const struct credentials credentials = {0};
	const struct smtp_upstream_settings settings = {.credentials = &credentials};
	struct smtp_upstream *upstream =
		smtp_upstream_open(fixture->near.conn, &settings, &handler, &fixture->outcome);

	fixture->near.conn = NULL;
	conn_write(fixture->far.conn, SLICE("220 ready\r\n"));
	RUN_UNTIL(fixture, has_received(&fixture->far, "EHLO"));
	conn_write(fixture->far.conn, SLICE("250-server\r\n250 AUTH PLAIN\r\n"));
	RUN_UNTIL(fixture, fixture->far.ended || has_received(&fixture->far, "AUTH"));
	assert_false(has_received(&fixture->far, "AUTH"));
	assert_non_null(strstr(buf_cstr(&fixture->outcome), "STARTTLS"));
	smtp_upstream_close(upstream);
}

static void on_proceed(void *context, const struct config_url *upstream,
		       const struct credentials *credentials)
{
	(void)upstream;
	buf_printf(context, "upstream as %.*s with %.*s", SLICE_ARG(buf_slice(&credentials->name)),
		   SLICE_ARG(buf_slice(&credentials->secret)));
}

static void on_denied(void *context, enum login_denial denial, const char *text)
{
	buf_printf(context, "%s: %s", denial == LOGIN_FAILED ? "failed" : "unavailable", text);
}

/* Each attempt comes from a new address, so that it waits no longer than the first. */
static const char *try_remote_login(struct fixture *fixture, const char *name, const char *password)
{
	static const struct login_handler handler = {on_proceed, on_denied};
	static uint8_t host;
	struct client client = {.gate = &fixture->gate, .origin.protocol = CONFIG_SMTP};
	struct credentials credentials = {0};
	struct login *login;

	client.origin.network.s6_addr[0] = ++host;
	buf_add_str(&credentials.name, name);
	buf_add_str(&credentials.secret, password);
	buf_clear(&fixture->outcome);
	login = login_start(&client, &credentials, &handler, &fixture->outcome);
	assert_int_equal(fixture->outcome.len, 0);
	RUN_UNTIL(fixture, fixture->outcome.len > 0);
	login_free(login);
	return buf_cstr(&fixture->outcome);
}

static void off_loopback_only_a_device_password_logs_in(void **state)
{
	static const char refusal[] =
		"failed: Authentication failed; this listener takes device passwords only";
	struct fixture *fixture = *state;
	struct buf device = {0};
	struct store_user *user;
	struct error error;

	fixture->accounts.store = store_open(fixture->folder, SLICE(""), &error);
	user = store_user_open(fixture->accounts.store, "bob", &error);
	assert_true(store_device_add(user, SLICE("phone"), &device, &error));
	assert_true(store_note_put(user, STORE_NOTE_ACCOUNT, STORE_UPSTREAM_PASSWORD,
				   SLICE("provider"), &error));

	assert_string_equal(try_remote_login(fixture, "BOB", buf_cstr(&device)),
			    "upstream as bob with provider");
	assert_int_equal(fixture->gate.penalties.table.count, 0);
	assert_string_equal(try_remote_login(fixture, "bob", "provider"), refusal);
	assert_string_equal(try_remote_login(fixture, "alice", buf_cstr(&device)), refusal);
	fixture->gate.config->allow_upstream_password = true;
	assert_string_equal(try_remote_login(fixture, "bob", "typed"),
			    "upstream as bob with typed");
	/* The two refusals, and the guess that was given up before the server answered. */
	assert_int_equal(fixture->gate.penalties.table.count, 3);
	store_user_close(user);
	buf_free(&device);
}

static void failures_from_one_address_wait_longer_each_time(void **state)
{
	const struct in6_addr one = {.s6_addr = {1}}, other = {.s6_addr = {2}};
	struct penalties *penalties = &((struct fixture *)*state)->gate.penalties;

	assert_int_equal(penalties_add(penalties, &one, 0), 2000);
	assert_int_equal(penalties_add(penalties, &one, 1), 4000);
	assert_int_equal(penalties_left(penalties, &one, 1001), 3000);
	assert_int_equal(penalties_left(penalties, &one, 9000), 0);
	assert_int_equal(penalties_left(penalties, &other, 1), 0);
	assert_int_equal(penalties_add(penalties, &other, 2), 2000);
	assert_int_equal(penalties_add(penalties, &one, 3), 8000);
	assert_int_equal(penalties_add(penalties, &one, 4), 16000);
	assert_int_equal(penalties_add(penalties, &one, 5), 16000);
	assert_int_equal(penalties_add(penalties, &one, 5 + AUTH_PENALTY_LIFETIME), 2000);

	for (uint32_t i = 0; i < AUTH_MAX_PENALTIES + 10; i++)
		penalties_add(penalties, &(struct in6_addr){.s6_addr32 = {0, i}}, i);
	assert_int_equal(penalties->table.count, AUTH_MAX_PENALTIES);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(closing_from_a_callback_still_sends_what_is_queued),
		TEST(a_paused_reader_holds_the_writer_back),
		TEST(a_failed_write_is_reported_by_the_loop_even_when_paused),
		TEST(a_peer_that_has_finished_sending_can_still_fail),
		TEST(a_paused_connection_can_be_asked_whether_its_peer_is_there),
		TEST(a_quick_reader_does_not_let_the_writer_keep_the_loop),
		TEST(close_notify_waits_for_room_in_the_socket),
		TEST(a_silent_peer_times_out),
		TEST(off_loopback_imap_takes_no_password_in_the_clear),
		TEST(off_loopback_smtp_takes_no_password_in_the_clear),
		TEST(off_loopback_a_server_without_starttls_gets_no_password),
		TEST(off_loopback_only_a_device_password_logs_in),
		TEST(failures_from_one_address_wait_longer_each_time),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
