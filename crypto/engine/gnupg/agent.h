/* A connection of our own to gpg-agent. GPGME's cannot answer the agent's inquiries. */
#ifndef CRYPTO_ENGINE_GNUPG_AGENT_H
#define CRYPTO_ENGINE_GNUPG_AGENT_H

#include "crypto/engine/gnupg/context.h"

#include <assuan.h>

/* Connects, starting the agent if need be. For assuan_release(); NULL on failure. */
assuan_context_t gnupg_agent_start(struct gnupg *gnupg, struct error *error_r);

/* 0 if the agent is still there and can read its keys. */
gpgme_error_t gnupg_agent_ping(assuan_context_t agent);

#endif
