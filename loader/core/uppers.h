/*
 * The kernel refuses any change to a link's XDP hook, even emptying it, while a device on top has a
 * program. So weir takes its own off such devices for that moment.
 */
#pragma once

#include "core/memory.h"

struct lifted_program {
	int ifindex;
	int fd;
};

typedef VECTOR(struct lifted_program) lifted_vector;

lifted_vector uppers_lift(int ifindex);
void uppers_put_back(lifted_vector *lifted);

/* Until the end of the block. */
#define LIFT_UPPERS(ifindex) CLEANUP(uppers_put_back) lifted_vector lifted_ = uppers_lift(ifindex)
