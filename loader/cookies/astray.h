/*
 * Replies that this host routes past weir, to some clients of a server whose others are served.
 * A firewall or a full queue stalls a client just so, and only the host's routes and connections tell them apart.
 */
#pragma once

#include <jansson.h>

#include "core/datapath.h"

/* For the daemon: has cookies stand aside for such servers, until the route crosses weir. */
void astray_follow(struct datapath *maps);
void astray_check(struct datapath *maps, json_t *warnings);
