/* Asks the real programs, on private maps, what a store would do to some SSH connections. */
#pragma once

#include "cookies/ranges.h"
#include "core/session.h"
#include "core/ssh.h"

#include <verdict.h>

enum harm {
	CUTS_SESSION,
	STOPS_LOGIN,
	CUTS_SESSION_LATER, /* once every filter with a duration has expired */
	STOPS_LOGIN_LATER,
	HARM_COUNT,
};

/* The first packet that was dropped. */
struct casualty {
	enum verdict verdict; /* PASS if there was none, and ANSWERED for a stateless cookie */
	bool is_reply;
	struct interface interface;
};

struct trial {
	struct session copy; /* of all that can drop the connections' packets */
	interface_vector interfaces;
	protection_vector protections;
	bool may_drop;
};

#define TRIAL_INIT { SESSION_INIT }

/* Copies what it needs of the store. The caller fills in the interfaces. */
int trial_open(struct trial *trial, struct store *store, const ssh_connection_vector *connections);
void trial_close(struct trial *trial);

int trial_run(struct trial *trial, const struct ssh_connection *connection,
	      struct casualty casualties[HARM_COUNT]);
