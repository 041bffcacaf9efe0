/* What a worker that hostile mail has taken over can still do: to the machine, and to the loop. */
#include "imap/facts.h"
#include "proxy/jobs/confine.h"
#include "proxy/jobs/rendition.h"
#include "proxy/jobs/summary.h"
#include "util/alloc.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/sched.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#if defined(__has_feature) && !defined(__SANITIZE_ADDRESS__)
#if __has_feature(address_sanitizer)
#define __SANITIZE_ADDRESS__ 1
#endif
#endif

enum fate {
	ALLOWED,
	REFUSED,
	FAILED_OTHERWISE
};

static enum fate fate_in_child(bool (*attempt)(void), bool confined)
{
	struct error error;
	pid_t child = fork();
	int status;

	if (child == 0) {
		enum fate fate = FAILED_OTHERWISE;

		if (!confined || confine_system_calls(&error))
			fate = attempt() ? ALLOWED : errno == EPERM ? REFUSED : FAILED_OTHERWISE;
		/* Past the sanitizers' own _exit(). */
		syscall(SYS_exit_group, fate);
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_true(WIFEXITED(status));
	return WEXITSTATUS(status);
}

static void assert_refused(bool (*attempt)(void))
{
	assert_int_equal(fate_in_child(attempt, false), ALLOWED);
	assert_int_equal(fate_in_child(attempt, true), REFUSED);
}

static pid_t tester;

static bool makes_socket(void)
{
	return socket(AF_INET, SOCK_STREAM, 0) >= 0 || socket(AF_UNIX, SOCK_STREAM, 0) >= 0;
}

static bool signals_parent(void)
{
	return kill(tester, 0) == 0;
}

static bool runs_program(void)
{
	return execl("/bin/true", "true", (char *)NULL) == 0;
}

static bool opens_file(void)
{
	return open("/dev/null", O_RDONLY | O_CLOEXEC) >= 0;
}

static bool maps_code(void)
{
	return mmap(NULL, 1, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) !=
	       MAP_FAILED;
}

static bool made_process(long child)
{
	if (child == 0)
		syscall(SYS_exit_group, 0);
	return child > 0;
}

static bool forks(void)
{
	return made_process(fork());
}

static bool forks_by_clone3(void)
{
	struct clone_args arguments = {.exit_signal = SIGCHLD};

	return made_process(syscall(SYS_clone3, &arguments, sizeof(arguments)));
}

static bool (*thread_attempt)(void);

/* Ends the whole child. If the thread never runs, the fate is FAILED_OTHERWISE. */
static void *attempt_and_exit(void *unused)
{
	syscall(SYS_exit_group, thread_attempt() ? ALLOWED
				: errno == EPERM ? REFUSED
						 : FAILED_OTHERWISE);
	return unused;
}

static bool attempts_in_thread(void)
{
	pthread_t thread;

	if (pthread_create(&thread, NULL, attempt_and_exit, NULL) == 0)
		pthread_join(thread, NULL);
	errno = 0;
	return false;
}

static void assert_refused_to_every_thread(bool (*attempt)(void))
{
	assert_refused(attempt);
	thread_attempt = attempt;
	assert_refused(attempts_in_thread);
}

static void a_confined_worker_reaches_no_network_or_program(void **state)
{
	(void)state;
	tester = getpid();
	assert_refused_to_every_thread(makes_socket);
	assert_refused_to_every_thread(signals_parent);
	assert_refused_to_every_thread(runs_program);
	assert_int_not_equal(fate_in_child(forks_by_clone3, true), ALLOWED);
}

static void a_confined_worker_gets_no_file_code_or_child(void **state)
{
	(void)state;
#ifdef __SANITIZE_ADDRESS__
	/* LeakSanitizer needs all three. */
	skip();
#endif
	assert_refused_to_every_thread(opens_file);
	assert_refused_to_every_thread(maps_code);
	assert_refused_to_every_thread(forks);
}

#define VIEW "Subject: Honest\r\n\r\nThe body.\r\n"

/* A worker's reply about VIEW, for a test to falsify. */
struct reply {
	uint8_t state;
	struct slice listed; /* the view that the listing is made from */
	struct imap_description description;
	struct buf facts;
};

static struct reply honest_reply(void)
{
	struct reply reply = {.state = message_state_rendered(VIEW_SIGNED_ONLY),
			      .listed = SLICE(VIEW)};

