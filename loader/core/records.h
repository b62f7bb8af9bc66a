/* The kernel's map of the interfaces that weir is on. */
#pragma once

#include "core/datapath.h"

#define INTERFACES_MAP "weir_interfaces"

struct record {
	int ifindex;
	struct interface_state state;
};

typedef VECTOR(struct record) record_vector;

int records_load(struct datapath *datapath, record_vector *records);
int record_save(struct datapath *datapath, const struct record *record);

/* Whether its interface is in this network namespace. */
bool record_is_here(const struct record *record);
/* Programs are not pinned, so one that still exists is still attached. */
bool record_is_live_elsewhere(const struct record *record);

#define COUNTERS_PIN_MAX 32

/* Names the pin of an interface's counters. */
char *counters_pin(int ifindex, char name[COUNTERS_PIN_MAX]);
