/* The veth pairs in which the kernel segments and checksums a capability host's packets. */
#pragma once

#include "core/links.h"
#include "core/netlink.h"

#include <capability.h>

/* It has no ends unless both are there and up. */
struct detour detour_among(const link_vector *links, __u32 ifindex);

/* The interface whose detour has an end of this name, or 0. */
__u32 detour_owner(const char *name);

/* Fills in the ends. It replaces whatever is left of an earlier one. */
int detour_make(struct detour *detour);
void detour_remove(__u32 ifindex);
