/* What cookies depend on in this host: its links, their offloads, and whether it forwards. */
#pragma once

#include <jansson.h>

#include "core/interfaces.h"

#include <cookies.h>

int links_study(const interface_vector *interfaces, struct link_facts *found);
/* The same for the interfaces that are attached now. */
int links_study_attached(struct datapath *maps, struct link_facts *found);

/* What makes an offload harmful. */
struct link_use {
	bool is_native;
	bool carries_vlans;
};

struct offload {
	const char *feature;
	const char *harm;
	const char *check;
	bool only_with_native_vlans;
};

/* Those that cookies cannot work with on such a link, one at a time from NULL. NULL after the last. */
const struct offload *next_harmful_offload(const struct offload *last, struct link_use use);

/* Turns them off where the driver allows it, and says so. */
void offloads_repair(struct datapath *maps);
void offloads_check(struct datapath *maps, json_t *warnings);
