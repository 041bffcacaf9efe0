/* Parsing the frame of a command. Each command's handler reads its own arguments. */
#include "imap/command.h"

#include "imap/scan.h"

static bool is_tag_char(char c)
{
	return c > ' ' && c < 0x7f && strchr("(){%*\"\\+", c) == NULL;
}

bool imap_command_parse(struct slice bytes, struct imap_command *command_r)
{
	struct slice line = slice_chomp(bytes);
	struct imap_scan scan;
	size_t len = 0;

	*command_r = (struct imap_command){0};
	while (len < line.len && is_tag_char(line.data[len]))
		len++;
	scan = imap_scan_start(slice_skip(line, len));
	if (len == 0 || (!imap_scan_space(&scan) && scan.rest.len > 0))
		return false;
	command_r->tag = slice_head(line, len);
	command_r->untagged = scan.rest;
	command_r->by_uid = imap_scan_word(&scan, "UID");
	if ((command_r->by_uid && !imap_scan_space(&scan)) ||
	    !imap_scan_atom(&scan, &command_r->name) ||
	    (!imap_scan_space(&scan) && scan.rest.len > 0))
		return false;
	command_r->arguments = scan.rest;
	return true;
}
