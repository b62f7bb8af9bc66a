#include "core/diagnosis.h"

#include "core/attachment.h"
#include "core/counters.h"
#include "core/health.h"

static void read_counters(struct datapath *datapath, int ifindex, struct verdict_counters *sum)
{
	char pin[COUNTERS_PIN_MAX];
	AUTO_CLOSE int map = datapath_get_pinned(datapath, counters_pin(ifindex, pin));

	counters_read(map, sum);
}

static const char *find_xdp_problem(struct datapath *datapath, const struct record *record)
{
	char name[IF_NAMESIZE];
	struct xdp_hook hook;
	struct link link;

	if (!record->state.program_id)
		return "attaching was interrupted";
	if (!record_is_here(record))
		return record_is_live_elsewhere(record) ? NULL : "its network namespace is gone";
	if (!if_indextoname(record->ifindex, name))
		return "the interface was removed";
	if (strcmp(name, record->state.name) != 0 &&
	    (link_find(record->state.name, &link) || link.ifindex != record->ifindex))
		return "the interface was renamed, and took weir along";
	if (xdp_inspect(record->ifindex, &hook))
		return "its XDP programs cannot be read";
	if (hook.program_id == record->state.program_id && hook.mode == record->state.mode &&
	    !hook.leftover_id)
		return NULL;
	if (program_uses(hook.program_id, datapath))
		return "attaching was interrupted";
	return hook.program_id || (hook.other[0] && !hook.shared) ? "its XDP program was replaced"
								  : "its XDP program was removed";
}

static void diagnose(struct datapath *datapath, const struct record *record,
		     struct interface_status *status)
{
	enum tc_state tc;

	status->problem = find_xdp_problem(datapath, record);
	if (status->problem || !record_is_here(record))
		return;
	tc = tc_inspect(record->ifindex);
	if (tc == TC_MISSING)
		status->problem = "its tc filter was removed";
	else if (tc == TC_OUT_OF_PLACE)
		status->drift = "weir's tc programs can run earlier";
	else if (attachment_has_waited(&record->state))
		status->drift = "it is configured now";
}

static void check_stacking(const link_vector *links, const record_vector *records,
			   const struct record *lower, json_t *warnings)
{
	AUTO_FREE link_vector above = {};

	links_above(links, lower->ifindex, &above);
	for_each(upper, records)
		if (upper->state.side == lower->state.side && link_at(&above, upper->ifindex))
			health_warn(
				warnings,
				(struct warning){ "stacked", upper->state.name,
						  "detach it, and attach only the devices below" },
				"it runs on %s, which is attached too, so packets are counted and limited twice",
				lower->state.name);
}

void interfaces_check(struct datapath *datapath, json_t *warnings)
{
	AUTO_FREE record_vector records = {};
	AUTO_FREE link_vector links = {};

	records_load(datapath, &records);
	if (records.count > 1)
		list_links(&links);
	for_each(record, &records) {
		if (!record_is_here(record))
			continue;
		tc_check(record->ifindex, record->state.name, warnings);
		check_stacking(&links, &records, record, warnings);
	}
}

void orphans_check(json_t *warnings)
{
	AUTO_FREE link_vector links = {};
	struct xdp_hook hook;

	list_links(&links);
	for_each(link, &links)
		if (!xdp_inspect(link->ifindex, &hook) && hook.program_id)
			health_warn(
				warnings,
				(struct warning){
					"unknown_weir", link->name,
					"remove it with \"weir --force detach\", or give its WEIR_STATE_DIR and WEIR_PIN_DIR" },
				"a weir that this store does not know filters there");
}

void interface_inspect(struct datapath *datapath, const char *name, struct interface_status *status)
{
	AUTO_FREE record_vector records = {};

	*status = (struct interface_status){ .problem = "nothing is loaded for it" };
	if (!datapath || records_load(datapath, &records))
		return;
	for_each(record, &records) {
		if (strcmp(record->state.name, name) != 0)
			continue;
		diagnose(datapath, record, status);
		status->attached = !status->problem;
		status->state = record->state;
		read_counters(datapath, record->ifindex, &status->counters);
	}
}
