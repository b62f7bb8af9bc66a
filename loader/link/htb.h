/* weir's HTB qdisc and its classes. */
#pragma once

#include "core/links.h"
#include "core/netlink.h"

#include <link.h>

/* The link's root qdisc, or NULL. */
const struct qdisc *root_qdisc(const qdisc_vector *qdiscs, int ifindex);

static inline bool is_weirs(const struct qdisc *qdisc)
{
	return qdisc && qdisc->handle == QDISC_HANDLE;
}

/* Replaces any other root qdisc. If it is weir's already, only its classes change. */
int htb_install(const struct link *link, __u64 rate_bps, bool is_there, bool is_router);
void htb_remove(int ifindex);
