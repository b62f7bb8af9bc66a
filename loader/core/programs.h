/* One interface's programs: how they are made, and how to tell those that are loaded. */
#pragma once

#include "core/datapath.h"

#define XDP_PROGRAM "weir_xdp"
#define TC_PROGRAM "weir_tc"
#define TC_IN_PROGRAM "weir_tc_in"
#define DETOUR_PROGRAM "weir_detour"
#define ATTACHED_PROGRAMS XDP_PROGRAM, TC_PROGRAM, TC_IN_PROGRAM

struct recipe {
	struct datapath *datapath;
	int counters; /* the interface's own map */
	struct program_settings settings;
};

/* Completes the settings with the digest of the code and the maps. */
int recipe_seal(struct recipe *recipe);

/* The named programs, not yet loaded, or NULL. The list ends with NULL. */
struct bpf_object *recipe_open(const struct recipe *recipe, const char *const *names,
			       enum handover handover);

/* Whether a loaded program does just what a new one from the recipe would. */
bool program_follows(__u32 program_id, const struct recipe *recipe);

/* Whether a program works on this datapath's maps, and not on another instance's. */
bool program_uses(__u32 program_id, struct datapath *datapath);
bool program_exists(__u32 program_id);

#define PROGRAM_MAPS_MAX 128

struct loaded_program {
	char name[BPF_OBJ_NAME_LEN];
	__u32 map_ids[PROGRAM_MAPS_MAX];
	__u32 map_count;
};

/* One that has gone has no name and no maps. */
struct loaded_program program_read(__u32 id);

/* A new descriptor of a loaded program's map, or -1. The kernel keeps only the start of a name. */
int program_open_map(__u32 program_id, const char *name);
