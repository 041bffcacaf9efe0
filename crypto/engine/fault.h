/*
 * Keeps OpenSSL's own troubles from being blamed on a message: it fails in the same way for bad
 * input, for lack of memory and for lack of random numbers. With this file linked in, lack of
 * memory ends the process, as it does everywhere else.
 */
#ifndef CRYPTO_ENGINE_FAULT_H
#define CRYPTO_ENGINE_FAULT_H

#include "util/error.h"

/* To be asked before a failed decryption becomes a verdict. False if OpenSSL is not in order. */
bool fault_rule_out(struct error *error_r);

#endif
