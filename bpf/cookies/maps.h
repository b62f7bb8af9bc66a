/* The cookie stage's maps. Only weir_flows grows with use, and only it waits until cookies are on. */
#pragma once

#include "../maps.h"

#include <cookies.h>

#define RETIRED_FLOWS 16384
#define CACHE_SLOTS 65536
#define SERVERS_MAX 4096

ARRAY_MAP(struct cookie_banks, 1, BPF_F_MMAPABLE) weir_cookies SEC(".maps");
ARRAY_MAP(struct cookie_common, 1, 0) weir_common SEC(".maps");
ARRAY_MAP(struct cookie_host, 1, BPF_F_MMAPABLE) weir_own_host SEC(".maps");
ARRAY_MAP(struct cookie_liveness, 1, 0) weir_liveness SEC(".maps");
ARRAY_MAP(struct path, PATHS_MAX, 0) weir_paths SEC(".maps");

/* Only a completed handshake makes an entry. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, SERVERS_MAX);
	__type(key, struct server_key);
	__type(value, struct server_state);
} weir_servers SEC(".maps");

/* The flows that closed last. They stay in the table for late packets until they drop out here. */
ARRAY_MAP(struct flow_key, RETIRED_FLOWS, 0) weir_retired SEC(".maps");

/* Token buckets by hash. Those that collide share one. */
ARRAY_MAP(__u64, CACHE_SLOTS, 0) weir_buckets SEC(".maps");

/* By the same hash, the SYN-ACKs that a prefix has earned beyond its bucket. */
ARRAY_MAP(__u64, CACHE_SLOTS, 0) weir_earned SEC(".maps");

/* Hashes of what was seen lately. A new one overwrites an old one. */
struct note {
	__u32 tag;
	__u32 ticks : 28;
	__u32 repeats : 4;
};

ARRAY_MAP(struct note, 2 * CACHE_SLOTS, 0) weir_notes SEC(".maps");

OPTIONAL_MAP(weir_flows, weir_flow_slot, BPF_MAP_TYPE_LRU_HASH, 0, struct flow_key,
	     struct flow_state);

/* While the table changes its size, the one that is being emptied. */
OPTIONAL_MAP(weir_old_flows, weir_old_slot, BPF_MAP_TYPE_LRU_HASH, 0, struct flow_key,
	     struct flow_state);

/* NULL while cookies are off. */
static __always_inline const struct cookie_config *cookie_config(void)
{
	const struct cookie_banks *banks =
		has_stage(STAGE_COOKIES) ? element(&weir_cookies, 0) : NULL;
	__u32 active = banks ? READ_ONCE(banks->active) : 0;

	return active ? &banks->configs[(active - 1) & 1] : NULL;
}

static __always_inline bool has_port(const struct cookie_config *config, __u16 port)
{
	return config->ports[port / 64] >> port % 64 & 1;
}
