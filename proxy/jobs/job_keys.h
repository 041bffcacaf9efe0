/* The arguments and replies of JOB_SECRETS and JOB_TRY_KEY. */
#ifndef PROXY_JOBS_JOB_KEYS_H
#define PROXY_JOBS_JOB_KEYS_H

#include "crypto/engine/trial.h"
#include "util/pack.h"

/* JOB_SECRETS answers with any number of these, and JOB_TRY_KEY takes one. */
void secret_key_pack(struct buf *out, const struct secret_key *key);
/* The key points into the input. */
bool secret_key_unpack(struct unpack *in, struct secret_key *key_r);

/* The reply of JOB_TRY_KEY: what the key did. If it did not work, the job fails. */
bool key_trial_unpack(struct slice reply, struct own_keys *tried_r);

#endif
