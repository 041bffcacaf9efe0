/* The process at the other end of process.h. */
#ifndef PROXY_JOBS_WORKER_H
#define PROXY_JOBS_WORKER_H

#include <stdbool.h>

/* Does jobs until the pool lets it go. False, at once, if no pool has started this process. */
bool worker_run(void);

#endif
