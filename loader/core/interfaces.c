#include "core/interfaces.h"

#include <errno.h>
#include <net/if_arp.h>

#include "core/attachment.h"
#include "core/counters.h"
#include "core/defence.h"
#include "core/dispatcher.h"
#include "core/pins.h"

const char *const side_names[] = { "outside", "inside", NULL };
const char *const mode_names[] = { "auto", "native", "skb", NULL };

static int index_of(const char *const *names, const char *name)
{
	for (int i = 0; names[i]; i++)
		if (strcmp(names[i], name) == 0)
			return i;
	return 0;
}

int interfaces_load(struct store *store, interface_vector *interfaces)
{
	AUTO_FINALIZE sqlite3_stmt *query =
		store_query(store, "SELECT name, side, mode FROM interfaces ORDER BY name", "");
	int row;

	while ((row = store_step(query)) > 0) {
		struct interface *interface = vector_push(interfaces);

		*interface = (struct interface){};
		snprintf(interface->name, sizeof(interface->name), "%s", column_text(query, 0));
		interface->side = index_of(side_names, column_text(query, 1));
		interface->mode = index_of(mode_names, column_text(query, 2));
	}
	return row;
}

int interface_save(struct store *store, const struct interface *interface)
{
	int64_t count;

	if (store_run(store, "REPLACE INTO interfaces VALUES (?, ?, ?)", "ttt", interface->name,
		      side_names[interface->side], mode_names[interface->mode]) ||
	    store_number(&count, store, "SELECT count(*) FROM interfaces", ""))
		return -1;
	return count > INTERFACES_MAX
		       ? fail("weir attaches to %d interfaces at most", INTERFACES_MAX)
		       : 0;
}

int interface_forget(struct store *store, const char *name)
{
	return store_run(store, "DELETE FROM interfaces WHERE name = ?", "t", name);
}

const struct interface *interface_named(const interface_vector *interfaces, const char *name)
{
	for_each(interface, interfaces)
		if (strcmp(interface->name, name) == 0)
			return interface;
	return NULL;
}

static bool could_name_a_link(const char *word)
{
	char shown[4 * IF_NAMESIZE + 1];

	return *word && strlen(word) < IF_NAMESIZE && !strpbrk(word, "/: \t") &&
	       strcmp(printable(word, shown, sizeof(shown)), word) == 0;
}

int interface_spell(const char *word, bool may_be_missing, char name[IF_NAMESIZE])
{
	struct link link;

	if (!link_find(word, &link))
		word = link.name;
	else if (!may_be_missing || !could_name_a_link(word))
		return -1;
	snprintf(name, IF_NAMESIZE, "%s", word);
	return 0;
}

int link_detach(int ifindex)
{
	return tc_remove(ifindex) ?: xdp_remove(ifindex);
}

static void announce_leaving(struct datapath *datapath, const struct record *record)
{
	for_each_defence(defence)
		if (defence->leave && record->state.program_id &&
		    record->state.side == SIDE_OUTSIDE)
			defence->leave(datapath, record->ifindex);
}

static int record_remove(struct datapath *datapath, const struct record *record)
{
	char pin[COUNTERS_PIN_MAX];

	if (record_is_here(record)) {
		announce_leaving(datapath, record);
		if (link_detach(record->ifindex))
			return fail_prefix("%s: ", record->state.name);
		dispatcher_forget(record->ifindex, record->state.program_id);
	}
	datapath_unpin(datapath, counters_pin(record->ifindex, pin));
	bpf_map_delete_elem(datapath_map(datapath, INTERFACES_MAP), &record->ifindex);
	return 0;
}

int interfaces_prune(struct datapath *datapath, const interface_vector *wanted)
{
	AUTO_FREE record_vector records = {};
	int remaining = 0;

	if (records_load(datapath, &records))
		return -1;
	for_each(record, &records) {
		if (interface_named(wanted, record->state.name) || record_is_live_elsewhere(record))
			remaining++;
		else if (record_remove(datapath, record))
			return -1;
	}
	return remaining;
}

