/* Keeps an import from cutting off the host or its customers, by carving them out of the entries. */
#pragma once

#include "core/prefix.h"
#include "core/store.h"

enum vital_role {
	VITAL_SSH_CLIENT,
	VITAL_OWN,
	VITAL_GATEWAY,
	VITAL_CUSTOMER,
	VITAL_RESOLVER,
	VITAL_PRIVATE_NETWORK,
	VITAL_DHCP,
};

extern const char *const vital_role_names[];

struct vital {
	struct prefix address; /* or a customer's prefix */
	enum vital_role role;
};

typedef VECTOR(struct vital) vital_vector;

/* In order, with none inside another. Loopback addresses are vital only if weir is on that device. */
int vitals_find(vital_vector *vitals, struct store *store, const prefix_vector *entries);
int vitals_find_customers(vital_vector *vitals, struct store *store);

struct spared {
	struct vital vital;
	struct prefix entry;
};

typedef VECTOR(struct spared) spared_vector;

/* Replaces each sorted entry that overlaps a vital prefix by prefixes for any rest of it. */
void guard_carve(prefix_vector *entries, const vital_vector *vitals, spared_vector *spared);
