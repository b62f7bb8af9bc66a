#include "core/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <sys/statvfs.h>

#include "core/memory.h"

#define PLENTY_BYTES (64 << 20)

const char *disk_find(const char *folder, char real[PATH_MAX])
{
	AUTO_FREE char *part = allocated(strdup(folder));

	while (!realpath(*part ? part : *folder == '/' ? "/" : ".", real) && *part)
		*(strrchr(part, '/') ?: part) = '\0';
	return folder + strlen(part);
}

struct disk disk_look(const char *folder)
{
	struct statvfs info;

	if (statvfs(folder, &info))
		return (struct disk){ false, SIZE_MAX, SIZE_MAX };
	return (struct disk){ info.f_flag & ST_RDONLY,
			      info.f_blocks ? info.f_bavail * info.f_frsize : SIZE_MAX,
			      info.f_blocks ? info.f_bfree * info.f_frsize : SIZE_MAX };
}

/*
 * Only trying shows the reserves, a lack of inodes, or a file system that has given up. Freeing
 * blocks can take milliseconds, so none are tried where there are plenty.
 */
bool disk_refuses(const char *folder, size_t bytes)
{
	char real[PATH_MAX] = "";
	AUTO_CLOSE int trial = -1;
	struct disk disk;

	disk_find(folder, real);
	disk = disk_look(real);
	if (disk.is_read_only || disk.free_bytes < bytes)
		return true;
	trial = open(real, O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
	if (trial >= 0 &&
	    (disk.sure_bytes > bytes + PLENTY_BYTES || !fallocate(trial, 0, 0, (off_t)bytes)))
		return false;
	return errno == ENOSPC || errno == EDQUOT || errno == EROFS || errno == EIO ||
	       errno == EPERM;
}

const char *disk_trouble(struct disk disk)
{
	if (disk.is_read_only)
		return "is read-only";
	return disk.sure_bytes < PLENTY_BYTES ? "is full" : "cannot be written";
}
