/* The cookie defence's steps of a change. */
#pragma once

#include "core/defence.h"

#include <cookies.h>

extern const struct defence cookie_defence;

int cookies_settle(struct session *session);
int cookies_stage(struct store *store);
int cookies_prepare(struct session *session);
int cookies_publish(struct session *session);
void cookies_release(struct session *session);
int cookies_next_expiry(struct store *store, int64_t *expires_ms);
int cookies_are_outdated(struct session *session);
/* Whether a commit would grow the flow table. */
bool cookies_need_room(struct datapath *maps, const struct cookie_config *config);
