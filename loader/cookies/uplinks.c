#include "cookies/uplinks.h"

#include <net/if_arp.h>

#include "core/health.h"

#define LOOPBACK_IFINDEX 1

/* A table's default route comes first, and a router's full table is too long to read each second. */
#define HOPS_READ_MAX 4096

int uplinks_load(struct datapath *maps, struct uplinks *uplinks)
{
	return list_links(&uplinks->links) ?: records_load(maps, &uplinks->records) ?: list_next_hops(&uplinks->hops, HOPS_READ_MAX);
}

void uplinks_free(struct uplinks *uplinks)
{
	free(uplinks->links.items);
	free(uplinks->records.items);
	free(uplinks->hops.items);
}

static bool crosses_weir(const struct uplinks *uplinks, int ifindex)
{
	for_each(record, &uplinks->records)
		if (record->state.side == SIDE_OUTSIDE &&
		    link_runs_on(&uplinks->links, ifindex, record->ifindex))
			return true;
	return false;
}

static const struct link *link_past_weir(const struct uplinks *uplinks, int ifindex)
{
	return crosses_weir(uplinks, ifindex) ? NULL : link_at(&uplinks->links, ifindex);
}

const struct link *uplinks_routed_way(const struct uplinks *uplinks, const struct flow_key *flow)
{
	struct prefix server = prefix_of_bytes(&flow->server, flow->is_ipv6);
	struct prefix client = prefix_of_bytes(&flow->client, flow->is_ipv6);
	struct prefix any = prefix_of_bytes(&(struct address){}, flow->is_ipv6);
	int behind = route_interface(&any, &server, 0), way;

	/* A bridge's routes say nothing of the servers behind it. */
	if (!behind || crosses_weir(uplinks, behind))
		return NULL;
	way = route_interface(&server, &client, behind == LOOPBACK_IFINDEX ? 0 : behind);
	return way == behind ? NULL : link_past_weir(uplinks, way);
}

const struct link *uplinks_likely_way(const struct uplinks *uplinks)
{
	const struct link *way = NULL;

	for_each(hop, &uplinks->hops)
		if (!way && (hop->is_default || (!hop->is_in_main && hop->gateway.len)))
			way = link_past_weir(uplinks, hop->ifindex);
	return way;
}

/* If not, weir is on a bare bridge, and the routes are only for managing that. */
static bool has_outside_address(const struct uplinks *uplinks)
{
	AUTO_FREE host_address_vector addresses = {};

	list_addresses(&addresses);
	for_each(address, &addresses)
		if (!address->is_link_local && crosses_weir(uplinks, address->ifindex))
			return true;
	return false;
}

/* VPNs and container networks keep default routes in other tables, which few replies take. */
void uplinks_check(struct datapath *maps, json_t *warnings)
{
	CLEANUP(uplinks_free) struct uplinks uplinks = {};

	if (uplinks_load(maps, &uplinks))
		return;
	for_each(hop, &uplinks.hops) {
		const struct link *link = hop->is_default && hop->is_in_main
						  ? link_past_weir(&uplinks, hop->ifindex)
						  : NULL;

		if (link && link->type == ARPHRD_ETHER && has_outside_address(&uplinks))
			health_warn(
				warnings,
				(struct warning){ "other_uplink", link->name,
						  "attach weir to it too" },
				"it has a default route, and a cookie connection hangs once its replies leave that way");
	}
}
