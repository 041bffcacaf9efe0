/* Writes the configuration file for `init` and `user`. */
#include "proxy/config/edit.h"

#include "proxy/config/limits.h"
#include "proxy/config/path.h"
#include "proxy/config/reader.h"
#include "proxy/config/syntax.h"
#include "util/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* A file that no other paperknife is editing. */
struct edit {
	char *target; /* what the path leads to, so that a symbolic link stays one */
	int lock;
	struct stat status;
	struct buf text;
};

void config_draft_user(struct config_draft *draft, const char *name)
{
	if (draft->failed)
		return;
	buf_add_str(&draft->text, "\n[user ");
	draft->failed = !config_check_user_name(slice_of(name), &draft->error) ||
			!config_quote(slice_of(name), false, &draft->text, &draft->error);
	buf_add_str(&draft->text, "]\n");
}

void config_draft_set(struct config_draft *draft, const char *name, const char *value)
{
	bool command = slice_ends_with(slice_of(name), SLICE("_command"));

	if (draft->failed || value == NULL)
		return;
	buf_printf(&draft->text, "%s = ", name);
	draft->failed = !config_quote(slice_of(value), command, &draft->text, &draft->error);
	if (draft->failed)
		error_prefix(&draft->error, "%s", name);
	buf_add_char(&draft->text, '\n');
}

void config_draft_set_path(struct config_draft *draft, const char *name, const char *path)
{
	char *absolute;

	if (draft->failed || path == NULL)
		return;
	absolute = config_path_resolve(slice_of(path), NULL, &draft->error);
	draft->failed = absolute == NULL;
	config_draft_set(draft, name, absolute);
	free(absolute);
}

/* The error leaves out the file and the line, since the line was never written. */
static struct config *parse_unwritten(const char *path, struct slice text, struct error *error_r)
{
	struct config *config = config_parse(path, text, error_r);
	struct slice cause;

	if (config == NULL && slice_starts_with(slice_of(error_r->text), slice_of(path))) {
		cause = slice_skip(slice_of(error_r->text), strlen(path));
		cause = slice_trim(slice_skip(cause, slice_find_char(cause, ' ')));
		error_set(error_r, "%.*s", SLICE_ARG(cause));
	}
	return config;
}

static struct config *keep_if(bool written, struct config *config)
{
	if (written)
		return config;
	config_unref(config);
	return NULL;
}

static bool write_new(const char *path, struct slice text, struct error *error_r)
{
	/* The system's file is written by root, under any umask, and read by the service. */
	bool shared = strcmp(path, CONFIG_SYSTEM_FILE) == 0;
	char *copy = xstrdup(path);
	const char *folder = dirname(copy);
	struct stat status;
	bool written;

	if (lstat(path, &status) == 0)
		written = error_set(error_r,
				    "%s exists already; edit it, add to it with `paperknife user "
				    "add`, or name another file with -c",
				    path);
	else
		written = ((shared && mkdir(folder, 0700) == 0 && chmod(folder, 0755) == 0) ||
			   file_make_directory(folder, error_r)) &&
			  file_write(path, text, shared ? 0644 : 0600, error_r);
	free(copy);
	return written;
}

struct config *config_file_create(const char *path, const struct config_draft *draft,
				  struct error *error_r)
{
	struct config *config;

	if (draft->failed) {
		*error_r = draft->error;
		return NULL;
	}
	config = parse_unwritten(path, buf_slice(&draft->text), error_r);
	return keep_if(config != NULL && write_new(path, buf_slice(&draft->text), error_r), config);
}

/* Each edit replaces the file, so a lock counts only if it is on the one that has the name. */
static bool lock_target(struct edit *edit, struct error *error_r)
{
	struct stat named;

	do {
		if (edit->lock >= 0)
			close(edit->lock);
		edit->lock = open(edit->target, O_RDWR | O_CLOEXEC);
		if (edit->lock < 0 && errno == EACCES)
			return error_set(error_r, "no permission to change %s; run as its owner",
					 edit->target);
		if (edit->lock < 0 || flock(edit->lock, LOCK_EX) != 0 ||
		    fstat(edit->lock, &edit->status) != 0 || stat(edit->target, &named) != 0)
			return error_set_errno(error_r, "cannot change %s", edit->target);
	} while (named.st_ino != edit->status.st_ino);
	return true;
}

