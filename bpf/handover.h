/*
 * No tc hook can move a program, and libxdp's dispatcher cannot replace one, so the loader adds the
 * new one and then removes the old. A packet that both translated would have its sequence numbers
 * shifted twice.
 */
#pragma once

#include "maps.h"

volatile bool xdp_rests SEC(RESTING_SECTION);

struct successor {
	bool has_run[TC_HOOKS];
};

PER_CPU(struct successor) weir_moved_tmp SEC(".maps");

/* The successor comes first, so a CPU that has run it once runs it on every later packet. */
static __always_inline bool has_handed_over(enum tc_hook hook)
{
	struct successor *successor = settings.handover ? element(&weir_moved_tmp, 0) : NULL;

	if (!successor)
		return false;
	if (settings.handover == HANDOVER_GIVES)
		return successor->has_run[hook];
	successor->has_run[hook] = true;
	return false;
}
