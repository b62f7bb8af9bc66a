#include "core/state.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <sodium.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "core/backup.h"
#include "core/database.h"
#include "core/disk.h"
#include "core/files.h"
#include "core/health.h"

#define ROOM_BYTES (256 << 10) /* for any change but a large import */

/* In run_dir(). */
#define STAND_IN "state"
#define SCRAP "scrap"	/* a stand-in that is being made or removed */
#define ORIGIN "origin" /* a link whose text names the store that the stand-in began from */
#define HOLD "hold.lock"

#define AUTO_GLOBFREE CLEANUP(globfree)

const char *state_dir(void)
{
	const char *dir = getenv("WEIR_STATE_DIR");

	return dir && *dir ? dir : "/var/lib/weir";
}

/* Instances share /run, so each has a folder that is named after its state folder and its disk. */
const char *run_dir(void)
{
	static char dir[PATH_MAX], made_for[PATH_MAX];
	const char *parent = getenv("WEIR_RUN_DIR"), *rest;
	AUTO_FREE char *identity = NULL;
	char real[PATH_MAX] = "";
	struct stat info = {};
	__u8 hash[8];
	char hex[2 * sizeof(hash) + 1];

	if (!strcmp(made_for, state_dir()))
		return dir;
	rest = disk_find(state_dir(), real);
	stat(real, &info);
	identity = formatted("%ju %s%s", (uintmax_t)info.st_dev, real, rest);
	crypto_generichash(hash, sizeof(hash), (__u8 *)identity, strlen(identity), NULL, 0);
	snprintf(dir, sizeof(dir), "%s/%s", parent && *parent ? parent : "/run/weir",
		 sodium_bin2hex(hex, sizeof(hex), hash, sizeof(hash)));
	snprintf(made_for, sizeof(made_for), "%s", state_dir());
	return dir;
}

static char *run_path(const char *name, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s/%s", run_dir(), name);
	return path;
}

static bool has_stand_in(void)
{
	char path[PATH_MAX];

	return !access(run_path(STAND_IN, path), F_OK);
}

char *state_path(const char *name)
{
	return has_stand_in() ? formatted("%s/" STAND_IN "/%s", run_dir(), name)
			      : formatted("%s/%s", state_dir(), name);
}

/* SQLite cannot open a database on such a disk, so the bytes are copied, and the log's first. */
char *state_database(const char *name)
{
	AUTO_FREE char *stored = formatted("%s/%s", state_dir(), name);
	AUTO_FREE char *stored_log = formatted("%s-wal", stored), *log = NULL;
	char *path = state_path(name);

	if (!access(path, F_OK) || access(stored, F_OK))
		return path;
	log = formatted("%s-wal", path);
	database_remove_log(path);
	if ((access(stored_log, F_OK) || !copy_file(stored_log, log)) && !copy_file(stored, path))
		return path;
	free(path);
	return NULL;
}

/* Tells the store on the disk from any that replaces it. The caller frees it. */
static char *store_identity(void)
{
	AUTO_FREE char *path = formatted("%s/" STORE_FILE, state_dir());
	struct statx info = {};

	statx(AT_FDCWD, path, 0, STATX_INO | STATX_BTIME, &info);
	return formatted("%llu-%lld.%u", info.stx_ino, info.stx_btime.tv_sec,
			 info.stx_btime.tv_nsec);
}

static bool is_store_replaced(void)
{
	AUTO_FREE char *identity = store_identity();
	char path[PATH_MAX], origin[96] = "";

	return readlink(run_path(ORIGIN, path), origin, sizeof(origin) - 1) < 0 ||
	       strcmp(origin, identity) != 0;
}

int state_hold(void)
{
	char path[PATH_MAX];
	int fd;

	if (access(run_dir(), F_OK) && make_dirs(run_dir()))
		return -1;
	fd = open(run_path(HOLD, path), O_RDONLY | O_CREAT | O_CLOEXEC, 0600);
	if (fd >= 0)
		flock(fd, LOCK_EX);
	return fd;
}

static int make_stand_in(void)
{
	AUTO_FREE char *incidents = formatted("%s/" INCIDENTS_FOLDER, state_dir());
	AUTO_FREE char *links = formatted("%s/" SCRAP "/" INCIDENTS_FOLDER, run_dir());
	AUTO_FREE char *identity = store_identity();
	char scrap[PATH_MAX], path[PATH_MAX];

	remove_tree(run_path(SCRAP, scrap));
	unlink(run_path(ORIGIN, path));
	if (make_dirs(links))
		return -1;
	link_files(incidents, links); /* they can be many, and are replaced but never edited */
	return symlink(identity, path) ?: rename(scrap, run_path(STAND_IN, path));
}

