/* The `worker` command, which only the pool runs. */
#include "proxy/jobs/worker.h"

#include "proxy/cli/command.h"

int command_worker(struct command_context *context, int argc, char **argv)
{
	(void)argv;
	if (argc != 1 || !worker_run())
		return command_usage(context, "only `paperknife serve` starts workers");
	return COMMAND_OK;
}
