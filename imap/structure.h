/* Reads a server's BODYSTRUCTURE (RFC 9051 7.5.2), as tolerantly as is safe. */
#ifndef IMAP_STRUCTURE_H
#define IMAP_STRUCTURE_H

#include "mime/outline.h"

/*
 * `value` starts at the opening parenthesis, with any literals in line; what follows the closing
 * one is ignored. The outline is `unsure` if a part's type could not be read, and has at least one
 * part otherwise. Free it in either case.
 */
void imap_structure_parse(struct slice value, struct mime_outline *outline_r);

#endif
