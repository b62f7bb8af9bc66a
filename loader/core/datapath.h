/* The BPF maps that all interfaces share, and the programs that use them. */
#pragma once

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <limits.h>
#include <stdbool.h>

#include <datapath.h>

#include "core/memory.h"

#define STATE_MAP "weir_state"
#define COUNTERS_MAP "weir_counters"

struct datapath_map {
	char name[BPF_OBJ_NAME_LEN];
	int fd;
};

struct datapath {
	const char *pin_dir; /* NULL for private maps, which go with the process */
	VECTOR(struct datapath_map) maps;
	int repinned; /* pins that have been put back */
	__u32 stages; /* that programs on these maps need */
};

const char *datapath_pin_dir(void);

/* Fails, naming the remedy, unless maps can be pinned there. `mount` may be NULL. */
int datapath_check_bpffs(const char *pin_dir, char mount[PATH_MAX]);

/* Opens the pinned maps. 1 if they are there, 0 if not, or -1. */
int datapath_open(struct datapath *datapath, const char *pin_dir);
/* Makes empty maps for a store, and pins them unless `pin_dir` is NULL. */
int datapath_create(struct datapath *datapath, const char *pin_dir, __u64 store_id);
/* Whether every shared map is pinned. */
bool datapath_is_complete(const struct datapath *datapath);
/* Makes and pins the maps that are missing, as some are in an older layout. */
int datapath_complete(struct datapath *datapath);
/* A second hold on the same maps, which is closed separately. */
void datapath_share(const struct datapath *datapath, struct datapath *copy);
void datapath_close(struct datapath *datapath);
/* Unpins everything, and closes. The kernel frees the maps once no program uses them. */
void datapath_destroy(struct datapath *datapath);

/* A descriptor that lasts until the datapath is closed, or -1. */
int datapath_map(struct datapath *datapath, const char *name);

/* Pins a map, atomically replacing any of that name. Private maps stay private. */
int datapath_pin(struct datapath *datapath, const char *name, int fd);
void datapath_unpin(struct datapath *datapath, const char *name);
bool datapath_has_pin(const struct datapath *datapath, const char *name);
/* A new descriptor of a pinned map, or a negative errno. */
int datapath_get_pinned(const struct datapath *datapath, const char *name);

/* Whether a map or a pin is weir's, and whether all interfaces have one map of that name. */
bool is_weirs_name(const char *name);
bool is_shared_name(const char *name);

/* Replaces the one value of an array. */
int datapath_write(struct datapath *datapath, const char *name, const void *value);

int datapath_read_state(struct datapath *datapath, struct datapath_state *state);
int datapath_write_state(struct datapath *datapath, const struct datapath_state *state);

/* The compiled programs that are built into weir. */
const void *datapath_elf(size_t *size);

/* The named programs, bound to these maps but not yet loaded. The list ends with NULL. */
struct bpf_object *datapath_programs(struct datapath *datapath, const char *const *names);
/* Changes their settings, which are otherwise all off. */
int object_configure(struct bpf_object *object, const struct program_settings *settings);
int object_load(struct bpf_object *object);
/* Has a loaded program hold even the shared maps that it does not use: see core/pins.h. */
void object_hold_maps(const struct bpf_object *object, const char *program);
/* Records why the kernel refused to load an object, and returns -1. */
int fail_load(int error);

static inline void close_object_pointed(struct bpf_object **object)
{
	bpf_object__close(*object);
}

#define AUTO_CLOSE_OBJECT CLEANUP(close_object_pointed)

/* The one value of an array with BPF_F_MMAPABLE, for munmap() to release; NULL on failure. */
void *map_value(int map, size_t size);

/* All zeros on failure. */
struct bpf_map_info map_info(int map);

/* A new, empty map of a kind that the programs declare. Returns its descriptor, or -1. */
int map_create(const char *name, __u32 entries);

/* The values of one key of a per-CPU map, which the caller frees; NULL on failure. */
void *percpu_values(int map, __u32 key, size_t value_size, int *cpus);
int percpu_clear(int map, __u32 key, size_t value_size);

/* Keeps libbpf and libxdp quiet unless WEIR_DEBUG is set, and gives them room to work. */
void libraries_init(void);
/* What the kernel last said of a refused netlink request, or "". Reading it clears it. */
const char *kernel_complaint(void);