	imap_describe(SLICE(VIEW), &reply.description);
	imap_facts_build(SLICE(VIEW), SLICE(VIEW).len, &reply.facts);
	return reply;
}

/* Frees the reply. No part of it short of the whole is accepted either way. */
static bool is_accepted(struct reply *reply)
{
	struct rendition rendition = {.state = reply->state};
	struct buf listing = {0};
	struct buf structure = {0};
	struct buf packed = {0};
	bool accepted;

	summary_listing_write(&listing, reply->listed, &reply->description);
	summary_structure_write(&structure, SLICE(""), &reply->description);
	rendition.listing = buf_slice(&listing);
	rendition.structure = buf_slice(&structure);
	rendition.facts = buf_slice(&reply->facts);
	rendition_pack(&packed, &rendition);
	for (size_t len = 0; len < packed.len; len++)
		assert_false(rendition_unpack(slice_head(buf_slice(&packed), len), SLICE(VIEW),
					      &rendition));
	accepted = rendition_unpack(buf_slice(&packed), SLICE(VIEW), &rendition);
	buf_free(&packed);
	buf_free(&structure);
	buf_free(&listing);
	buf_free(&reply->facts);
	imap_description_free(&reply->description);
	return accepted;
}

static void a_reply_has_to_fit_its_view(void **state)
{
	struct reply reply = honest_reply();

	(void)state;
	assert_true(is_accepted(&reply));

	reply = honest_reply();
	reply.state = UINT8_MAX;
	assert_false(is_accepted(&reply));

	reply = honest_reply();
	reply.listed = SLICE(VIEW "More.\r\n");
	assert_false(is_accepted(&reply));

	reply = honest_reply();
	reply.listed = SLICE("Subject: Forged\r\n\r\nThe body.\r\n");
	assert_false(is_accepted(&reply));

	reply = honest_reply();
	imap_description_free(&reply.description);
	imap_describe(SLICE(VIEW "An index that reaches past the end.\r\n"), &reply.description);
	assert_false(is_accepted(&reply));

	reply = honest_reply();
	reply.facts.data[0]++;
	assert_false(is_accepted(&reply));
}

static void a_reply_cannot_add_to_a_response(void **state)
{
	static const char *const values[] = {
		"",	  "(NIL",	"NIL UID 7",	"NIL)\r\n* 1 EXPUNGE",
		"(\r\n)", "\"a\r\nb\"", "{9}\r\nshort",
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(values); i++) {
		for (size_t j = 0; j < 4; j++) {
			struct reply reply = honest_reply();
			struct buf *const items[] = {
				&reply.description.envelope, &reply.description.body,
				&reply.description.bodystructure, &reply.description.preview};

			buf_set(items[j], slice_of(values[i]));
			assert_false(is_accepted(&reply));
		}
	}
}

static int status_after_refusal(size_t wanted)
{
	struct error error;
	pid_t child = fork();
	int status;

	if (child == 0) {
		close(STDERR_FILENO);
		(void)signal(SIGABRT, SIG_DFL);
		if (confine_resources(&error))
			alloc_fail(wanted);
		syscall(SYS_exit_group, FAILED_OTHERWISE);
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	return status;
}

static void wanting_more_memory_than_the_limit_is_a_crash(void **state)
{
	int status = status_after_refusal(2000 * MIB);

	(void)state;
	assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
	status = status_after_refusal(100 * MIB);
	assert_true(WIFEXITED(status) && WEXITSTATUS(status) == CONFINE_EXIT_STARVED);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_confined_worker_reaches_no_network_or_program),
		cmocka_unit_test(a_confined_worker_gets_no_file_code_or_child),
		cmocka_unit_test(wanting_more_memory_than_the_limit_is_a_crash),
		cmocka_unit_test(a_reply_has_to_fit_its_view),
		cmocka_unit_test(a_reply_cannot_add_to_a_response),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
