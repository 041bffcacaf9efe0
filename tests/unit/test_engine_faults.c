/* What the system refuses to a library is not blamed on the message. */
#include "crypto/engine/openpgp.h"
#include "crypto/engine/openpgp/librnp.h"
#include "crypto/keys/import.h"
#include "util/file.h"

#include <errno.h>
#include <seccomp.h>
#include <setjmp.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#define TEXT SLICE("The ink is dry.")

enum fate {
	OPENED = 10,
	PASSING_FAILURE,
	VERDICT,
	CARRIED_ON,
};

static struct buf key, message;
static struct error error;

/* To an RSA key in CAST5, which librnp opens with a thread of Botan's. */
static int make_message(void **state)
{
	rnp_ffi_t ffi = librnp_new();
	rnp_op_encrypt_t operation = NULL;
	rnp_key_handle_t bob = NULL;
	struct librnp_source source;
	struct librnp_sink sink;

	(void)state;
	assert_true(file_read("tests/keys/bob-rsa2048.asc", MIB, &key, &error));
	assert_true(librnp_import(ffi, buf_slice(&key), false));
	rnp_locate_key(ffi, "userid", "Bob <bob@example.org>", &bob);
	rnp_op_encrypt_create(&operation, ffi, librnp_source_open(&source, TEXT, SLICE("")),
			      librnp_sink_open(&sink, &message, MIB));
	rnp_op_encrypt_add_recipient(operation, bob);
	rnp_op_encrypt_set_cipher(operation, RNP_ALGNAME_CAST5);

	rnp_result_t result = rnp_op_encrypt_execute(operation);

	rnp_op_encrypt_destroy(operation);
	librnp_sink_close(&sink);
	librnp_source_close(&source);
	rnp_key_handle_destroy(bob);
	rnp_ffi_destroy(ffi);
	return result != RNP_SUCCESS;
}

static int free_message(void **state)
{
	(void)state;
	buf_free(&key);
	buf_free(&message);
	return 0;
}

/* The exit status, or 0 after a signal. */
static int fate_in_child(enum fate (*attempt)(void))
{
	pid_t child = fork();
	int status;

	/* Past the sanitizers' own _exit(). */
	if (child == 0)
		syscall(SYS_exit_group, attempt());
	assert_int_equal(waitpid(child, &status, 0), child);
	return WIFEXITED(status) ? WEXITSTATUS(status) : 0;
}

static enum fate decrypt(void)
{
	struct decrypt_request request = {.ciphertext = buf_slice(&message), .max_size = MIB};
	struct keyring_settings settings = {.engine = KEYRING_BUILTIN};
	struct key_import import = {0};
	struct decryption decryption;

	key_import_file(&import, buf_slice(&key), &error);
	if (!openpgp_decrypt(keyring_open(&settings, &import.records), &request, &decryption,
			     &error))
		return PASSING_FAILURE;
	return slice_equal(buf_slice(&decryption.cleartext), TEXT) ? OPENED : VERDICT;
}

static enum fate decrypt_without_threads(void)
{
	scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);

	seccomp_rule_add(filter, SCMP_ACT_ERRNO(EPERM), SCMP_SYS(clone), 0);
	seccomp_rule_add(filter, SCMP_ACT_ERRNO(EPERM), SCMP_SYS(clone3), 0);
	return seccomp_load(filter) == 0 ? decrypt() : CARRIED_ON;
}

/* A Botan that needs no thread opens the message. */
static void a_refused_thread_is_no_damage(void **state)
{
	(void)state;
	assert_int_equal(fate_in_child(decrypt), OPENED);
	assert_in_range(fate_in_child(decrypt_without_threads), OPENED, PASSING_FAILURE);
}

static enum fate ask_openssl_for_too_much(void)
{
	close(STDERR_FILENO);
	OPENSSL_free(OPENSSL_malloc(SIZE_MAX / 2));
	return CARRIED_ON;
}

static void openssl_does_not_go_on_without_memory(void **state)
{
	(void)state;
	assert_int_not_equal(fate_in_child(ask_openssl_for_too_much), CARRIED_ON);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_refused_thread_is_no_damage),
		cmocka_unit_test(openssl_does_not_go_on_without_memory),
	};

	return cmocka_run_group_tests(tests, make_message, free_message);
}