bool state_divert(void)
{
	return has_stand_in() || (disk_refuses(state_dir(), ROOM_BYTES) && !make_stand_in());
}

static void remove_stand_in(void)
{
	char scrap[PATH_MAX], path[PATH_MAX];

	remove_tree(run_path(SCRAP, scrap));
	rename(run_path(STAND_IN, path), scrap);
	remove_tree(scrap);
}

static bool ends_with(const char *text, const char *end)
{
	return strlen(text) >= strlen(end) && !strcmp(text + strlen(text) - strlen(end), end);
}

bool state_has_room(size_t bytes)
{
	struct disk disk = disk_look(state_dir());

	return !has_stand_in() && !disk.is_read_only && disk.sure_bytes >= bytes + ROOM_BYTES;
}

bool state_can_return(void)
{
	char path[PATH_MAX];

	/* With room to spare, so that a disk on the brink is not left and tried in turn. */
	return has_stand_in() && !disk_refuses(state_dir(), tree_bytes(run_path(STAND_IN, path)) +
								    2 * (size_t)ROOM_BYTES);
}

static int store_file(const char *name)
{
	AUTO_FREE char *from = state_path(name), *to = formatted("%s/%s", state_dir(), name);
	struct stat info;

	if (lstat(from, &info) || !S_ISREG(info.st_mode) || strstr(name, ".db-") ||
	    ends_with(name, ".next"))
		return 0;
	return ends_with(name, ".db") ? database_copy(from, to) : copy_file(from, to);
}

/* The store goes last, since replacing it is what ends the stand-in if this is killed. */
static int store_files(void)
{
	AUTO_FREE char *incidents = formatted("%s/" INCIDENTS_FOLDER, state_dir());
	AUTO_FREE char *pattern = state_path("{*," INCIDENTS_FOLDER "/*}");
	size_t folder_len = strlen(run_dir()) + strlen("/" STAND_IN "/");
	AUTO_GLOBFREE glob_t files = {};

	if (make_dirs(incidents))
		return -1;
	glob(pattern, GLOB_BRACE, NULL, &files);
	for (size_t i = 0; i < files.gl_pathc; i++) {
		const char *name = files.gl_pathv[i] + folder_len;

		if (strcmp(name, STORE_FILE) != 0 && store_file(name))
			return -1;
	}
	backup_outdate();
	return store_file(STORE_FILE);
}

static void leave_stand_in(void)
{
	AUTO_CLOSE int hold = state_hold();

	if (is_store_replaced()) {
		notice("the store in %s has been replaced, so what was kept in %s is dropped",
		       state_dir(), run_dir());
	} else if (store_files()) {
		notice("what is kept in %s still cannot be stored: %s", run_dir(), error_text());
		return;
	} else {
		notice("%s can be written again, and every change is stored", state_dir());
	}
	remove_stand_in();
}

static void follow_disk(void)
{
	if (has_stand_in() && (is_store_replaced() || state_can_return()))
		leave_stand_in();
	if (!has_stand_in() && disk_refuses(state_dir(), ROOM_BYTES)) {
		AUTO_CLOSE int hold = state_hold();

		state_divert();
	}
}

int state_lock(int *lock, bool makes)
{
	const char *folder = state_dir();

	if (*lock >= 0)
		return 0;
	if ((makes || has_stand_in()) && make_dirs(folder)) {
		if (!disk_refuses(state_dir(), ROOM_BYTES) || make_dirs(run_dir()))
			return -1;
		folder = run_dir();
	}
	if (access(folder, F_OK) && errno == ENOENT)
		return 0;
	*lock = lock_dir(folder);
	if (*lock < 0)
		return -1;
	follow_disk();
	return 0;
}

void state_note_change(void)
{
	static bool has_said;

	if (has_said || !has_stand_in())
		return;
	has_said = true;
	notice("this change is made but not stored, because %s %s; it will be once that ends, and a reboot before then loses it",
	       state_dir(), disk_trouble(disk_look(state_dir())));
}

void state_check(json_t *warnings)
{
	struct disk disk = disk_look(state_dir());

	if (disk.is_read_only || disk.free_bytes < ROOM_BYTES || has_stand_in())
		health_warn(
			warnings,
			(struct warning){
				"state_folder", state_dir(),
				disk.is_read_only
					? "make it writable, and restart \"weir run\" if that still warns"
					: "free some space there" },
			"it %s, so changes are kept only in %s, and a reboot loses them",
			disk_trouble(disk), run_dir());
}
