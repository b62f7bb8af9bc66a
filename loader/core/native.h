/* What a driver needs before XDP can run in it. */
#pragma once

#include "core/links.h"
#include "core/netlink.h"

/*
 * Whether the link's MTU, its bond's ports and the like are probably final: it has a carrier, and
 * an address, a master or a device on top. Some drivers refuse such changes under native XDP.
 */
bool link_is_configured(const struct link *link);

/* Turns LRO off, since drivers refuse XDP beside it. Returns whether it was on. */
bool lro_suspend(const struct link *link);
/* Says that it stays off if XDP now runs in the driver, and otherwise turns it on again. */
void lro_settle(const struct link *link, bool is_native);
