/* The ways by which a server's replies can leave this host, and which of them pass weir by. */
#pragma once

#include <jansson.h>

#include "core/links.h"
#include "core/netlink.h"
#include "core/records.h"

#include <cookies.h>

struct uplinks {
	link_vector links;
	record_vector records;
	next_hop_vector hops;
};

int uplinks_load(struct datapath *maps, struct uplinks *uplinks);
void uplinks_free(struct uplinks *uplinks);

/* The link that the flow's replies are routed by, unless that crosses weir. */
const struct link *uplinks_routed_way(const struct uplinks *uplinks, const struct flow_key *flow);
/* A link that they may leave by all the same: a lookup knows no port, mark or NAT. Or NULL. */
const struct link *uplinks_likely_way(const struct uplinks *uplinks);

/* Warns of each default route that passes weir by. */
void uplinks_check(struct datapath *maps, json_t *warnings);
