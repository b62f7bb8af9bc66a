#include "core/programs.h"

#include <errno.h>
#include <sodium.h>

struct bpf_object *recipe_open(const struct recipe *recipe, const char *const *names,
			       enum handover handover)
{
	struct bpf_object *object = datapath_programs(recipe->datapath, names);
	struct program_settings settings = recipe->settings;

	if (!object)
		return NULL;
	settings.handover = handover;
	if (bpf_map__reuse_fd(bpf_object__find_map_by_name(object, COUNTERS_MAP), recipe->counters))
		error_set_errno(errno, "cannot use " COUNTERS_MAP);
	else if (!object_configure(object, &settings))
		return object;
	bpf_object__close(object);
	return NULL;
}

int recipe_seal(struct recipe *recipe)
{
	AUTO_CLOSE_OBJECT struct bpf_object *object = recipe_open(recipe, NULL, HANDOVER_NONE);
	__u8 *digest = recipe->settings.digest;
	crypto_generichash_state hash;
	struct bpf_map *map;
	size_t size;
	const void *elf = datapath_elf(&size);

	if (!object)
		return -1;
	crypto_generichash_init(&hash, NULL, 0, BUILD_DIGEST_BYTES);
	crypto_generichash_update(&hash, elf, size);
	bpf_object__for_each_map(map, object) {
		__u32 id = bpf_map__fd(map) < 0 ? 0 : map_info(bpf_map__fd(map)).id;

		crypto_generichash_update(&hash, (const __u8 *)&id, sizeof(id));
	}
	return crypto_generichash_final(&hash, digest, BUILD_DIGEST_BYTES);
}

struct loaded_program program_read(__u32 id)
{
	AUTO_CLOSE int fd = bpf_prog_get_fd_by_id(id);
	struct loaded_program program = {};
	struct bpf_prog_info info = { .nr_map_ids = PROGRAM_MAPS_MAX,
				      .map_ids = (uintptr_t)program.map_ids };

	if (!bpf_obj_get_info_by_fd(fd, &info, &(__u32){ sizeof(info) })) {
		memcpy(program.name, info.name, sizeof(program.name));
		program.map_count = MIN(info.nr_map_ids, PROGRAM_MAPS_MAX);
	}
	return program;
}

int program_open_map(__u32 program_id, const char *name)
{
	struct loaded_program program = program_read(program_id);

	for (size_t i = 0; i < program.map_count; i++) {
		int map = bpf_map_get_fd_by_id(program.map_ids[i]);

		if (!strncmp(map_info(map).name, name, BPF_OBJ_NAME_LEN - 1))
			return map;
		close_pointed(&map);
	}
	return -1;
}

static bool read_settings(__u32 program_id, struct program_settings *settings)
{
	AUTO_CLOSE int map = program_open_map(program_id, SETTINGS_SECTION);

	return map_info(map).value_size == sizeof(*settings) &&
	       !bpf_map_lookup_elem(map, &(__u32){ 0 }, settings);
}

bool program_follows(__u32 program_id, const struct recipe *recipe)
{
	const struct program_settings *wanted = &recipe->settings;
	struct program_settings has;

	return read_settings(program_id, &has) && has.handover != HANDOVER_GIVES &&
	       has.inside == wanted->inside && has.left_out == wanted->left_out &&
	       has.ifindex == wanted->ifindex &&
	       !memcmp(has.digest, wanted->digest, BUILD_DIGEST_BYTES);
}

bool program_uses(__u32 program_id, struct datapath *datapath)
{
	__u32 state_id = map_info(datapath_map(datapath, STATE_MAP)).id;
	struct loaded_program program = program_read(program_id);

	for (size_t i = 0; i < program.map_count; i++)
		if (program.map_ids[i] == state_id)
			return true;
	return false;
}

bool program_exists(__u32 program_id)
{
	AUTO_CLOSE int fd = bpf_prog_get_fd_by_id(program_id);

	return fd >= 0;
}
