/*
 * Warnings: what keeps weir from doing as it was told, and how to put that right. A check looks only
 * at the kernel and the host, so the daemon runs each every second with no lock. An audit reads the
 * store too, so the daemon runs it when that or the network has changed.
 */
#pragma once

#include <jansson.h>

#include "core/endpoint.h"
#include "core/session.h"

struct warning {
	const char *check;   /* a public name, which docs/health.md lists */
	const char *subject; /* such as an interface; NULL for the whole host */
	const char *remedy;
};

/* Adds a warning to an array, unless that has its check and subject. The format says what is wrong. */
PRINTF(3) void health_warn(json_t *warnings, struct warning warning, const char *format, ...);

/* A new array of every warning that holds now. `maps` is NULL while nothing is attached. */
json_t *health_check(struct datapath *maps);

/* Appends the warnings of every audit. */
int health_audit(struct session *session, json_t *warnings);

/* A new array of both kinds. NULL on failure. */
json_t *health_report(struct session *session);

/* For a statement: prints what one audit now warns of. */
int health_tell(struct session *session, int (*audit)(struct session *session, json_t *warnings));

/* For an audit: warns unless the daemon runs. `statement` names the one that needs it. */
void health_need_daemon(json_t *warnings, const char *statement);
/* The same, if a query gives a number other than 0. */
int health_need_daemon_if(struct session *session, json_t *warnings, const char *statement,
			  const char *sql);

/* For an audit: the daemon must run, for the statement in `subject`, and have these addresses. */
void health_need_listeners(json_t *warnings, struct warning warning,
			   const endpoint_vector *listeners);

/* "SUBJECT: PROBLEM; REMEDY", which the caller frees. */
char *warning_text(const json_t *warning);

/* Logs the warnings that have begun or ended between two checks. `before` may be NULL. */
void health_log(const json_t *before, const json_t *now);