void interfaces_repin(struct datapath *datapath)
{
	AUTO_FREE record_vector records = {};
	char pin[COUNTERS_PIN_MAX];

	records_load(datapath, &records);
	for_each(record, &records)
		pin_from_program(datapath, counters_pin(record->ifindex, pin),
				 record->state.program_id, COUNTERS_MAP);
}

int interfaces_recall(struct datapath *datapath, struct store *store)
{
	AUTO_FREE record_vector records = {};

	if (records_load(datapath, &records))
		return -1;
	for_each(record, &records) {
		struct interface interface = { .side = record->state.side };

		if (record->state.mode == MODE_SKB && !record->state.fallback[0])
			interface.mode = MODE_SKB;
		memcpy(interface.name, record->state.name, sizeof(interface.name));
		if (program_exists(record->state.program_id) && interface_save(store, &interface))
			return -1;
	}
	return 0;
}

int interfaces_check_netns(struct datapath *datapath)
{
	AUTO_FREE record_vector records = {};

	if (records_load(datapath, &records))
		return -1;
	for_each(record, &records)
		if (record_is_live_elsewhere(record))
			return fail(
				"this weir is attached to %s in another network namespace; run it there, or set WEIR_STATE_DIR and WEIR_PIN_DIR to start another",
				record->state.name);
	return 0;
}

int link_check(const struct link *link)
{
	int has_ingress;

	if (link->type != ARPHRD_ETHER && link->type != ARPHRD_LOOPBACK)
		return fail(
			"its packets have no Ethernet header; attach to the Ethernet device that carries it");
	has_ingress = has_tcx(link->ifindex) ? 0 : link_has_ingress_qdisc(link->ifindex);
	if (has_ingress > 0)
		return fail(
			"its \"ingress\" qdisc leaves no place for an egress filter; replace it with \"clsact\", which takes the same filters");
	return has_ingress;
}

/* The interface's own counters, which outlive its programs. */
static int open_counters(struct datapath *datapath, int ifindex)
{
	char pin[COUNTERS_PIN_MAX];
	int map = datapath_get_pinned(datapath, counters_pin(ifindex, pin));

	if (map >= 0)
		return map;
	map = map_create(COUNTERS_MAP, 1);
	if (map < 0 || !datapath_pin(datapath, pin, map))
		return map;
	close(map);
	return -1;
}

static int check_hook(struct datapath *datapath, const struct link *link,
		      const struct xdp_hook *hook, bool take_over)
{
	if (hook->other[0] && !hook->shared)
		return fail(
			"another XDP program, %s, is attached and does not share the hook; remove it with \"ip link set dev %s %s off\"",
			hook->other, link->name, hook->mode == MODE_SKB ? "xdpgeneric" : "xdp");
	if (hook->program_id && !take_over && !program_uses(hook->program_id, datapath))
		return fail(
			"another weir, with other maps, is attached; detach that one, or take over with --force");
	return 0;
}

/* Finds the link's record, and drops those of links that had its name or its index before. */
static int claim_record(struct datapath *datapath, const struct link *link, struct record *own)
{
	AUTO_FREE record_vector records = {};

	*own = (struct record){ .ifindex = link->ifindex, .state.netns_cookie = netns_cookie() };
	if (records_load(datapath, &records))
		return -1;
	for_each(record, &records) {
		bool same_index = record->ifindex == link->ifindex;

		if (same_index && record_is_here(record))
			*own = *record;
		else if ((same_index || !strcmp(record->state.name, link->name)) &&
			 record_remove(datapath, record))
			return -1;
	}
	memcpy(own->state.name, link->name, sizeof(link->name));
	return 0;
}