/* Follow with edit_end(), also after a failure. */
static bool edit_begin(const char *path, struct edit *edit_r, struct error *error_r)
{
	struct buf bytes = {0};
	bool begun;

	*edit_r = (struct edit){.target = realpath(path, NULL), .lock = -1};
	if (edit_r->target == NULL)
		return error_set_errno(error_r, "cannot open %s", path);
	begun = lock_target(edit_r, error_r) &&
		file_read(edit_r->target, CONFIG_MAX_FILE_SIZE, &bytes, error_r) &&
		config_decode(path, buf_slice(&bytes), &edit_r->text, error_r);
	buf_free(&bytes);
	return begun;
}

static bool edit_write(const struct edit *edit, struct error *error_r)
{
	const struct stat *before = &edit->status;

	if (!file_write(edit->target, buf_slice(&edit->text), before->st_mode & 0777, error_r))
		return false;
	if (chown(edit->target, before->st_uid, before->st_gid) != 0)
		log_warning("%s has a new owner or group; see that the proxy can still read it",
			    edit->target);
	return true;
}

static struct config *edit_end(const char *path, struct edit *edit, bool changed,
			       struct error *error_r)
{
	struct config *config = NULL;

	if (changed)
		config = parse_unwritten(path, buf_slice(&edit->text), error_r);
	config = keep_if(config != NULL && edit_write(edit, error_r), config);
	if (edit->lock >= 0)
		close(edit->lock);
	free(edit->target);
	buf_free(&edit->text);
	return config;
}

struct config *config_file_append(const char *path, const struct config_draft *draft,
				  struct error *error_r)
{
	struct edit edit;
	bool begun;

	if (draft->failed) {
		*error_r = draft->error;
		return NULL;
	}
	begun = edit_begin(path, &edit, error_r);
	if (edit.text.len > 0 && !slice_ends_with(buf_slice(&edit.text), SLICE("\n")))
		buf_add_char(&edit.text, '\n');
	buf_add(&edit.text, buf_slice(&draft->text));
	return edit_end(path, &edit, begun, error_r);
}

static bool opens_user(const struct config_line *line, const char *name)
{
	struct slice unquoted;
	struct error ignored;

	return line->kind == CONFIG_LINE_SECTION && slice_is(line->name, "user") &&
	       config_unquote(line->value, false, &unquoted, &ignored) && slice_is(unquoted, name);
}

/*
 * Finds the section, from the comments directly above it and one blank line above those, to its
 * last setting. Comments after that may be about what follows.
 */
static bool find_section(struct slice text, const char *name, size_t *start_r, size_t *end_r)
{
	struct slice rest = text;
	struct slice raw;
	bool found = false;

	*start_r = 0;
	while (slice_next_line(&rest, &raw)) {
		size_t after = text.len - rest.len;
		struct config_line line;
		struct error ignored;

		if (!config_line_parse(raw, &line, &ignored) || line.kind == CONFIG_LINE_COMMENT)
			continue;
		if (found && line.kind == CONFIG_LINE_SECTION)
			break;
		found = found || opens_user(&line, name);
		if (!found)
			*start_r = line.kind == CONFIG_LINE_BLANK ? after - raw.len : after;
		else if (line.kind != CONFIG_LINE_BLANK)
			*end_r = after;
	}
	return found;
}

struct config *config_file_remove_user(const char *path, const char *name, struct error *error_r)
{
	struct edit edit;
	size_t start = 0;
	size_t end = 0;
	bool found = edit_begin(path, &edit, error_r) &&
		     (find_section(buf_slice(&edit.text), name, &start, &end) ||
		      error_set(error_r, "%s has no [user %s]", path, name));

	if (found)
		buf_splice(&edit.text, start, end - start, SLICE(""));
	return edit_end(path, &edit, found, error_r);
}
