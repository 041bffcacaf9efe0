/* Learns correspondents' certificates from the headers that probes bring, a job at a time. */
#include "crypto/peers/sightings.h"
#include "proxy/views/loader/internal.h"
#include "proxy/views/peers.h"

uint64_t learning_offer(struct loader *loader, struct slice header)
{
	struct learning *learning = &loader->learning;

	if (learning->offers.len >= LOADER_WINDOW)
		return 0;
	peers_pack_excerpt(header, &learning->offers);
	return ++learning->offered;
}

static void conclude(struct loader *loader)
{
	struct account *account = loader->account;

	loader->learning.busy = false;
	loader->learning.learned = loader->learning.submitted;
	LIST_EACH (link, &loader->feeds)
		feed_wake(CONTAINER_OF(link, struct feed, link));
	learning_run(loader);
	account_unref(account);
}

static void on_written(void *context, const struct error *failure)
{
	struct loader *loader = context;

	if (failure != NULL)
		log_warning("user %s: cannot learn certificates: %s", loader->account->user->name,
			    failure->text);
	conclude(loader);
}

static void on_learned(void *context, struct job_result *result)
{
	struct loader *loader = context;

	loader->learning.job = NULL;
	if (result->reply.len > 0)
		write_bytes(loader->account, peers_apply, &result->reply, on_written, loader);
	else
		on_written(loader, result->outcome != JOB_DONE ? &result->error : NULL);
}

void learning_run(struct loader *loader)
{
	struct learning *learning = &loader->learning;
	struct job_request request = {
		.kind = JOB_LEARN, .urgent = true, .done = on_learned, .context = loader};

	if (learning->busy || learning->offers.len == 0 || loader->stopped)
		return;
	learning->busy = true;
	learning->submitted = learning->offered;
	request.args = buf_take(&learning->offers);
	learning->job = account_submit(account_ref(loader->account), &request);
}

void learning_stop(struct loader *loader)
{
	if (loader->learning.job == NULL)
		return;
	job_cancel(loader->learning.job);
	loader->learning.job = NULL;
	conclude(loader);
}
