/* Tells cleartext from what a wrong key gives, where the cipher cannot. */
#ifndef CRYPTO_ENGINE_SMIME_NOISE_H
#define CRYPTO_ENGINE_SMIME_NOISE_H

#include "util/slice.h"

/*
 * Whether nothing sets it apart from random bytes. A MIME header does, and so does most text
 * and many a file that was encrypted without one.
 */
bool noise_may_be(struct slice cleartext);

#endif
