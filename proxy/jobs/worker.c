/* A worker's life: take one user's keys, be confined, do jobs. */
#include "proxy/jobs/worker.h"

#include "crypto/keys/import.h"
#include "crypto/rfc9580/limits.h"
#include "mime/charset.h"
#include "proxy/jobs/confine.h"
#include "proxy/jobs/group.h"
#include "proxy/jobs/job.h"
#include "proxy/jobs/keys_format.h"
#include "util/file.h"
#include "util/log.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static job_function *const jobs[JOB_KIND_COUNT] = {
	[JOB_RENDER] = job_render,
	[JOB_LEARN] = job_learn,
	[JOB_FACTS] = job_facts,
	[JOB_TERMS] = job_terms,
	[JOB_MATCH] = job_match,
	[JOB_INSPECT] = job_inspect,
	[JOB_COMPOSE] = job_compose,
	[JOB_EXAMINE] = job_examine,
	[JOB_DISCOVER] = job_discover,
	[JOB_SECRETS] = job_secrets,
	[JOB_TRY_KEY] = job_try_key,
	[JOB_INDEX] = job_index,
	[JOB_SCAN] = job_scan,
	[JOB_AWAIT] = job_await,
	[JOB_REVIEW] = job_review,
	[JOB_DIGEST] = job_digest,
	[JOB_KEYS_IMPORT] = job_keys_import,
	[JOB_KEYS_GENERATE] = job_keys_generate,
	[JOB_KEYS_ACCEPT] = job_keys_accept,
	[JOB_KEYS_COPY] = job_keys_copy,
	[JOB_KEYS_LIST] = job_keys_list,
	[JOB_KEYS_SURVEY] = job_keys_survey,
	[JOB_KEYS_REMOVE] = job_keys_remove,
	[JOB_KEYS_EXPORT] = job_keys_export,
	[JOB_ADDRESSES] = job_addresses,
	[JOB_FINGERPRINTS] = job_fingerprints,
	[JOB_LOCATE] = job_locate,
	[JOB_FORECAST] = job_forecast,
	[JOB_AWAITED] = job_awaited,
	[JOB_PROSPECTS] = job_prospects,
};

struct frame {
	uint8_t type;
	struct buf parts[FRAME_PARTS];
};

static void frame_free(struct frame *frame)
{
	for (size_t i = 0; i < FRAME_PARTS; i++)
		buf_free(&frame->parts[i]);
}

static bool receive_head(struct frame_head *head_r)
{
	struct buf raw = {0};
	bool received = fd_read_exactly(FRAME_FD, FRAME_HEAD_SIZE, &raw) &&
			frame_head_unpack(buf_slice(&raw), head_r);

	buf_free(&raw);
	return received;
}

static bool receive_parts(const struct frame_head *head, struct frame *frame_r)
{
	frame_r->type = head->type;
	return fd_read_exactly(FRAME_FD, head->sizes[0], &frame_r->parts[0]) &&
	       fd_read_exactly(FRAME_FD, head->sizes[1], &frame_r->parts[1]);
}

static bool receive(struct frame *frame_r)
{
	struct frame_head head;

	return receive_head(&head) && receive_parts(&head, frame_r);
}

/* It goes in one write, so that a small frame wakes the loop once. */
static bool send_frame(uint8_t type, struct slice first, struct slice second)
{
	struct buf head = {0};
	bool sent;

	frame_head_pack(&head, type, first.len, second.len);
	sent = fd_write_pieces(FRAME_FD, (struct slice[]){buf_slice(&head), first, second}, 3);
	buf_free(&head);
	return sent;
}

static bool send_failure(const struct error *error)
{
	return send_frame(FRAME_FAILED, slice_of(error->text), SLICE(""));
}

bool job_ask(struct slice question, struct buf *answer)
{
	struct frame frame = {0};
	bool answered = send_frame(FRAME_ASKING, question, SLICE("")) && receive(&frame) &&
			frame.type == FRAME_ANSWER;

	buf_add(answer, buf_slice(&frame.parts[0]));
	frame_free(&frame);
	return answered;
}

/* The keys are read only once no other process can look into this one. */
static bool receive_start(struct frame *frame_r, struct error *error_r)
{
	struct frame_head head;

	error_set(error_r, "a worker was not given its keys");
	if (!receive_head(&head) || (head.type != FRAME_START && head.type != FRAME_START_LARGE))
		return false;
	if (head.type == FRAME_START_LARGE)
		confine_allow_memory(KIB << RFC9580_MAX_ARGON2_MEMORY_LOG2);

	bool confined = confine_resources(error_r);

	return receive_parts(&head, frame_r) && confined;
}

