/* Learns correspondents' certificates from the headers that probes bring, a job at a time. */
#include "crypto/peers/sightings.h"
#include "proxy/views/loader/internal.h"
#include "proxy/views/peers.h"

/* While probes bring more, headers wait until there are so many bytes of them. */
#define WORTH_A_JOB (128 * KIB)

uint64_t learning_offer(struct loader *loader, struct slice header)
{
	struct learning *learning = &loader->learning;

	if (learning->offers.len >= LOADER_WINDOW)
		return 0;
	peers_pack_excerpt(header, &learning->offers);
	return ++learning->offered;
}

static bool is_probing(const struct loader *loader)
{
	LIST_EACH (link, &loader->feeds) {
		if (CONTAINER_OF(link, struct feed, link)->probes > 0)
			return true;
	}
	return false;
}

static void conclude(struct loader *loader)
{
	struct account *account = loader->account;

	loader->learning.busy = false;
	loader->learning.learned = loader->learning.submitted;
	LIST_EACH (link, &loader->feeds)
		feed_wake(CONTAINER_OF(link, struct feed, link));
	if (!is_probing(loader))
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

void learning_run_for(struct feed *feed)
{
	bool has_more = feed->probes > 0 || feed->admitted < feed->uids.count;

	if (!has_more || feed->loader->learning.offers.len >= WORTH_A_JOB)
		learning_run(feed->loader);
}

void learning_stop(struct loader *loader)
{
	if (loader->learning.job == NULL)
		return;
	job_cancel(loader->learning.job);
	loader->learning.job = NULL;
	conclude(loader);
}
