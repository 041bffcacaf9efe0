/* Any bytes load or are refused with their place, and any value that can be quoted reads back. */
#include "proxy/config/config.h"
#include "proxy/config/syntax.h"

#include <assert.h>

#define PATH "/etc/mail/config"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void load(struct slice bytes)
{
	struct error error;
	struct config *config = config_parse(PATH, bytes, &error);

	assert(config != NULL || slice_starts_with(slice_of(error.text), SLICE(PATH)));
	for (size_t i = 0; config != NULL && i < config->users.count; i++) {
		const struct config_user *user = &config->users.items[i];

		assert(config_find_user(config, slice_of(user->name)) == user);
		for (size_t protocol = 0; protocol < CONFIG_PROTOCOL_COUNT; protocol++)
			assert(config->services[protocol].listen.count == 0 ||
			       user->upstream[protocol].host != NULL);
	}
	config_unref(config);
}

static void write_and_read(struct slice value)
{
	struct config *config = NULL;
	struct buf text = {0};
	struct error error;

	buf_add_str(&text, "[user a]\nupstream_user = ");
	if (config_quote(value, false, &text, &error))
		config = config_parse(PATH, buf_slice(&text), &error);
	assert(config == NULL ||
	       slice_equal(slice_of(config->users.items[0].upstream_user), value));
	config_unref(config);
	buf_free(&text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	load(slice_make(data, size));
	write_and_read(slice_make(data, size));
	return 0;
}
