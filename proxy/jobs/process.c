/* Spawning a worker, and the asynchronous end of its socket. */
#include "proxy/jobs/process.h"

#include "proxy/jobs/confine.h"
#include <signal.h>
#include <unistd.h>

struct process {
	const struct process_handler *handler;
	void *context;
	uv_process_t child;
	uv_pipe_t socket;
	uv_timer_t alarm;
	unsigned int open_handles;
	struct sending *lending; /* the frame whose second part is lent, while it is written */
	struct buf lent;	 /* that part afterwards */
	/* The frame that is arriving. */
	struct buf raw_head;
	struct frame_head head;
	struct buf parts[FRAME_PARTS];
};

struct sending {
	uv_write_t request;
	struct buf head;
	struct buf parts[FRAME_PARTS];
};

static void on_closed(uv_handle_t *handle)
{
	struct process *process = handle->data;

	if (--process->open_handles > 0)
		return;
	buf_free(&process->lent);
	buf_free(&process->raw_head);
	for (size_t i = 0; i < FRAME_PARTS; i++)
		buf_free(&process->parts[i]);
	free(process);
}

static void close_handle(void *handle)
{
	if (!uv_is_closing(handle))
		uv_close(handle, on_closed);
}

static void close_all(struct process *process)
{
	close_handle(&process->socket);
	close_handle(&process->alarm);
	close_handle(&process->child);
}

static void on_exit_(uv_process_t *child, int64_t status, int signal)
{
	struct process *process = child->data;
	struct error how;

	if (signal != 0)
		error_set(&how, "%s", strsignal(signal));
	else
		error_set(&how, "exit status %d", (int)status);
	close_all(process);
	process->handler->exited(process->context, how.text,
				 signal == 0 && status == CONFINE_EXIT_STARVED);
}

/* The buffer that the next bytes belong in, and how many it lacks; NULL if the frame is whole. */
static struct buf *wanting(struct process *process, size_t *len_r)
{
	*len_r = FRAME_HEAD_SIZE - process->raw_head.len;
	if (*len_r > 0)
		return &process->raw_head;
	for (size_t i = 0; i < FRAME_PARTS; i++) {
		*len_r = process->head.sizes[i] - process->parts[i].len;
		if (*len_r > 0)
			return &process->parts[i];
	}
	return NULL;
}

static void on_alloc(uv_handle_t *handle, size_t suggested, uv_buf_t *room_r)
{
	struct process *process = handle->data;
	size_t len;
	struct buf *target = wanting(process, &len);

	(void)suggested;
	/*
	 * libuv reads on for as long as the room is filled. A spare byte at the end of a frame
	 * stops it, so that a quick worker cannot keep the loop to itself.
	 */
	if (target == &process->parts[process->head.sizes[1] > 0])
		len++;
	*room_r = uv_buf_init(buf_reserve(target, len), (unsigned int)len);
}

static void on_read(uv_stream_t *stream, ssize_t got, const uv_buf_t *room)
{
	struct process *process = stream->data;
	size_t len;
	struct buf *target = wanting(process, &len);

	(void)room;
	if (got > 0)
		buf_commit(target, (size_t)got);
	if (got < 0 || (size_t)got > len ||
	    (target == &process->raw_head && target->len == FRAME_HEAD_SIZE &&
	     !frame_head_unpack(buf_slice(target), &process->head))) {
		process_kill(process);
		return;
	}
	if (wanting(process, &len) != NULL)
		return;
	buf_clear(&process->raw_head);
	process->handler->frame(process->context, process->head.type, process->parts);
	for (size_t i = 0; i < FRAME_PARTS; i++)
		buf_free(&process->parts[i]);
}

struct process *process_spawn(uv_loop_t *loop, const struct process_handler *handler, void *context,
			      struct error *error_r)
{
	struct process *process = xcalloc(1, sizeof(*process));
	char *arguments[] = {"paperknife", "worker", NULL};
	uv_stdio_container_t stdio[] = {
		[STDERR_FILENO] = {UV_INHERIT_FD, {.fd = STDERR_FILENO}},
		[FRAME_FD] = {UV_CREATE_PIPE | UV_READABLE_PIPE | UV_WRITABLE_PIPE,
			      {.stream = (uv_stream_t *)&process->socket}},
	};
	const uv_process_options_t options = {
		.exit_cb = on_exit_,
		/* Still this release, even when an upgrade has replaced the file. */
		.file = "/proc/self/exe",
		.args = arguments,
		.stdio_count = COUNT_OF(stdio),
		.stdio = stdio,
	};
	int status;

