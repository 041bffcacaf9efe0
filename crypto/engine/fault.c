/* OpenSSL's memory and random numbers. */
#include "crypto/engine/fault.h"

#include "util/alloc.h"

#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/rand.h>

static void *reallocate(void *memory, size_t size, const char *file, int line)
{
	(void)file;
	(void)line;
	if (size > 0)
		return xreallocarray(memory, 1, size);
	free(memory);
	return NULL;
}

static void *allocate(size_t size, const char *file, int line)
{
	return reallocate(NULL, size, file, line);
}

/* OpenSSL takes these only before its first allocation. */
__attribute__((constructor)) static void take_over_allocation(void)
{
	CRYPTO_set_mem_functions(allocate, reallocate, NULL);
}

bool fault_rule_out(struct error *error_r)
{
	unsigned char octet;
	bool ok = RAND_priv_bytes(&octet, 1) > 0;

	ERR_clear_error();
	return ok || error_set(error_r, "OpenSSL has no random numbers, which decryption needs");
}
