#include "core/records.h"

#include <errno.h>

#include "core/counters.h"
#include "core/netlink.h"
#include "core/programs.h"

int records_load(struct datapath *datapath, record_vector *records)
{
	int map = datapath_map(datapath, INTERFACES_MAP);
	struct record record;

	if (map < 0)
		return -1;
	for (const int *last = NULL; !bpf_map_get_next_key(map, last, &record.ifindex);) {
		if (bpf_map_lookup_elem(map, &record.ifindex, &record.state))
			return fail_errno(errno, "cannot read " INTERFACES_MAP);
		*vector_push(records) = record;
		last = &records->items[records->count - 1].ifindex;
	}
	return 0;
}

int record_save(struct datapath *datapath, const struct record *record)
{
	int error = bpf_map_update_elem(datapath_map(datapath, INTERFACES_MAP), &record->ifindex,
					&record->state, BPF_ANY);

	if (error == -E2BIG)
		return fail("weir attaches to %d interfaces at most", INTERFACES_MAX);
	return error ? fail_errno(error, "cannot write " INTERFACES_MAP) : 0;
}

bool record_is_here(const struct record *record)
{
	return record->state.netns_cookie == netns_cookie();
}

bool record_is_live_elsewhere(const struct record *record)
{
	return !record_is_here(record) && program_exists(record->state.program_id);
}

char *counters_pin(int ifindex, char name[COUNTERS_PIN_MAX])
{
	snprintf(name, COUNTERS_PIN_MAX, COUNTERS_MAP "_%d", ifindex);
	return name;
}
