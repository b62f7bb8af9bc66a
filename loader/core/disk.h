/* Whether the disk under a folder takes writes. The folder need not exist yet. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>

struct disk {
	bool is_read_only;
	size_t sure_bytes; /* that anyone may write */
	size_t free_bytes; /* with the reserves, of which root may use only some */
};

/* The real path of the folder, or of its nearest parent that exists. Returns the rest of it. */
const char *disk_find(const char *folder, char real[PATH_MAX]);

/* A folder that is missing seems to have any room. */
struct disk disk_look(const char *folder);

/* Tries to write so many bytes there. */
bool disk_refuses(const char *folder, size_t bytes);

/* Why it does, to follow the folder's name. */
const char *disk_trouble(struct disk disk);