static struct keyring *start(const struct frame *frame, struct error *error_r)
{
	struct unpack settings = unpack_start(buf_slice(&frame->parts[0]));
	enum log_level level = unpack_u8(&settings);
	bool runs_gpg = unpack_u8(&settings) != 0;
	bool is_apart = unpack_u8(&settings) != 0;
	struct keyring *keyring = keys_format_open(buf_slice(&frame->parts[1]), error_r);

	log_set_level(level);
	if (keyring == NULL || runs_gpg)
		return keyring;
	/* What the libraries would otherwise open on first use. */
	if (is_apart)
		key_import_preload();
	else
		mime_charset_preload();
	tzset();
	if (confine_system_calls(error_r))
		return keyring;
	keyring_free(keyring);
	return NULL;
}

/* Turns the frame of a job into that of its reply. False if it is no job. */
static bool run_job(struct keyring *keyring, struct frame *frame)
{
	struct buf args = buf_take(&frame->parts[0]);
	bool is_job = frame->type < JOB_KIND_COUNT;
	struct error error;

	if (is_job && jobs[frame->type](keyring, buf_slice(&args), &frame->parts[1],
					&frame->parts[0], &error)) {
		frame->type = FRAME_DONE;
	} else if (is_job) {
		frame->type = FRAME_FAILED;
		frame_free(frame);
		buf_add_str(&frame->parts[0], error.text);
	}
	buf_free(&args);
	return is_job;
}

/* The same for a group. */
static bool run_group(struct keyring *keyring, struct frame *frame)
{
	struct buf members = buf_take(&frame->parts[1]);
	struct unpack in = unpack_start(buf_slice(&members));
	struct buf *replies = &frame->parts[1];
	struct group_member member;
	bool has_room = true;
	bool ran = true;

	buf_reserve(replies, members.len + members.len / 2);
	while (ran && has_room && group_next(&in, &member)) {
		struct frame job = {.type = member.type};

		group_member_copy(&member, job.parts);
		ran = run_job(keyring, &job);
		has_room =
			replies->len + job.parts[0].len + job.parts[1].len <= GROUP_MAX_REPLY_BYTES;
		if (has_room)
			group_add(replies, job.type, buf_slice(&job.parts[0]),
				  buf_slice(&job.parts[1]));
		frame_free(&job);
	}
	buf_free(&members);
	return ran && !in.failed;
}

static bool serve_frame(struct keyring *keyring, struct frame *frame)
{
	bool served =
		(frame->type == FRAME_GROUP ? run_group : run_job)(keyring, frame) &&
		send_frame(frame->type, buf_slice(&frame->parts[0]), buf_slice(&frame->parts[1]));

	frame_free(frame);
	return served;
}

static bool has_socket(void)
{
	struct stat status;

	return fstat(FRAME_FD, &status) == 0 && S_ISSOCK(status.st_mode) &&
	       fcntl(FRAME_FD, F_SETFD, FD_CLOEXEC) == 0;
}

static ssize_t write_if_ours(void *cookie, const char *bytes, size_t len)
{
	(void)cookie;
	if (slice_starts_with(slice_make(bytes, len), SLICE("paperknife: ")))
		(void)fd_write_all(STDERR_FILENO, slice_make(bytes, len));
	return (ssize_t)len;
}

/* Libraries remark on stderr, as librnp 0.17 does on the length of a secret that it unlocks. */
static void pass_only_our_log(void)
{
	FILE *filter = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_if_ours});

	if (filter != NULL && setvbuf(filter, NULL, _IONBF, 0) == 0)
		stderr = filter;
}

bool worker_run(void)
{
	struct keyring *keyring = NULL;
	struct frame frame = {0};
	struct error error;

	if (!has_socket())
		return false;
	/*
	 * In a process group of its own, Ctrl-C spares it and killing it takes gpg along. In a
	 * session of its own, Linux would schedule it apart from the loop, however nice it is.
	 */
	(void)setpgid(0, 0);
	(void)signal(SIGTTOU, SIG_IGN);
	(void)signal(SIGPIPE, SIG_IGN);
	(void)prctl(PR_SET_NAME, "paperknife-work", 0L, 0L, 0L);
	(void)setsockopt(FRAME_FD, SOL_SOCKET, SO_SNDBUF, &(int){FRAME_SOCKET_BUFFER}, sizeof(int));
	pass_only_our_log();
	if (receive_start(&frame, &error))
		keyring = start(&frame, &error);
	frame_free(&frame);
	if (keyring == NULL) {
		/* It answers the job that is on its way, which must not fail for a closed socket.
		 */
		receive(&frame);
		send_failure(&error);
	} else if (send_frame(FRAME_READY, SLICE(""), SLICE(""))) {
		while (receive(&frame) && serve_frame(keyring, &frame))
			continue;
	}
	frame_free(&frame);
	keyring_free(keyring);
	return true;
}
