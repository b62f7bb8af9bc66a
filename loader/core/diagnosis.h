/* Whether the programs are still on their interfaces as they were put there. */
#pragma once

#include <jansson.h>

#include "core/datapath.h"

#include <verdict.h>

/* Warns of what is wrong around the attached interfaces. */
void interfaces_check(struct datapath *datapath, json_t *warnings);

struct interface_status {
	bool attached;
	const char *problem; /* why not */
	const char *drift;   /* why attaching again would do better, though it is attached */
	struct interface_state state;
	struct verdict_counters counters;
};

/* `datapath` may be NULL. */
void interface_inspect(struct datapath *datapath, const char *name,
		       struct interface_status *status);

/* For an instance that has no maps: warns of each link that has weir's program all the same. */
void orphans_check(json_t *warnings);