/* Programs keep the stages that they had, since the statements that need those hold until the commit. */
static int attach_link(struct datapath *datapath, const struct interface *interface,
		       const struct link *link, bool take_over)
{
	struct attachment at = { link };
	AUTO_CLOSE int counters = -1;
	struct interface_state before;

	if (link_check(link) || xdp_inspect(link->ifindex, &at.hook) ||
	    check_hook(datapath, link, &at.hook, take_over) || xdp_tidy(link->ifindex, &at.hook) ||
	    claim_record(datapath, link, &at.record) || record_save(datapath, &at.record))
		return -1;
	before = at.record.state;
	if (at.hook.mode == MODE_AUTO)
		dispatcher_forget(link->ifindex, before.program_id);
	counters = open_counters(datapath, link->ifindex);
	at.recipe = (struct recipe){ datapath,
				     counters,
				     { .inside = interface->side == SIDE_INSIDE,
				       .left_out = ~(before.stages | datapath->stages),
				       .ifindex = link->ifindex } };
	if (counters < 0 || recipe_seal(&at.recipe))
		return -1;
	if (interface->side != SIDE_OUTSIDE)
		announce_leaving(datapath, &at.record);
	if (!attachment_run(&at, interface))
		return record_save(datapath, &at.record);
	memcpy(at.record.state.fallback, before.fallback, sizeof(before.fallback));
	record_save(datapath, &at.record);
	return -1;
}

int interface_attach(struct datapath *datapath, const struct interface *interface, bool take_over)
{
	struct link link;

	if (link_find(interface->name, &link))
		return -1;
	memcpy(link.name, interface->name, sizeof(link.name));
	return attach_link(datapath, interface, &link, take_over) ? fail_prefix("%s: ", link.name)
								  : 0;
}

static bool is_as_stored(const struct interface_state *state, const struct interface *interface)
{
	enum xdp_mode mode = interface->mode ?: state->fallback[0] ? MODE_SKB : MODE_NATIVE;

	return state->layout == DATAPATH_LAYOUT && state->side == interface->side &&
	       state->mode == mode;
}

void interfaces_upgrade(struct datapath *datapath, const interface_vector *wanted)
{
	AUTO_FREE record_vector records = {};

	records_load(datapath, &records);
	for_each(record, &records) {
		const struct interface *interface = interface_named(wanted, record->state.name);

		if (interface && !is_as_stored(&record->state, interface) &&
		    record_is_here(record) && program_exists(record->state.program_id) &&
		    interface_attach(datapath, interface, false))
			notice("cannot bring its programs up to date: %s", error_text());
	}
}

int interfaces_equip(struct datapath *datapath, struct store *store)
{
	AUTO_FREE interface_vector wanted = {};
	AUTO_FREE record_vector records = {};
	struct xdp_hook hook;

	if (records_load(datapath, &records) || interfaces_load(store, &wanted))
		return -1;
	for_each(record, &records) {
		const struct interface *interface = interface_named(&wanted, record->state.name);

		if (!interface || !(datapath->stages & ~record->state.stages))
			continue;
		if (record_is_live_elsewhere(record))
			return interfaces_check_netns(datapath);
		if (record_is_here(record) && !xdp_inspect(record->ifindex, &hook) &&
		    hook.program_id && program_uses(hook.program_id, datapath) &&
		    interface_attach(datapath, interface, false))
			return fail_prefix("cannot load the programs that this needs: ");
	}
	return 0;
}

void interface_attached_as(struct datapath *datapath, struct link *link)
{
	struct interface_state state;

	if (datapath &&
	    !bpf_map_lookup_elem(datapath_map(datapath, INTERFACES_MAP), &link->ifindex, &state) &&
	    state.netns_cookie == netns_cookie())
		memcpy(link->name, state.name, sizeof(link->name));
}

int interface_index(struct datapath *datapath, const char *name)
{
	AUTO_FREE record_vector records = {};

	records_load(datapath, &records);
	for_each(record, &records)
		if (strcmp(record->state.name, name) == 0)
			return record->ifindex;
	return 0;
}
