/* A connection with no client behind it, as the lender of runs that replace views. */
#include "proxy/cli/refresh_link.h"

#include "imap/mailbox_name.h"
#include "proxy/auth/secret.h"
#include "proxy/net/tls.h"

#include <openssl/ssl.h>

struct refresh_link {
	struct replace_lender lender;
	struct account *account;
	SSL_CTX *tls;
	struct credentials credentials;
	struct imap_upstream *upstream; /* NULL once it is lost */
	bool is_waiting;
	enum store_result result; /* of what has been waited for */
	struct error error;

	struct buf name; /* of the selected mailbox, as it is sent */
	uint64_t uidvalidity;
	bool read_only;
	struct replace_run *run;
};

static uv_loop_t *loop_of(const struct refresh_link *link)
{
	return link->account->accounts->loop;
}

static enum store_result wait_for_result(struct refresh_link *link, struct error *error_r)
{
	for (link->is_waiting = true; link->is_waiting;)
		uv_run(loop_of(link), UV_RUN_ONCE);
	*error_r = link->error;
	return link->result;
}

static void give_result(struct refresh_link *link, enum store_result result)
{
	link->is_waiting = false;
	link->result = result;
}

static void on_lost(void *context, const char *cause)
{
	struct refresh_link *link = context;

	error_set(&link->error, "%s", cause);
	imap_upstream_close(link->upstream);
	link->upstream = NULL;
	give_result(link, STORE_FAILED);
}

static void on_opened(void *context, enum imap_upstream_outcome outcome, const char *cause)
{
	if (outcome == IMAP_UPSTREAM_LOGGED_IN)
		give_result(context, STORE_FOUND);
	else
		on_lost(context, cause);
}

static void on_response(void *context, const struct imap_response *response)
{
	struct refresh_link *link = context;

	if (slice_is(response->code, "UIDVALIDITY"))
		slice_to_u64(slice_trim(response->code_arguments), UINT32_MAX, &link->uidvalidity);
	else if (link->run != NULL)
		replace_take(link->run, response, link->upstream);
}

static struct imap_upstream_route on_route(void *context, uint32_t seq)
{
	struct refresh_link *link = context;

	(void)seq;
	return (struct imap_upstream_route){IMAP_UPSTREAM_GATHER,
					    link->run != NULL ? replace_max_literal(link->run) : 0};
}

static void on_secret(void *context, enum store_result result, const struct error *error)
{
	static const struct imap_upstream_handler handler = {
		.opened = on_opened, .lost = on_lost, .response = on_response, .route = on_route};
	struct refresh_link *link = context;
	const struct config *config = link->account->config;
	const struct imap_upstream_settings settings = {
		.credentials = &link->credentials,
		.timeout = config->upstream_timeout,
		.has_ca_file = config->services[CONFIG_IMAP].ca_file != NULL,
	};

	if (result == STORE_FOUND) {
		link->upstream = imap_upstream_open(
			conn_dial(loop_of(link), &link->account->user->upstream[CONFIG_IMAP],
				  link->tls),
			&settings, &handler, link);
	} else {
		link->error = *error;
		give_result(link, result);
	}
}

static void lender_send(struct replace_lender *lender, struct buf *text, imap_upstream_done *done,
			void *context)
{
	imap_upstream_send(CONTAINER_OF(lender, struct refresh_link, lender)->upstream, text,
			   SLICE(""), done, context);
}

/* A timer's callback comes before the loop polls, and the poll must not block then. */
static void lender_wake(struct replace_lender *lender)
{
	uv_stop(loop_of(CONTAINER_OF(lender, struct refresh_link, lender)));
}

enum store_result refresh_link_open(struct account *account, struct refresh_link **link_r,
				    struct error *error_r)
{
	struct refresh_link *link = xcalloc(1, sizeof(*link));
	enum store_result opened = STORE_FAILED;

	link->lender = (struct replace_lender){lender_send, lender_wake};
	link->account = account;
	link->tls = tls_client_context(account->config->services[CONFIG_IMAP].ca_file, error_r);
	if (link->tls != NULL) {
		secret_fetch_start(loop_of(link), account->user, CONFIG_IMAP, account->store_user,
				   &link->credentials, on_secret, link);
		opened = wait_for_result(link, error_r);
	}
	*link_r = opened == STORE_FOUND ? link : NULL;
	if (opened != STORE_FOUND)
		refresh_link_close(link);
	return opened;
}

void refresh_link_close(struct refresh_link *link)
{
	if (link == NULL)
		return;
	imap_upstream_log_out(link->upstream);
	SSL_CTX_free(link->tls);
	credentials_free(&link->credentials);
	buf_free(&link->name);
	free(link);
}

static void on_selected(void *context, const struct imap_response *result)
{
	struct refresh_link *link = context;

	link->read_only = slice_is(result->code, "READ-ONLY");
	error_set(&link->error, "the server does not open it (%.*s)", SLICE_ARG(result->arguments));
	give_result(link, imap_response_is_ok(result) ? STORE_FOUND : STORE_FAILED);
}

enum store_result refresh_link_select(struct refresh_link *link, struct slice name,
				      struct mailbox *mailbox, struct error *error_r)
{
	unsigned int offers;

	*error_r = link->error;
	if (link->upstream == NULL)
		return STORE_FAILED;
	offers = imap_upstream_offers(link->upstream);
	buf_clear(&link->name);
	imap_write_mailbox(&link->name, (offers & (IMAP_CAP_REV1 | IMAP_CAP_REV2)) == IMAP_CAP_REV2,
			   name);
	link->uidvalidity = 0;
	imap_upstream_sendf(link->upstream, on_selected, link, "SELECT %s", buf_cstr(&link->name));
	if (wait_for_result(link, error_r) != STORE_FOUND)
		return STORE_FAILED;
	if (link->uidvalidity != mailbox->stored.uidvalidity)
		return STORE_MISSING;
	replace_note_access(mailbox, link->read_only ? REPLACE_READ_ONLY : REPLACE_WRITABLE,
			    offers);
	return STORE_FOUND;
}

struct replace_report refresh_link_replace(struct refresh_link *link, struct mailbox *mailbox)
{
	enum replace_progress progress;
	struct replace_report report;

	link->run = replace_start(mailbox, &link->lender, REPLACE_ON_REFRESH);
	while (link->upstream != NULL &&
	       (progress = replace_advance(link->run)) != REPLACE_IS_OVER) {
		if (progress == REPLACE_NEEDS_MAILBOX)
			replace_lend(link->run, buf_slice(&link->name), !link->read_only,
				     imap_upstream_capabilities(link->upstream));
		else
			uv_run(loop_of(link), UV_RUN_ONCE);
	}
	report = *replace_report(link->run);
	if (link->upstream == NULL)
		report.failure = link->error;
	replace_free(link->run);
	link->run = NULL;
	return report;
}
