/*
 * Asking for a passphrase once. Messages are rendered with prompts forbidden. Of those that then
 * meet a locked key, one is rendered again with a prompt while the others wait. If that has no
 * answer, they are not asked for again.
 */
#include "proxy/views/loader/internal.h"
#include "proxy/views/replace/replace.h"

static bool is_allowed(const struct load *load)
{
	LIST_EACH (link, &load->slots) {
		if (CONTAINER_OF(link, struct slot, link)->feed->prompted_in_vain)
			return false;
	}
	return load->loader->prompt_pause == 0 && load_purpose(load) <= FEED_FOR_SYNC;
}

bool prompt_holds_back(const struct load *load)
{
	return load->needs_prompt && load->loader->prompter != NULL;
}

void prompt_begin(struct load *load)
{
	if (load->needs_prompt && is_allowed(load))
		load->loader->prompter = load;
}

/* One that has met the lock twice has an agent that caches nothing, and waits for its own turn. */
void prompt_end(struct load *load)
{
	if (load->loader->prompter != load)
		return;
	load->loader->prompter = NULL;
	LIST_EACH (link, &load->loader->loads) {
		struct load *other = CONTAINER_OF(link, struct load, link);

		if (other->needs_prompt && other->stage == LOAD_QUEUED)
			load_set_stage(other, LOAD_QUEUED);
		other->needs_prompt &= other->locks_met > 1;
	}
}

/* Where a stand-in could not be replaced, the next command asks: nothing else would open it. */
void prompt_give_up(struct load *load)
{
	if (replace_is_possible(load->mailbox))
		load->loader->prompt_pause = LOADER_PROMPT_PAUSE;
	LIST_EACH (link, &load->slots)
		CONTAINER_OF(link, struct slot, link)->feed->prompted_in_vain = true;
}

bool prompt_want(struct load *load)
{
	load->locks_met++;
	load->needs_prompt = is_allowed(load);
	return load->needs_prompt;
}
