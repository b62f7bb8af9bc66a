/* What the customers' table needs to know of this host's network. */
#pragma once

#include "core/session.h"

struct surroundings {
	link_vector links;
	prefix_vector own; /* these two only where it forwards */
	prefix_vector uplinks;
	bool forwards;
	__u64 hash;
};

/* A replay has no part in this host's network, and learns only what the store says. */
int surroundings_survey(struct surroundings *around, struct session *session);
void surroundings_free(struct surroundings *around);
