#include "cookies/daemon.h"

#include "cookies/astray.h"
#include "cookies/enforce.h"
#include "cookies/flows.h"
#include "cookies/host.h"
#include "cookies/resend.h"
#include "core/bell.h"

struct cookie_daemon {
	struct resender *resender;
	struct link_facts found; /* at the last tick */
	struct cookie_config config;
};

void *cookies_start(struct event_base *loop)
{
	struct cookie_daemon *daemon = zeroed(1, sizeof(*daemon));

	daemon->resender = resender_start(loop);
	return daemon;
}

static bool protects_ports(struct cookie_daemon *daemon, struct datapath *maps)
{
	return maps && config_read(maps, &daemon->config) > 0 && daemon->config.range_count;
}

/* The kernel announces no macvlan of another namespace, and no full table, so this looks. */
void cookies_tick(void *state, struct datapath *maps)
{
	struct cookie_daemon *daemon = state;
	struct link_facts before = daemon->found;

	if (maps)
		config_set_clock(maps);
	resender_tick(daemon->resender, maps);
	if (!protects_ports(daemon, maps) || links_study_attached(maps, &daemon->found))
		return;
	astray_follow(maps);
	if (memcmp(&before, &daemon->found, sizeof(before)) != 0 ||
	    cookies_need_room(maps, &daemon->config))
		bell_ring();
}

int cookies_follow(void *state, struct session *session)
{
	struct cookie_daemon *daemon = state;

	resender_tick(daemon->resender, session->datapath);
	if (protects_ports(daemon, session->datapath))
		offloads_repair(session->datapath);
	return 0;
}

void cookies_stop(void *state)
{
	struct cookie_daemon *daemon = state;

	resender_stop(daemon->resender);
	free(daemon);
}
