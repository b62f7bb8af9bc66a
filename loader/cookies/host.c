#include "cookies/host.h"

#include "core/ethtool.h"
#include "core/health.h"
#include "core/records.h"

/* Whether what the link receives can reach a device of this kind. */
static bool leads_to(const link_vector *links, const struct link *link, const char *kind)
{
	AUTO_FREE link_vector above = {};

	links_above(links, link->ifindex, &above);
	for_each(upper, &above)
		if (!strcmp(upper->kind, kind))
			return true;
	return false;
}

static bool is_bridged(const link_vector *links, const struct link *link)
{
	return leads_to(links, link, "bridge") || leads_to(links, link, "openvswitch");
}

/* A macvlan's address may be a container's, whose connections this host cannot list. */
static int add_macs(const link_vector *links, const struct link *link, mac_vector *macs,
		    struct link_facts *found)
{
	const struct link *master = link_at(links, link->master);
	size_t known;

	*vector_push(macs) = link->mac;
	if (master)
		*vector_push(macs) = master->mac;
	known = macs->count;
	if (list_secondary_macs(link->ifindex, macs))
		return -1;
	found->forwarding |= macs->count > known;
	return 0;
}

/* These are marked before weir is attached to them, so that no segment is ever translated twice. */
static void mark_covered(const link_vector *links, const struct link *link,
			 const interface_vector *interfaces, struct link_facts *found)
{
	AUTO_FREE link_vector above = {};

	links_above(links, link->ifindex, &above);
	for_each(upper, &above) {
		__u32 *slot = &found->covered[upper->ifindex % COVERED_SLOTS];

		if (!*slot || interface_named(interfaces, upper->name))
			*slot = upper->ifindex;
	}
}

int links_study(const interface_vector *interfaces, struct link_facts *found)
{
	AUTO_FREE link_vector links = {};
	AUTO_FREE mac_vector macs = {};

	*found = (struct link_facts){ .forwarding = host_forwards() };
	if (list_links(&links))
		return -1;
	for_each(interface, interfaces) {
		const struct link *link = link_named(&links, interface->name);

		found->any_outside |= interface->side == SIDE_OUTSIDE;
		if (!link)
			continue;
		found->mtu = MIN(found->mtu ?: link->mtu, link->mtu);
		if (interface->side != SIDE_OUTSIDE)
			continue;
		mark_covered(&links, link, interfaces, found);
		found->forwarding |= link_forwards(link) || is_bridged(&links, link);
		if (is_bridged(&links, link))
			found->bridged[link->ifindex % BRIDGED_BITS / 64] |= 1ULL
									     << link->ifindex % 64;
		else if (add_macs(&links, link, &macs, found))
			return -1;
	}
	if (macs.count && macs.count <= OWN_MACS_MAX) {
		found->mac_count = macs.count;
		memcpy(found->macs, macs.items, macs.count * sizeof(*macs.items));
	}
	return 0;
}

static int compare_names(const void *one, const void *other)
{
	return strcmp(((const struct interface *)one)->name,
		      ((const struct interface *)other)->name);
}

/* In the store's order, each with the mode that it runs in. */
static int list_attached(struct datapath *maps, interface_vector *interfaces)
{
	AUTO_FREE record_vector records = {};

	if (records_load(maps, &records))
		return -1;
	for_each(record, &records) {
		struct interface interface = { .side = record->state.side,
					       .mode = record->state.mode };

		memcpy(interface.name, record->state.name, sizeof(interface.name));
		if (record_is_here(record))
			*vector_push(interfaces) = interface;
	}
	if (interfaces->count)
		qsort(interfaces->items, interfaces->count, sizeof(*interfaces->items),
		      compare_names);
	return 0;
}

int links_study_attached(struct datapath *maps, struct link_facts *found)
{
	AUTO_FREE interface_vector interfaces = {};

	return list_attached(maps, &interfaces) ?: links_study(&interfaces, found);
}

#define STRIPS_TAGS "hides VLAN tags from XDP, so that SYN-ACKs would leave untagged"
#define OWN_NUMBERS "needs the sequence numbers that cookies shift"

static const struct offload offloads[] = {
	{ "rx-vlan-hw-parse", STRIPS_TAGS, "vlan_offload", true },
	{ "rx-vlan-stag-hw-parse", STRIPS_TAGS, "vlan_offload", true },
	{ "tls-hw-tx-offload", OWN_NUMBERS, "tls_offload" },
	{ "tls-hw-rx-offload", OWN_NUMBERS, "tls_offload" },
};

const struct offload *next_harmful_offload(const struct offload *last, struct link_use use)
{
	for (const struct offload *offload = last ? last + 1 : offloads;
	     offload < offloads + ARRAY_SIZE(offloads); offload++)
		if (!offload->only_with_native_vlans || (use.is_native && use.carries_vlans))
			return offload;
	return NULL;
}

typedef void offload_visitor(const char *link, const struct offload *offload, void *data);

static void visit_link(const struct link *link, struct link_use use, offload_visitor *visit,
		       void *data)
{
	for (const struct offload *offload = NULL; (offload = next_harmful_offload(offload, use));)
		if (link_feature(link->name, offload->feature))
			visit(link->name, offload, data);
}

/* A bridge may carry VLANs of which this host knows nothing. A bond's offloads are its ports'. */
static void visit_harmful_offloads(struct datapath *maps, offload_visitor *visit, void *data)
{
	AUTO_FREE interface_vector interfaces = {};
	AUTO_FREE link_vector links = {};

	if (list_attached(maps, &interfaces) || list_links(&links))
		return;
	for_each(interface, &interfaces) {
		const struct link *link = link_named(&links, interface->name);
		struct link_use use;

		if (!link || interface->side != SIDE_OUTSIDE)
			continue;
		use = (struct link_use){ interface->mode == MODE_NATIVE,
					 leads_to(&links, link, "vlan") ||
						 is_bridged(&links, link) };
		if (strcmp(link->kind, "bond") != 0)
			visit_link(link, use, visit, data);
		for_each(port, &links)
			if (port->master == link->ifindex)
				visit_link(port, use, visit, data);
	}
}

/* The check reports one that stays on. */
static void turn_off(const char *link, const struct offload *offload, void *unused)
{
	if (!link_feature_set(link, offload->feature, false))
		notice("%s: turned %s off, because it %s", link, offload->feature, offload->harm);
}

void offloads_repair(struct datapath *maps)
{
	visit_harmful_offloads(maps, turn_off, NULL);
}

static void warn_of_offload(const char *link, const struct offload *offload, void *warnings)
{
	AUTO_FREE char *remedy =
		formatted("run \"ethtool -K %s %s off\"%s", link, offload->feature,
			  offload->only_with_native_vlans ? ", or attach with \"mode skb\"" : "");

	health_warn(warnings, (struct warning){ offload->check, link, remedy }, "%s is on, and %s",
		    offload->feature, offload->harm);
}

void offloads_check(struct datapath *maps, json_t *warnings)
{
	visit_harmful_offloads(maps, warn_of_offload, warnings);
}
