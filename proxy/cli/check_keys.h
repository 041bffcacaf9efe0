/* The part of `check` that tries a user's secret keys, in a worker as confined as those of `serve`.
 */
#ifndef PROXY_CLI_CHECK_KEYS_H
#define PROXY_CLI_CHECK_KEYS_H

#include "proxy/cli/command.h"

enum finding {
	FINDING_OK,
	FINDING_WARNING,
	FINDING_FAILED,
};

typedef void finding_fn(void *context, enum finding finding, const char *text);

/* Reports on each key of the command's user. Blocks, for at most render_timeout a key. */
void check_keys(const struct command_context *command, finding_fn *report, void *context);

#endif