	*process = (struct process){.handler = handler, .context = context, .open_handles = 3};
	uv_pipe_init(loop, &process->socket, 0);
	uv_timer_init(loop, &process->alarm);
	status = uv_spawn(loop, &process->child, &options);
	process->child.data = process->socket.data = process->alarm.data = process;
	if (status != 0) {
		error_set(error_r, "cannot start a worker: %s", uv_strerror(status));
		close_all(process);
		return NULL;
	}
	(void)uv_send_buffer_size((uv_handle_t *)&process->socket, &(int){FRAME_SOCKET_BUFFER});
	if (uv_read_start((uv_stream_t *)&process->socket, on_alloc, on_read) != 0)
		process_kill(process);
	return process;
}

static void on_written(uv_write_t *request, int status)
{
	struct sending *sending = CONTAINER_OF(request, struct sending, request);
	struct process *process = request->data;

	if (status != 0 && status != UV_ECANCELED)
		process_kill(process);
	if (process->lending == sending) {
		process->lent = buf_take(&sending->parts[1]);
		process->lending = NULL;
	}
	buf_free(&sending->head);
	for (size_t i = 0; i < FRAME_PARTS; i++)
		buf_free(&sending->parts[i]);
	free(sending);
}

static uv_buf_t uv_buf_of(const struct buf *buf)
{
	return uv_buf_init(buf->data, (unsigned int)buf->len);
}

static void send_frame(struct process *process, struct sending *sending, uint8_t type,
		       struct buf *first, struct buf *second)
{
	uv_buf_t pieces[1 + FRAME_PARTS];
	int status = UV_ECANCELED;

	frame_head_pack(&sending->head, type, first->len, second->len);
	sending->parts[0] = buf_take(first);
	sending->parts[1] = buf_take(second);
	sending->request.data = process;
	pieces[0] = uv_buf_of(&sending->head);
	pieces[1] = uv_buf_of(&sending->parts[0]);
	pieces[2] = uv_buf_of(&sending->parts[1]);
	if (!uv_is_closing((uv_handle_t *)&process->socket)) {
		status = uv_write(&sending->request, (uv_stream_t *)&process->socket, pieces,
				  COUNT_OF(pieces), on_written);
	}
	if (status != 0)
		on_written(&sending->request, status);
}

void process_send(struct process *process, uint8_t type, struct buf *first, struct buf *second)
{
	send_frame(process, xcalloc(1, sizeof(struct sending)), type, first, second);
}

void process_lend(struct process *process, uint8_t type, struct buf *first, struct buf *second)
{
	process->lending = xcalloc(1, sizeof(struct sending));
	send_frame(process, process->lending, type, first, second);
}

struct buf process_take_back(struct process *process)
{
	/* The worker has answered or died before reading it all, so libuv still points into it. */
	if (process->lending != NULL)
		buf_add(&process->lent, buf_slice(&process->lending->parts[1]));
	process->lending = NULL;
	return buf_take(&process->lent);
}

static void on_alarm(uv_timer_t *timer)
{
	struct process *process = timer->data;

	process->handler->alarm(process->context);
}

void process_set_alarm(struct process *process, unsigned int seconds)
{
	uv_timer_start(&process->alarm, on_alarm, (uint64_t)seconds * 1000, 0);
}

void process_stop_alarm(struct process *process)
{
	uv_timer_stop(&process->alarm);
}

void process_dismiss(struct process *process)
{
	close_handle(&process->socket);
}

void process_kill(struct process *process)
{
	/* Once it has been reaped, its number may be another's. */
	if (!uv_is_closing((uv_handle_t *)&process->child)) {
		uv_kill(-process->child.pid, SIGKILL);
		uv_kill(process->child.pid, SIGKILL);
	}
	close_handle(&process->socket);
}
