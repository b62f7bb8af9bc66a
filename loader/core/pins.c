#include "core/pins.h"

#include <dirent.h>

#include "core/files.h"
#include "core/hooks.h"

#define PINS_NAMED 2

typedef VECTOR(__u32) id_vector;

void pin_if_missing(struct datapath *datapath, const char *pin, int map)
{
	if (datapath_has_pin(datapath, pin))
		return;
	if (datapath_pin(datapath, pin, map))
		notice("%s", error_text());
	else if (++datapath->repinned <= PINS_NAMED)
		notice("%s/%s was missing, and is pinned again", datapath->pin_dir, pin);
	else if (datapath->repinned == PINS_NAMED + 1)
		notice("more maps in %s were missing, and are pinned again", datapath->pin_dir);
}

void pin_from_program(struct datapath *datapath, const char *pin, __u32 program_id,
		      const char *name)
{
	AUTO_CLOSE int map =
		datapath_has_pin(datapath, pin) ? -1 : program_open_map(program_id, name);

	if (map >= 0)
		pin_if_missing(datapath, pin, map);
}

static void list_pinned(const struct datapath *datapath, id_vector *ids)
{
	DIR *dir = opendir(datapath->pin_dir);
	const struct dirent *entry;

	if (!dir)
		return;
	while ((entry = readdir(dir))) {
		AUTO_CLOSE int map = is_weirs_name(entry->d_name)
					     ? datapath_get_pinned(datapath, entry->d_name)
					     : -1;

		if (map >= 0)
			*vector_push(ids) = map_info(map).id;
	}
	closedir(dir);
}

static bool is_among(__u32 id, const id_vector *ids)
{
	for_each(each, ids)
		if (*each == id)
			return true;
	return false;
}

static bool uses_any(const struct loaded_program *program, const id_vector *ids)
{
	for (__u32 i = 0; i < program->map_count; i++)
		if (is_among(program->map_ids[i], ids))
			return true;
	return false;
}

static void repair_optional(struct datapath *datapath, int slot)
{
	__u32 id;
	AUTO_CLOSE int map =
		bpf_map_lookup_elem(slot, &(__u32){ 0 }, &id) ?: bpf_map_get_fd_by_id(id);

	if (map >= 0)
		pin_if_missing(datapath, map_info(map).name, map);
}

static void repair_map(struct datapath *datapath, __u32 id)
{
	AUTO_CLOSE int map = bpf_map_get_fd_by_id(id);
	struct bpf_map_info info = map_info(map);

	if (!is_shared_name(info.name))
		return;
	pin_if_missing(datapath, info.name, map);
	if (info.type == BPF_MAP_TYPE_ARRAY_OF_MAPS && info.max_entries == 1)
		repair_optional(datapath, map);
}

static void add_maps(id_vector *ids, const struct loaded_program *program)
{
	for (__u32 i = 0; i < program->map_count; i++)
		if (!is_among(program->map_ids[i], ids))
			*vector_push(ids) = program->map_ids[i];
}

/* Every interface's programs share the maps, so one of each kind is enough. */
bool pins_repair(const char *pin_dir)
{
	const char *wanted[] = { ATTACHED_PROGRAMS };
	size_t left = ARRAY_SIZE(wanted);
	struct datapath datapath = { .pin_dir = pin_dir };
	AUTO_FREE id_vector pinned = {}, held = {};

	list_pinned(&datapath, &pinned);
	for (__u32 id = 0; pinned.count && left && !bpf_prog_get_next_id(id, &id);) {
		struct loaded_program program = program_read(id);

		for (size_t i = 0; i < left; i++)
			if (!strcmp(program.name, wanted[i]) && uses_any(&program, &pinned)) {
				add_maps(&held, &program);
				wanted[i] = wanted[--left];
			}
	}
	for_each(id, &held)
		repair_map(&datapath, *id);
	return !left;
}

static bool reclaim_from(__u32 program_id, const char *pin_dir, __u64 store_id)
{
	AUTO_CLOSE int map = program_open_map(program_id, STATE_MAP);
	struct datapath_state state;

	if (map_info(map).value_size != sizeof(state) ||
	    bpf_map_lookup_elem(map, &(__u32){ 0 }, &state) || state.store_id != store_id ||
	    state.layout != DATAPATH_LAYOUT || datapath_check_bpffs(pin_dir, NULL) ||
	    make_dirs(pin_dir))
		return false;
	pin_if_missing(&(struct datapath){ .pin_dir = pin_dir }, STATE_MAP, map);
	return true;
}

bool pins_reclaim(const char *pin_dir, struct store *store)
{
	AUTO_FREE interface_vector interfaces = {};
	struct xdp_hook hook;
	int64_t store_id;

	if (interfaces_load(store, &interfaces) || store_setting(store, "id", &store_id))
		return false;
	for_each(interface, &interfaces) {
		int ifindex = (int)if_nametoindex(interface->name);

		if (ifindex && !xdp_inspect(ifindex, &hook) &&
		    reclaim_from(hook.program_id, pin_dir, store_id))
			return true;
	}
	return false;
}
